//! No host reaches another through the controller.

use std::time::Duration;

use serde_json::json;

use crate::endpoints::{DISCOVER, answers, broadcast, message};
use crate::rig::{self, ENDPOINTS, Kind, Network, edited, eventually};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            a_flood_of_jumbo_requests_costs_no_other_segment_an_answer,
            a_reservation_pushes_no_pair_onto_a_conflict,
            three_hundred_peers_on_demand_load_no_program,
            every_link_of_a_large_switch_has_its_own_probes,
        ]
    );
}

fn a_flood_of_jumbo_requests_costs_no_other_segment_an_answer(kind: Kind) {
    let mut net =
        Network::rootless(kind, &edited(ENDPOINTS, "vlan = 20,", "vlan = 20, dhcp = true, mtu = 9000,"));
    let _serve = net.serve("a", "");
    net.wait_until_healthy("a");
    // `high` shares its port with `low`, and its switch with the router's port.
    let mut jumbo = message(0, net.host("high").mac, &DISCOVER);
    jumbo.resize(8900, 0);
    for round in 1..=40 {
        (0..9).for_each(|_| broadcast(&net, "high", &jumbo));
        broadcast(&net, "low", &message(round, net.host("low").mac, &DISCOVER));
        eventually("`low` is answered", || answers(&mut net).iter().any(|answer| answer.1 == round));
        net.forget();
    }
}

fn a_reservation_pushes_no_pair_onto_a_conflict(kind: Kind) {
    let mut net = Network::rootless(kind, include_str!("rivals.toml"));
    let _serve = net.serve("a", "--idle-timeout 3s");
    net.wait_until_healthy("a");
    net.flows("guest", "s2", "web");
    let secret = net.send("alice", "vault");
    eventually("the secret flow waits", || {
        net.send("guest", "web");
        !net.events("a", &json!({ "event": "deferred", "flow": "secret" })).is_empty()
    });
    eventually("it gets the direct link", || net.arrival(secret, "vault").is_some());
    assert!(!net.was_at(&secret, "low") && net.events("a", &json!({ "event": "conflict" })).is_empty());
}

const TWO_SWITCHES: &str = r#"
[switches]
s1 = { level = "Public" }
s2 = { level = "Public" }
[groups]
all = { level = "Public", categories = ["IP", "UDP"] }
[hosts]
"#;

fn three_hundred_peers_on_demand_load_no_program(kind: Kind) {
    let host = |name: &str, at: &str, n: u32| {
        format!("{name} = {{ at = \"{at}\", ip = \"10.0.{}.{}\", group = \"all\" }}\n", n / 100, n % 100 + 1)
    };
    let peers = String::from_iter((1..=300).map(|n| host(&format!("peer{n}"), &format!("s2:{n}"), n)));
    let flows = r#"links = [{ between = ["s1:400", "s2:400"] }]
        flows = [{ subject = "busy", object = "peer*", on_demand = true }]"#;
    let mut net = Network::rootless(
        kind,
        &format!("version = 2\n{flows}{TWO_SWITCHES}{}{peers}", host("busy", "s1:1", 0)),
    );
    let _serve = net.serve("a", "");
    net.wait_until_healthy("a");
    let mut waiting = Vec::from_iter((1..=300).map(|n| format!("peer{n}")));
    eventually("every peer is reached", || {
        let marks =
            Vec::from_iter(waiting.iter().take(20).map(|peer| (net.send("busy", peer), peer.clone())));
        std::thread::sleep(Duration::from_millis(150));
        waiting.retain(|peer| !marks.iter().any(|(mark, to)| to == peer && net.arrival(*mark, to).is_some()));
        net.forget();
        waiting.is_empty()
    });
    assert_eq!(net.events("a", &json!({ "event": "program_loaded" })).len(), 2, "one for each blank switch");
}

fn every_link_of_a_large_switch_has_its_own_probes(kind: Kind) {
    let count = rig::scaled(100, 500);
    let links = (1..=count).map(|n| format!("{{ between = [\"s1:{n}\", \"s2:{n}\"] }},"));
    let policy = format!("version = 2\nlinks = [{}]{TWO_SWITCHES}", String::from_iter(links));
    let mut net = Network::rootless(kind, &policy);
    // The test carries each probe across its link, and keeps up with some 800 a second.
    let _serve = net.serve("a", &format!("--detection-time {}ms", 15 * count));
    net.wait_until_healthy("a");
    // A link is reported at its fourth full-size probe, and there is one in every fifth round.
    let port = net.port("s1:1");
    eventually("five full-size probes are sent each way", || {
        net.seen().iter().filter(|seen| seen.at == port && seen.frame.len() > 1500).count() >= 10
    });
    assert_eq!(net.events("a", &json!({ "event": "mtu_too_small" })), Vec::<serde_json::Value>::new());
}
