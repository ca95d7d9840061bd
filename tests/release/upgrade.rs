//! `apply` takes over switches that an earlier release loaded.

use mlsnet::unstable::proto::p4;
use mlsnet::unstable::runtime::Arbitration;
use mlsnet::unstable::testbed::Journey;

use crate::compiled::Compiled;
use crate::frozen;
use crate::rig::{self, DATAGRAM, Kind, Rig, edited, on_each_switch, segment, syn};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [apply_upgrades_0_1_0_and_keeps_the_entries, an_upgrade_revokes_what_the_policy_has_lost]
    );
    for name in ["plain-0", "policed-0", "stateful-0", "endpoints-0", "stateful-endpoints-0"] {
        on_each_switch(suite, &format!("apply_upgrades_0_2_0_with_{name}"), &[], move |kind| {
            apply_upgrades_0_2_0(kind, name)
        });
    }
}

fn loaded_as_the_release_did(kind: Kind, release: &Compiled) -> Rig {
    let rig = Rig::blank(kind, &release.text);
    let config = p4::ForwardingPipelineConfig {
        p4info: Some(release.p4info.clone()),
        p4_device_config: release.json.clone().into_bytes(),
        cookie: None,
    };
    let insert = |entry: &p4::TableEntry| p4::Update {
        r#type: p4::update::Type::Insert.into(),
        entity: Some(p4::Entity { entity: Some(p4::entity::Entity::TableEntry(entry.clone())) }),
    };
    for (id, switch) in rig.policy.switches.iter() {
        let session = rig.session(&switch.name, Arbitration::IfVacant);
        rig.runtime.block_on(async {
            session.client.stage(config.clone()).await.unwrap();
            let numbers = Vec::from_iter(0..release.entries[id].len());
            session.client.write(&numbers, |&n| insert(&release.entries[id][n]), |_| {}).await.unwrap();
            assert!(session.client.commit().await.unwrap());
        });
    }
    rig
}

/// Upgrades every switch, and returns the changes besides the loads.
fn upgrade(rig: &Rig) -> Vec<String> {
    rig.run("status").exits(1).says("other");
    let result = rig.json("apply --timeout 60s");
    assert_eq!(result["pipelines_loaded"], rig.policy.switches.len());
    rig.run("verify --live").exits(0);
    rig.run("status").exits(0);
    let changes =
        result["changes"].as_array().unwrap().iter().map(|change| change.as_str().unwrap().to_owned());
    changes.filter(|change| !change.starts_with("load")).collect()
}

fn apply_upgrades_0_1_0_and_keeps_the_entries(kind: Kind) {
    let rig = loaded_as_the_release_did(kind, &Compiled::by_0_1_0());
    let enforces = || {
        rig.delivers("secret", "archive", DATAGRAM)
            && rig.delivers("secret", "confidential", segment(80, 40_000, false))
            && !rig.delivers("secret", "confidential", DATAGRAM)
    };
    assert!(enforces());
    // The entries are carried into the new program, so nothing needs to be revoked or granted.
    assert_eq!(upgrade(&rig), [""; 0]);
    assert!(enforces());
    rig.run(&format!("plan --keep {}", frozen("0.1.0/compiled/plan.json").display())).exits(0);
}

fn an_upgrade_revokes_what_the_policy_has_lost(kind: Kind) {
    let release = Compiled::by_0_1_0();
    let mut rig = loaded_as_the_release_did(kind, &release);
    assert!(rig.delivers("secret", "archive", DATAGRAM));
    rig.save(&edited(&release.text, "{ at = \"s5:2\"", "{ quarantine = true, at = \"s5:2\""));
    assert!(upgrade(&rig).contains(&"revoke secret -> archive".to_owned()));
    assert!(!rig.delivers("secret", "archive", DATAGRAM));
}

fn apply_upgrades_0_2_0(kind: Kind, name: &str) {
    let rig = loaded_as_the_release_did(kind, &Compiled::by_0_2_0(name));
    let hosts = || rig.policy.hosts.values();
    let exits = || {
        let pairs = hosts().flat_map(|from| hosts().map(move |to| (from, to)));
        let frames = pairs.flat_map(|(from, to)| {
            [syn(22), DATAGRAM].map(|packet| (from.at, rig.frame(&from.name, &to.name, packet)))
        });
        let journeys = rig.runtime.block_on(rig.testbed.send(frames)).unwrap();
        Vec::from_iter(journeys.into_iter().map(|journey: Journey| journey.exits))
    };
    let before = exits();
    assert!(before.iter().any(|exits| !exits.is_empty()));
    let changes = upgrade(&rig);
    assert!(
        changes.iter().all(|change| !change.starts_with("revoke") && !change.starts_with("permit")),
        "{changes:?}"
    );
    assert!(exits() == before);
}
