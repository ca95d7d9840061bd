//! The packets by which the switches show whether a corruption matters.

use std::collections::BTreeMap;
use std::net::IpAddr;

use mlsnet::unstable::packet::{Addresses, Segment, fragments, tagged};
use mlsnet::unstable::pipeline::tables::{deliver, forward, waiver};
use mlsnet::unstable::pipeline::wire::LabelHeader;
use mlsnet::unstable::pipeline::{LatticeHash, PairHash, RouteHash, Table, WaiverHash};
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{
    Categories, Category, Family, Host, Label, Level, Peer, Policy, Protocol, SwitchPort,
};
use mlsnet::unstable::runtime::DesiredState;

pub type Frames = Vec<(SwitchPort, Vec<u8>)>;

/// Bursts of frames, each of which is sent when the one before it has landed. A script opens whatever
/// conversation it needs, on a port of its own, so it fares the same however often it is played.
pub type Script = Vec<Frames>;

const DATA: &[u8] = b"data";
/// A port, or an echo's identifier, from which nobody opens a conversation.
const UNOPENED: u16 = 39_999;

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

fn sent_by(host: &Host, frame: Vec<u8>) -> (SwitchPort, Vec<u8>) {
    (host.at, tagged(frame, host.vlan))
}

/// What every host sends every other, in each family. With state, hosts that have a flow hold conversations.
pub fn from_hosts(policy: &Policy) -> Vec<Script> {
    let mut scripts = Vec::new();
    let mut client_ports = 40_000..;
    for (from_id, from) in policy.hosts.iter() {
        for (to_id, to) in policy.hosts.iter() {
            for family in from.families_with(to) {
                let addresses = Addresses::in_family(from, to, family);
                let singles = singles(policy, from, addresses);
                scripts.extend(singles.into_iter().map(|frame| vec![vec![frame]]));
                if policy.stateful && policy.pair_of(from_id, to_id).is_some() {
                    let talk = Talk { client: from, server: to, addresses };
                    let mut talks = Vec::new();
                    for (service, port) in [80, 22, 21, 23].into_iter().zip(&mut client_ports) {
                        talks.push(talk.tcp(port, service));
                    }
                    for (service, port) in [2, 65535].into_iter().zip(&mut client_ports) {
                        talks.push(talk.udp(port, service));
                    }
                    talks.push(talk.echo(client_ports.next().unwrap()));
                    // An object only tries to open. Its subject's answer would open a conversation the other way round.
                    let is_subject =
                        policy.flows.values().any(|flow| flow.subject == from_id && flow.object == to_id);
                    for mut script in talks {
                        if !is_subject {
                            script.truncate(1);
                        }
                        scripts.push(script);
                    }
                }
            }
        }
    }
    scripts
}

/// Frames that depend on no other: every packet that needs no conversation, requests for the receiver and the
/// gateway, a datagram to and from behind a router, and a segment from every host under this one's address.
fn singles(policy: &Policy, from: &Host, addresses: Addresses) -> Frames {
    let ip = |ipv4: &str, ipv6: &str| -> IpAddr {
        if addresses.family() == Family::V4 { ipv4 } else { ipv6 }.parse().unwrap()
    };
    let stands_alone = |packet: &Packet| match *packet {
        _ if !policy.stateful => true,
        Packet::Tcp { src, opens, .. } => src == 5000 && !opens,
        Packet::Udp { src, .. } => src == 1,
        Packet::Other(_) => true,
        _ => false,
    };
    let behind = ip("10.9.0.1", "2001:db8:9::1");
    let mut frames = vec![
        addresses.request(),
        Addresses { dst_ip: ip("10.0.0.254", "2001:db8::fe"), ..addresses }.request(),
        Addresses { dst_ip: behind, ..addresses }.udp(1, 2, DATA),
        Addresses { src_ip: behind, ..addresses }.udp(1, 2, DATA),
    ];
    frames.extend(packets().into_iter().filter(stands_alone).map(|packet| addresses.frame(packet, DATA)));
    let segment = addresses.frame(Packet::Tcp { src: 5000, dst: 80, opens: false, payload: false }, &[]);
    let spoofs = policy.hosts.values().map(|other| sent_by(other, segment.clone()));
    frames.into_iter().map(|frame| sent_by(from, frame)).chain(spoofs).collect()
}

/// A client's attempts at conversations with a server, whether or not the policy permits them.
struct Talk<'a> {
    client: &'a Host,
    server: &'a Host,
    /// From the client to the server.
    addresses: Addresses,
}

