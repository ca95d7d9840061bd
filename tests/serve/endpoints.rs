//! DHCP, denials and on-demand flows for hosts with tags, prefixes and IPv6.

use mlsnet::unstable::packet::{self, Addresses, tagged};
use mlsnet::unstable::policy::Mac;
use serde_json::json;

use crate::Make;
use crate::rig::{DATAGRAM, ENDPOINTS, Network, PAYLOAD, contains, edited, eventually};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    crate::everywhere!(
        suite,
        [
            dhcp_tells_a_host_only_of_itself,
            dhcp_informs_a_host_at_the_address_that_it_has,
            tags_and_prefixes_reach_the_controller
        ]
    );
}

pub const DISCOVER: [u8; 3] = [53, 1, 1];

/// A client's message with this transaction id, laid out by RFC 2131.
pub fn message(xid: u8, chaddr: Mac, options: &[u8]) -> Vec<u8> {
    [&[1, 1, 6, 0, 0, 0, 0, xid][..], &[0; 20], &chaddr.0, &[0; 202], &[99, 130, 83, 99], options, &[255]]
        .concat()
}

/// A frame with its host's tag, unless the lab's kernel adds that.
fn send(network: &Network, host: &str, frame: Vec<u8>) {
    let has_vlan_device = network.namespace.is_some() && !network.read("lab.log").contains("802.1Q");
    network.send_frame(host, &tagged(frame, network.host(host).vlan.filter(|_| !has_vlan_device)));
}

pub fn broadcast(network: &Network, host: &str, message: &[u8]) {
    let addresses = Addresses {
        src_mac: network.host(host).mac,
        dst_mac: Mac([0xFF; 6]),
        ..network.addresses_of("0.0.0.0", "255.255.255.255")
    };
    send(network, host, addresses.udp(68, 67, message));
}

/// Each answer so far: its host, its transaction id, its type, and the address that it gives.
pub fn answers(network: &mut Network) -> Vec<(String, u8, u8, [u8; 4])> {
    let seen_so_far = network.seen().to_vec();
    let answer = |seen: &crate::rig::Sighting| {
        let (frame, host) =
            (packet::untagged(&seen.frame), network.policy.hosts_on(seen.at, packet::vlan_of(&seen.frame)));
        let message = frame.get(42..).filter(|message| frame[34..38] == [0, 67, 0, 68] && message[0] == 2)?;
        let host =
            host.map(|host| &network.policy.hosts[host]).find(|host| frame[..6] == host.mac.0).unwrap();
        let kind = message[240..].windows(3).find(|option| option[..2] == [53, 1]).unwrap()[2];
        Some((host.name.clone(), message[7], kind, message[16..20].try_into().unwrap()))
    };
    seen_so_far.iter().filter_map(answer).collect()
}

fn dhcp_informs_a_host_at_the_address_that_it_has(make: Make) {
    let mut network = make(ENDPOINTS);
    let _serve = network.serve("a", "");
    network.wait_until_healthy("a");
    let mut inform = message(1, network.host("laptop").mac, &[53, 1, 8]);
    inform[12..16].copy_from_slice(&[10, 0, 0, 77]);
    broadcast(&network, "laptop", &inform);
    eventually("it is answered", || !answers(&mut network).is_empty());
    assert_eq!(answers(&mut network), [("laptop".to_owned(), 1, 5, [0; 4])]);
    assert!(network.seen().iter().any(|seen| seen.frame.get(30..36) == Some(&[10, 0, 0, 77, 0, 67])));
}

