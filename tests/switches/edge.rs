//! What the first switch makes of a host's packets.

use mlsnet::unstable::packet::Addresses;
use mlsnet::unstable::pipeline::Reason;
use mlsnet::unstable::pipeline::wire::PROBE_ETHERTYPE;
use mlsnet::unstable::policy::Protocol;
use mlsnet::unstable::policy::access::Packet;

use crate::rig::{
    self, CORPORATE, DATAGRAM, Kind, PAPER, PAYLOAD, PING, Rig, by_family, contains, edited, mend_checksum,
    segment, syn, transport,
};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(suite, &[], [arp_is_answered_at_the_edge_for_peers_and_the_gateway_alone]);
    rig::tests_in_both_families!(
        suite,
        &[],
        [
            a_host_can_send_only_as_itself,
            odd_packets_are_dropped_each_for_its_reason,
            no_payload_goes_down_a_one_way_flow,
            bytes_after_the_ip_packet_and_the_destination_mac_carry_nothing,
            the_back_channel_can_be_shut_or_opened,
            only_the_subject_opens,
            a_source_port_does_not_open_a_forbidden_destination_port,
            ping_is_only_ping,
            a_fragment_never_slips_past_a_port_rule,
        ]
    );
}

/// A frame with bytes written over it, and the IP checksum made right again.
fn patched(frame: &[u8], at: usize, bytes: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    frame[at..at + bytes.len()].copy_from_slice(bytes);
    mend_checksum(&mut frame, 14);
    frame
}

/// The first fragment of a frame's packet, with all of its content.
fn first_fragment(frame: &[u8]) -> Vec<u8> {
    let (addresses, packet) = mlsnet::unstable::packet::read(frame).unwrap();
    addresses.ip(packet.protocol(), 0x2000, &frame[transport()..])
}

fn a_host_can_send_only_as_itself(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    assert!(rig.delivers("adversary", "public", syn(80)));
    let (own, secret) = (rig.between("adversary", "public"), rig.between("secret", "archive"));
    let refuses = |frame, reason| rig.assert_refuses("adversary", frame, reason);
    refuses(Addresses { src_ip: secret.src_ip, ..own }.frame(syn(80), PAYLOAD), Reason::SpoofedIp);
    refuses(Addresses { src_mac: secret.src_mac, ..own }.frame(syn(80), PAYLOAD), Reason::SpoofedMac);
    refuses(rig.frame("public", "adversary", syn(80)), Reason::SpoofedMac);
    refuses(rig.frame("adversary", "secret", syn(80)), Reason::NoFlow);

    // Not even the label that its switch would have given the packet.
    let (_, labelled) = rig.send("secret", "archive", PING).hops.remove(0);
    rig.assert_refuses("secret", labelled, Reason::HostLabel);
    refuses(
        [&[0; 6][..], &own.src_mac.0, &PROBE_ETHERTYPE.to_be_bytes(), &[7; 22]].concat(),
        Reason::StrayProbe,
    );
    rig.assert_drops(rig.port("s1:9"), own.frame(syn(80), PAYLOAD), "s1", Reason::UnknownPort);
}

