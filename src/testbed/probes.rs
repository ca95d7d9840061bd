//! Which packets to try, and between which hosts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::packet::{Addresses, Probe};
use crate::policy::access::Packet;
use crate::policy::{Family, Host, HostId, Id, Policy, Protocol, expected};

/// The source port of a client.
const EPHEMERAL: u16 = 49152;
/// Beyond this many bands of ports, a sample is tried.
const MOST_BANDS: usize = 64;

/// How many of a host's further addresses and prefixes are tried.
const MOST_ADDRESSES: usize = 16;

/// One packet from one host to another.
#[derive(Clone, Copy)]
pub struct Single {
    pub hosts: (HostId, HostId),
    pub addresses: Addresses,
    pub packet: Packet,
}

impl Single {
    pub fn probe(&self, policy: &Policy) -> Probe {
        Probe::sent_by(&policy.hosts[self.hosts.0], self.addresses, Some(self.packet))
    }
}

pub struct Selection {
    /// Each sender and receiver, with the packets to try between them.
    pub pairs: BTreeMap<(HostId, HostId), Arc<[Packet]>>,
    /// How many permitted directions between two hosts got no permitted packet.
    pub untried: usize,
    /// Whether any pair or any category was left out.
    pub is_sample: bool,
}

impl Selection {
    /// Selects every kind of packet between every two hosts, if that fits in `budget`. Otherwise it
    /// selects one permitted packet for each direction that has one, and spends the rest on every
    /// kind of packet for a sample of pairs.
    pub fn new(policy: &Policy, budget: usize, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (packets, all_categories) = packets(policy, &mut rng);
        let directions = policy
            .pairs
            .values()
            .flat_map(|pair| [(pair.hosts[0], pair.hosts[1]), (pair.hosts[1], pair.hosts[0])]);
        let mut permitted: Vec<_> = directions
            .map(|(from, to)| {
                let packets = policy
                    .families()
                    .iter()
                    .filter_map(|&family| permitted_packet(policy, (from, to), family));
                ((from, to), Vec::from_iter(packets))
            })
            .filter(|(_, packets)| !packets.is_empty())
            .collect();
        permitted.shuffle(&mut rng);
        let all_permitted = permitted.len();
        permitted.truncate(if all_permitted <= budget { budget } else { budget / 2 });

        let (hosts, all) = (policy.hosts.len(), policy.hosts.len() * policy.hosts.len().saturating_sub(1));
        let each = policy
            .families()
            .iter()
            .flat_map(|&family| packets.iter().filter(move |packet| packet.exists_in(family)))
            .count();
        let room = if all * each <= budget { all } else { ((budget - permitted.len()) / each).max(2) };
        let mut in_full = BTreeSet::new();
        if room >= all {
            let pairs = policy.hosts.ids().flat_map(|from| policy.hosts.ids().map(move |to| (from, to)));
            in_full.extend(pairs.filter(|(from, to)| from != to));
        } else {
            // Pairs with a flow are rare among all pairs, so they get half of the sample.
            in_full.extend(permitted.iter().take(room.div_ceil(4)).flat_map(|&((a, b), _)| [(a, b), (b, a)]));
            while in_full.len() < room {
                let [from, to] = [(); 2].map(|()| HostId::new(rng.random_range(0..hosts)));
                in_full.extend((from != to).then_some((from, to)));
            }
        }

        let packets: Arc<[Packet]> = packets.into();
        let mut pairs: BTreeMap<_, _> = in_full.into_iter().map(|pair| (pair, packets.clone())).collect();
        for (pair, packet) in
            permitted.iter().flat_map(|(pair, packets)| packets.iter().map(move |&packet| (*pair, packet)))
        {
            let tried = pairs.entry(pair).or_insert_with(|| [packet].into());
            // The sample of categories may have missed all of this pair's.
            if (!all_categories || tried.len() == 1) && !tried.contains(&packet) {
                *tried = tried.iter().copied().chain([packet]).collect();
            }
        }
        Self { pairs, untried: all_permitted - permitted.len(), is_sample: room < all || !all_categories }
    }

    /// Each selected packet between the first addresses of each family that its hosts share. A pair's other
    /// addresses get one packet each, since only the lookup of their owner differs.
    pub fn singles(&self, policy: &Policy) -> Vec<Single> {
        let mut singles = Vec::new();
        for (&hosts, packets) in &self.pairs {
            let (from, to) = (&policy.hosts[hosts.0], &policy.hosts[hosts.1]);
            for family in expected::common_families(from, to) {
                let first = Addresses::in_family(from, to, family);
                let packets = packets.iter().filter(|packet| packet.exists_in(family));
                singles.extend(packets.map(|&packet| Single { hosts, addresses: first, packet }));

                let others = |host: &Host| {
                    Vec::from_iter(
                        host.ips().filter(|&ip| Family::of(ip) == family).skip(1).take(MOST_ADDRESSES),
                    )
                };
                let sources = others(from).into_iter().map(|src_ip| Addresses { src_ip, ..first });
                for addresses in
                    sources.chain(others(to).into_iter().map(|dst_ip| Addresses { dst_ip, ..first }))
                {
                    let packet = permitted_packet(policy, hosts, family)
                        .unwrap_or(Packet::Udp { src: EPHEMERAL, dst: EPHEMERAL });
                    singles.push(Single { hosts, addresses, packet });
                }
            }
        }
        singles
    }
}

fn permitted_packet(policy: &Policy, (from, to): (HostId, HostId), family: Family) -> Option<Packet> {
    policy.hosts[from].ip_in(family).and(policy.hosts[to].ip_in(family))?;
    policy.permitted_packet(from, to, family)
}

/// Packets to and from one port of each category, and whether no category was left out.
fn packets(policy: &Policy, rng: &mut impl Rng) -> (Vec<Packet>, bool) {
    let traffic = &policy.lattice.traffic;
    let mut seen = BTreeSet::new();
    let mut ports: Vec<(Protocol, u16)> = (traffic.protocols())
        .flat_map(|(protocol, bands)| bands.iter().rev().map(move |band| (protocol, band)))
        .filter(|&(protocol, band)| seen.insert((protocol, band.category)))
        .map(|(protocol, band)| (protocol, *band.ports.end()))
        .collect();
    let is_complete = ports.len() <= MOST_BANDS;
    ports.shuffle(rng);
    ports.truncate(MOST_BANDS);
    ports.sort_unstable();

    let echoes = [8, 0].map(|kind| Packet::Icmp { kind, code: 0 });
    let mut packets = Vec::from_iter(
        policy.families().iter().flat_map(|&family| echoes.map(|echo| echo.in_family(family))).flatten(),
    );
    for (protocol, port) in ports {
        // The third case has the category's port at both ends, so it passes even if `EPHEMERAL`
        // falls in a category that the flow lacks.
        for (src, dst) in [(EPHEMERAL, port), (port, EPHEMERAL), (port, port)] {
            let dst = if protocol.is_icmp() { port } else { dst };
            let is_ordinary =
                |packet: &Packet| !matches!(packet, Packet::Tcp { opens: true, payload: true, .. });
            packets.extend(Packet::all(protocol, src, dst).filter(is_ordinary));
        }
        packets.push(Packet::Fragment(protocol));
    }
    packets.extend(
        (0..=255)
            .rev()
            .map(Protocol)
            .find(|&protocol| traffic.category(protocol, 0).is_none())
            .map(Packet::Other),
    );
    let mut seen = std::collections::HashSet::new();
    packets.retain(|&packet| seen.insert(packet));
    (packets, is_complete)
}
