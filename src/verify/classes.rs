//! Divides packets into classes, such that neither the policy nor any switch's entries can tell two
//! packets of a class apart. It also finds the switches and pairs that treat all classes alike, so
//! that only one of them need be tested.

use std::collections::BTreeSet;
use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};

use super::addresses::placeholders;
use super::{Finding, Kind, Verifier};
use crate::packet::{Addresses, Conversation, Probe};
use crate::pipeline::tables::category;
use crate::pipeline::{Action, Entries, RuleSetHash, Table};
use crate::policy::access::{DHCP_REQUEST, Packet};
use crate::policy::{Family, HostId, IdVec, Policy, Port, Protocol, SwitchId, SwitchPort, expected};
use crate::proto::padded;

/// The preferred source port for a client.
pub const EPHEMERAL_PORT: u16 = 49152;
/// The ICMP and ICMPv6 types at which the program's treatment changes, whatever the categories.
const ICMP_CUTS: [u8; 6] = [8, 9, 1, 13, 14, 15];
const ICMPV6_CUTS: [u8; 6] = [128, 129, 130, 138, 143, 144];

/// An id given to each distinct value, so that large values can be compared by their ids.
type Number = usize;

/// A row of a category table, with its priority.
type Band = (Table, category::Match, i32, Action);

pub struct Classes {
    /// One packet of each class.
    pub packets: Vec<Packet>,
    /// For each switch, a number that is the same for switches with identical category tables.
    pub classifier: IdVec<SwitchId, Number>,
    classifiers: Vec<Vec<Band>>,
    rules: FxHashMap<(SwitchId, bool, RuleSetHash), Number>,
    allowances: FxHashMap<(HostId, HostId, Family), Allowance>,
}

/// What the policy lets one host send another.
#[derive(Clone, Copy)]
pub struct Allowance {
    pub number: Number,
    /// One of the packets that it permits.
    pub sample: Packet,
    /// Whether the sample passes only as an answer.
    pub is_answer: bool,
}

pub fn number<T: Hash + Eq>(known: &mut FxHashMap<T, Number>, thing: T) -> Number {
    let next = known.len();
    *known.entry(thing).or_insert(next)
}

impl Classes {
    pub fn new(policy: &Policy, entries: &IdVec<SwitchId, Entries>) -> Self {
        let (mut known, mut classifiers) = (FxHashMap::default(), Vec::new());
        let classifier = entries.map(|entries| {
            let rows = || {
                [Table::SourceCategory, Table::DestinationCategory, Table::IcmpCategory]
                    .into_iter()
                    .flat_map(|table| table.entries(entries))
            };
            let number = number(&mut known, Vec::from_iter(rows()));
            if number == classifiers.len() {
                let bands = rows().filter_map(|(key, action)| {
                    Some((key.table, key.of(key.table)?, key.priority, action.clone()))
                });
                classifiers.push(bands.collect());
            }
            number
        });
        let packets = packets(policy, &classifiers);
        Self {
            allowances: allowances(policy, &packets),
            rules: rule_sets(entries),
            packets,
            classifier,
            classifiers,
        }
    }

    /// A number that is the same for identical rule sets. `None` if the switch's table lacks this one.
    pub fn rules(&self, switch: SwitchId, is_receiver: bool, hash: RuleSetHash) -> Option<Number> {
        self.rules.get(&(switch, is_receiver, hash)).copied()
    }

    /// `None` if the policy permits no packet.
    pub fn allowance(&self, from: HostId, to: HostId, family: Family) -> Option<Allowance> {
        self.allowances.get(&(from, to, family)).copied()
    }

    /// The allowance of each family in which the policy permits any packet.
    pub fn allowances(&self, from: HostId, to: HostId) -> impl Iterator<Item = Allowance> {
        Family::ALL.into_iter().filter_map(move |family| self.allowance(from, to, family))
    }

    pub fn may_send(&self, from: HostId, to: HostId) -> bool {
        self.allowances(from, to).next().is_some()
    }

    pub fn packets_in(&self, family: Family) -> impl Iterator<Item = Packet> {
        self.packets.iter().copied().filter(move |packet| packet.exists_in(family))
    }
}

