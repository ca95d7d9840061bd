//! Hosts with many addresses, routers, shared ports and tags.

use mlsnet::unstable::packet::{self, Addresses, Conversation, Segment, tagged};
use mlsnet::unstable::pipeline::wire::LabelHeader;
use mlsnet::unstable::pipeline::{ProgramParameters, Reason};
use mlsnet::unstable::policy::{Family, Vlan};

use crate::rig::{self, DATAGRAM, ENDPOINTS, Kind, PAYLOAD, Rig, edited, syn};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            the_longest_prefix_decides_where_a_packet_goes,
            a_router_can_send_only_from_what_it_owns,
            a_conversation_is_between_two_addresses,
            tags_keep_the_hosts_of_one_port_apart,
            a_back_channel_works_between_two_tags,
            one_vlan_cannot_push_out_the_fragments_of_another,
            a_choice_of_addresses_slows_a_higher_subjects_syns,
        ]
    );
}

/// The host that a frame from `from` reaches, if any. It must arrive unchanged, but for its tag.
#[track_caller]
fn receiver<'a>(rig: &'a Rig, from: &str, frame: Vec<u8>) -> Option<&'a str> {
    let journey = rig.inject(rig.host(from).at, tagged(frame.clone(), rig.host(from).vlan));
    let (at, arrived) = journey.exits.first()?;
    let to =
        rig.policy.hosts.values().find(|host| host.at == *at && arrived.starts_with(&host.mac.0)).unwrap();
    assert_eq!(*arrived, tagged(frame, to.vlan));
    Some(&to.name)
}

fn the_longest_prefix_decides_where_a_packet_goes(kind: Kind) {
    let quarantined = edited(ENDPOINTS, "vault  = { ", "vault  = { quarantine = true, ");
    for (policy, vault) in [(ENDPOINTS, Some("vault")), (&quarantined, None)] {
        let rig = Rig::loaded(kind, policy);
        for (dst, from_guest, from_desk) in [
            ("8.8.8.8", Some("router"), None),
            ("10.8.255.255", Some("router"), None),
            ("10.10.0.0", Some("router"), None),
            ("2001:db8:a::", Some("router"), None),
            ("10.9.0.0", None, vault),
            ("10.9.255.255", None, vault),
            ("10.0.0.6", None, vault),
            ("2001:db8::6", None, vault),
            ("2001:db8:9:ffff::1", None, vault),
            ("10.0.0.8", None, Some("high")),
            ("2001:db8::7", Some("low"), None),
            ("10.0.0.5", None, None),
            ("224.0.0.251", None, None),
            ("255.255.255.255", None, None),
            ("127.0.0.1", None, None),
            ("169.254.1.1", None, None),
            ("ff02::1", None, None),
            ("fe80::1", None, None),
            ("::ffff:8.8.8.8", None, None),
        ] {
            let sources =
                if dst.contains(':') { ["2001:db8::1", "2001:db8::2"] } else { ["10.0.0.101", "10.0.0.2"] };
            let send = |host, src| receiver(&rig, host, rig.addresses_of(src, dst).frame(DATAGRAM, PAYLOAD));
            assert_eq!(
                [send("guest", sources[0]), send("desk", sources[1])],
                [from_guest, from_desk],
                "to {dst}"
            );
        }
    }
}

fn a_router_can_send_only_from_what_it_owns(kind: Kind) {
    let rig = Rig::loaded(kind, &format!("{ENDPOINTS}[[flows]]\nsubject = \"router\"\nobject = \"guest\"\n"));
    let width = ProgramParameters::STOCK_WIDTH;
    for (own, dst, others) in [
        ("8.8.8.8", "10.0.0.1", &["10.0.0.3", "10.0.0.2", "10.9.0.1", "127.0.0.1", "224.0.0.1"][..]),
        ("2001:db8:a::1", "2001:db8::1", &["2001:db8::3", "2001:db8:9::1", "::1", "::ffff:10.0.0.254"]),
    ] {
        let frame = |src| {
            Addresses { src_mac: rig.host("router").mac, ..rig.addresses_of(src, dst) }
                .frame(DATAGRAM, PAYLOAD)
        };
        assert_eq!(receiver(&rig, "router", frame(own)), Some("guest"));
        let (at, genuine) = rig.inject(rig.host("router").at, frame(own)).hops.remove(0);
        for other in others {
            rig.assert_refuses("router", frame(other), Reason::SpoofedIp);
            // If the router's switch lets it through, the last one does not.
            let forged = LabelHeader::of_frame(&genuine, width).unwrap().onto(&frame(other), width);
            rig.assert_drops(at, forged, "s1", Reason::UnknownPair);
        }
    }
}