fn dhcp_tells_a_host_only_of_itself(make: Make) {
    let mut network = make(ENDPOINTS);
    let _serve = network.serve("a", "");
    network.wait_until_healthy("a");
    let [laptop, low] = ["laptop", "low"].map(|host| network.host(host).mac);
    let request = |last| [53, 1, 3, 50, 4, 10, 0, 0, last];
    for (host, message) in [
        ("guest", message(1, network.host("guest").mac, &DISCOVER)),
        ("twin1", message(2, network.host("twin2").mac, &DISCOVER)),
        ("laptop", message(3, low, &DISCOVER)),
        ("laptop", message(4, laptop, &DISCOVER)[..100].to_vec()),
        ("laptop", message(5, laptop, &[53, 1, 3, 50, 2, 10, 0])),
        ("laptop", message(6, laptop, &[])),
        // Another host's address and a free one get the same answer.
        ("laptop", message(7, laptop, &request(7))),
        ("laptop", message(8, laptop, &request(99))),
        ("laptop", message(9, laptop, &request(5))),
    ] {
        broadcast(&network, host, &message);
    }
    eventually("the laptop is answered", || answers(&mut network).len() >= 3);
    broadcast(&network, "low", &message(10, low, &DISCOVER));
    eventually("the tagged host is answered", || answers(&mut network).len() >= 4);
    let (offer, ack, nak) = (2, 5, 6);
    let expected = [
        ("laptop", 7, nak, [0; 4]),
        ("laptop", 8, nak, [0; 4]),
        ("laptop", 9, ack, [10, 0, 0, 5]),
        ("low", 10, offer, [10, 0, 0, 7]),
    ];
    assert_eq!(answers(&mut network), expected.map(|(host, xid, kind, ip)| (host.to_owned(), xid, kind, ip)));
    let metrics = network.get("a", "/metrics");
    for count in [r#"{outcome="malformed"} 3"#, r#"{outcome="refused"} 1"#, r#"{outcome="nak"} 2"#] {
        assert!(metrics.contains(&format!("mlsnet_dhcp_requests_total{count}")), "{metrics}");
    }
    network.expect("a", json!({ "event": "denied", "from": "laptop", "rule": "dhcp_malformed" }));

    // A flood is cut to its port's budget, and costs another port nothing.
    let start = std::time::Instant::now();
    for _ in 0..600 {
        broadcast(&network, "laptop", &message(11, laptop, &DISCOVER));
        std::thread::sleep(std::time::Duration::from_micros(500));
    }
    let twin = network.host("twin2").mac;
    eventually("another host is answered", || {
        broadcast(&network, "twin2", &message(12, twin, &DISCOVER));
        answers(&mut network).iter().any(|answer| answer.1 == 12)
    });
    let flooded = answers(&mut network).iter().filter(|answer| answer.1 == 11).count();
    assert!(
        flooded > 0 && flooded as f64 <= 101.0 + 100.0 * start.elapsed().as_secs_f64(),
        "{flooded} answers"
    );
}

fn tags_and_prefixes_reach_the_controller(make: Make) {
    let mut network =
        make(&edited(ENDPOINTS, "role = \"receiver\"", "role = \"receiver\"\non_demand = true"));
    let _serve = network.serve("a", "");
    network.wait_until_healthy("a");

    // The first packet is held, sent in again with its sender's tag, and delivered with its receiver's.
    let first = network.addresses_of("2001:db8::7", "2001:db8::8").frame(DATAGRAM, b"the first packet");
    send(&network, "low", first.clone());
    let arrival = tagged(first, network.host("high").vlan);
    eventually("it arrives", || network.seen().iter().any(|seen| contains(&seen.frame, &arrival)));

    send(&network, "high", network.addresses_of("2001:db8::8", "2001:db8:a::1").frame(DATAGRAM, PAYLOAD));
    network.expect(
        "a",
        json!({ "event": "denied", "from": "high", "to": "router", "to_address": "2001:db8:a::1", "packet": "udp:7000", "rule": "no_flow" }),
    );
    send(&network, "twin1", network.addresses_of("2001:db8::3", "2001:db8::6").request());
    network.expect(
        "a",
        json!({ "event": "denied", "from": "twin1", "to": "vault", "packet": "neighbour solicitation" }),
    );
    assert_eq!(network.events("a", &json!({ "rule": "routine" })), [] as [serde_json::Value; 0]);
}
