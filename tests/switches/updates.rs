//! Policies changing under live traffic.

use std::time::Duration;

use mlsnet::unstable::pipeline::tables::partition;
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::runtime::{DesiredState, Retire, Sessions, WriteCounts};

use crate::random::{PACKETS, RandomPolicy};
use crate::rig::{self, DATAGRAM, Kind, PAPER, PING, Rig, edited, scaled};
use crate::support::Suite;
use crate::transition::{Deployment, Sender, converge, prepare};

pub fn add(suite: &mut Suite) {
    crate::rig::tests!(suite, &[], [random_policies_with_state_verify_after_each_change]);
    rig::tests!(
        suite,
        &[],
        [
            a_hundred_random_changes_lose_and_leak_nothing,
            random_changes_to_endpoints_lose_and_leak_nothing,
            random_changes_to_endpoints_with_state_lose_and_leak_nothing,
            the_first_ipv6_address_interrupts_nothing,
            apply_reroutes_and_grows_tables_under_traffic
        ]
    );
}

fn a_hundred_random_changes_lose_and_leak_nothing(kind: Kind) {
    change_under_traffic(kind, RandomPolicy::new(1), &PACKETS, scaled(100, 1000));
}

fn random_changes_to_endpoints_lose_and_leak_nothing(kind: Kind) {
    change_under_traffic(kind, RandomPolicy::drawing(2, true), &PACKETS, scaled(50, 400));
}

/// None of these packets answers another, so each can be judged by itself.
fn random_changes_to_endpoints_with_state_lose_and_leak_nothing(kind: Kind) {
    change_under_traffic(
        kind,
        RandomPolicy::drawing(7, true).with_state(),
        &[DATAGRAM, PING],
        scaled(40, 400),
    );
}