fn a_conversation_is_between_two_addresses(kind: Kind) {
    let rig = Rig::loaded(kind, ENDPOINTS);
    for [own, far, other, router] in [
        ["10.0.0.1", "8.8.8.8", "8.8.4.4", "10.0.0.254"],
        ["2001:db8::1", "2001:db8:a::1", "2001:db8:b::1", "2001:db8::fe"],
    ] {
        let passes = |frame| receiver(&rig, "router", frame) == Some("guest");
        let (query, answer) = (
            |dst| rig.addresses_of(own, dst).udp(4000, 53, PAYLOAD),
            |src| rig.addresses_of(src, own).udp(53, 4000, PAYLOAD),
        );
        let error = |src, about| rig.addresses_of(src, own).unreachable(&query(about));
        assert!(!passes(answer(far)) && !passes(error(router, far)));
        assert_eq!(receiver(&rig, "guest", query(far)), Some("router"));
        assert_eq!([far, other].map(|src| passes(answer(src))), [true, false]);
        // Any router on the way may report an error, but only about that conversation.
        assert_eq!(
            [error(far, far), error(router, far), error(router, other)].map(passes),
            [true, true, false]
        );
    }
    assert_eq!(
        receiver(&rig, "router", rig.addresses_of("8.8.8.8", "10.0.0.101").udp(53, 4000, PAYLOAD)),
        None
    );
    // Nor may another peer.
    let about_it = rig
        .addresses_of("10.0.0.3", "10.0.0.1")
        .unreachable(&rig.addresses_of("10.0.0.1", "8.8.8.8").udp(4000, 53, PAYLOAD));
    assert_eq!(receiver(&rig, "twin1", about_it), None);

    // Where either host may open, neither keeps state, and still an error must be about its sender's addresses.
    let rig = Rig::loaded(
        kind,
        &format!("{ENDPOINTS}[[flows]]\nsubject = \"router\"\nobject = \"guest\"\nonly = [\"UDP\"]"),
    );
    let error = |about| {
        rig.addresses_of("10.0.0.254", "10.0.0.1")
            .unreachable(&rig.addresses_of("10.0.0.1", about).udp(4000, 7000, PAYLOAD))
    };
    assert_eq!(
        ["8.8.8.8", "10.0.0.3"].map(|about| receiver(&rig, "router", error(about))),
        [Some("guest"), None]
    );
}

fn tags_keep_the_hosts_of_one_port_apart(kind: Kind) {
    let rig = Rig::loaded(kind, ENDPOINTS);
    let names = ["guest", "desk", "twin1", "twin2", "low", "high"];
    let pairs = names.iter().flat_map(|&from| names.map(|to| (from, to)));
    let reached = pairs.filter(|&(from, to)| {
        receiver(
            &rig,
            from,
            rig.addresses_of(&rig.host(from).ip().to_string(), &rig.host(to).ip().to_string())
                .udp(4000, 7000, PAYLOAD),
        )
        .is_some_and(|receiver| receiver == to)
    });
    assert_eq!(
        Vec::from_iter(reached),
        [("guest", "twin1"), ("guest", "twin2"), ("guest", "low"), ("desk", "high"), ("low", "high")]
    );

    let (up, tag) =
        (rig.frame("low", "high", DATAGRAM), |frame: &[u8], id| tagged(frame.to_vec(), Some(Vlan(id))));
    // On a shared port, a host is known by its MAC and its tag together.
    for frame in [up.clone(), tag(&up, 20), tag(&up, 11)] {
        rig.assert_refuses("low", frame, Reason::SpoofedMac);
    }
    for frame in [tag(&up, 0), tag(&tag(&up, 20), 10), tag(&tag(&up, 10), 10)] {
        rig.assert_refuses("low", frame, Reason::WrongVlan);
    }
    // The Public host knows all of the Secret one's addresses, and has only its own tag.
    let as_high = rig.between("high", "desk");
    rig.assert_refuses("low", tag(&as_high.frame(DATAGRAM, PAYLOAD), 10), Reason::SpoofedMac);
    rig.assert_refuses("low", tag(&as_high.request(), 10), Reason::SpoofedMac);
    let own_mac = Addresses { src_mac: rig.host("low").mac, ..as_high };
    rig.assert_refuses("low", tag(&own_mac.frame(DATAGRAM, PAYLOAD), 10), Reason::SpoofedIp);
    rig.assert_refuses("low", tag(&rig.frame("guest", "low", DATAGRAM), 10), Reason::SpoofedMac);
    for (host, id, reason) in
        [("guest", 0, Reason::WrongVlan), ("guest", 10, Reason::WrongVlan), ("twin1", 10, Reason::SpoofedMac)]
    {
        rig.assert_refuses(host, tag(&rig.frame(host, "router", DATAGRAM), id), reason);
    }
    // The priority bits pass, and go no further.
    assert_eq!(
        rig.inject(rig.host("low").at, tag(&up, 0xF000 | 10)).exits,
        [(rig.host("high").at, tag(&up, 20))]
    );
}

