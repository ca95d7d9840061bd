//! Seeded corruptions of single entries on running switches, each put to `verify`.
//!
//! The switches themselves judge `verify`. Where it reports nothing, they must treat a broad set of
//! packets as before. Where it reports something, the finding's packet must go where it says.

use std::collections::BTreeMap;

use mlsnet::unstable::packet::Addresses;
use mlsnet::unstable::pipeline::tables::{deliver, forward, waiver};
use mlsnet::unstable::pipeline::wire::LabelHeader;
use mlsnet::unstable::pipeline::{
    Action, DesiredState, Entries, Key, LatticeHash, PairHash, RouteHash, Table, Values, WaiverHash,
};
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{
    Categories, Category, IdVec, Label, Level, Peer, Policy, Protocol, SwitchId, SwitchPort,
};
use mlsnet::unstable::proto::p4::{self, entity::Entity, update::Type};
use mlsnet::unstable::runtime::{Client, Retire, Target};
use mlsnet::unstable::testbed::{Journey, Kind, Testbed};
use mlsnet::unstable::{plan, verify};
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::mlsnet;
use crate::support::sessions::{TIMEOUT, join_patiently};

const POLICY: &str = include_str!("corruptions.toml");

type Frames = Vec<(SwitchPort, Vec<u8>)>;
type Crossing = (SwitchPort, Option<(LatticeHash, Label)>);
type Entry = (Key, Action);

/// `MLSNET_CORRUPTIONS` asks for more than 200.
pub async fn every_corruption_that_changes_behaviour_is_caught(kind: Kind) {
    let rounds = std::env::var("MLSNET_CORRUPTIONS").map_or(200, |rounds| rounds.parse().unwrap());
    let mut policy = Policy::parse(POLICY).unwrap();
    let testbed = Testbed::start(&policy, kind).await.unwrap();
    testbed.adopt(&mut policy);
    let desired = DesiredState::new(&policy, plan::plan(&policy, &Default::default())).unwrap();
    let mut sessions = join_patiently(&policy, &desired.program).await;
    sessions.converge(&policy, &desired, Retire::AfterDrain).await.unwrap();
    assert_eq!(sessions.errors(&policy).count(), 0);

    let file = tempfile::NamedTempFile::new().unwrap();
    let addressed = policy.switches.values().fold(POLICY.to_owned(), |text, switch| {
        let start = format!("\n{:4} = {{ ", switch.name);
        text.replace(&start, &format!("{start}grpc = \"{}\", ", switch.grpc))
    });
    std::fs::write(&file, addressed).unwrap();
    let verify_live = || mlsnet().args(["verify", "--live"]).arg(file.path()).output().unwrap().status.code();
    assert_eq!(verify_live(), Some(0));

    let (honest, forged) = (from_hosts(&policy), from_links(&policy, &desired));
    let before = (testbed.send(honest.clone()).await.unwrap(), testbed.send(forged.clone()).await.unwrap());
    let (mut random, mut counts, mut round) = (ChaCha8Rng::seed_from_u64(5), BTreeMap::<_, usize>::new(), 0);
    while round < rounds {
        let (switch, old, new) = corruption(&desired.entries, &mut random);
        let client = &sessions.by_switch[switch].as_ref().unwrap().client;
        if !replace(client, &desired, old.as_ref(), new.as_ref()).await {
            continue;
        }
        let describe = |entry: &Option<Entry>| entry.as_ref().map(|(key, action)| key.describe(Some(action)));
        let what = format!(
            "at `{}`, {:?} became {:?}",
            policy.switches[switch].name,
            describe(&old),
            describe(&new)
        );

        let mut live = desired.entries.clone();
        let reader = Client::connect(&Target::of(&policy.switches[switch]), TIMEOUT).await.unwrap();
        live[switch] = reader.entries(&desired.program.codec).await.unwrap();
        assert_ne!(live[switch], desired.entries[switch], "{what}");
        let report = verify::verify(&policy, &desired.program, &live).unwrap();
        if round % 20 == 0 || !cfg!(debug_assertions) {
            assert_eq!(verify_live(), Some((!report.verified).into()), "{what}");
        }

        if let Some(finding) = report.findings.first() {
            let probe = &finding.probe;
            let journey = testbed
                .send([(probe.at, probe.frame(desired.program.parameters.width))])
                .await
                .unwrap()
                .remove(0);
            let path = [probe.at].into_iter().chain(journey.hops.iter().map(|&(at, _)| at));
            let path: Vec<_> = path.map(|at| policy.switches[at.switch].name.clone()).collect();
            let is_ambiguous = report.findings.iter().any(|finding| finding.kind == verify::Kind::Ambiguous);
            assert!(is_ambiguous || path.starts_with(&finding.path), "{what}: {finding:?} went {path:?}");
        } else {
            let touches = |at: &SwitchPort, journey: &Journey| {
                at.switch == switch || journey.hops.iter().any(|(at, _)| at.switch == switch)
            };
            let (frames, journeys): (Frames, Vec<_>) = honest
                .iter()
                .cloned()
                .zip(&before.0)
                .filter(|((at, _), journey)| touches(at, journey))
                .unzip();
            for (now, then) in testbed.send(frames).await.unwrap().iter().zip(journeys) {
                assert_eq!(seen(now, &desired), seen(then, &desired), "{what}, and verify missed it");
            }
            let (frames, journeys): (Frames, Vec<_>) =
                forged.iter().cloned().zip(&before.1).filter(|((at, _), _)| at.switch == switch).unzip();
            for (now, then) in testbed.send(frames).await.unwrap().iter().zip(journeys) {
                let first =
                    |journey: &Journey| journey.hops.iter().chain(&journey.exits).next().map(|&(at, _)| at);
                assert!(
                    first(now).is_none() || first(now) == first(then),
                    "{what}, a forgery passes, and verify missed it"
                );
            }
        }
        *counts.entry(report.findings.first().map(|finding| finding.kind)).or_default() += 1;
        assert!(replace(client, &desired, new.as_ref(), old.as_ref()).await, "{what}");
        round += 1;
    }
    assert_eq!(verify_live(), Some(0));
    eprintln!("corruptions on {}, by gravest finding: {counts:?}", kind.name());
    let expected = [verify::Kind::Leak, verify::Kind::Forgery, verify::Kind::Lost, verify::Kind::Stray];
    assert!(expected.iter().all(|&kind| counts.contains_key(&Some(kind))), "{counts:?}");
}