fn arp_is_answered_at_the_edge_for_peers_and_the_gateway_alone(kind: Kind) {
    let rig =
        Rig::loaded(kind, &edited(PAPER, r#""10.0.0.1/24","#, r#""10.0.0.1/24", gateway = "10.0.0.254","#));
    let (at, peer) = (rig.host("adversary").at, rig.between("adversary", "public"));
    let journey = rig.inject(at, [peer.request(), PAYLOAD.to_vec()].concat());
    let (asker, wanted) = (&peer.src_mac.0[..], &peer.dst_mac.0[..]);
    let reply =
        [asker, wanted, &[8, 6, 0, 1, 8, 0, 6, 4, 0, 2], wanted, &[10, 0, 0, 5], asker, &[10, 0, 0, 1]]
            .concat();
    assert_eq!((journey.hops, journey.exits), (vec![], vec![(at, reply.clone())]));
    let gateway = rig.inject(at, Addresses { dst_ip: [10, 0, 0, 254].into(), ..peer }.request());
    assert_eq!(
        gateway.exits.iter().map(|(at, reply)| (*at, &reply[28..32])).collect::<Vec<_>>(),
        [(at, &[10, 0, 0, 254][..])]
    );

    let refuses = |frame, reason| rig.assert_refuses("adversary", frame, reason);
    let with = |at: usize, byte| [&peer.request()[..at], &[byte], &peer.request()[at + 1..]].concat();
    refuses(rig.between("adversary", "secret").request(), Reason::ArpRefused);
    refuses(with(21, 2), Reason::ArpRefused);
    refuses(with(27, 99), Reason::SpoofedMac);
    refuses(with(15, 6), Reason::Malformed);
    rig.assert_drops(rig.port("s2:3"), reply, "s2", Reason::Unlabelled);
}

fn odd_packets_are_dropped_each_for_its_reason(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let frame = |packet| rig.frame("secret", "archive", packet);
    let (tcp, udp, icmp) = (frame(segment(40_000, 80, true)), frame(DATAGRAM), frame(PING));
    let mut bad_checksum = udp.clone();
    bad_checksum[24] ^= 1;
    let (udp_length, tcp_words) = (transport() + 4, transport() + 12);
    let ip_content =
        |frame: &[u8], bytes: u8| patched(frame, by_family(16, 18), &[0, bytes + by_family(20, 0)]);
    let mut cases = vec![
        (udp[..10].to_vec(), Reason::Malformed),
        (udp[..30].to_vec(), Reason::Malformed),
        (tcp[..tcp.len() - 1].to_vec(), Reason::BadLength),
        (patched(&udp, udp_length, &[0, 8]), Reason::BadLength),
        (patched(&ip_content(&udp, 4), udp_length, &[0, 4]), Reason::BadLength),
        (patched(&tcp, tcp_words, &[0x40]), Reason::BadLength),
        (patched(&tcp, tcp_words, &[0xf0]), Reason::BadLength),
        (ip_content(&icmp, 4), Reason::BadLength),
        (frame(Packet::Other(Protocol(47))), Reason::NoCategory),
        (patched(&udp, 12, &[0x88, 0xa8]), Reason::EtherType),
    ];
    let fragment = frame(Packet::Fragment(Protocol::UDP));
    let ipv4 = vec![
        (bad_checksum, Reason::BadChecksum),
        (patched(&udp, 12, &[0x86, 0xdd]), Reason::IpOptions),
        (patched(&udp, 12, &[0x81, 0x00]), Reason::EtherType),
        (patched(&udp, 14, &[0x46]), Reason::IpOptions),
        (patched(&udp, 14, &[0x65]), Reason::IpOptions),
        (patched(&fragment, 16, &[0, 19]), Reason::BadLength),
    ];
    let mut ipv6 =
        vec![(patched(&udp, 14, &[0x50]), Reason::IpOptions), (ip_content(&fragment, 7), Reason::BadLength)];
    // Each extension header and the ICMP of IPv4, on their own and after a fragment header.
    for protocol in [0, 1, 43, 60, 135, 139, 140].map(Protocol) {
        let addresses = rig.between("secret", "archive");
        ipv6.extend([0, 185].map(|offset| (addresses.ip(protocol, offset, PAYLOAD), Reason::IpOptions)));
    }
    ipv6.push((frame(Packet::Fragment(Protocol(44))), Reason::IpOptions));
    cases.extend(by_family(ipv4, ipv6));
    cases.into_iter().for_each(|(frame, reason)| rig.assert_refuses("secret", frame, reason));
}

fn no_payload_goes_down_a_one_way_flow(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    assert!([syn(80), segment(40_000, 80, true), DATAGRAM, PING].iter().all(|&packet| rig.delivers(
        "confidential",
        "secret",
        packet
    )));
    assert!(rig.delivers("secret", "confidential", segment(80, 40_000, false)));
    let fragments = [Protocol::TCP, Protocol::UDP, Protocol::ICMP].map(Packet::Fragment);
    for packet in
        [segment(80, 40_000, true), DATAGRAM, Packet::Icmp { kind: 0, code: 0 }].into_iter().chain(fragments)
    {
        rig.assert_refuses("secret", rig.frame("secret", "confidential", packet), Reason::NotPermitted);
    }
    // A first fragment that looks like an empty segment.
    let empty = rig.frame("secret", "confidential", segment(80, 40_000, false));
    rig.assert_refuses("secret", first_fragment(&empty), Reason::NotPermitted);
}

fn bytes_after_the_ip_packet_and_the_destination_mac_carry_nothing(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    // Across links, and within one switch.
    for (from, to) in [("secret", "confidential"), ("adversary", "public")] {
        let empty = rig.frame(from, to, segment(80, 40_000, false));
        let journey = rig.inject(rig.host(from).at, [&PAYLOAD[..6], &empty[6..], PAYLOAD].concat());
        assert_eq!(journey.exits, [(rig.host(to).at, empty)]);
        assert!(!journey.hops.iter().any(|(_, frame)| contains(frame, &PAYLOAD[..6])));
    }
}

fn the_back_channel_can_be_shut_or_opened(kind: Kind) {
    for (setting, passes) in [("none", false), ("open", true)] {
        let rig = Rig::loaded(kind, &format!("{PAPER}back_channel = \"{setting}\""));
        assert!(rig.delivers("confidential", "secret", DATAGRAM));
        for packet in [segment(80, 40_000, false), segment(80, 40_000, true), DATAGRAM] {
            assert_eq!(rig.delivers("secret", "confidential", packet), passes, "{setting}: {packet:?}");
        }
    }
}

fn only_the_subject_opens(kind: Kind) {
    let rig = Rig::loaded(kind, CORPORATE);
    assert!(rig.delivers("dev1", "git", syn(22)) && rig.delivers("dev1", "git", PING));
    let opening = rig.frame("git", "dev1", Packet::Tcp { src: 22, dst: 40_000, opens: true, payload: false });
    assert_eq!(
        rig.inject(rig.host("git").at, patched(&opening, transport() + 13, &[0x12])).exits.len(),
        1,
        "SYN with ACK"
    );
    for frame in [patched(&opening, transport() + 13, &[0xc2]), opening, rig.frame("git", "dev1", PING)] {
        rig.assert_refuses("git", frame, Reason::NotPermitted);
    }

    // An echo request opens whatever its code, even where the back channel is open.
    let rig = Rig::loaded(kind, &format!("{PAPER}back_channel = \"open\""));
    let request = rig.frame("secret", "confidential", Packet::Icmp { kind: 8, code: 1 });
    rig.assert_refuses("secret", request, Reason::NotPermitted);
}

fn a_source_port_does_not_open_a_forbidden_destination_port(kind: Kind) {
    let rig = Rig::loaded(kind, CORPORATE);
    assert!(rig.delivers("guest", "news", syn(80)) && rig.delivers("guest", "news", syn(8099)));
    let refuses = |from, to, src, dst, reason| {
        for opens in [true, false] {
            rig.assert_refuses(
                from,
                rig.frame(from, to, Packet::Tcp { src, dst, opens, payload: false }),
                reason,
            );
        }
    };
    refuses("guest", "news", 80, 22, Reason::NotInLabel);
    refuses("guest", "news", 22, 80, Reason::NotInLabel);
    refuses("guest", "news", 40_000, 8100, Reason::NotInLabel);
    refuses("guest", "news", 80, 3306, Reason::NotPermitted);
    // In the label, and taken away by `only`.
    refuses("dev1", "git", 22, 631, Reason::NotPermitted);
    refuses("dev1", "git", 631, 22, Reason::NotPermitted);
}

fn ping_is_only_ping(kind: Kind) {
    let rig = Rig::loaded(kind, CORPORATE);
    assert!(rig.delivers("git", "dev1", Packet::Icmp { kind: 0, code: 0 }));
    rig.assert_refuses("dev1", first_fragment(&rig.frame("dev1", "git", PING)), Reason::NotInLabel);
    for (kind, code) in [(8, 1), (13, 0), (3, 3)] {
        rig.assert_refuses("dev1", rig.frame("dev1", "git", Packet::Icmp { kind, code }), Reason::NotInLabel);
    }
}

fn a_fragment_never_slips_past_a_port_rule(kind: Kind) {
    let fragment = Packet::Fragment(Protocol::UDP);
    assert!(Rig::loaded(kind, PAPER).delivers("secret", "archive", fragment));
    let rig =
        Rig::loaded(kind, &format!("{PAPER}\n[categories]\nDNS = {{ protocol = \"udp\", ports = [53] }}"));
    assert!(rig.delivers("secret", "archive", DATAGRAM));
    let first = first_fragment(&rig.frame("secret", "archive", DATAGRAM));
    assert!(rig.delivers("secret", "archive", Packet::Udp { src: 1, dst: 2 }));
    for (src, dst) in [(53, 7000), (7000, 53)] {
        rig.assert_refuses(
            "secret",
            rig.frame("secret", "archive", Packet::Udp { src, dst }),
            Reason::NotInLabel,
        );
    }
    for frame in [first, rig.frame("secret", "archive", fragment)] {
        rig.assert_refuses("secret", frame, Reason::NotInLabel);
    }
}
