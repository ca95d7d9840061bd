//! Links, switches and controllers that fail.

use std::net::{Shutdown, TcpListener};

use mlsnet::unstable::pipeline::Table;
use mlsnet::unstable::pipeline::wire::PROBE_ETHERTYPE;
use mlsnet::unstable::policy::Peer;
use mlsnet::unstable::runtime::Arbitration;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::rig::{self, Kind, Network, edited};
use crate::support::Suite;
use crate::{Make, POLICY, everywhere};

pub fn add(suite: &mut Suite) {
    everywhere!(
        suite,
        [
            traffic_goes_round_a_cut_link_and_stops_rather_than_leaks,
            under_minimize_the_last_resort_is_a_reported_conflict,
            a_restarted_switch_is_loaded_again,
            a_standby_takes_over_and_the_switches_enforce_without_either,
            swapped_cables_are_found_and_carry_nothing,
            a_host_neither_sees_nor_forges_a_probe,
        ]
    );
    rig::tests!(
        suite,
        &[],
        [
            a_switch_whose_first_load_failed_is_loaded,
            a_dead_switch_is_logged_once,
            drift_is_repaired,
            drift_that_makes_a_write_fail_is_reported,
            drift_during_an_outage_is_reported_and_an_outage_alone_is_not,
            a_host_port_that_leads_to_a_switch_stays_shut,
            a_rival_on_one_switch_stops_no_revocation
        ]
    );
    rig::tests!(suite, rig::LAB, [a_switch_that_hangs_holds_nothing_back]);
}

/// Whether `low` has been shown any packet between the two Secret hosts.
fn has_leaked(net: &mut Network) -> bool {
    net.was_at(&[10, 0, 0, 1, 10, 0, 0, 5], "low")
}

fn traffic_goes_round_a_cut_link_and_stops_rather_than_leaks(make: Make) {
    let mut net = make(POLICY);
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");
    net.set_link("north", "east", false);
    net.flows("alice", "south", "vault");
    net.expect("audit", json!({ "event": "link_down", "link": "north:2 - east:5" }));
    net.expect(
        "audit",
        json!({ "event": "rerouted", "flow": "secret", "path": ["west", "south", "south2", "east"] }),
    );

    net.set_link("south", "south2", false);
    net.expect("audit", json!({ "event": "link_down", "link": "south:2 - south2:1" }));
    assert!(!net.passes("alice", "vault") && !net.passes("alice", "vault"));
    net.flows("guest", "low", "web");

    net.set_link("south", "south2", true);
    net.flows("alice", "south", "vault");
    // A detour is remembered across a reload.
    net.save(&format!("{POLICY}# edited"));
    net.expect("audit", json!({ "event": "reload" }));
    net.set_link("north", "east", true);
    net.flows("alice", "north", "vault");
    assert!(!has_leaked(&mut net));
}

fn under_minimize_the_last_resort_is_a_reported_conflict(make: Make) {
    let mut net = make(&format!("{POLICY}[routing]\nconflicts = \"minimize\""));
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");
    assert!(
        net.events("audit", &json!({ "event": "conflict" })).is_empty(),
        "whichever link is proven first"
    );
    net.set_link("north", "east", false);
    net.flows("alice", "south", "vault");
    assert!(!has_leaked(&mut net));
    net.set_link("south", "south2", false);
    net.flows("alice", "low", "vault");
    assert!(has_leaked(&mut net), "the check that the other tests rely on can fail");
    net.expect("audit", json!({ "event": "conflict", "flow": "secret", "switch": "low", "gap": 2 }));
    net.set_link("north", "east", true);
    net.flows("alice", "north", "vault");
}

