//! `apply` takes over switches that release 0.1.0 loaded.

use std::fs;

use mlsnet::unstable::pipeline::{Action, Change, Codec, Key, Table, Values};
use mlsnet::unstable::policy::Mac;
use mlsnet::unstable::proto::{DESCRIPTORS, info, p4};
use mlsnet::unstable::runtime::Arbitration;
use prost_reflect::{DescriptorPool, DynamicMessage};
use serde_json::Value;

use crate::frozen;
use crate::rig::{self, DATAGRAM, Kind, Rig, segment};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(suite, &[], [apply_upgrades_the_program_and_keeps_the_entries]);
}

fn read(path: &str) -> String {
    fs::read_to_string(frozen(path)).unwrap()
}

/// The values of a runtime file's `match` or `action_params`, in their order.
fn values(fields: &Value) -> Values {
    let bytes = |value: &Value| match value.as_str() {
        Some(mac) if mac.contains(':') => mac.parse::<Mac>().unwrap().0.to_vec(),
        Some(ip) => ip.parse::<std::net::Ipv4Addr>().unwrap().octets().to_vec(),
        None => value.as_u64().unwrap().to_be_bytes().to_vec(),
    };
    let flat = fields
        .as_object()
        .unwrap()
        .values()
        .flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), |range| range));
    flat.map(bytes).collect()
}

fn insert(entry: &Value) -> Change {
    let table = Table::named(entry["table"].as_str().unwrap()).unwrap();
    let mut key = Key {
        table,
        fields: values(&entry["match"]),
        priority: entry["priority"].as_i64().unwrap_or(0) as i32,
    };
    if table.has_range() && entry["match"].get("port").is_none() {
        [0, u16::MAX].iter().for_each(|bound| key.fields.push(&bound.to_be_bytes()));
    }
    let name = entry["action_name"].as_str().unwrap().rsplit('.').next().unwrap().to_owned().leak();
    Change { key, old: None, new: Some(Action { name, params: values(&entry["action_params"]) }) }
}

fn load_as_the_release_did(rig: &Rig) {
    let descriptor =
        DescriptorPool::decode(DESCRIPTORS).unwrap().get_message_by_name("p4.config.v1.P4Info").unwrap();
    let p4info =
        DynamicMessage::parse_text_format(descriptor, &read("compiled/mlsnet.p4info.txtpb")).unwrap();
    let p4info: info::P4Info = p4info.transcode_to().unwrap();
    let codec = Codec::new(&p4info).unwrap();
    let config = p4::ForwardingPipelineConfig {
        p4info: Some(p4info),
        p4_device_config: read("compiled/mlsnet.json").into_bytes(),
        cookie: None,
    };
    for switch in rig.policy.switches.values() {
        let runtime: Value =
            serde_json::from_str(&read(&format!("compiled/{}-runtime.json", switch.name))).unwrap();
        let inserts: Vec<_> = runtime["table_entries"].as_array().unwrap().iter().map(insert).collect();
        let session = rig.session(&switch.name, Arbitration::IfVacant);
        rig.runtime.block_on(async {
            session.client.stage(config.clone()).await.unwrap();
            session.client.write(&inserts, |change| change.encode(&codec), |_| {}).await.unwrap();
            assert!(session.client.commit().await.unwrap());
        });
    }
}

fn apply_upgrades_the_program_and_keeps_the_entries(kind: Kind) {
    let rig = Rig::blank(kind, &read("policies/paper.toml"));
    let enforces = || {
        rig.delivers("secret", "archive", DATAGRAM)
            && rig.delivers("secret", "confidential", segment(80, 40_000, false))
            && !rig.delivers("secret", "confidential", DATAGRAM)
    };
    load_as_the_release_did(&rig);
    assert!(enforces());
    rig.run("status").exits(1).says("other");

    // The entries are carried into the new program, so nothing needs to be revoked or granted.
    let result = rig.json("apply");
    assert_eq!(result["pipelines_loaded"], 5);
    assert!(
        result["changes"]
            .as_array()
            .unwrap()
            .iter()
            .all(|change| change.as_str().unwrap().starts_with("load")),
        "{result}"
    );
    assert!(enforces());
    rig.run("verify --live").exits(0);
    rig.run("status").exits(0);
    rig.run(&format!("plan --keep {}", frozen("compiled/plan.json").display())).exits(0);
}