fn packets(policy: &Policy, classifiers: &[Vec<Band>]) -> Vec<Packet> {
    let named = policy.lattice.traffic.protocols().map(|(protocol, _)| protocol);
    let mut protocols: BTreeSet<_> =
        named.chain(classifiers.iter().flatten().map(|band| band.1.protocol)).collect();
    protocols.retain(|&protocol| {
        Family::ALL.map(|family| Protocol::in_header(family, protocol.number())).contains(&protocol)
    });
    protocols.extend((0..=255).rev().map(Protocol).find(|protocol| !protocols.contains(protocol)));

    let mut packets = Vec::new();
    for protocol in protocols {
        let ports = ports(policy, protocol, classifiers);
        let pairs = ports.iter().flat_map(|&src| ports.iter().map(move |&dst| (src, dst)));
        let mut seen = FxHashSet::default();
        packets.extend(
            pairs
                .flat_map(|(src, dst)| Packet::all(protocol, src, dst))
                .filter(|&packet| seen.insert(packet)),
        );
        packets.push(Packet::Fragment(protocol));
    }
    // A host's DHCP goes to the controller whatever its flows say, and has a check of its own.
    if policy.hosts.values().any(|host| host.dhcp) {
        packets.retain(|&packet| packet != DHCP_REQUEST && packet.answer() != Some(DHCP_REQUEST));
    }
    // Findings quote the first packet that shows them, so the most familiar go first.
    packets.sort_by_key(|packet| (matches!(packet, Packet::Fragment(_)), packet.protocol() != Protocol::TCP));
    packets
}

/// One port from each set of ports that the policy and every switch classify alike.
fn ports(policy: &Policy, protocol: Protocol, classifiers: &[Vec<Band>]) -> Vec<u16> {
    let traffic = &policy.lattice.traffic;
    let owned =
        classifiers.iter().enumerate().flat_map(|(owner, bands)| bands.iter().map(move |band| (owner, band)));
    let ours: Vec<_> = owned.filter(|(_, band)| band.1.protocol == protocol && !band.1.fragment).collect();
    let defined = traffic.protocols().filter(|&(other, _)| other == protocol).flat_map(|(_, bands)| bands);
    let ranges = defined.map(|band| &band.ports).chain(ours.iter().map(|(_, band)| &band.1.port));
    let mut cuts: BTreeSet<u16> =
        ranges.flat_map(|ports| [*ports.start(), ports.end().wrapping_add(1)]).collect();
    // With state, requests and replies are told apart from other ICMP, and a reply has its request's category.
    let as_packet =
        |port| Some(Packet::plain(protocol, port, port)).filter(|_| policy.stateful && protocol.is_icmp());
    let types = if protocol == Protocol::ICMPV6 { ICMPV6_CUTS } else { ICMP_CUTS };
    cuts.extend(types.map(|kind| u16::from(kind) << 8).into_iter().filter(|_| protocol.is_icmp()));
    if as_packet(0).is_some() {
        cuts.extend(Vec::from_iter(
            cuts.iter().filter_map(|&port| Some(as_packet(port)?.answer()?.service())),
        ));
    }

    let mut seen = FxHashSet::default();
    let is_new = |&port: &u16| {
        let covering = ours.iter().filter(|(_, band)| band.1.port.contains(&port));
        let treatment: Vec<_> = covering
            .map(|(owner, (table, key, priority, action))| (owner, table, key.lattice, priority, action))
            .collect();
        seen.insert((
            traffic.category(protocol, port),
            protocol.echo_request() == Some((port >> 8) as u8),
            Packet::plain(protocol, port, port).is_link_local(),
            as_packet(port).and_then(Packet::answer).is_some(),
            as_packet(port)
                .and_then(Packet::request)
                .map(|request| traffic.category(protocol, request.service())),
            treatment,
        ))
    };
    let first = protocol.echo_request().map_or(EPHEMERAL_PORT, |kind| u16::from(kind) << 8);
    [first].into_iter().chain(cuts).filter(is_new).collect()
}

