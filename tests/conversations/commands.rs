//! What the commands say about a stateful policy.

use mlsnet::unstable::pipeline::tables::{limit, partition, terms};
use mlsnet::unstable::pipeline::{ActionRecord, Entries, Table};
use mlsnet::unstable::plan::{self, Options};
use mlsnet::unstable::policy::{Policy, Rate};
use mlsnet::unstable::proto::p4;
use mlsnet::unstable::rules::Mode;
use mlsnet::unstable::runtime::{Arbitration, DesiredState};
use mlsnet::unstable::verify::{self, Kind as Finding};
use serde_json::json;

use crate::net::{Net, POLICY};
use crate::rig::{self, Kind, Rig, Site, edited, flag};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            test_plays_conversations,
            apply_says_beforehand_what_it_cuts,
            status_counts_conversations_and_sees_a_meter_that_is_wrong
        ]
    );
    suite.add("trace_follows_a_conversation", &[], trace_follows_a_conversation);
    suite.add("verify_finds_a_fault_in_each_new_table", &[], verify_finds_a_fault_in_each_new_table);
    suite.add(
        "the_versions_differ_only_in_the_default_of_stateful",
        &[],
        the_versions_differ_only_in_the_default_of_stateful,
    );
    suite.add("diff_shows_what_state_takes_away", &[], diff_shows_what_state_takes_away);
}

fn limited() -> String {
    edited(POLICY, "name = \"work\"", "name = \"work\"\nlimit = \"1Mbps\"")
}

fn test_plays_conversations(kind: Kind) {
    let result = Site::new(&limited()).json(&format!("test --switch {}", flag(kind)));
    for (from, to, reach) in [
        ("server", "client", "data"),
        ("server", "sensor", "control"),
        ("client", "feed", "control"),
        ("feed", "client", "data"),
        ("feed", "sensor", "nothing"),
    ] {
        assert!(
            result["pairs"].as_array().unwrap().contains(&json!({ "from": from, "to": to, "reach": reach })),
            "{from} to {to}"
        );
    }
}

fn apply_says_beforehand_what_it_cuts(kind: Kind) {
    let mut rig = Rig::blank(kind, &edited(POLICY, "version = 2", "version = 1"));
    assert_eq!(rig.json("apply")["cuts"], json!([]));
    rig.save(POLICY);
    rig.run("apply --dry-run").exits(0).says("may cut the open connections of 2 flows: news, upload");
    assert_eq!(rig.json("apply")["cuts"], json!(["news", "upload"]));
    rig.save(&limited());
    assert_eq!(rig.json("apply")["cuts"], json!([]));
    rig.save(&edited(POLICY, "10.0.0.4/24\"", "10.0.0.4/24\", connections = 10"));
    assert_eq!(rig.json("apply")["cuts"], json!(["upload"]));
    rig.run("verify --live").exits(0);
    rig.save(&edited(POLICY, "version = 2", "version = 1"));
    assert_eq!(rig.json("apply")["pipelines_loaded"], 3);
    rig.run("verify --live").exits(0);
}