fn a_restarted_switch_is_loaded_again(make: Make) {
    let mut net = make(POLICY);
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");
    net.set_switch("north", false);
    net.flows("alice", "south", "vault");
    net.set_switch("east", false);
    net.expect("audit", json!({ "event": "switch_down", "switch": "east" }));
    rig::eventually("the health route tells", || net.get("audit", "/health").contains("503"));
    ["north", "east"].iter().for_each(|switch| net.set_switch(switch, true));
    net.flows("alice", "north", "vault");
    net.expect("audit", json!({ "event": "switch_up", "switch": "east", "blank": true }));
    assert!(!has_leaked(&mut net));
}

fn a_standby_takes_over_and_the_switches_enforce_without_either(make: Make) {
    let mut net = make(POLICY);
    let first = net.serve("first", "");
    net.expect("first", json!({ "event": "primary" }));
    net.flows("alice", "north", "vault");
    let mut second = net.serve("second", "");
    net.expect("second", json!({ "event": "standby" }));
    assert!(net.events("second", &json!({ "event": "primary" })).is_empty());

    first.signal(Signal::KILL);
    net.set_link("north", "east", false);
    net.flows("alice", "south", "vault");
    net.flows("bob", "south", "tape");

    second.signal(Signal::TERM);
    assert!(second.0.wait().unwrap().success());
    net.flows("alice", "south", "vault");
    assert!(!net.passes("noisy", "vault") && !has_leaked(&mut net));
}

fn swapped_cables_are_found_and_carry_nothing(make: Make) {
    let mut net = make(POLICY);
    let first = net.serve("audit", "");
    net.flows("alice", "north", "vault");
    net.swap_cables("west", 5, 7);
    for link in ["west:5 - north:1", "west:7 - low:1"] {
        let reason = net.expect("audit", json!({ "event": "miscabled", "link": link }))["reason"].to_string();
        assert!(
            reason.contains("low:1 is cabled to west:5") || reason.contains("north:1 is cabled to west:7"),
            "{reason}"
        );
    }
    net.flows("alice", "south", "vault");
    net.forget();

    // Nor does the next controller open them.
    drop(first);
    let _second = net.serve("second", "");
    net.expect("second", json!({ "event": "miscabled", "link": "west:5 - north:1" }));
    net.flows("bob", "south", "tape");
    net.flows("alice", "south", "vault");
    assert!(!has_leaked(&mut net));
    net.swap_cables("west", 5, 7);
    net.expect("second", json!({ "event": "link_up", "link": "west:5 - north:1" }));
}

fn a_host_neither_sees_nor_forges_a_probe(make: Make) {
    let mut net = make(&edited(POLICY, "on_demand = true", "on_demand = false"));
    let _serve = net.serve("audit", "");
    let is_probe = |frame: &[u8]| frame[12..14] == PROBE_ETHERTYPE.to_be_bytes();
    rig::eventually("probes cross the links", || {
        net.seen().iter().filter(|seen| is_probe(&seen.frame)).count() > 200
    });
    let probes: Vec<_> = net.seen().iter().filter(|seen| is_probe(&seen.frame)).cloned().collect();
    assert!(probes.iter().all(|seen| matches!(net.policy.peer_at(seen.at), Some(Peer::Link(_)))));

    net.send_frame("noisy", &[&probes[0].frame[..20], &[7; 16]].concat());
    net.expect("audit", json!({ "event": "denied", "from": "noisy", "rule": "stray_probe" }));
    assert!(net.events("audit", &json!({ "event": "miscabled" })).is_empty());
}

/// Such a BMv2 crashes at any Write, as one does whose first program is still being loaded.
fn a_switch_whose_first_load_failed_is_loaded(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let (rig, _) = net.parts();
    let is_committed = rig.runtime.block_on(rig.session("north", Arbitration::IfVacant).client.commit());
    assert!(!is_committed.unwrap_or(false));
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");
}