fn rule_sets(entries: &IdVec<SwitchId, Entries>) -> FxHashMap<(SwitchId, bool, RuleSetHash), Number> {
    let (mut known, mut sets) = (FxHashMap::default(), FxHashMap::<_, Vec<_>>::default());
    for (switch, entries) in entries.iter() {
        for (is_receiver, stateless) in [(false, Table::SendRules), (true, Table::ReceiveRules)] {
            let tables = [stateless, Table::SubjectTerms, Table::ObjectTerms, Table::Unsolicited];
            for (key, action) in tables.into_iter().flat_map(|table| table.entries(entries)) {
                // Each of these keys starts with the hash of its rule set.
                let hash = key.fields.iter().next().and_then(padded).map_or(0, u64::from_be_bytes);
                sets.entry((switch, is_receiver, RuleSetHash(hash))).or_default().push((key, action));
            }
        }
    }
    sets.into_iter().map(|(place, rows)| (place, number(&mut known, rows))).collect()
}

fn allowances(policy: &Policy, packets: &[Packet]) -> FxHashMap<(HostId, HostId, Family), Allowance> {
    let mut known = FxHashMap::default();
    let mut allowances = FxHashMap::default();
    for pair in policy
        .pairs
        .values()
        .filter(|pair| !pair.hosts.iter().any(|&host| expected::is_isolated(policy, host)))
    {
        let [first, second] = pair.hosts;
        let families = expected::common_families(&policy.hosts[first], &policy.hosts[second]);
        for (from, to, family) in
            families.flat_map(|family| [(first, second, family), (second, first, family)])
        {
            let flows = pair.flows.iter().map(|&flow| &policy.flows[flow]).map(|flow| {
                let spec = &policy.specs[flow.spec];
                (
                    from == flow.subject,
                    [from, to].map(|host| expected::carries_from(flow, host)),
                    spec.back_channel,
                    &spec.excluded,
                    &expected::label_of(policy, flow).categories,
                )
            });
            let number = known.len();
            let alone = || {
                packets
                    .iter()
                    .copied()
                    .find(|&packet| packet.exists_in(family) && policy.permits(from, to, packet).is_ok())
            };
            let answer = || {
                let addresses = Addresses::in_family(&policy.hosts[to], &policy.hosts[from], family);
                let conversations = packets
                    .iter()
                    .filter_map(|&opening| Conversation::new(policy, [to, from], addresses, opening));
                conversations
                    .map(|conversation| conversation.opening_and_answer())
                    .find_map(|[_, answer]| answer.arrives.is_some().then_some(answer))
            };
            let sample = || match alone() {
                Some(sample) => Some(Allowance { number, sample, is_answer: false }),
                None => answer().map(|answer| Allowance { number, sample: answer.packet, is_answer: true }),
            };
            let found = known.entry((Vec::from_iter(flows), family)).or_insert_with(sample);
            allowances.extend(found.map(|found| ((from, to, family), found)));
        }
    }
    allowances
}

impl Verifier<'_> {
    /// Finds overlapping entries of equal priority that disagree. BMv2 picks between them by their
    /// slots in the table, which no read reveals.
    pub(super) fn ambiguities(&self) -> Vec<Finding> {
        let ties: Vec<_> = self.classes.classifiers.iter().map(|bands| tie(bands)).collect();
        let finding = |(switch, &classifier): (SwitchId, &Number)| {
            let (table, protocol, fragment, port) = ties[classifier]?;
            let packet =
                if fragment { Packet::Fragment(protocol) } else { Packet::plain(protocol, port, port) };
            let family = if packet.exists_in(Family::V4) { Family::V4 } else { Family::V6 };
            let port = self.policy.switches[switch].ports.keys().next().copied().unwrap_or(Port(0));
            let probe = Probe::bare(SwitchPort { switch, port }, placeholders(family), Some(packet));
            let message =
                format!("two entries of `{}` put the packet in different categories", table.short_name());
            Some(self.finding(
                (Kind::Ambiguous, switch, message),
                &probe,
                &self.network.simulator().step(&probe),
            ))
        };
        self.classes.classifier.iter().filter_map(finding).collect()
    }
}

/// A port on which two bands of equal priority disagree.
fn tie(bands: &[Band]) -> Option<(Table, Protocol, bool, u16)> {
    let rank =
        |(table, key, priority, _): &Band| (*table, key.lattice, key.protocol, key.fragment, *priority);
    bands.iter().find_map(|band @ (table, key, _, action)| {
        let port = key.port.start();
        let rival =
            |other: &Band| rank(other) == rank(band) && other.1.port.contains(port) && other.3 != *action;
        bands.iter().any(rival).then_some((*table, key.protocol, key.fragment, *port))
    })
}
