//! Controllers that freeze or are cut off, with their streams left open on the switches.

use std::time::{Duration, Instant};

use mlsnet::unstable::policy::access::Packet;
use rustix::process::Signal;
use serde_json::json;

use crate::POLICY;
use crate::rig::{self, Kind, Network, edited, eventually};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            it_is_back_in_control_after_a_cut_without_a_close,
            a_standby_replaces_a_frozen_primary_which_then_writes_nothing_stale,
            a_frozen_controller_stalls_neither_forwarding_nor_a_quarantine,
            a_standby_leaves_a_live_primary_and_other_tools_alone,
            quarantine_owns_up_to_a_switch_that_the_controller_has_lost,
        ]
    );
}

const ONE_SWITCH: &str = r#"version = 2
flows = [{ subject = "alice", object = "vault" }]
[switches]
west = { level = "Secret" }
[hosts]
alice = { at = "west:1", ip = "10.0.0.1/24", level = "Secret", categories = ["IP", "UDP"] }
bob   = { at = "west:2", ip = "10.0.0.2/24", level = "Secret", categories = ["IP", "UDP"] }
vault = { at = "west:3", ip = "10.0.0.5/24", level = "Secret", categories = ["IP", "UDP"] }
"#;

fn for_bob(policy: &str) -> String {
    edited(policy, r#"subject = "alice""#, r#"subject = "bob""#)
}

fn it_is_back_in_control_after_a_cut_without_a_close(kind: Kind) {
    let mut net = Network::rootless(kind, ONE_SWITCH);
    let channel = net.interpose("west");
    net.save(ONE_SWITCH);
    let _serve = net.serve("audit", "--timeout 1h");
    net.flows("alice", "west", "vault");
    channel.cut();
    net.save(&for_bob(ONE_SWITCH));
    net.expect("audit", json!({ "event": "switch_down" }));
    assert!(net.passes("alice", "vault"));
    channel.restore();
    net.flows("bob", "west", "vault");
    assert!(!net.passes("alice", "vault"));
}

fn a_standby_replaces_a_frozen_primary_which_then_writes_nothing_stale(kind: Kind) {
    for policy in [ONE_SWITCH, POLICY] {
        let mut net = Network::rootless(kind, policy);
        let first = net.serve("first", "--timeout 1h");
        net.flows("alice", "west", "vault");
        let second = net.serve("second", "--timeout 1h");
        net.expect("second", json!({ "event": "standby" }));
        first.signal(Signal::STOP);
        net.save(&for_bob(policy));
        net.flows("bob", "west", "vault");

        // With its successor gone, the switches make the frozen controller primary again.
        drop(second);
        first.signal(Signal::CONT);
        let (start, mut marks) = (Instant::now(), Vec::new());
        eventually("it has caught up", || {
            marks.push(net.send("alice", "vault"));
            !net.events("first", &json!({ "event": "reload" })).is_empty()
                && start.elapsed() > Duration::from_secs(3)
        });
        net.flows("bob", "west", "vault");
        assert!(marks.iter().all(|&mark| net.arrival(mark, "vault").is_none()));
    }
}

/// The first packets of an on-demand flow go to the controller whole, and soon fill a socket.
fn a_frozen_controller_stalls_neither_forwarding_nor_a_quarantine(kind: Kind) {
    let policy = edited(ONE_SWITCH, "}]", r#"}, { subject = "bob", object = "vault", on_demand = true }]"#);
    let mut net = Network::rootless(kind, &policy);
    let serve = net.serve("audit", "");
    net.flows("alice", "west", "vault");
    serve.signal(Signal::STOP);
    let large = net.between("bob", "vault").frame(Packet::Udp { src: 9, dst: 9 }, &[0; 60_000]);
    for _ in 0..400 {
        net.send_frame("bob", &large);
        std::thread::sleep(Duration::from_millis(10));
        net.forget();
    }
    assert!((0..5).any(|_| net.passes("alice", "vault")));
    net.run("quarantine alice").exits(0).says("`alice` is cut off");
    assert!(!net.passes("alice", "vault"));
}

fn a_standby_leaves_a_live_primary_and_other_tools_alone(kind: Kind) {
    let [ours, foreign] = [(); 2].map(|()| Network::rootless(kind, ONE_SWITCH));
    let (_first, _other) = (ours.serve("first", ""), foreign.parts().0.foreign_primary("west", 1));
    ours.expect("first", json!({ "event": "primary" }));
    let _standbys = [&ours, &foreign].map(|net| net.serve("second", ""));
    std::thread::sleep(Duration::from_secs(6));
    for net in [&ours, &foreign] {
        net.expect("second", json!({ "event": "standby" }));
        assert!(net.events("second", &json!({ "event": "primary" })).is_empty());
    }
}

fn quarantine_owns_up_to_a_switch_that_the_controller_has_lost(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");
    net.set_switch("west", false);
    let ran =
        net.run("quarantine alice").exits(3).says("NOT fully cut off").says("cut off: `alice` and `vault`");
    assert!(!ran.out.contains("put it into effect"));
}