/// Each attempt to reconnect fails in one of several ways, depending on how far it gets.
fn a_dead_switch_is_logged_once(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    net.addresses.get_mut("north").unwrap().0 = listener.local_addr().unwrap();
    net.save(POLICY);
    let _serve = net.serve("audit", "--timeout 60s");
    for (attempt, stream) in listener.incoming().take(6).enumerate() {
        let mut stream = stream.unwrap();
        if attempt % 2 == 0 {
            stream.shutdown(Shutdown::Write).unwrap();
            let _ = std::io::copy(&mut stream, &mut std::io::sink());
        }
    }
    let down = json!({ "event": "switch_down", "switch": "north" });
    net.expect("audit", down.clone());
    let lines = net.events("audit", &down);
    assert_eq!(lines.iter().filter(|line| line["reason"].to_string().contains("cannot connect")).count(), 1);
}

fn delete_routes(net: &Network, switch: &str) {
    let (rig, _) = net.parts();
    Table::Forward.entries(&rig.entries(switch)).for_each(|(key, _)| rig.tamper_unseen(switch, key.clone()));
}

fn drift_is_repaired(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");

    delete_routes(&net, "north");
    net.expect("audit", json!({ "event": "drift", "switch": "north" }));
    net.flows("alice", "north", "vault");
    let answer = *b"this is answered";
    rig::eventually("the way back is repaired", || {
        net.send_frame("vault", &net.between("vault", "alice").udp(7000, 40_000, &answer));
        net.arrival(answer, "alice").is_some()
    });
}

fn drift_that_makes_a_write_fail_is_reported(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");

    // The edit makes the controller delete the same entries, usually before it next reads them back.
    delete_routes(&net, "north");
    net.save(&edited(POLICY, r#"object = "vault""#, r#"object = "bob""#));
    net.expect("audit", json!({ "event": "drift", "switch": "north" }));
    net.flows("bob", "north", "tape");
}

fn drift_during_an_outage_is_reported_and_an_outage_alone_is_not(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");

    drop(net.parts().0.session("east", Arbitration::TakeOver));
    net.expect("audit", json!({ "event": "switch_up", "switch": "east" }));
    net.flows("alice", "north", "vault");
    assert_eq!(net.events("audit", &json!({ "event": "drift" })), [] as [Value; 0]);

    let entries = net.parts().0.entries("west");
    let (admit, _) = Table::Admit.entries(&entries).next().unwrap();
    net.parts().0.tamper("west", admit.clone(), None);
    net.expect("audit", json!({ "event": "drift", "switch": "west" }));
    net.flows("alice", "north", "vault");
}

fn a_host_port_that_leads_to_a_switch_stays_shut(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");
    net.parts().1.join(net.port("low:2"), net.host("vault").at);
    net.expect("audit", json!({ "event": "unrouted", "flow": "secret" }));
    net.forget();

    // No more probes come from `low`, which says nothing of where its cable goes.
    net.run("quarantine low --timeout 60s").exits(0);
    assert!((0..4).all(|_| !net.passes("alice", "vault")) && !has_leaked(&mut net));
    net.parts().1.join(net.port("low:2"), net.port("east:7"));
    net.run("quarantine low --lift --timeout 60s").exits(0);
    net.flows("alice", "north", "vault");
}

fn a_rival_on_one_switch_stops_no_revocation(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");
    let _rival = net.parts().0.foreign_primary("low", u128::MAX);
    net.expect("audit", json!({ "event": "switch_down", "switch": "low" }));
    net.save(&edited(POLICY, r#"subject = "alice""#, r#"subject = "bob""#));
    net.flows("bob", "north", "vault");
    assert!(!net.passes("alice", "vault") && net.get("audit", "/health").contains("503"));
}

/// The controller would wait an hour for an answer, and the test would not.
fn a_switch_that_hangs_holds_nothing_back(kind: Kind) {
    let mut net = Network::in_mininet(kind, POLICY);
    let _serve = net.serve("audit", "--timeout 1h");
    net.flows("bob", "north", "tape");
    net.freeze("north");
    net.flows("alice", "south", "vault");
    net.save(&edited(POLICY, r#"subject = "alice""#, r#"subject = "bob""#));
    net.flows("bob", "south", "vault");
    assert!(!net.passes("alice", "vault"));
}
