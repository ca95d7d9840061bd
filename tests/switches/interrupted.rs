//! Updates that stop short: after every write in turn, the network is safe and the next run converges.

use mlsnet::unstable::packet::Segment;
use mlsnet::unstable::pipeline::Program;
use mlsnet::unstable::policy::Policy;
use mlsnet::unstable::runtime::{Installed, Retire, WriteCounts};

use crate::proxy::{self, Fuse};
use crate::rig::{self, DATAGRAM, Kind, PAYLOAD, Rig, contains, edited, scaled, segment, syn};
use crate::support::Suite;
use crate::transition::{Deployment, Sender, converge, prepare};

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            an_update_killed_after_any_write_is_safe_and_converges,
            without_state_an_update_killed_after_any_write_is_safe_and_converges,
            a_swap_killed_after_any_write_is_safe_and_converges,
            a_switch_lost_after_any_write_leaves_the_network_safe,
            apply_says_what_it_did_before_it_lost_a_switch,
        ]
    );
}

const SWITCHES: [&str; 4] = ["a", "b", "c", "d"];

const BEFORE: &str = r#"
version = 2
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
fn after(before: &str) -> String {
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
    changes.iter().fold(before.to_owned(), |text, (old, new)| edited(&text, old, new))
}

/// Switches, with the policy file pointing at proxies in front of those that are named.
fn behind_fuse(kind: Kind, policy: &str, switches: &[&str]) -> (Rig, Fuse) {
    let mut rig = Rig::blank(kind, policy);
    let fuse = Fuse::default();
    for &name in switches {
        let (address, _) = rig.site.addresses.get_mut(name).unwrap();
        *address = rig.runtime.block_on(proxy::start(*address, fuse.clone()));
    }
    rig.save(policy);
    (rig, fuse)
}

fn program_for(policy: &str) -> &'static Program {
    Rig::program_for(&Policy::parse(policy).unwrap())
}

/// Goes from `before`, under `program`, to [`after`], with the fuse set a little longer each time.
fn stop_everywhere(kind: Kind, before: &str, switches: &[&str], program: &Program, step: usize) -> usize {
    let (mut rig, fuse) = behind_fuse(kind, before, switches);
    let edit = after(before);
    let before = rig.policy.clone();
    rig.save(&edit);
    let after = &rig.policy;
    // With state, neither an answer nor a `control` segment can be judged by itself. `check_answers` sends those.
    let packets: &[_] =
        if after.stateful { &[DATAGRAM] } else { &[DATAGRAM, syn(80), segment(80, 40_000, false)] };
    let sender = Sender::new(&rig.testbed, packets);
    // If the rest go on without a switch, a flow whose new route needs it stops rather than leaks.
    let mut halfway = Sender::new(&rig.testbed, packets);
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
            check_answers(&rig, halfway.may_lose, when).await;

            fuse.set(i64::MAX);
            let (new, _) = Deployment::apply(after, false).await;
            sender.round([&new, &new], when).await;
            check_answers(&rig, false, when).await;
            assert_eq!(Deployment::apply(after, false).await.1, WriteCounts::default(), "{when}");
        }
        unreachable!()
    })
}

/// Under both policies `h2` may answer the datagram of `h1`, and not that of `h3`. With state, it may not
/// send to a port that did not ask.
async fn check_answers(rig: &Rig, may_lose: bool, when: &str) {
    let answers = [("h1", 40_000), ("h1", 40_001), ("h3", 40_000)]
        .map(|(to, port)| (rig.host("h2").at, rig.between("h2", to).udp(7000, port, PAYLOAD)));
    let journeys = rig.testbed.send(answers).await.unwrap();
    let [asked, unsolicited, downward] = [0, 1, 2].map(|index| !journeys[index].exits.is_empty());
    assert!(asked || may_lose, "{when}: an answer was lost");
    assert!(!(unsolicited && rig.policy.stateful), "{when}: an unsolicited datagram leaked");
    assert!(!downward, "{when}: an answer went down");
    if rig.policy.stateful {
        check_handshake(rig, may_lose, when).await;
    }
}

/// Under both policies `h3` may upload to `h2`, whose answer comes back without its payload.
async fn check_handshake(rig: &Rig, may_lose: bool, when: &str) {
    let send = async |from, to, segment| {
        let frame = (rig.host(from).at, rig.between(from, to).tcp(segment));
        rig.testbed.send([frame]).await.unwrap().remove(0).exits
    };
    let syn = Segment { src: 40_000, dst: 80, seq: 0, ack: 0, flags: Segment::SYN, window: 1, payload: &[] };
    let answer =
        Segment { src: 80, dst: 40_000, ack: 1, flags: Segment::SYN | Segment::ACK, payload: PAYLOAD, ..syn };
    let up = send("h3", "h2", syn).await;
    let down = send("h2", "h3", answer).await;
    assert!(may_lose || up.len() == 1 && down.len() == 1, "{when}: the handshake failed");
    assert!(down.iter().all(|(_, frame)| !contains(frame, PAYLOAD)), "{when}: a payload went down");
    send("h3", "h2", Segment { seq: 1, flags: Segment::RST, ..syn }).await;
}

fn an_update_killed_after_any_write_is_safe_and_converges(kind: Kind) {
    assert!(stop_everywhere(kind, BEFORE, &SWITCHES, program_for(BEFORE), 1) > 30);
}

fn without_state_an_update_killed_after_any_write_is_safe_and_converges(kind: Kind) {
    let before = &edited(BEFORE, "version = 2", "version = 2\nstateful = false");
    assert!(stop_everywhere(kind, before, &SWITCHES, program_for(before), scaled(3, 1)) > 30);
}

fn a_swap_killed_after_any_write_is_safe_and_converges(kind: Kind) {
    let mut earlier = program_for(BEFORE).clone();
    earlier.json = earlier.json.replacen('{', "{\"release\": \"an earlier one\",", 1);
    assert!(stop_everywhere(kind, BEFORE, &SWITCHES, &earlier, scaled(31, 1)) > 150);
}

fn a_switch_lost_after_any_write_leaves_the_network_safe(kind: Kind) {
    for switch in scaled(&["c"][..], &SWITCHES) {
        assert!(stop_everywhere(kind, BEFORE, &[switch], program_for(BEFORE), 1) > 1);
    }
}

fn apply_says_what_it_did_before_it_lost_a_switch(kind: Kind) {
    let (mut rig, fuse) = behind_fuse(kind, BEFORE, &["d"]);
    fuse.set(i64::MAX);
    rig.json("apply");
    rig.save(&after(BEFORE));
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