/// What hosts get, which links carry it, and under which label.
fn seen(journey: &Journey, desired: &DesiredState) -> (Frames, Vec<Crossing>) {
    let label = |frame| {
        LabelHeader::of_frame(frame, desired.program.parameters.width)
            .map(|header| (header.lattice, header.label))
    };
    (journey.exits.clone(), journey.hops.iter().map(|(at, frame)| (*at, label(frame))).collect())
}

/// An entry to remove, an entry to add, or both.
fn corruption(
    entries: &IdVec<SwitchId, Entries>,
    random: &mut impl Rng,
) -> (SwitchId, Option<Entry>, Option<Entry>) {
    let of_table = |table: Table| {
        entries
            .iter()
            .flat_map(move |(switch, entries)| table.entries(entries).map(move |entry| (switch, entry)))
    };
    loop {
        let table = *Table::ALL.choose(random).unwrap();
        let Some((switch, (key, action))) = of_table(table).choose(random) else { continue };
        let (_, (other_key, other_action)) = of_table(table).choose(random).unwrap();
        let old = Some((key.clone(), action.clone()));
        let moved = Key { fields: altered(&key.fields, &other_key.fields, random), ..key.clone() };
        let (old, new) = match random.random_range(0..8) {
            0 => (old, None),
            1 => (old, Some((key.clone(), other_action.clone()))),
            2 => (None, Some((other_key.clone(), other_action.clone()))),
            3 => (None, Some((moved, action.clone()))),
            4 => (old, Some((moved, action.clone()))),
            _ => (
                old,
                Some((
                    key.clone(),
                    Action { params: altered(&action.params, &other_action.params, random), ..*action },
                )),
            ),
        };
        let is_taken = |(new, _): &Entry| {
            entries[switch].contains_key(new) && old.as_ref().is_none_or(|(old, _)| old != new)
        };
        if old != new && !new.as_ref().is_some_and(is_taken) && table != Table::Identity {
            return (switch, old, new);
        }
    }
}

/// One value is replaced by another entry's, or has one of its low bits flipped.
fn altered(values: &Values, other: &Values, random: &mut impl Rng) -> Values {
    let mut values: Vec<_> = values.iter().map(<[u8]>::to_vec).collect();
    if let Some((at, value)) = values.iter_mut().enumerate().choose(random) {
        match other.iter().nth(at).filter(|other| other != value && random.random()) {
            Some(other) => *value = other.to_vec(),
            None => {
                *value.last_mut().unwrap() ^= 1 << random.random_range(0..3).max(random.random_range(-6..7))
            }
        }
    }
    values.into_iter().collect()
}

