//! `apply`, `status` and `quarantine`, as an operator uses them.

use mlsnet::unstable::pipeline::Table;
use mlsnet::unstable::runtime::{Arbitration, Epoch};
use serde_json::{Value, json};

use crate::rig::{self, DATAGRAM, Kind, PAPER, Rig, Site, edited, syn};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            a_dry_run_tells_the_change_and_writes_nothing,
            a_bad_policy_touches_no_switch,
            installed_routes_stay_until_a_replan,
            a_dead_switch_holds_back_no_revocation,
            mixed_up_addresses_are_refused_unless_forced,
            a_wrong_device_id_is_named,
            another_primary_is_named_and_can_be_unseated,
            status_shows_traffic_drops_and_drift,
            quarantine_edits_the_file_and_takes_effect_at_once,
        ]
    );
    suite.add("a_switch_that_hangs_is_given_up_on", &[], a_switch_that_hangs_is_given_up_on);
}

fn writes(result: &Value) -> [u64; 4] {
    ["inserted", "modified", "deleted", "pipelines_loaded"].map(|key| result[key].as_u64().unwrap())
}

fn without_upload() -> &'static str {
    PAPER.split_once("# Information may go up").unwrap().0
}

fn with_s1_secret() -> String {
    edited(PAPER, r#"s1 = { level = "Public" }"#, r#"s1 = { level = "Secret" }"#)
}

fn a_dry_run_tells_the_change_and_writes_nothing(kind: Kind) {
    let mut rig = Rig::blank(kind, without_upload());
    rig.run("apply --dry-run")
        .exits(0)
        .says("load the program on s1")
        .says("permit secret -> archive: Secret");
    assert_eq!(writes(&rig.json("apply --dry-run")), writes(&rig.json("apply")));
    rig.save(PAPER);
    rig.run("apply --dry-run")
        .exits(0)
        .says("permit confidential -> secret: Confidential")
        .says("over s5 s4 s3 s2");
    assert!(!rig.delivers("confidential", "secret", DATAGRAM));
    let forecast = rig.json("apply --dry-run");
    assert_eq!(writes(&forecast), writes(&rig.json("apply")));
    assert!(matches!(writes(&forecast), [1..40, 0, 0, 0]), "{forecast}");
    assert!(rig.delivers("confidential", "secret", DATAGRAM));
    rig.save(without_upload());
    rig.run("apply --dry-run").exits(0).says("revoke confidential -> secret");
}

fn a_bad_policy_touches_no_switch(kind: Kind) {
    let rig = Rig::blank(kind, PAPER);
    std::fs::write(rig.path(), rig.addressed(&edited(PAPER, "role =", "rôle ="))).unwrap();
    rig.run("apply").exits(2).says("rôle");
    assert!(
        rig.policy
            .switches
            .values()
            .all(|switch| rig.session(&switch.name, Arbitration::Reader).loaded().is_none())
    );
}

fn installed_routes_stay_until_a_replan(kind: Kind) {
    let mut rig = Rig::loaded(kind, PAPER);
    rig.save(&with_s1_secret());
    rig.json("apply");
    assert_eq!(rig.route(&rig.send("secret", "archive", DATAGRAM)), ["s3", "s4", "s5"]);
    rig.run("status").exits(0);
    rig.run("apply --replan --dry-run").exits(0).says("reroute secret -> archive");
    rig.json("apply --replan");
    assert_eq!(rig.route(&rig.send("secret", "archive", DATAGRAM)), ["s1", "s5"]);
    assert_eq!(Table::Forward.entries(&rig.entries("s3")).count(), 0);
}

fn a_dead_switch_holds_back_no_revocation(kind: Kind) {
    // The sender's switch hangs on to its entries, out of reach, and the receiver's stops the flow.
    let mut rig = Rig::loaded(kind, PAPER);
    let unheard = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, id) = rig.addresses["s5"];
    rig.addresses.insert("s5".to_owned(), (unheard.local_addr().unwrap(), id));
    rig.save(without_upload());
    let result = rig.run("apply --timeout 2s --json").exits(3).says("switch `s5`").json();
    assert_eq!((&result["complete"], &result["switches"][1]["error"]), (&json!(false), &Value::Null));
    assert!(
        !rig.delivers("confidential", "secret", DATAGRAM)
            && rig.delivers("confidential", "analyst", DATAGRAM)
    );

    rig.addresses.insert("s5".to_owned(), (address, id));
    rig.save(without_upload());
    rig.stop("s5");
    rig.run("apply")
        .exits(3)
        .says(&format!("switch `s5` at {address}: cannot connect"))
        .says("s5: not updated");
    assert_eq!(rig.run("status --json").exits(3).json()["switches"][4]["reachable"], false);
    rig.restart("s5");
    assert_eq!(rig.json("apply")["pipelines_loaded"], 1);
    assert!(
        !rig.delivers("confidential", "secret", DATAGRAM)
            && rig.delivers("confidential", "analyst", DATAGRAM)
    );
}

