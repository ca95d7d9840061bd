//! Seeded sequences of frames from a policy's hosts: conversations that mostly make sense, with some damage.

use mlsnet::unstable::packet::{self, Addresses, Segment, tagged};
use mlsnet::unstable::policy::{Family, Host, Policy, Protocol, SwitchPort};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::rig::{PAYLOAD, mend_checksum};

const FIN: u8 = Segment::FIN;
const SYN: u8 = Segment::SYN;
const RST: u8 = Segment::RST;
const ACK: u8 = Segment::ACK;
const LENGTH: usize = 60;

pub struct Sent {
    pub at: SwitchPort,
    pub frame: Vec<u8>,
}

/// One of the two hosts of a sequence.
struct Side<'a> {
    host: &'a Host,
    addresses: Addresses,
    port: u16,
    first_seq: u32,
    /// The sequence numbers that it has used.
    used: u32,
    frames: Vec<Vec<u8>>,
}

/// Frames between two hosts, which are usually the subject and the object of a flow.
pub fn sequence(policy: &Policy, seed: u64) -> Vec<Sent> {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let flows = Vec::from_iter(policy.flows.values().filter(|flow| flow.pair.is_some()));
    let hosts = policy.hosts.values().as_slice();
    let [subject, object] = match flows.choose(rng).filter(|_| rng.random_bool(0.9)) {
        Some(flow) => [flow.subject, flow.object].map(|host| &policy.hosts[host]),
        None => [(); 2].map(|()| hosts.choose(rng).unwrap()),
    };
    let family = Vec::from_iter(subject.families_with(object)).choose(rng).copied().unwrap_or(Family::V4);
    let [src_ip, dst_ip] = [subject, object].map(|host| {
        let ips = Vec::from_iter(host.ips().filter(|&ip| Family::of(ip) == family));
        ips.choose(rng).copied().unwrap_or(family.unspecified())
    });
    let addresses = Addresses { src_mac: subject.mac, dst_mac: object.mac, src_ip, dst_ip };
    let ports = [rng.random_range(40_000..40_004), *[22, 80, 53, 7000, 8000].choose(rng).unwrap()];
    let mut sides = [(subject, addresses, ports[0]), (object, addresses.reversed(), ports[1])].map(
        |(host, addresses, port)| {
            let first_seq = *[rng.random(), u32::MAX - 3000].choose(rng).unwrap();
            Side { host, addresses, port, first_seq, used: 0, frames: Vec::new() }
        },
    );

    let is_tcp = rng.random_bool(0.7);
    let handshake: &[_] =
        if is_tcp && rng.random_bool(0.9) { &[(0, SYN), (1, SYN | ACK), (0, ACK)] } else { &[] };
    let mut sent = Vec::new();
    for step in 0..LENGTH {
        let scripted = handshake.get(step).filter(|_| rng.random_bool(0.95));
        let sender = scripted.map_or(rng.random_range(0..2), |&(sender, _)| sender);
        let [first, second] = &mut sides;
        let (from, to) = if sender == 0 { (first, second) } else { (second, first) };
        let frames = match scripted {
            Some(&(_, flags)) => vec![from.segment(rng, to, flags)],
            None if is_tcp && rng.random_bool(0.85) => {
                let unusual = [FIN | ACK, FIN | ACK, FIN | ACK, RST, RST | ACK, SYN, SYN | ACK, rng.random()];
                let flags = if rng.random_bool(0.9) { ACK } else { *unusual.choose(rng).unwrap() };
                vec![from.segment(rng, to, flags)]
            }
            None => from.anything_else(rng, to),
        };
        for mut frame in frames {
            from.frames.push(frame.clone());
            if rng.random_bool(0.06) {
                damage(rng, &mut frame);
            }
            let mut vlan = from.host.vlan;
            if rng.random_bool(0.01) {
                vlan = hosts.choose(rng).unwrap().vlan;
            }
            sent.push(Sent { at: from.host.at, frame: tagged(frame, vlan) });
        }
    }
    sent
}

