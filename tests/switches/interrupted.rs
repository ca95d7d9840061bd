//! Updates that stop short: after every write in turn, the network is safe and the next run converges.

use mlsnet::unstable::pipeline::Program;
use mlsnet::unstable::runtime::{Installed, Retire, WriteCounts};

use crate::proxy::{self, Fuse};
use crate::rig::{self, DATAGRAM, Kind, Rig, edited, scaled, segment, syn};
use crate::support::Suite;
use crate::transition::{Deployment, Sender, converge, prepare};

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            an_update_killed_after_any_write_is_safe_and_converges,
            a_swap_killed_after_any_write_is_safe_and_converges,
            a_switch_lost_after_any_write_leaves_the_network_safe,
            apply_says_what_it_did_before_it_lost_a_switch,
        ]
    );
}

const BEFORE: &str = r#"
version = 1
links = [{ between = ["a:8", "b:8"] }, { between = ["b:9", "d:8"] }, { between = ["a:9", "c:8"] }, { between = ["c:9", "d:9"] }]
flows = [
  { subject = "h1", object = "h2" },
  { subject = "h3", object = "h4" },
  { subject = "h3", object = "h2", role = "receiver" },
]
[switches]
a = { level = "Secret" }
b = { level = "Secret" }
c = { level = "Public" }
d = { level = "Secret" }
[hosts]
h1 = { at = "a:1", ip = "10.0.0.1/24", categories = ["IP", "UDP", "TCP"], level = "Secret" }
h2 = { at = "d:1", ip = "10.0.0.2/24", categories = ["IP", "UDP", "TCP"], level = "Secret" }
h3 = { at = "a:2", ip = "10.0.0.3/24", categories = ["IP", "UDP", "TCP"], level = "Public" }
h4 = { at = "d:2", ip = "10.0.0.4/24", categories = ["IP", "UDP", "TCP"], level = "Public" }
"#;

/// The middle switches trade places, and `h3` is promoted: a reroute, a relabel, a revocation and a grant.
fn after() -> String {
    let changes = [
        (r#"b = { level = "Secret""#, r#"b = { level = "Public""#),
        (r#"c = { level = "Public""#, r#"c = { level = "Secret""#),
        (
            r#"level = "Public" }
h4"#,
            r#"level = "Confidential" }
h4"#,
        ),
        ("flows = [", r#"flows = [{ subject = "h1", object = "h4", role = "provider" },"#),
    ];
    changes.iter().fold(BEFORE.to_owned(), |text, (old, new)| edited(&text, old, new))
}

/// Switches, with the policy file pointing at proxies in front of those that are named.
fn behind_fuse(kind: Kind, switches: &[&str]) -> (Rig, Fuse) {
    let (mut rig, fuse) = (Rig::blank(kind, BEFORE), Fuse::default());
    for &name in switches {
        let (address, _) = rig.site.addresses.get_mut(name).unwrap();
        *address = rig.runtime.block_on(proxy::start(*address, fuse.clone()));
    }
    rig.save(BEFORE);
    (rig, fuse)
}

/// Goes from [`BEFORE`], under `program`, to [`after`], with the fuse set a little longer each time.
fn stop_everywhere(kind: Kind, switches: &[&str], program: &Program, step: usize) -> usize {
    let (mut rig, fuse) = behind_fuse(kind, switches);
    let before = rig.policy.clone();
    rig.save(&after());
    let packets = [DATAGRAM, syn(80), segment(80, 40_000, false)];
    let (after, sender) = (&rig.policy, Sender::new(&rig.testbed, &packets));
    // If the rest go on without a switch, a flow whose new route needs it stops rather than leaks.
    let mut halfway = Sender::new(&rig.testbed, &packets);
    halfway.may_lose = switches.len() < after.switches.len();
    rig.runtime.block_on(async {
        for writes in (0..).step_by(step) {
            fuse.set(i64::MAX);
            let (mut sessions, mut desired) = prepare(&before, true).await;
            desired.program = program.clone();
            for session in sessions.by_switch.values_mut().flatten() {
                session.correct(Installed::read(&session.client, program).await.unwrap());
            }
            converge(&mut sessions, &before, &desired, Retire::AfterDrain).await;
            let old = Deployment { policy: before.clone(), plan: desired.plan };

            let (mut sessions, desired) = prepare(after, false).await;
            fuse.set(writes as i64);
            sessions.converge(after, &desired, Retire::AfterDrain).await.unwrap();
            assert_eq!(sessions.errors(after).next().is_some(), fuse.is_blown());
            if !fuse.is_blown() {
                return writes;
            }
            let (new, when) =
                (Deployment { policy: after.clone(), plan: desired.plan }, &format!("after {writes} writes"));
            halfway.round([&old, &new], when).await;

            fuse.set(i64::MAX);
            let (new, _) = Deployment::apply(after, false).await;
            sender.round([&new, &new], when).await;
            assert_eq!(Deployment::apply(after, false).await.1, WriteCounts::default(), "{when}");
        }
        unreachable!()
    })
}

fn an_update_killed_after_any_write_is_safe_and_converges(kind: Kind) {
    assert!(stop_everywhere(kind, &["a", "b", "c", "d"], Rig::program(), 1) > 30);
}

fn a_swap_killed_after_any_write_is_safe_and_converges(kind: Kind) {
    let mut earlier = Rig::program().clone();
    earlier.json = earlier.json.replacen('{', "{\"release\": \"an earlier one\",", 1);
    assert!(stop_everywhere(kind, &["a", "b", "c", "d"], &earlier, scaled(31, 1)) > 150);
}

fn a_switch_lost_after_any_write_leaves_the_network_safe(kind: Kind) {
    for switch in scaled(&["c"][..], &["a", "b", "c", "d"]) {
        assert!(stop_everywhere(kind, &[switch], Rig::program(), 1) > 1);
    }
}

fn apply_says_what_it_did_before_it_lost_a_switch(kind: Kind) {
    let (mut rig, fuse) = behind_fuse(kind, &["d"]);
    fuse.set(i64::MAX);
    rig.json("apply");
    rig.save(&after());
    fuse.set(3);
    rig.run("apply")
        .exits(3)
        .says("switch `d` at 127.0.0.1:")
        .says("d: lost after")
        .says("held back")
        .says("run `mlsnet apply` again");
    fuse.set(i64::MAX);
    assert_eq!(rig.json("apply")["complete"], true);
    rig.run("status").exits(0);
}
