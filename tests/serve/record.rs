//! The audit log stays whole and private, and `/health` says when it does not.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};
use serde_json::{Value, json};

use crate::POLICY;
use crate::rig::{Kind, Network, Running, edited, eventually};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    suite.add("the_log_is_private_and_survives_rotation", &[], the_log_is_private_and_survives_rotation);
    suite.add(
        "a_full_disk_tears_no_line_and_fails_the_health_check",
        &[],
        a_full_disk_tears_no_line_and_fails_the_health_check,
    );
    suite.add(
        "a_reload_says_what_changed_or_why_it_failed",
        &[],
        a_reload_says_what_changed_or_why_it_failed,
    );
    suite.add("label_values_are_escaped_once", &[], label_values_are_escaped_once);
}

fn serving(policy: &str) -> (Network, Running) {
    let net = Network::rootless(Kind::Embedded, policy);
    let serve = net.serve("audit", "");
    net.expect("audit", json!({ "event": "primary" }));
    eventually("it is healthy", || health(&net).0 == 200);
    (net, serve)
}

fn health(net: &Network) -> (u16, Value) {
    let response = net.get("audit", "/health");
    (
        response[9..12].parse().unwrap(),
        serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap(),
    )
}

fn the_log_is_private_and_survives_rotation() {
    let (net, serve) = serving(POLICY);
    let (log, mode) =
        (net.file("audit.jsonl"), |name| fs::metadata(net.file(name)).unwrap().permissions().mode() & 0o777);
    assert_eq!(mode("audit.jsonl"), 0o600);
    let rotations: [&dyn Fn(); 4] = [
        &|| fs::rename(&log, net.file("audit.1")).unwrap(),
        &|| fs::remove_file(&log).unwrap(),
        &|| fs::write(&log, "").unwrap(),
        &|| {
            fs::write(net.file("new"), "").unwrap();
            fs::set_permissions(net.file("new"), fs::Permissions::from_mode(0o644)).unwrap();
            fs::rename(net.file("new"), &log).unwrap();
        },
    ];
    for rotate in rotations {
        rotate();
        serve.signal(Signal::HUP);
        net.expect("audit", json!({ "event": "reload" }));
    }
    assert_eq!(mode("audit.jsonl"), 0o640);
}

/// A limit on the size of files makes a write stop part way, as a full disk does.
fn a_full_disk_tears_no_line_and_fails_the_health_check() {
    let net = Network::rootless(Kind::Embedded, POLICY);
    // The log starts longer than the file that takes the standard error, which the limit must spare.
    fs::write(net.file("audit.jsonl"), "{}\n".repeat(10_000)).unwrap();
    let serve = net.command("serve --audit audit.jsonl --metrics 0");
    let mut command = std::process::Command::new("sh");
    command
        .args(["-c", "trap '' XFSZ; exec \"$@\" 2>audit.log", "sh"])
        .arg(serve.get_program())
        .args(serve.get_args());
    let serve = Running(command.current_dir(net.folder.path()).spawn().unwrap());
    eventually("both flows are admitted", || net.events("audit", &json!({ "event": "admitted" })).len() == 2);
    let limit = |current| {
        prlimit(Some(Pid::from_child(&serve.0)), Resource::Fsize, Rlimit { current, maximum: None }).unwrap()
    };

    limit(Some(net.read("audit.jsonl").len() as u64 + 20));
    serve.signal(Signal::HUP);
    eventually("the health check fails", || health(&net).1["audit_log"]["ok"] == false);
    assert_eq!(health(&net).0, 503);
    assert!(net.get("audit", "/metrics").contains("mlsnet_audit_log_up 0"));

    limit(None);
    // Reading the events parses every line.
    assert!(net.expect("audit", json!({ "event": "lines_lost" }))["lines"].as_u64() >= Some(1));
    eventually("it is healthy again", || health(&net).0 == 200);
}

fn a_reload_says_what_changed_or_why_it_failed() {
    let (mut net, _serve) = serving(POLICY);
    fs::write(net.path(), "version = ").unwrap();
    eventually("the failure shows", || health(&net).1["last_reload"]["ok"] == false);
    assert!(
        net.get("audit", "/metrics").contains("mlsnet_last_reload_successful 0") && health(&net).0 == 200
    );

    net.save(&edited(POLICY, r#"subject = "alice""#, r#"subject = "bob""#));
    let reload = net.expect("audit", json!({ "event": "reload" }));
    let both_ways = |a, b| json!([{ "from": a, "to": b, "packets": ["UDP data"] }, { "from": b, "to": a, "packets": ["UDP data"] }]);
    assert_eq!(
        (&reload["gained"], &reload["revoked"]),
        (&both_ways("bob", "vault"), &both_ways("alice", "vault"))
    );
    eventually("the failure is gone", || {
        health(&net).1["last_reload"] == json!({ "ok": true, "errors": [] })
    });
}

fn label_values_are_escaped_once() {
    let mut net = Network::rootless(Kind::Embedded, "version = 1\n[switches]\ns1 = { level = \"Public\" }");
    let (address, _) = net.addresses["s1"];
    net.save(&format!("version = 1\n[switches]\n'a\"b\\c' = {{ level = \"Public\", grpc = \"{address}\" }}"));
    let _serve = net.serve("audit", "");
    net.expect("audit", json!({ "event": "primary" }));
    eventually("the label is there", || {
        net.get("audit", "/metrics").contains(r#"mlsnet_switch_up{switch="a\"b\\c"} 1"#)
    });
}
