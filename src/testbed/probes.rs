//! Which packets to try, and between which hosts.

use std::collections::BTreeSet;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::policy::access::Packet;
use crate::policy::{HostId, Id, Policy, Protocol};

/// A port such as a client would send from.
const EPHEMERAL: u16 = 49152;
/// Beyond this many bands of ports, a sample is tried.
const MOST_BANDS: usize = 64;

pub struct Selection {
    pub pairs: Vec<(HostId, HostId)>,
    pub packets: Vec<Packet>,
    /// Whether any pair or any category was left out.
    pub is_sample: bool,
}

impl Selection {
    /// Every packet between every two hosts, or as many pairs as `budget` packets allow.
    pub fn new(policy: &Policy, budget: usize, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (packets, all_categories) = packets(policy, &mut rng);
        let (hosts, room) = (policy.hosts.len(), (budget / packets.len()).max(2));
        if hosts * hosts.saturating_sub(1) <= room {
            let pairs = policy.hosts.ids().flat_map(|from| policy.hosts.ids().map(move |to| (from, to)));
            return Self {
                pairs: pairs.filter(|(from, to)| from != to).collect(),
                packets,
                is_sample: !all_categories,
            };
        }
        // Pairs with a flow are rare among all pairs, so they get half of the sample.
        let with_flows: Vec<_> = policy.flows.values().map(|flow| (flow.subject, flow.object)).collect();
        let mut pairs: BTreeSet<_> = with_flows
            .choose_multiple(&mut rng, room.div_ceil(4))
            .flat_map(|&(a, b)| [(a, b), (b, a)])
            .collect();
        while pairs.len() < room {
            let [from, to] = [(); 2].map(|()| HostId::new(rng.random_range(0..hosts)));
            pairs.extend((from != to).then_some((from, to)));
        }
        Self { pairs: pairs.into_iter().collect(), packets, is_sample: true }
    }
}

/// Packets to and from one port of each category, and whether no category was left out.
fn packets(policy: &Policy, rng: &mut impl Rng) -> (Vec<Packet>, bool) {
    let traffic = &policy.lattice.traffic;
    let mut seen = BTreeSet::new();
    let mut ports: Vec<(Protocol, u16)> = (traffic.protocols())
        .flat_map(|(protocol, bands)| bands.iter().rev().map(move |band| (protocol, band)))
        .filter(|(_, band)| seen.insert(band.category))
        .map(|(protocol, band)| (protocol, *band.ports.end()))
        .collect();
    let is_complete = ports.len() <= MOST_BANDS;
    ports.shuffle(rng);
    ports.truncate(MOST_BANDS);
    ports.sort_unstable();

    let mut packets = vec![Packet::Icmp { kind: 8, code: 0 }, Packet::Icmp { kind: 0, code: 0 }];
    for (protocol, port) in ports {
        // The last needs the category at both ends, and so passes even if the first falls in one.
        for (src, dst) in [(EPHEMERAL, port), (port, EPHEMERAL), (port, port)] {
            let tcp = |opens, payload| Packet::Tcp { src, dst, opens, payload };
            match protocol {
                Protocol::TCP => packets.extend([tcp(true, false), tcp(false, false), tcp(false, true)]),
                Protocol::UDP => packets.push(Packet::Udp { src, dst }),
                Protocol::ICMP => packets.push(Packet::Icmp { kind: (port >> 8) as u8, code: port as u8 }),
                _ => packets.push(Packet::Other(protocol)),
            }
        }
        packets.push(Packet::Fragment(protocol));
    }
    packets.extend(
        (0..=u8::MAX)
            .rev()
            .map(Protocol)
            .find(|&protocol| traffic.category(protocol, 0).is_none())
            .map(Packet::Other),
    );
    let mut seen = std::collections::HashSet::new();
    packets.retain(|&packet| seen.insert(packet));
    (packets, is_complete)
}
