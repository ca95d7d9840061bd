//! Flows that are installed at their first packet, and floods that try to keep them out.

use std::time::{Duration, Instant};

use mlsnet::unstable::packet::fragments;
use mlsnet::unstable::policy::access::Packet;
use serde_json::json;

use crate::rig::{Network, PAYLOAD, Running, edited, eventually};
use crate::support::Suite;
use crate::{Make, POLICY, everywhere};

pub fn add(suite: &mut Suite) {
    everywhere!(
        suite,
        [
            a_flood_of_denied_packets_costs_no_memory_and_keeps_nobody_out,
            the_first_packet_installs_the_flow_and_is_delivered,
            with_state_the_first_packet_opens_a_conversation,
            a_flow_waits_until_an_idle_one_frees_the_capacity,
            a_flow_that_is_edited_to_be_on_demand_expires,
        ]
    );
}

/// Starts the controller, and waits until every link is in use.
fn serve(net: &mut Network, flags: &str) -> Running {
    let serve = net.serve("audit", flags);
    net.wait_until_healthy("audit");
    serve
}

fn the_first_packet_installs_the_flow_and_is_delivered(make: Make) {
    let mut net = make(POLICY);
    let _serve = serve(&mut net, "");
    // A packet that the flow does not permit installs nothing.
    net.send_frame("bob", &net.frame("bob", "tape", crate::rig::syn(80)));
    net.expect("audit", json!({ "event": "denied", "from": "bob", "to": "tape", "rule": "category" }));
    assert!(net.events("audit", &json!({ "event": "admitted", "flow": "rare" })).is_empty());

    let first = net.send("bob", "tape");
    eventually("the first packet arrives", || net.arrival(first, "tape").is_some());
    net.expect("audit", json!({ "event": "admitted", "flow": "rare", "path": ["west", "north", "east"] }));
    assert!(!net.was_at(&first, "low"));
    eventually("the installed flow is no drift", || net.run("status").says("rare").code == Some(0));
}

fn with_state_the_first_packet_opens_a_conversation(make: Make) {
    let mut net = make(POLICY);
    let _serve = serve(&mut net, "");
    let (query, answer) = (net.between("bob", "tape"), net.between("tape", "bob"));
    let (first, last) = (*b"in the first one", *b"in the last one.");
    let large = query.udp(40_000, 7000, &[&first[..], &[0; 3000], &last].concat());
    fragments(&large, 1500).iter().for_each(|part| net.send_frame("bob", part));
    eventually("every fragment arrives", || {
        net.arrival(first, "tape").and(net.arrival(last, "tape")).is_some()
    });

    let (unasked, asked) = (*b"nobody asked it.", *b"this is answered");
    net.send_frame("tape", &answer.udp(7000, 40_001, &unasked));
    net.expect("audit", json!({ "event": "denied", "from": "tape", "to": "bob", "rule": "conversation" }));
    net.send_frame("tape", &answer.udp(7000, 40_000, &asked));
    eventually("the answer arrives", || net.arrival(asked, "bob").is_some());
    assert_eq!(net.arrival(unasked, "bob"), None);
    let opened = r#"mlsnet_conversations_opened_total{switch="west"} 1"#;
    eventually("the metrics count it", || net.get("audit", "/metrics").contains(opened));
}

fn a_flow_waits_until_an_idle_one_frees_the_capacity(make: Make) {
    let narrow = edited(POLICY, r#""north:1"] }"#, r#""north:1"], capacity = "10Mbps" }"#);
    let narrow = edited(&narrow, r#""south:1"] }"#, r#""south:1"], capacity = "1Mbps" }"#);
    let rivals = edited(&narrow, r#"object = "vault""#, r#"object = "vault", on_demand = true"#);
    let mut net = make(&rivals.replace("on_demand = true", r#"on_demand = true, demand = "10Mbps""#));
    let _serve = serve(&mut net, "--idle-timeout 3s");
    net.flows("alice", "north", "vault");
    let waiting = net.send("bob", "tape");
    net.expect("audit", json!({ "event": "deferred", "flow": "rare" }));

    // A flow in use outlives the timeout.
    let start = Instant::now();
    eventually("time passes", || (net.send("alice", "vault"), start.elapsed() > Duration::from_secs(5)).1);
    assert_eq!(net.arrival(waiting, "tape"), None);
    eventually("the held packet arrives", || net.arrival(waiting, "tape").is_some());
    net.expect("audit", json!({ "event": "expired", "flow": "secret" }));
}

fn a_flow_that_is_edited_to_be_on_demand_expires(make: Make) {
    let mut net = make(POLICY);
    let _serve = serve(&mut net, "--idle-timeout 1s");
    net.save(&edited(POLICY, r#"object = "vault""#, r#"object = "vault", on_demand = true"#));
    net.expect("audit", json!({ "event": "expired", "flow": "secret" }));
    net.flows("alice", "north", "vault");
}

fn resident_kilobytes(process: &Running) -> u64 {
    let status = std::fs::read_to_string(process.proc("status")).unwrap();
    status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

fn a_flood_of_denied_packets_costs_no_memory_and_keeps_nobody_out(make: Make) {
    let mut net = make(POLICY);
    let controller = serve(&mut net, "");
    let (start, mut sent) = (Instant::now(), 0u32);
    let mut flood_until = |net: &mut Network, seconds| {
        while start.elapsed() < Duration::from_secs(seconds) {
            for _ in 0..10 {
                sent += 1;
                net.send_frame(
                    "noisy",
                    &net.between("noisy", "vault")
                        .frame(Packet::Udp { src: 9, dst: sent as u16 }, &PAYLOAD.repeat(40)),
                );
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        sent
    };
    flood_until(&mut net, 10);
    let early = resident_kilobytes(&controller);
    net.forget();
    let first = net.send("bob", "tape");
    let sent = flood_until(&mut net, 30);
    assert!(net.arrival(first, "tape").is_some());
    let late = resident_kilobytes(&controller);
    assert!(late < early + early / 4, "{early} kB grew to {late} kB");

    let metrics = net.get("audit", "/metrics");
    let reported = metrics.split_once(r#"mlsnet_reports_total{switch="west",reason="no_flow"} "#).unwrap().1;
    let reported: u64 = reported.lines().next().unwrap().parse().unwrap();
    let lines = net.events("audit", &json!({ "event": "denied" })).len();
    println!("{sent} sent, {reported} reported, {lines} lines; {early} kB, then {late} kB");
    assert!(sent > 6000 && (1000..=100 * (start.elapsed().as_secs() + 2)).contains(&reported) && lines < 300);
}