impl Talk<'_> {
    fn tcp(&self, port: u16, service: u16) -> Script {
        let segment = |src, dst, flags, seq, ack, payload| Segment {
            src,
            dst,
            seq,
            ack,
            flags,
            window: u16::MAX,
            payload,
        };
        let ask = |flags, seq, ack, payload| {
            sent_by(self.client, self.addresses.tcp(segment(port, service, flags, seq, ack, payload)))
        };
        let answer = |port, flags, seq, ack, payload| {
            sent_by(
                self.server,
                self.addresses.reversed().tcp(segment(service, port, flags, seq, ack, payload)),
            )
        };
        vec![
            vec![ask(Segment::SYN, 0, 0, &[][..])],
            vec![answer(port, Segment::SYN | Segment::ACK, 0, 1, &[][..])],
            vec![ask(Segment::ACK, 1, 1, DATA)],
            vec![answer(port, Segment::ACK, 1, 5, DATA), answer(UNOPENED, Segment::ACK, 1, 5, &[])],
            vec![ask(Segment::RST, 5, 0, &[])],
        ]
    }

    fn udp(&self, port: u16, service: u16) -> Script {
        let back = self.addresses.reversed();
        let query = self.addresses.udp(port, service, DATA);
        let large = self.addresses.udp(port, service, &[7; 1600]);
        let mut answers = fragments(&back.udp(service, port, &[7; 1600]), 1500);
        answers.extend([back.udp(service, UNOPENED, DATA), back.unreachable(&query)]);
        vec![
            fragments(&large, 1500).into_iter().map(|frame| sent_by(self.client, frame)).collect(),
            answers.into_iter().map(|frame| sent_by(self.server, frame)).collect(),
        ]
    }

    fn echo(&self, id: u16) -> Script {
        let [request, reply] = if self.addresses.family() == Family::V4 { [8, 0] } else { [128, 129] };
        let answer = |id| sent_by(self.server, self.addresses.reversed().icmp(reply, 0, id, DATA));
        vec![
            vec![sent_by(self.client, self.addresses.icmp(request, 0, id, DATA))],
            vec![answer(id), answer(UNOPENED)],
        ]
    }
}

/// From every link: each level, waiver and single extra category on every route, and every packet
/// to every host. From one link of each switch: every packet under labels that lack a category.
pub fn from_links(policy: &Policy, desired: &DesiredState) -> Frames {
    let width = desired.program.parameters.width;
    let mut frames = Vec::new();
    let lattice = LatticeHash::of(&policy.lattice, width);
    let [desk, vault] = ["desk", "vault"].map(|name| &policy.hosts[policy.host_named(name).unwrap()]);
    let anyone = Addresses::between(desk, vault);
    let plain = Packet::Tcp { src: 5000, dst: 80, opens: false, payload: false };
    // With state, a lone fragment shares the verdict of whichever first fragment came last.
    let packets =
        || packets().into_iter().filter(|packet| !(policy.stateful && matches!(packet, Packet::Fragment(_))));
    let least = Categories::from_iter([Category::IP, Category::TCP]);
    for (switch, entries) in desired.entries.iter() {
        let waivers = Table::Waiver.rows::<waiver::Match, waiver::Waive>(entries).map(|(key, _)| key.waiver);
        let waivers: Vec<_> = waivers.chain([WaiverHash::NONE]).collect();
        let routes = Table::Forward.rows::<forward::Match, forward::PassOn>(entries);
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
                frames
                    .push((SwitchPort { switch, port }, header.onto(&addresses.frame(packet, DATA), width)));
            };
            for (key, _) in Table::Deliver.rows::<deliver::Match, deliver::HandOver>(entries) {
                let [from, to] =
                    [key.src_host, key.dst_host].map(|uid| &policy.hosts[policy.host_of(uid).unwrap()]);
                let addresses = Addresses::between(from, to);
                let names = (key.pair, key.waiver, RouteHash::ARRIVED);
                for packet in packets() {
                    send(addresses, packet, names, key.level, key.categories.clone());
                }
            }
            for &route in routes.values() {
                for (level, &waiver) in
                    (0..4).flat_map(|level| waivers.iter().map(move |waiver| (level, waiver)))
                {
                    send(anyone, plain, (PairHash(0), waiver, route), Level(level), least.clone());
                }
                for extra in (0..8).map(Category) {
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
                for (lacking, packet) in
                    [2, 3, 4, 6, 7].into_iter().flat_map(|bit| packets().map(move |packet| (bit, packet)))
                {
                    let categories = (0..8).filter(|&bit| bit != lacking).map(Category).collect();
                    send(anyone, packet, (PairHash(0), WaiverHash::NONE, route), Level(0), categories);
                }
            }
        }
    }
    frames
}
