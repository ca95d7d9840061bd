//! Seeded corruptions of single entries on running switches, each put to `verify`.
//!
//! The switches themselves judge `verify`. Where it reports nothing, they must treat a broad set of
//! packets as before. Where it reports something, the finding's packet must go where it says.

mod damage;
mod traffic;
mod witness;

use std::collections::{BTreeMap, BTreeSet};

use mlsnet::unstable::controller::routing::{PriorRoutes, Routing};
use mlsnet::unstable::pipeline::{Program, ProgramParameters, Table, Variant};
use mlsnet::unstable::policy::Policy;
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::runtime::{DesiredState, Retire};
use mlsnet::unstable::testbed::{Kind, Testbed};
use mlsnet::unstable::verify::{self, Finding, Probe};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::support::mlsnet;
use crate::support::sessions::join_patiently;
use damage::{Corruption, Entry};
use witness::Witness;

const POLICY: &str = include_str!("policy.toml");

fn policy_text(stateful: bool) -> String {
    POLICY.replace("version = 2", &format!("version = 2\nstateful = {stateful}"))
}

fn program(stateful: bool) -> Program {
    Program::new(ProgramParameters::stock(Variant::new(stateful))).unwrap()
}

pub async fn every_corruption_that_changes_behaviour_is_caught(kind: Kind) {
    corrupt_every_table(kind, true).await;
}

pub async fn without_state_every_corruption_that_changes_behaviour_is_caught(kind: Kind) {
    corrupt_every_table(kind, false).await;
}

/// Corrupts the tables in turn, 100 times or as often as `MLSNET_CORRUPTIONS` says, and then until each of the
/// main kinds of finding has come up.
async fn corrupt_every_table(kind: Kind, stateful: bool) {
    let rounds = std::env::var("MLSNET_CORRUPTIONS").map_or(100, |rounds| rounds.parse().unwrap());
    let text = policy_text(stateful);
    let mut policy = Policy::parse(&text).unwrap();
    let testbed = Testbed::start(&policy, kind).await.unwrap();
    testbed.adopt(&mut policy);
    // These are the entries of a resident controller, which fills one table more than `apply` does.
    let routing = Routing::new(&policy, &program(stateful), Default::default(), true, PriorRoutes::default());
    let desired = routing.unwrap().desired;
    let codec = &desired.program.codec;
    let mut sessions = join_patiently(&policy, &desired.program).await;
    sessions.converge(&policy, &desired, Retire::AfterDrain).await.unwrap();
    assert_eq!(sessions.errors(&policy).count(), 0);

    let file = tempfile::NamedTempFile::new().unwrap();
    let addressed = policy.switches.values().fold(text, |text, switch| {
        let start = format!("\n{:4} = {{ ", switch.name);
        text.replace(&start, &format!("{start}grpc = \"{}\", ", switch.grpc))
    });
    std::fs::write(&file, addressed).unwrap();
    let verify_live = || mlsnet().args(["verify", "--live"]).arg(file.path()).output().unwrap().status.code();
    assert_eq!(verify_live(), Some(0));

    let mut witness = Witness::new(&testbed, &policy, &desired).await;
    assert!(
        !stateful || witness.answers() > 40,
        "too few conversations got under way: {}",
        witness.answers()
    );
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let mut counts = BTreeMap::<_, usize>::new();
    let mut corrupted = BTreeSet::new();
    let tables = Vec::from_iter(codec.tables());
    let expected = [verify::Kind::Leak, verify::Kind::Forgery, verify::Kind::Lost, verify::Kind::Stray];
    for (round, &table) in tables.iter().cycle().enumerate() {
        if round >= rounds && expected.iter().all(|&kind| counts.contains_key(&Some(kind))) {
            break;
        }
        assert!(round < rounds + 1000, "the corruptions were too tame to show anything: {counts:?}");
        let (corruption, client) = loop {
            let corruption = Corruption::of(table, &desired.entries, &mut random);
            let client = &sessions.by_switch[corruption.switch].as_ref().unwrap().client;
            if corruption.write(client, codec).await {
                break (corruption, client);
            }
        };
        let Corruption { switch, ref old, ref new } = corruption;
        let describe = |entry: &Option<Entry>| entry.as_ref().map(|(key, action)| key.describe(Some(action)));
        let what =
            format!("at `{}`, {:?} became {:?}", policy.switches[switch].name, describe(old), describe(new));

        let mut live = desired.entries.clone();
        live[switch] = client.entries(codec).await.unwrap();
        assert_ne!(live[switch], desired.entries[switch], "{what}");
        corrupted.insert(table);
        let report = verify::verify(&policy, &desired.program, &live).unwrap();
        // The command refuses to judge a switch whose identity is wrong.
        if table != Table::Identity && (round % 20 == 0 || !cfg!(debug_assertions)) {
            assert_eq!(verify_live(), Some((!report.verified).into()), "{what}");
        }

        if let Some(finding) = report.findings.first() {
            let path = replay(finding, &testbed, &policy, &desired).await;
            let is_ambiguous = report.findings.iter().any(|finding| finding.kind == verify::Kind::Ambiguous);
            let lacks_state = stateful && path.len() == 1 && needs_state_to_leave(&finding.probe);
            assert!(
                is_ambiguous || lacks_state || path.starts_with(&finding.path),
                "{what}: {finding:?} went {path:?}"
            );
        } else if witness.change_at(switch).await.is_some() {
            // The packets of earlier findings may have opened conversations, so compare with how things are now.
            assert!(corruption.undone().write(client, codec).await, "{what}");
            witness = Witness::new(&testbed, &policy, &desired).await;
            assert!(corruption.write(client, codec).await, "{what}");
            assert_eq!(witness.change_at(switch).await, None, "{what}, and verify missed it");
        }
        *counts.entry(report.findings.first().map(|finding| finding.kind)).or_default() += 1;
        assert!(corruption.undone().write(client, codec).await, "{what}");
    }
    assert_eq!(verify_live(), Some(0));
    eprintln!("corruptions on {}, by gravest finding: {counts:?}", kind.name());

    let other = program(!stateful);
    for table in Table::ALL.into_iter().filter(|table| !corrupted.contains(table)) {
        let is_left_to_the_other = !tables.contains(&table) && other.codec.tables().any(|its| its == table);
        assert!(is_left_to_the_other, "`{}` is never corrupted", table.name());
    }
}

/// Whether a host's own switch may drop this packet just because it comes without the earlier ones of its conversation.
fn needs_state_to_leave(probe: &Probe) -> bool {
    let continues = matches!(
        probe.packet,
        Some(
            Packet::Tcp { opens: false, .. }
                | Packet::Fragment(_)
                | Packet::Icmp { kind: 3, .. }
                | Packet::Icmpv6 { kind: 1, .. }
        )
    );
    continues && probe.header.is_none()
}

/// Sends a finding's packet, and returns the switches that it reaches.
async fn replay(
    finding: &Finding,
    testbed: &Testbed,
    policy: &Policy,
    desired: &DesiredState,
) -> Vec<String> {
    let probe = &finding.probe;
    let frame = probe.frame(desired.program.parameters.width);
    let journey = testbed.send([(probe.at, frame)]).await.unwrap().remove(0);
    let path = [probe.at].into_iter().chain(journey.hops.iter().map(|&(at, _)| at));
    path.map(|at| policy.switches[at.switch].name.clone()).collect()
}
