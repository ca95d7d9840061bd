//! The policy file, the audit log and the metrics of a running controller.

use std::fs::{self, File};
use std::io::Write;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use crate::rig::{Kind, Network, edited, eventually};
use crate::support::Suite;
use crate::{Make, POLICY, everywhere};

pub fn add(suite: &mut Suite) {
    everywhere!(
        suite,
        [
            edits_take_effect_unless_invalid_or_half_written,
            included_files_are_followed_unless_missing_or_half_written,
            quarantine_stops_one_host_and_costs_the_others_nothing,
            denials_are_explained_folded_and_counted,
        ]
    );
    crate::rig::tests!(suite, &[], [an_edit_that_needs_another_program_loads_it_at_once]);
}

fn edits_take_effect_unless_invalid_or_half_written(make: Make) {
    let mut net = make(POLICY);
    let serve = net.serve("audit", "");
    net.expect("audit", json!({ "event": "primary" }));
    let granted = edited(POLICY, r#"subject = "guest""#, r#"subject = ["guest", "noisy"]"#);
    net.save(&granted);
    net.flows("noisy", "east", "web");

    fs::write(net.path(), edited(POLICY, "\"Secret\"", "\"Secert\"")).unwrap();
    assert!(
        net.expect("audit", json!({ "event": "reload_failed" }))["errors"].to_string().contains("Secert")
    );
    net.flows("noisy", "east", "web");

    // The front of this file is a valid policy by itself.
    let (front, back) = (net.addressed(POLICY), "[routing]\nconflicts = \"deny\"\n");
    let reloads = |net: &Network| net.events("audit", &json!({ "event": "reload" })).len();
    let mut file = File::create(net.path()).unwrap();
    file.write_all(front.as_bytes()).unwrap();
    std::thread::sleep(Duration::from_secs(1));
    assert_eq!(reloads(&net), 1);
    file.write_all(back.as_bytes()).unwrap();
    drop(file);
    eventually("the flow is revoked", || !net.passes("noisy", "web"));
    serve.signal(Signal::HUP);
    eventually("SIGHUP reloads", || reloads(&net) == 3);
    net.flows("guest", "low", "web");
}

fn an_edit_that_needs_another_program_loads_it_at_once(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let _serve = net.serve("audit", "");
    net.flows("alice", "north", "vault");
    let stateless = edited(POLICY, "stateful = true", "stateful = false");
    let limited = edited(&stateless, r#"object = "web""#, r#"object = "web", limit = "10Mbps""#);
    for (edits, policy) in (1..).zip([&limited, POLICY, &stateless, POLICY]) {
        net.save(policy);
        eventually("it reloads", || net.events("audit", &json!({ "event": "reload" })).len() == edits);
        eventually("the switches are up to date", || net.run("status").code == Some(0));
        net.flows("alice", "north", "vault");
        let log = net.read("audit.log");
        for sign in ["refused", "changed by something else"] {
            assert!(!log.contains(sign), "the log says `{sign}` after edit {edits}");
        }
    }
}

fn included_files_are_followed_unless_missing_or_half_written(make: Make) {
    let mut net = make(POLICY);
    let _serve = net.serve("audit", "");
    net.expect("audit", json!({ "event": "primary" }));
    let flows = net.file("flows.csv");
    fs::write(&flows, "subject,object\nnoisy,web\n").unwrap();
    net.save(&format!("include = 'flows.csv'\n{POLICY}"));
    net.flows("noisy", "east", "web");

    fs::remove_file(&flows).unwrap();
    let failure = net.expect("audit", json!({ "event": "reload_failed" }));
    assert!(failure["errors"].to_string().contains("flows.csv"));
    net.flows("noisy", "east", "web");

    // The header alone is a valid file, without the flow.
    let mut file = File::create(&flows).unwrap();
    file.write_all(b"subject,object,except\n").unwrap();
    std::thread::sleep(Duration::from_secs(1));
    assert_eq!(net.events("audit", &json!({ "event": "reload" })).len(), 1);
    net.flows("noisy", "east", "web");
    file.write_all(b"noisy,web,UDP TCP\n").unwrap();
    drop(file);
    eventually("the flow is narrowed", || !net.passes("noisy", "web"));
    eventually("a denial cites the row", || {
        net.send("noisy", "web");
        !net.events("audit", &json!({ "event": "denied", "file": flows, "line": 2 })).is_empty()
    });
}

fn quarantine_stops_one_host_and_costs_the_others_nothing(make: Make) {
    let mut net = make(POLICY);
    let _serve = net.serve("audit", "");
    net.flows("bob", "north", "tape");
    net.flows("alice", "north", "vault");
    net.flows("guest", "low", "web");
    let (mut command, mut marks) =
        (net.spawn("quarantine alice --timeout 60s", "quarantine.log"), Vec::new());
    eventually("the command ends", || {
        marks.extend([(net.send("bob", "tape"), "tape"), (net.send("guest", "web"), "web")]);
        command.0.try_wait().unwrap().is_some()
    });
    assert!(command.0.wait().unwrap().success(), "{}", net.read("quarantine.log"));
    assert!(!net.passes("alice", "vault") && !net.passes("vault", "alice"));
    eventually("all the others' packets arrive", || {
        marks.iter().all(|&(mark, to)| net.arrival(mark, to).is_some())
    });
    assert_eq!(net.json("quarantine alice --lift --timeout 60s")["by_controller"], true);
    net.flows("alice", "north", "vault");
}

fn denials_are_explained_folded_and_counted(make: Make) {
    let mut net = make(POLICY);
    let _serve = net.serve("audit", "");
    net.flows("bob", "north", "tape");
    (0..20).for_each(|_| _ = net.send("noisy", "vault"));
    let denied =
        json!({ "event": "denied", "from": "noisy", "to": "vault", "packet": "udp:7000", "rule": "no_flow" });
    let counts = || {
        net.events("audit", &denied).iter().map(|event| event["count"].as_u64().unwrap()).collect::<Vec<_>>()
    };
    eventually("the repeats are summed up", || counts().iter().sum::<u64>() == 20);
    assert!(counts().len() <= 3, "{:?}", counts());

    let metrics = net.get("audit", "/metrics");
    for line in
        ["mlsnet_primary 1", r#"mlsnet_switch_up{switch="low"} 1"#, r#"mlsnet_flows{status="routed"} 3"#]
    {
        assert!(metrics.contains(line), "no `{line}` in {metrics}");
    }
    assert!(net.read("audit.log").contains("http://127.0.0.1:"));
    net.run("apply").exits(3).says("another controller is primary");
}
