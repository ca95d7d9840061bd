//! Policies changing under live traffic.

use std::time::Duration;

use mlsnet::unstable::runtime::{Retire, Tally};

use crate::rig::{self, DATAGRAM, Kind, PAPER, Rig, edited, scaled};
use crate::support::Suite;
use crate::transition::{Regime, Sender, converge, prepare};
use crate::world::{PACKETS, World};

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [a_hundred_random_changes_lose_and_leak_nothing, apply_reroutes_and_grows_tables_under_traffic]
    );
}

fn a_hundred_random_changes_lose_and_leak_nothing(kind: Kind) {
    let (mut rig, mut world) = (Rig::blank(kind, &World::cabling()), World::new(1));
    let Rig { site, testbed, runtime, .. } = &mut rig;
    let (sender, mut reroutes, mut relabels) = (Sender::new(testbed, &PACKETS[1..6]), 0, 0);
    runtime.block_on(async {
        site.save(&world.text());
        let (mut old, _) = Regime::apply(&site.policy, false).await;
        for number in 0..scaled(100, 1000) {
            world.change();
            site.save(&world.text());
            let (policy, when) = (&site.policy, &format!("change {number}"));
            let (mut fleet, goal) = prepare(policy, number % 5 == 0).await;
            let new = Regime { policy: policy.clone(), plan: goal.plan.clone() };

            // However slow the machine, the drain lasts until the packets in flight have landed.
            for (drain, retire) in
                [(Duration::from_secs(3600), Retire::IfDrained), (Duration::ZERO, Retire::AfterDrain)]
            {
                fleet.settings.drain = drain;
                sender.during([&old, &new], when, converge(&mut fleet, policy, &goal, retire)).await;
            }
            Sender::new(testbed, &PACKETS).round([&new, &new], when).await;
            drop(fleet);

            // What a fresh load of the same plan would write, entry for entry.
            let (fleet, _) = prepare(policy, false).await;
            for (member, fresh) in fleet.members.values().zip(goal.entries.values()) {
                assert_eq!(&member.as_ref().unwrap().live().unwrap().entries, fresh, "{when}");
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
        assert_eq!(Regime::apply(&old.policy, false).await.1, Tally::default());
    });
    println!(
        "{} packets, {} due, {reroutes} reroutes, {relabels} relabels",
        sender.sent.get(),
        sender.due.get()
    );
    assert!(
        reroutes >= 10 && relabels >= 10 && sender.due.get() >= 1000,
        "the changes were too tame to show anything"
    );
}

/// The command itself, with its own drain, through a swap of the program.
fn apply_reroutes_and_grows_tables_under_traffic(kind: Kind) {
    let mut rig = Rig::blank(kind, PAPER);
    let (regime, _) = rig.runtime.block_on(Regime::apply(&rig.policy, false));
    let crowd: String = (10..40)
        .map(|n| format!("\nzz{n} = {{ at = \"s2:{n}\", ip = \"10.0.1.{n}/16\", level = \"Public\", categories = [\"IP\", \"UDP\"] }}"))
        .collect();
    let grown = edited(PAPER, "[hosts]", &format!("[hosts]{crowd}"));
    rig.save(&edited(&grown, r#"s1 = { level = "Public" }"#, r#"s1 = { level = "Secret" }"#));

    // The first six hosts keep their flows and their numbers, and `s1` may now see them.
    let mut raised = regime.clone();
    raised.policy.switches = rig.policy.switches.clone();
    let (sender, mut apply) = (
        Sender::new(&rig.testbed, &[DATAGRAM]),
        rig.command("apply --replan --json --drain 3s --timeout 60s"),
    );
    let ran = rig.runtime.block_on(async {
        let apply = tokio::task::spawn_blocking(move || rig::Ran::of(&mut apply));
        sender.during([&regime, &raised], "apply", apply).await.unwrap()
    });
    assert_eq!(ran.exits(0).json()["pipelines_loaded"], 5);
    assert_eq!(rig.route(&rig.send("secret", "archive", DATAGRAM)), ["s1", "s5"]);
    assert!(rig.delivers("zz10", "zz39", DATAGRAM));
}
