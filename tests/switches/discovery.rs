//! Neighbour discovery at the edge, and what a host sends by itself when it boots.

use etherparse::{SlicedPacket, TransportSlice};
use mlsnet::unstable::packet::{Addresses, discovery, tagged};
use mlsnet::unstable::pipeline::wire::LabelHeader;
use mlsnet::unstable::pipeline::{ProgramParameters, Reason};
use mlsnet::unstable::policy::{Mac, Protocol};

use crate::rig::{self, DATAGRAM, ENDPOINTS, Kind, PAPER, PAYLOAD, PING, Rig};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            a_host_resolves_its_peers_and_its_gateways_alone,
            one_mac_may_be_on_two_vlans_of_a_port,
            a_booting_host_is_no_spoofer
        ]
    );
}

fn a_host_resolves_its_peers_and_its_gateways_alone(kind: Kind) {
    let rig = Rig::loaded(kind, ENDPOINTS);
    let request =
        |host: &str, src, dst| Addresses { src_mac: rig.host(host).mac, ..rig.addresses_of(src, dst) };
    for (host, src, dst, mac, flags) in [
        ("guest", "2001:db8::1", "2001:db8::3", "02:00:0a:00:00:03", 0x60),
        ("guest", "fe80::77", "2001:db8::3", "02:00:0a:00:00:03", 0x60),
        ("guest", "2001:db8::1", "2001:db8::fe", "02:00:0a:00:00:fe", 0xE0),
        ("desk", "2001:db8::2", "fe80::1", "02:01:00:00:00:01", 0xE0),
        ("low", "2001:db8::7", "2001:db8::1", "02:00:0a:00:00:01", 0x60),
    ] {
        let (asked, host) = (request(host, src, dst), rig.host(host));
        let journey = rig.inject(host.at, tagged([&asked.request(), PAYLOAD].concat(), host.vlan));
        let [(at, reply)] = &journey.exits[..] else { panic!("{src} asked for {dst}: {journey:?}") };
        assert_eq!((*at, journey.hops.len()), (host.at, 0));
        // Another crate's parser reads the reply, and checks its checksum.
        let Some(TransportSlice::Icmpv6(message)) = SlicedPacket::from_ethernet(reply).unwrap().transport
        else {
            panic!()
        };
        let [target, asker] = [dst, src].map(|ip| ip.parse::<std::net::Ipv6Addr>().unwrap().octets());
        assert!(message.is_checksum_valid(target, asker));
        assert_eq!((message.type_u8(), message.bytes5to8()), (136, [flags, 0, 0, 0]));
        assert_eq!(message.payload(), [&target[..], &[2, 1], &mac.parse::<Mac>().unwrap().0].concat());
        assert_eq!(*reply, tagged(discovery::reply(asked, mac.parse().unwrap(), flags == 0xE0), host.vlan));
    }
    // A host may ask from any address, its own or not, so the answer shows it nothing of who owns that one.
    for (host, src, dst) in [
        ("guest", "10.0.0.101", "10.0.0.3"),
        ("twin1", "10.0.0.3", "10.0.0.101"),
        ("router", "8.8.8.8", "10.0.0.1"),
        ("router", "10.0.0.2", "10.0.0.1"),
        ("router", "2001:db8::99", "2001:db8::1"),
        ("router", "2001:db8::2", "2001:db8::1"),
    ] {
        let (asked, at) = (request(host, src, dst), rig.host(host).at);
        assert_eq!(
            rig.inject(at, asked.request()).exits,
            [(at, discovery::reply(asked, asked.dst_mac, false))]
        );
    }

    let refuses = |frame, reason| rig.assert_refuses("guest", frame, reason);
    // A stranger is refused just as an address behind the router is, so the two cannot be told apart.
    for dst in ["2001:db8::2", "2001:db8::99", "fe80::1"] {
        refuses(request("guest", "2001:db8::1", dst).request(), Reason::ArpRefused);
    }
    for dst in ["10.0.0.2", "10.0.0.99"] {
        refuses(request("guest", "10.0.0.1", dst).request(), Reason::ArpRefused);
    }
    // Nor does another host's address get it that host's answers.
    refuses(request("guest", "2001:db8::2", "2001:db8::6").request(), Reason::ArpRefused);
    refuses(request("guest", "10.0.0.2", "10.0.0.6").request(), Reason::ArpRefused);
    let (to_peer, solicitation) = (
        rig.addresses_of("2001:db8::1", "2001:db8::fe"),
        request("guest", "2001:db8::1", "2001:db8::fe").request(),
    );
    refuses(to_peer.ip(Protocol::ICMPV6, 0, &solicitation[54..]), Reason::Malformed);
    for kind in (130..=137).chain([143]) {
        refuses(to_peer.icmp(kind, 1, 0, PAYLOAD), Reason::Routine);
    }

    // Nor can a switch bring a host an advertisement or a solicitation, under a label that passes any ICMP.
    let to_low = rig.addresses_of("2001:db8::1", "2001:db8::7");
    let ((at, genuine), width) = (
        rig.inject(rig.host("guest").at, to_low.frame(PING, PAYLOAD)).hops.remove(0),
        ProgramParameters::STOCK_WIDTH,
    );
    let labelled = |frame: Vec<u8>| LabelHeader::of_frame(&genuine, width).unwrap().onto(&frame, width);
    assert_eq!(rig.inject(at, labelled(to_low.icmp(200, 0, 0, PAYLOAD))).exits.len(), 1);
    rig.assert_drops(at, labelled(to_low.icmp(136, 0, 0, PAYLOAD)), "s2", Reason::Routine);
    let mut solicitation = to_low.icmp(135, 0, 0, PAYLOAD);
    solicitation[21] = 255;
    rig.assert_drops(at, labelled(solicitation), "s2", Reason::Malformed);
}

