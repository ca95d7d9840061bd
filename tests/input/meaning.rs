//! What a version-1 policy means, key by key.

use std::path::Path;

use mlsnet::unstable::files::Text;
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{BackChannel, Conflicts, Policy, Protocol, Rate};

use crate::{SMALL, VERSION_1, valid, with};

fn frozen() -> Policy {
    let policy = Policy::from_text(&Text::new("frozen", VERSION_1), Path::new("site/policy.toml")).unwrap();
    assert!(policy.warnings.0.is_empty());
    policy
}

#[test]
fn switches_get_the_tutorials_addresses_in_natural_order() {
    let policy = frozen();
    let switches = policy.switches.values().map(|switch| {
        let (level, ca) =
            (policy.lattice.level_name(switch.clearance.level), switch.tls.as_ref().map(|tls| &tls.ca));
        format!("{} {level} {} {} {ca:?} {}", switch.name, switch.grpc, switch.device_id, switch.quarantined)
    });
    let expected = [
        r#"s1 Restricted 192.0.2.1:9559 7 Some("site/other.pem") false"#,
        r#"s2 Internal 127.0.0.1:50052 1 Some("site/ca.pem") false"#,
        "s10 Open 127.0.0.1:50053 2 None true",
    ];
    assert_eq!(switches.collect::<Vec<_>>(), expected);
    let carried =
        |name| policy.lattice.list(&policy.switches[policy.switch_named(name).unwrap()].clearance.categories);
    assert_eq!(carried("s2"), "ARP, IP, TCP, Web");
    assert_eq!(carried("s1"), "ARP, IP, TCP, UDP, ICMP, Admin, Finance, GRE, Ping, SSH, Web");
    assert_eq!((policy.routing.conflicts, policy.routing.gamma), (Conflicts::Minimize, Some(4.0)));
}

#[test]
fn hosts_and_links_are_as_written_or_by_default() {
    let policy = frozen();
    let hosts = policy.hosts.values().map(|host| {
        let (at, role) = (policy.port_name(host.at), host.role.name());
        format!(
            "{} {at} {} {} {:?} {role} {}",
            host.name,
            host.addresses[0],
            host.mac,
            host.gateways.first(),
            host.quarantined
        )
    });
    let expected = [
        "desk1 s1:1 10.0.1.1/24 08:00:00:00:01:11 Some(10.0.1.10) both false",
        "desk2 s1:2 10.0.1.2/24 02:00:0a:00:01:02 None both false",
        "feed s2:1 10.0.2.1/24 02:00:0a:00:02:01 None provider false",
        "stray s10:1 10.0.4.1/32 02:00:0a:00:04:01 None both true",
        "vault s1:509 10.0.3.1/24 02:00:0a:00:03:01 None receiver false",
    ];
    assert_eq!(hosts.collect::<Vec<_>>(), expected);
    let links: Vec<_> = policy.links.iter().map(|(id, link)| (policy.link_name(id), link.capacity)).collect();
    let expected =
        [("s1:3 - s2:2", Some(100_000_000)), ("s1:4 - s2:3", None), ("s2:4 - s10:2", Some(2_500_000))];
    assert_eq!(links, expected.map(|(name, capacity)| (name.to_owned(), capacity.map(Rate))));
}

#[test]
fn flows_expand_in_file_order_with_the_givers_label() {
    let policy = frozen();
    let flows = policy.flows.values().map(|flow| {
        let (pair, lattice) = (&policy.pairs[flow.pair.unwrap()], &policy.lattice);
        let (subject, categories) =
            (&policy.hosts[flow.subject].name, lattice.list(&policy.flow_categories(flow)));
        let (name, level) = (policy.flow_name(flow), lattice.level_name(pair.label.level));
        format!(
            "{name} {subject} {} {level} [{categories}] {} {}",
            flow.role.name(),
            pair.demand,
            pair.on_demand
        )
    });
    let expected = [
        "news desk1 provider Open [ARP, IP, TCP] 10Mbps false",
        "news desk2 provider Open [ARP, IP, TCP] 10Mbps false",
        "desk1->desk2 desk1 both Internal [ARP, IP, SSH] 0bps true",
        "backup desk1 receiver Open [ARP, IP, TCP, Ping, SSH, Web] 0bps false",
        "backup desk2 receiver Open [ARP, IP, TCP, Ping, SSH, Web] 0bps false",
    ];
    assert_eq!(flows.collect::<Vec<_>>(), expected);
    let channels: Vec<_> = policy.specs.values().map(|rule| rule.back_channel).collect();
    assert_eq!(channels, [BackChannel::Open, BackChannel::Control, BackChannel::None]);
}

#[test]
fn of_nested_categories_the_narrower_applies() {
    let lattice = frozen().lattice;
    let name =
        |protocol, port| lattice.traffic.category(protocol, port).map(|found| lattice.category_name(found));
    let tcp = [21, 22, 80, 7999, 8000, 8080, 8099, 8100].map(|port| name(Protocol::TCP, port).unwrap());
    assert_eq!(tcp, ["TCP", "SSH", "Web", "TCP", "Web", "Admin", "Web", "TCP"]);
    // An echo request, its reply, and a destination unreachable.
    assert_eq!(
        [0x0800, 0x0000, 0x0300].map(|port| name(Protocol::ICMP, port).unwrap()),
        ["Ping", "Ping", "ICMP"]
    );
    assert_eq!((name(Protocol(47), 0), name(Protocol(50), 0)), (Some("GRE"), None));
}

#[test]
fn pairs_that_a_glob_yields_and_the_lattice_refuses_are_counted_not_listed() {
    let policy = valid(&with(SMALL, "\"desk\"\nobject = \"feed\"", "\"*\"\nobject = [\"*\", \"f*\", \"*\"]"));
    assert_eq!((policy.flows.len(), policy.refused_by_lattice.len()), (1, 1));
    let named = valid(&with(SMALL, "provider", "receiver"));
    assert_eq!((named.flows.len(), named.pairs.len(), named.refused_by_lattice.len()), (1, 0, 0));
}

#[test]
fn the_back_channel_decides_what_goes_against_the_information() {
    for (channel, expected) in [("none", [false, false]), ("control", [true, false]), ("open", [true, true])]
    {
        let policy = valid(&format!("{SMALL}back_channel = \"{channel}\""));
        let [desk, feed] = ["desk", "feed"].map(|name| policy.host_named(name).unwrap());
        let sends =
            |payload| policy.permits(desk, feed, Packet::Tcp { src: 40000, dst: 80, opens: false, payload });
        assert_eq!([sends(false).is_ok(), sends(true).is_ok()], expected, "{channel}");
        assert_eq!([policy.may_send(desk, feed), policy.may_send_data(desk, feed)], expected, "{channel}");
        assert!(policy.may_send_data(feed, desk));
    }
}