impl Side<'_> {
    fn segment(&mut self, rng: &mut ChaCha8Rng, to: &Side, flags: u8) -> Vec<u8> {
        let mss = usize::from(self.addresses.mss(1500));
        let size = if flags & SYN == 0 { *[0, 0, 0, 1, 100, mss, mss].choose(rng).unwrap() } else { 0 };
        // Besides new data there are retransmissions, and keepalives with and without data in between.
        let start = match rng.random_range(0..12) {
            _ if flags & SYN != 0 => 0,
            0 => rng.random_range(0..=self.used),
            1 => self.used.saturating_sub(1),
            2 => 0,
            _ => self.used,
        };
        self.used = self.used.max(start + size as u32 + u32::from(flags & (SYN | FIN) != 0));
        // A lower host acknowledges the 1 or 2 that it is shown.
        let ack = match rng.random_range(0..8) {
            0 => rng.random_range(1..=2),
            1..4 => to.first_seq.wrapping_add(rng.random_range(to.used / 2..=to.used + 10)),
            _ => to.first_seq.wrapping_add(to.used),
        };
        let window = rng.random::<u16>() >> rng.random_range(0..8);
        let seq = self.first_seq.wrapping_add(start);
        let segment =
            Segment { src: self.port, dst: to.port, seq, ack, flags, window, payload: &vec![7; size] };
        let options: &[u8] = if rng.random_bool(0.3) { &[1, 3, 3, 7, 1, 1, 4, 2] } else { &[] };
        self.addresses.tcp_with(segment, options, 0)
    }

    fn anything_else(&mut self, rng: &mut ChaCha8Rng, to: &Side) -> Vec<Vec<u8>> {
        let addresses = self.addresses;
        let kinds: &[u8] =
            if addresses.family() == Family::V4 { &[8, 0, 13, 14, 3, 5] } else { &[128, 129, 1, 2, 133] };
        match rng.random_range(0..12) {
            0..3 => vec![addresses.udp(self.port, to.port, PAYLOAD)],
            3..6 => vec![addresses.icmp(*kinds.choose(rng).unwrap(), 0, rng.random_range(0..2), PAYLOAD)],
            6..8 => {
                let quoted = if rng.random_bool(0.9) { &to.frames } else { &self.frames };
                let quoted =
                    quoted.choose(rng).filter(|frame| frame[12..14] != packet::ARP && frame.len() >= 62);
                Vec::from_iter(quoted.map(|frame| addresses.unreachable(frame)))
            }
            8 => vec![addresses.ip(Protocol(47), 0, PAYLOAD)],
            9 => vec![addresses.request()],
            _ => {
                let whole = match rng.random_range(0..3) {
                    0 => addresses.udp(self.port, to.port, &[7; 1000]),
                    1 => addresses.icmp(kinds[rng.random_range(0..2)], 0, 0, &[7; 1000]),
                    _ => self.segment(rng, to, ACK),
                };
                let mut parts = packet::fragments(&whole, *[80, 600].choose(rng).unwrap());
                parts.truncate(3);
                parts.retain(|_| rng.random_bool(0.9));
                parts
            }
        }
    }
}

fn damage(rng: &mut ChaCha8Rng, frame: &mut Vec<u8>) {
    let somewhere = rng.random_range(0..frame.len().min(120));
    match rng.random_range(0..8) {
        0 => frame.truncate(somewhere.max(14)),
        1 => frame.extend(PAYLOAD),
        2 => frame[somewhere] = *[0, 1, 6, 17, 44, 58, 0x45, 0xFF].choose(rng).unwrap(),
        _ => frame[somewhere] ^= 1 << rng.random_range(0..8),
    }
    if frame[12..14] == packet::IPV4 && rng.random_bool(0.9) {
        mend_checksum(frame, 14);
    }
}