fn the_first_ipv6_address_interrupts_nothing(kind: Kind) {
    let mut rig = Rig::blank(kind, PAPER);
    let Rig { site, testbed, runtime, .. } = &mut rig;
    let (mut old, _) = runtime.block_on(Deployment::apply(&site.policy, false));
    let dual_stack =
        edited(PAPER, r#""10.0.0.5/24","#, r#"["10.0.0.5/24", "2001:db8::5"], prefixes = ["0.0.0.0/0"],"#);
    for text in [&*dual_stack, PAPER] {
        site.save(text);
        let (mut sessions, desired) = runtime.block_on(prepare(&site.policy, false));
        let new = Deployment { policy: site.policy.clone(), plan: desired.plan.clone() };
        let sender = Sender::new(testbed, &PACKETS[4..6]);
        let update = update_under_traffic(&sender, [&old, &new], "the edit", &mut sessions, &desired);
        assert_eq!(runtime.block_on(update).pipelines_loaded, 0);
        runtime.block_on(Sender::new(testbed, &PACKETS).round([&new, &new], "after the edit"));
        old = new;
    }
}

/// However slow the machine, the drain lasts until the packets in flight have landed.
async fn update_under_traffic(
    sender: &Sender<'_>,
    deployments: [&Deployment; 2],
    when: &str,
    sessions: &mut Sessions,
    desired: &DesiredState,
) -> WriteCounts {
    let updates = sessions.updates(desired).unwrap();
    sender.one_at_a_time.set(updates.values().flatten().any(|update| update.program.is_some()));
    let mut counts = Vec::new();
    for (drain, retire) in
        [(Duration::from_secs(3600), Retire::IfDrained), (Duration::ZERO, Retire::AfterDrain)]
    {
        sessions.settings.drain = drain;
        counts.push(
            sender
                .during(deployments, when, converge(sessions, &deployments[1].policy, desired, retire))
                .await,
        );
    }
    WriteCounts::total(&counts)
}

fn change_under_traffic(kind: Kind, mut random: RandomPolicy, packets: &[Packet], changes: usize) {
    let mut rig = Rig::blank(kind, &RandomPolicy::cabling());
    let Rig { site, testbed, runtime, .. } = &mut rig;
    // Fewer packets make shorter rounds, and so more rounds during an update.
    let fewer = packets.get(1..6).unwrap_or(packets);
    let (sender, mut reroutes, mut relabels) = (Sender::new(testbed, fewer), 0, 0);
    runtime.block_on(async {
        site.save(&random.text());
        let (mut old, _) = Deployment::apply(&site.policy, false).await;
        for number in 0..changes {
            random.change();
            site.save(&random.text());
            let (policy, when) = (&site.policy, &format!("change {number}"));
            let (mut sessions, desired) = prepare(policy, number % 5 == 0).await;
            let new = Deployment { policy: policy.clone(), plan: desired.plan.clone() };

            update_under_traffic(&sender, [&old, &new], when, &mut sessions, &desired).await;
            Sender::new(testbed, packets).round([&new, &new], when).await;
            drop(sessions);

            // What a fresh load of the same plan would write, entry for entry, but for the places of partitions.
            let (sessions, _) = prepare(policy, false).await;
            for (session, fresh) in sessions.by_switch.values().zip(desired.entries.values()) {
                let installed = &session.as_ref().unwrap().live().unwrap().entries;
                assert_eq!(*installed, *partition::keep_in_place(installed, fresh), "{when}");
            }
            for (id, pair) in policy.pairs.iter() {
                let Some(was) = old.policy.pair_of(pair.hosts[0], pair.hosts[1]) else { continue };
                let Some((before, after)) = old.plan.pairs[was].path().zip(new.plan.pairs[id].path()) else {
                    continue;
                };
                reroutes += usize::from(
                    before.switches != after.switches && before.switches != after.reversed().switches,
                );
                relabels += usize::from(old.policy.pairs[was].label != pair.label);
            }
            old = new;
        }
        assert_eq!(Deployment::apply(&old.policy, false).await.1, WriteCounts::default());
    });
    println!(
        "{} packets, {} due, {reroutes} reroutes, {relabels} relabels",
        sender.sent.get(),
        sender.due.get()
    );
    assert!(
        reroutes >= changes / 20 && relabels >= changes / 10 && sender.due.get() >= 10 * changes,
        "the changes were too tame to show anything"
    );
}

/// The command itself, with its own drain, through a swap of the program.
fn apply_reroutes_and_grows_tables_under_traffic(kind: Kind) {
    let mut rig = Rig::cramped(kind, PAPER);
    let (deployment, _) = rig.runtime.block_on(Deployment::apply(&rig.policy, false));
    let crowd: String = (10..40)
        .map(|n| format!("\nzz{n} = {{ at = \"s2:{n}\", ip = \"10.0.1.{n}/16\", level = \"Public\", categories = [\"IP\", \"UDP\"] }}"))
        .collect();
    let grown = edited(PAPER, "[hosts]", &format!("[hosts]{crowd}"));
    rig.save(&edited(&grown, r#"s1 = { level = "Public" }"#, r#"s1 = { level = "Secret" }"#));

    // The first six hosts keep their flows and their numbers, and `s1` may now see them.
    let mut raised = deployment.clone();
    raised.policy.switches = rig.policy.switches.clone();
    let (sender, mut apply) = (
        Sender::new(&rig.testbed, &[DATAGRAM]),
        rig.command("apply --replan --json --drain 3s --timeout 60s"),
    );
    sender.one_at_a_time.set(true);
    let ran = rig.runtime.block_on(async {
        let apply = tokio::task::spawn_blocking(move || rig::Ran::of(&mut apply));
        sender.during([&deployment, &raised], "apply", apply).await.unwrap()
    });
    assert_eq!(ran.exits(0).json()["pipelines_loaded"], 1, "only `s2` has outgrown its program");
    assert_eq!(rig.route(&rig.send("secret", "archive", DATAGRAM)), ["s1", "s5"]);
    assert!(rig.delivers("zz10", "zz39", DATAGRAM));
}

fn random_policies_with_state_verify_after_each_change(kind: Kind) {
    let mut rig = Rig::blank(kind, &RandomPolicy::cabling());
    for seed in 0..crate::rig::scaled(2, 20) {
        let mut random = RandomPolicy::drawing(100 + seed, seed % 2 == 1);
        for _ in 0..3 {
            random.change();
            rig.save(&random.text().replace("version = 1", "version = 2\nrouting.police = true"));
            rig.json("apply --timeout 60s --drain 0s");
            rig.run("verify --live").exits(0);
        }
        rig.run(&format!("test --switch {}", crate::rig::flag(kind))).exits(0);
    }
}