fn a_back_channel_works_between_two_tags(kind: Kind) {
    let rig = Rig::loaded(kind, ENDPOINTS);
    let (hosts, at) = (["low", "high"].map(|name| rig.policy.host_named(name).unwrap()), rig.host("low").at);
    for family in Family::ALL {
        let addresses = Addresses::in_family(rig.host("low"), rig.host("high"), family);
        let conversation = Conversation::new(&rig.policy, hosts, addresses, syn(80)).unwrap();
        for step in conversation.steps().into_iter().take(4) {
            assert_eq!(rig.inject(at, step.frame).exits, [(at, step.arrives.unwrap())], "{}", step.what);
        }
        // After the lower host's reset, the switch answers the higher host in that host's own VLAN.
        rig.inject(at, conversation.steps().pop().unwrap().frame);
        let late = conversation.segment("", hosts[1], Segment::ACK, &[], [1, 1]).tagged(&rig.policy);
        let exits = rig.inject(at, late.frame).exits;
        assert_eq!(Vec::from_iter(exits.iter().map(|(_, frame)| &frame[12..16])), [[0x81, 0, 0, 20]]);
    }
}

fn one_vlan_cannot_push_out_the_fragments_of_another(kind: Kind) {
    let rig = Rig::loaded(kind, &format!("{ENDPOINTS}[[flows]]\nsubject = \"high\"\nobject = \"vault\""));
    let parts =
        |src, dst: &str| packet::fragments(&rig.addresses_of(src, dst).udp(4000, 7000, &[7; 2000]), 1500);
    let [first, second] = parts("10.0.0.7", "10.0.0.8").try_into().unwrap();
    assert_eq!(receiver(&rig, "low", first), Some("high"));
    // These use every group of cells that the address can choose.
    for last in 0..16 {
        assert_eq!(
            receiver(&rig, "high", parts("10.0.0.8", &format!("10.9.0.{last}")).remove(0)),
            Some("vault")
        );
    }
    assert_eq!(receiver(&rig, "low", second), Some("high"));
}

fn a_choice_of_addresses_slows_a_higher_subjects_syns(kind: Kind) {
    let rig = Rig::loaded(
        kind,
        &format!("{ENDPOINTS}[[flows]]\nsubject = \"desk\"\nobject = \"router\"\nrole = \"provider\""),
    );
    let syns = (0..50)
        .map(|last| rig.addresses_of("2001:db8::2", &format!("2001:db8:a::{last}")).frame(syn(80), &[]));
    let start = std::time::Instant::now();
    let journeys =
        rig.runtime.block_on(rig.testbed.send(syns.map(|syn| (rig.host("desk").at, syn)))).unwrap();
    // Each carries 20 bytes of ports and address, and 64 bytes a second may go down.
    let bytes = 20 * journeys.iter().filter(|journey| !journey.exits.is_empty()).count();
    assert!(bytes >= 60 && bytes as f64 <= 80.0 + 64.0 * start.elapsed().as_secs_f64(), "{bytes} bytes");
}
