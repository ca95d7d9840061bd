//! What the commands do, and say, when a switch hangs, is down, or has left the policy.

use mlsnet::unstable::pipeline::Table;
use serde_json::json;

use crate::rig::{self, DATAGRAM, Kind, Rig, edited, eventually, syn, with_state};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            apply_revokes_and_narrows_while_a_switch_hangs,
            apply_finishes_a_switch_that_answers_late,
            quarantine_says_what_is_cut_off_and_what_is_not,
            verify_judges_the_switches_that_answer,
            status_tells_zero_from_unknown,
            clear_empties_a_switch_that_has_left_the_policy,
        ]
    );
}

/// The hosts at either end of the upload are on switches that answer.
fn apply_revokes_and_narrows_while_a_switch_hangs(kind: Kind) {
    let paper = &with_state(rig::PAPER);
    let mut rig = Rig::loaded(kind, paper);
    rig.interpose("s1").cut();
    for (policy, has_landed) in [
        (
            format!("{paper}only = [\"TCP\"]"),
            (|rig| !rig.delivers("confidential", "secret", DATAGRAM)) as fn(&Rig) -> bool,
        ),
        (paper.split_once("# Information may go up").unwrap().0.to_owned(), |rig| {
            // The switch rebuilds the options of this SYN, so it does not arrive unchanged.
            rig.send("confidential", "secret", syn(80)).exits.is_empty()
        }),
    ] {
        assert!(!has_landed(&rig));
        rig.save(&policy);
        let mut apply = rig.spawn("apply --timeout 1h", "apply.log");
        eventually("the revocation lands", || has_landed(&rig));
        assert!(apply.0.try_wait().unwrap().is_none(), "it still waits for s1");
        assert!(rig.delivers("secret", "archive", DATAGRAM));
    }
}

fn apply_finishes_a_switch_that_answers_late(kind: Kind) {
    let paper = &with_state(rig::PAPER);
    let mut rig = Rig::blank(kind, paper);
    let (real, late) = (rig.addresses["s3"].0, std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    rig.addresses.get_mut("s3").unwrap().0 = late.local_addr().unwrap();
    rig.save(paper);
    let mut apply = rig.spawn("apply --timeout 1h", "apply.log");
    eventually("the others are loaded", || {
        rig.session("s5", mlsnet::unstable::runtime::Arbitration::Reader)
            .loaded()
            .is_some_and(|loaded| Table::Admit.entries(&loaded.entries).count() > 0)
    });
    rig::Channel::from_listener(late, real);
    assert!(apply.0.wait().unwrap().success(), "{}", rig.read("apply.log"));
    assert!(rig.delivers("secret", "archive", DATAGRAM));
}

/// Points the policy at a port where nothing listens. The switch itself goes on forwarding.
fn lose(rig: &mut Rig, switches: &[&str], policy: &str) {
    for (port, switch) in (1..).zip(switches) {
        rig.addresses.get_mut(*switch).unwrap().0.set_port(port);
    }
    rig.save(policy);
}

fn quarantine_says_what_is_cut_off_and_what_is_not(kind: Kind) {
    let paper = &with_state(rig::PAPER);
    let policy = format!("{paper}[[flows]]\nsubject = \"analyst\"\nobject = \"secret\"\nrole = \"receiver\"");
    let mut rig = Rig::loaded(kind, &policy);
    lose(&mut rig, &["s2"], &policy);
    rig.run("quarantine secret")
        .exits(3)
        .says("`secret` is NOT fully cut off")
        .says("may still talk: `analyst` and `secret`");
    let isolation = rig.run("quarantine secret --json").exits(3).json()["isolation"].take();
    assert_eq!(
        isolation,
        json!({
            "in_force": false,
            "unconfirmed": ["s2"],
            "cut_off": [["archive", "secret"], ["confidential", "secret"]],
            "not_cut_off": [["analyst", "secret"]],
            "open_links": [],
        })
    );
    assert!(rig.delivers("analyst", "secret", DATAGRAM));
    assert!(
        !rig.delivers("secret", "archive", DATAGRAM) && !rig.delivers("confidential", "secret", DATAGRAM)
    );

    rig.run("quarantine public").exits(3).says("`public` is cut off");
    rig.run("quarantine secret --lift").exits(3).says("NOT fully back in service");
    lose(&mut rig, &["s2", "s3"], &policy);
    rig.run("quarantine s3").exits(3).says("may still carry traffic: link s2:4 - s3:1");
}

fn verify_judges_the_switches_that_answer(kind: Kind) {
    let paper = &with_state(rig::PAPER);
    let mut rig = Rig::loaded(kind, paper);
    lose(&mut rig, &["s3"], paper);
    rig.run("verify --live").exits(3).says("`s3` could not be checked; 0 findings on the other 4 switches");

    lose(&mut rig, &["s3"], paper.split_once("# Information may go up").unwrap().0);
    let report = rig.run("verify --live --json").exits(3).json();
    assert_eq!((&report["verified"], &report["unchecked"]), (&json!(false), &json!(["s3"])));
    assert_eq!(report["findings"][0]["kind"], "leak");
}

fn status_tells_zero_from_unknown(kind: Kind) {
    let paper = &with_state(rig::PAPER);
    let mut rig = Rig::loaded(kind, paper);
    assert!(rig.delivers("confidential", "secret", DATAGRAM));
    lose(&mut rig, &["s2"], paper);
    let status = rig.run("status --json").exits(3).json();
    let upload = status["flows"].as_array().unwrap().iter().find(|flow| flow["name"] == "upload").unwrap();
    assert_eq!(upload["to_object"]["known"], false);
    assert_eq!(upload["to_subject"], json!({ "packets": 0, "bytes": 0, "known": true }));
    let text = rig.run("status").out;
    let row = text.lines().find(|line| line.starts_with("upload")).unwrap();
    assert_eq!(row.split_whitespace().skip(3).collect::<Vec<_>>(), ["?", "?", "0", "0"]);
}

fn clear_empties_a_switch_that_has_left_the_policy(kind: Kind) {
    let paper = &with_state(rig::PAPER);
    let mut rig = Rig::loaded(kind, paper);
    let (address, id) = rig.addresses["s1"];
    let whole = rig.policy.clone();
    let clear = format!("clear {address} --device-id {id}");
    rig.run(&clear).exits(2).says("is `s1`, which is still in the policy");
    assert!(rig.delivers("adversary", "public", syn(80)));

    let without: Vec<_> =
        paper.lines().filter(|line| !line.contains("at = \"s1:") && !line.starts_with("s1 =")).collect();
    let without = edited(&without.join("\n"), "[[links]]\nbetween = [\"s2:3\", \"s1:3\"]", "");
    rig.save(&edited(&without, "[[links]]\nbetween = [\"s1:4\", \"s5:3\"]", ""));
    rig.json("apply");
    rig.site.policy = whole;
    assert!(rig.delivers("adversary", "public", syn(80)));
    assert!(rig.json(&clear)["deleted"].as_u64() > Some(10));
    assert!(!rig.delivers("adversary", "public", syn(80)) && rig.entries("s1").is_empty());
}