fn a_switch_that_hangs_is_given_up_on() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let site =
        Site::new(&format!("version = 1\n[switches]\ns1 = {{ level = \"Public\", grpc = \"{address}\" }}"));
    site.run("apply --timeout 300ms")
        .exits(3)
        .says(&format!("switch `s1` at {address}: no answer within 300ms"));
}

fn mixed_up_addresses_are_refused_unless_forced(kind: Kind) {
    let mut rig = Rig::loaded(kind, PAPER);
    let (low, high, before) = (rig.addresses["s1"], rig.addresses["s3"], rig.entries("s1"));
    rig.addresses.extend([("s1".to_owned(), high), ("s3".to_owned(), low)]);
    rig.save(PAPER);
    rig.run("apply").exits(3).says("it answers as `s1`").says("it answers as `s3`").says("--force");
    assert_eq!(rig.entries("s3"), before);
    rig.json("apply --force");
    assert_eq!(rig.entries("s1"), before);
}

fn a_wrong_device_id_is_named(kind: Kind) {
    let mut rig = Rig::blank(kind, PAPER);
    rig.addresses.get_mut("s2").unwrap().1 = 77;
    rig.save(PAPER);
    rig.run("apply").exits(3).says("it is not device 77").says("device_id");

    // A loaded switch answers a reader under a wrong id exactly as a blank one would.
    rig.addresses.get_mut("s2").unwrap().1 = 1;
    rig.save(PAPER);
    rig.json("apply");
    rig.addresses.get_mut("s2").unwrap().1 = 77;
    rig.save(PAPER);
    for command in ["status", "verify --live", "apply --dry-run", "apply"] {
        rig.run(command).exits(3).says("it is not device 77, but device 1");
    }
}

fn another_primary_is_named_and_can_be_unseated(kind: Kind) {
    let rig = Rig::blank(kind, PAPER);
    let rival = rig.session("s2", Arbitration::InEpoch(Epoch(u64::MAX - 9)));
    rig.run("apply").exits(3).says("switch `s2`").says("another controller is primary").says("--take-over");
    assert!(rival.primary_stream.as_ref().unwrap().ended().is_none());
    rig.json("apply --take-over");
    assert!(rig.delivers("secret", "archive", DATAGRAM));
}

fn status_shows_traffic_drops_and_drift(kind: Kind) {
    let rig = Rig::blank(kind, PAPER);
    rig.run("status").exits(1).says("blank");
    rig.json("apply");
    assert!(
        rig.delivers("confidential", "secret", DATAGRAM) && !rig.delivers("secret", "confidential", DATAGRAM)
    );
    assert!(!rig.delivers("adversary", "secret", syn(80)));
    let status = rig.json("status");
    let upload = status["flows"].as_array().unwrap().iter().find(|flow| flow["name"] == "upload").unwrap();
    assert_eq!((&upload["to_object"]["packets"], &upload["to_subject"]["packets"]), (&json!(1), &json!(0)));
    assert!(
        upload["to_object"]["bytes"].as_u64()
            >= Some(rig.frame("confidential", "secret", DATAGRAM).len() as u64)
    );
    assert_eq!(status["switches"][0]["drops"], json!({ "no_flow": { "packets": 1, "bytes": 54 } }));
    assert_eq!(status["switches"][0]["tables"]["admit"], json!({ "used": 2, "size": 16384 }));

    let (key, _) = Table::Forward
        .entries(&rig.entries("s3"))
        .next()
        .map(|(key, action)| (key.clone(), action.clone()))
        .unwrap();
    rig.tamper("s3", key, None);
    rig.run("status").exits(1).says("s3: apply would insert forward[");
    assert_eq!(writes(&rig.json("apply")), [1, 0, 0, 0]);
    rig.run("status").exits(0).says("no_flow");
}

fn quarantine_edits_the_file_and_takes_effect_at_once(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let before = rig.read("policy.toml");
    for node in ["archive", "s4"] {
        assert_eq!(rig.json(&format!("quarantine {node}"))["edited"], true);
        assert_eq!(rig.read("policy.toml").replacen(", quarantine = true", "", 1), before);
        assert!(!rig.delivers("secret", "archive", DATAGRAM) && !rig.delivers("archive", "secret", DATAGRAM));
        assert_eq!(rig.delivers("analyst", "confidential", DATAGRAM), node == "archive");
        rig.json(&format!("quarantine {node} --lift"));
        assert_eq!(rig.read("policy.toml"), before);
        assert!(rig.delivers("secret", "archive", DATAGRAM));
    }
    rig.run("quarantine archiv").exits(2).says("did you mean `archive`?");
}