fn status_counts_conversations_and_sees_a_meter_that_is_wrong(kind: Kind) {
    let net = Net::with(kind, &limited());
    (1..=8).for_each(|port| net.connect("small", port));
    assert!(!net.udp("small", "server", 9, 53));
    assert_eq!(
        net.json("status")["switches"][0]["conversations"],
        json!({ "opened": 8, "refused": 1, "policed": 0 })
    );
    net.run("status").exits(0).says("conversations opened");

    // The entry stays as it should be, and only its meter changes.
    let session = net.session("s1", Arbitration::TakeOver);
    let loaded = session.loaded().unwrap();
    let (key, action) = Table::Limit.entries(&loaded.entries).next().unwrap();
    let meter_config = Some(limit::MeterAt::new(Rate(1_000_000_000)).config());
    let entry = p4::TableEntry { meter_config, ..loaded.codec.encode(key, Some(action)) };
    let entity = Some(p4::Entity { entity: Some(p4::entity::Entity::TableEntry(entry)) });
    let update = p4::Update { r#type: p4::update::Type::Modify.into(), entity };
    net.runtime.block_on(session.client.write(&["the limit"], |_| update.clone(), |_| {})).unwrap();
    drop(session);
    net.run("status").exits(1).says("police.limit");
    assert_eq!(net.json("apply --take-over")["modified"], 1);
    net.run("status").exits(0);
}

fn trace_follows_a_conversation() {
    let site = Site::new(POLICY);
    for (arguments, earlier, verdict, at, rule) in [
        ("client server tcp:80", 0, "delivered", "server", None),
        ("client server tcp:80 --source-port 22 --reply", 1, "delivered", "client", None),
        ("client server tcp:80 --reply --size 100", 3, "delivered", "client", None),
        ("client server tcp:80 --reply --flags ack --unsolicited", 0, "dropped", "s1", Some("conversation")),
        ("client server tcp:80 --reply --flags syn", 0, "dropped", "s2", Some("subject_opens")),
        ("client server udp:53 --reply --size 3000", 1, "delivered", "client", None),
        ("client server udp:53 --reply --unsolicited", 0, "dropped", "s1", Some("conversation")),
        ("client server icmp:8 --reply --size 3000", 1, "delivered", "client", None),
        ("client server tcp:22 --reply", 0, "dropped", "s2", Some("category")),
        ("sensor server tcp:80 --reply --flags fin,ack", 3, "delivered", "sensor", None),
        ("sensor server tcp:80 --reply --flags fin", 3, "dropped", "s2", Some("back_channel")),
        ("sensor server tcp:80 --reply --size 10", 3, "dropped", "s2", Some("back_channel")),
        ("sensor server tcp:80 --reply --unsolicited", 0, "dropped", "s2", Some("conversation")),
        ("client feed tcp:80 --size 10", 2, "dropped", "s1", Some("back_channel")),
        ("client feed tcp:80 --reply --size 10", 3, "delivered", "client", None),
        ("client feed udp:53 --reply", 0, "delivered", "client", None),
    ] {
        let trace = site.json(&format!("trace {arguments}"));
        let found = json!([
            trace["conversation"].as_array().unwrap().len(),
            trace["verdict"],
            trace["at"],
            trace["rule"]
        ]);
        assert_eq!(found, json!([earlier, verdict, at, rule]), "{arguments}");
    }
    site.run("trace client server udp:53 --flags ack").exits(2).says("only `tcp` takes `--flags`");
    site.run("trace client server tcp:80 --flags sin").exits(2).says("such as `syn,ack`");
    let stateless = Site::new(&edited(POLICY, "version = 2", "version = 1"));
    assert_eq!(stateless.json("trace client server udp:53 --reply --size 3000")["verdict"], "dropped");
}

fn verify_finds_a_fault_in_each_new_table() {
    let policy = Policy::parse(&limited()).unwrap();
    let desired = DesiredState::new(&policy, plan::plan(&policy, &Options::default())).unwrap();
    let findings = |switch: &str, damage: &dyn Fn(&mut Entries)| {
        let mut entries = desired.entries.clone();
        damage(&mut entries[policy.switch_named(switch).unwrap()]);
        Vec::from_iter(
            verify::verify(&policy, &desired.program, &entries)
                .unwrap()
                .findings
                .iter()
                .map(|finding| finding.kind),
        )
    };
    assert_eq!(findings("s1", &|_| {}), []);
    for table in [
        Table::SubjectTerms,
        Table::ObjectTerms,
        Table::Unsolicited,
        Table::IcmpCategory,
        Table::SenderPartition,
        Table::ReceiverPartition,
    ] {
        assert!(
            findings("s1", &|entries| entries.retain(|key, _| key.table != table)).contains(&Finding::Lost),
            "{table:?}"
        );
    }
    let [rebuilt, open] =
        [Mode::Downward, Mode::TwoWay].map(|mode| terms::PermitMode { mode, mtu: 1500 }.action());
    let widen = |entries: &mut Entries| {
        entries.values_mut().filter(|action| **action == rebuilt).for_each(|action| *action = open.clone())
    };
    assert!(
        findings("s1", &widen).contains(&Finding::Leak) && findings("s2", &widen).contains(&Finding::Leak)
    );

    let lift = |entries: &mut Entries| {
        let limits = entries.values_mut().filter(|action| action.is::<limit::MeterAt>());
        limits.take(1).for_each(|action| {
            *action = limit::MeterAt { bytes_per_second: 1 << 30, burst: 1 << 20 }.action()
        });
    };
    assert_eq!(findings("s2", &lift), [Finding::Limit]);
    let overlap = |entries: &mut Entries| {
        for action in entries.values_mut() {
            *action = action
                .get()
                .map_or(action.clone(), |old| partition::PartitionAt { first_cell: 0, ..old }.action());
        }
    };
    assert!(findings("s1", &overlap).contains(&Finding::Limit));
}

fn the_versions_differ_only_in_the_default_of_stateful() {
    for (header, stateful, notes) in [
        ("version = 1", false, 1),
        ("version = 1\nstateful = false", false, 0),
        ("version = 1\nstateful = true", true, 0),
        ("version = 2", true, 0),
        ("version = 2\nstateful = false", false, 0),
    ] {
        let site = Site::new(&edited(&limited(), "version = 2", header));
        assert_eq!(
            (site.policy.stateful, site.json("check")["notes"].as_array().unwrap().len()),
            (stateful, notes),
            "{header}"
        );
        assert_eq!(site.run("check").err.matches("`stateful = true` closes that").count(), notes);
        site.run("verify").exits(0);
    }
    for (old, new, error) in [
        ("version = 2", "version = 3", "unknown policy version"),
        ("version = 2", "version = 2\nstateful = 7", "true"),
        ("connections = 8", "connections = 0", "connections"),
        ("1Mbps", "0bps", "at least 8bps"),
    ] {
        let problems = Policy::parse(&edited(&limited(), old, new)).unwrap_err();
        assert!(problems.0.len() == 1 && problems.0[0].message.contains(error), "{new}: {problems:?}");
    }
}

fn diff_shows_what_state_takes_away() {
    let site = Site::new(&edited(POLICY, "version = 2", "version = 1"));
    std::fs::write(site.file("new.toml"), POLICY).unwrap();
    let difference = site.run("diff new.toml --json").json();
    let lost = |from: &str, to: &str| {
        difference["lost"]
            .as_array()
            .unwrap()
            .iter()
            .find(|access| access["from"] == from && access["to"] == to)
            .map(|access| access["packets"].clone())
    };
    assert_eq!(lost("server", "sensor"), Some(json!(["Web unasked acknowledgements"])));
    assert_eq!(
        lost("server", "client"),
        Some(json!(["DNS unasked data", "Ping unasked messages", "Web unasked data"]))
    );
    assert_eq!((lost("client", "server"), &difference["gained"]), (None, &json!([])));
}