/// False, with nothing changed, if the switch refuses the new entry.
async fn replace(client: &Client, desired: &DesiredState, old: Option<&Entry>, new: Option<&Entry>) -> bool {
    let write = async |kind: Type, (key, action): &Entry| {
        let entity = Entity::TableEntry(desired.program.codec.encode(key, Some(action)));
        let update = p4::Update { r#type: kind.into(), entity: Some(p4::Entity { entity: Some(entity) }) };
        client.write(&["a corruption"], |_| update.clone(), |_| ()).await.is_ok()
    };
    match (old, new) {
        (Some(old), Some(new)) if old.0 == new.0 => write(Type::Modify, new).await,
        (_, Some(new)) if !write(Type::Insert, new).await => false,
        (Some(old), _) => write(Type::Delete, old).await,
        (None, _) => true,
    }
}

fn packets() -> Vec<Packet> {
    let ports = [(5000, 80), (5000, 22), (22, 5000), (22, 22), (21, 23), (23, 21), (0, 65535), (65535, 0)];
    let mut packets = vec![
        Packet::Icmp { kind: 8, code: 0 },
        Packet::Icmp { kind: 0, code: 0 },
        Packet::Other(Protocol(47)),
    ];
    packets.extend([Protocol::TCP, Protocol::UDP, Protocol::ICMP].map(Packet::Fragment));
    packets.extend([(1, 2), (0, 65535), (65535, 0)].map(|(src, dst)| Packet::Udp { src, dst }));
    for (at, (src, dst)) in ports.into_iter().enumerate() {
        let flags = [(false, true), (true, false), (false, false), (true, true)]
            .into_iter()
            .take(if at < 4 { 4 } else { 1 });
        packets.extend(flags.map(|(opens, payload)| Packet::Tcp { src, dst, opens, payload }));
    }
    packets
}

/// Every packet between every two hosts, ARP for the gateway, and a few under another's address.
fn from_hosts(policy: &Policy) -> Frames {
    let mut frames = Vec::new();
    for (from, to) in policy.hosts.values().flat_map(|from| policy.hosts.values().map(move |to| (from, to))) {
        let addresses = Addresses::between(from, to);
        let gateway = Addresses { dst_ip: [10, 0, 0, 254].into(), ..addresses };
        frames.extend([addresses, gateway].map(|addresses| (from.at, addresses.request())));
        frames.extend(packets().into_iter().map(|packet| (from.at, addresses.frame(packet, b"data"))));
        let segment = Packet::Tcp { src: 5000, dst: 80, opens: false, payload: false };
        frames.extend(policy.hosts.values().map(|other| (other.at, addresses.frame(segment, &[]))));
    }
    frames
}

/// From every link: each level, waiver and single extra category on every route, and every packet
/// to every host. From one link of each switch: every packet under labels that lack a category.
fn from_links(policy: &Policy, desired: &DesiredState) -> Frames {
    let (width, mut frames) = (desired.program.parameters.width, Vec::new());
    let (lattice, hosts) = (LatticeHash::of(&policy.lattice, width), Vec::from_iter(policy.hosts.values()));
    let (anyone, plain) = (
        Addresses::between(hosts[0], hosts[1]),
        Packet::Tcp { src: 5000, dst: 80, opens: false, payload: false },
    );
    let least = Categories::from_iter([Category::IP, Category::TCP]);
    for (switch, entries) in desired.entries.iter() {
        let waivers = Table::Waiver.rows::<waiver::Match, waiver::Waive>(entries).map(|(key, _)| key.waiver);
        let waivers: Vec<_> = waivers.chain([WaiverHash::NONE]).collect();
        let routes = Table::Forward.rows::<forward::Match, forward::ToSwitch>(entries);
        let routes: BTreeMap<_, _> = routes.map(|(key, pass_on)| (pass_on.port, key.route)).collect();
        let links = policy.switches[switch].ports.iter().filter(|(_, peer)| matches!(peer, Peer::Link(_)));
        for (index, (&port, _)) in links.enumerate() {
            let mut send = |addresses: Addresses, packet, (pair, waiver, route), level, categories| {
                let header = LabelHeader {
                    lattice,
                    label: Label { level, categories },
                    pair,
                    waiver,
                    route,
                    links_left: 1,
                };
                frames.push((
                    SwitchPort { switch, port },
                    header.onto(&addresses.frame(packet, b"data"), width),
                ));
            };
            for (key, _) in Table::Deliver.rows::<deliver::Match, deliver::ToHost>(entries) {
                let addresses = Addresses { src_ip: key.src_ip.into(), dst_ip: key.dst_ip.into(), ..anyone };
                let names = (key.pair, key.waiver, RouteHash::ARRIVED);
                packets()
                    .into_iter()
                    .for_each(|packet| send(addresses, packet, names, key.level, key.categories.clone()));
            }
            for &route in routes.values() {
                for (level, &waiver) in
                    (0..4).flat_map(|level| waivers.iter().map(move |waiver| (level, waiver)))
                {
                    send(anyone, plain, (PairHash(0), waiver, route), Level(level), least.clone());
                }
                for extra in (0..7).map(Category) {
                    send(
                        anyone,
                        plain,
                        (PairHash(0), WaiverHash::NONE, route),
                        Level(0),
                        least.iter().chain([extra]).collect(),
                    );
                }
            }
            for &route in routes.values().take(usize::from(index == 0)) {
                for (lacking, packet) in [2, 3, 4, 6]
                    .into_iter()
                    .flat_map(|bit| packets().into_iter().map(move |packet| (bit, packet)))
                {
                    let categories = (0..7).filter(|&bit| bit != lacking).map(Category).collect();
                    send(anyone, packet, (PairHash(0), WaiverHash::NONE, route), Level(0), categories);
                }
            }
        }
    }
    frames
}