fn one_mac_may_be_on_two_vlans_of_a_port(kind: Kind) {
    let with_mac =
        |text: &str, vlan| rig::edited(text, vlan, &format!("{vlan} mac = \"02:00:00:00:00:77\","));
    let rig = Rig::loaded(kind, &with_mac(&with_mac(ENDPOINTS, "vlan = 10,"), "vlan = 20,"));
    for from in ["low", "desk"] {
        let frame = rig.frame(from, "high", DATAGRAM);
        let exits = rig.inject(rig.host(from).at, tagged(frame.clone(), rig.host(from).vlan)).exits;
        assert_eq!(exits, [(rig.host("high").at, tagged(frame, rig.host("high").vlan))]);
    }
    let as_high = tagged(rig.between("high", "desk").frame(DATAGRAM, PAYLOAD), rig.host("low").vlan);
    rig.assert_drops(rig.host("low").at, as_high, "s2", Reason::SpoofedIp);
    rig.run("verify --live").exits(0);
}

fn a_booting_host_is_no_spoofer(kind: Kind) {
    for (policy, host, own) in [(ENDPOINTS, "guest", "10.0.0.1"), (PAPER, "adversary", "10.0.0.1")] {
        let rig = Rig::loaded(kind, policy);
        let from = |src, dst| Addresses {
            src_mac: rig.host(host).mac,
            dst_mac: Mac([0x33, 0x33, 0, 0, 0, 1]),
            ..rig.addresses_of(src, dst)
        };
        let listener_report = [&[58, 0, 5, 2, 0, 0, 1, 0][..], &[143, 0, 0, 0, 0, 0, 0, 0]].concat();
        for frame in [
            from("0.0.0.0", own).request(),
            from(own, own).request(),
            from("0.0.0.0", "255.255.255.255").udp(68, 67, PAYLOAD),
            from("::", "2001:db8::1").request(),
            from("fe80::77", "ff02::2").icmp(133, 0, 0, &[]),
            from("::", "ff02::16").ip(Protocol(0), 0, &listener_report),
        ] {
            rig.assert_refuses(host, frame, Reason::Routine);
        }
        // Any other packet from no address is still a spoof.
        rig.assert_refuses(host, from("0.0.0.0", "10.0.0.5").frame(DATAGRAM, PAYLOAD), Reason::SpoofedIp);
        if policy == ENDPOINTS {
            rig.assert_refuses(host, from("::", "2001:db8::3").frame(DATAGRAM, PAYLOAD), Reason::SpoofedIp);
            for src in ["fe80::77", "2001:db8::1"] {
                rig.assert_refuses(host, from(src, "ff02::1").frame(PING, PAYLOAD), Reason::NoFlow);
            }
        }
    }
}
