//! Each format is imported with the ports and addresses that its own tool would have assigned.

mod containers;
mod graphs;
mod mininet;

use mlsnet::unstable::generate::Seed;
use mlsnet::unstable::policy::{Level, Policy};

use crate::{
    GML, GRAPHML, OLD_TUTORIALS, P4_UTILS, ROCKETFUEL, TOPOLOGIES, TUTORIALS, imported, valid, with,
};

fn policy(text: &str) -> Policy {
    let policy = valid(&imported(text).topology.to_policy().unwrap());
    let levels = policy.switches.values().map(|switch| switch.clearance.level);
    assert!(levels.chain(policy.hosts.values().map(|host| host.label.level)).all(|level| level == Level(0)));
    assert!(policy.flows.is_empty());
    policy
}

fn switches(text: &str) -> Vec<String> {
    policy(text).switches.values().map(|switch| switch.name.clone()).collect()
}

fn hosts(text: &str) -> Vec<String> {
    hosts_of(&policy(text))
}

fn hosts_of(policy: &Policy) -> Vec<String> {
    let hosts = policy.hosts.values().map(|host| {
        let addresses: Vec<_> = host.addresses.iter().map(ToString::to_string).collect();
        let gateways: String = host.gateways.iter().map(|gateway| format!(" via {gateway}")).collect();
        format!("{} {} {} {}{gateways}", host.name, policy.port_name(host.at), addresses.join(","), host.mac)
    });
    hosts.collect()
}

fn links(text: &str) -> Vec<String> {
    links_of(&policy(text))
}

fn links_of(policy: &Policy) -> Vec<String> {
    let links = policy.links.iter().map(|(id, link)| match link.capacity {
        Some(capacity) => format!("{} {capacity}", policy.link_name(id)),
        None => policy.link_name(id),
    });
    links.collect()
}

#[track_caller]
fn assert_notes(text: &str, expected: &[&str]) {
    let notes: Vec<_> = imported(text).notes.iter().map(ToString::to_string).collect();
    for note in expected {
        assert!(notes.contains(&note.to_string()), "no {note:?} among {notes:#?}");
    }
}

#[test]
fn the_format_is_told_by_content() {
    for (text, format) in TOPOLOGIES {
        assert_eq!(imported(text).format, format);
        assert_eq!(imported(&format!("\r\n{}", text.replace('\n', "\r\n"))).format, format);
    }
}

#[test]
fn a_tutorials_file_keeps_its_ports_addresses_and_gateways() {
    let expected = [
        "h1 s1:7 10.1.0.2/24 08:00:00:00:01:02 via 10.1.0.1",
        "h2 s2:1 10.2.0.3/31 08:00:00:00:02:03 via 10.2.0.2",
    ];
    assert_eq!(hosts(TUTORIALS), expected);
    assert_eq!(links(TUTORIALS), ["s1:2 - s2:3 500kbps", "s1:3 - s2:2"]);
    let notes = [
        "did not run the commands of: `h1`, `h2`",
        "left out hosts that are on no switch: `h3`",
        "left out the attributes: `latency`, `runtime_json`",
    ];
    assert_notes(TUTORIALS, &notes);
}

#[test]
fn an_older_tutorials_file_gets_what_its_runner_assigned() {
    let expected = [
        "h1 s1:2 10.0.1.1/24 00:00:00:00:01:01 via 10.0.1.254",
        "h2 s2:1 10.0.2.2/24 00:00:00:00:02:02 via 10.0.2.254",
        // The runner sorts `h12s1` before `h1s1`.
        "h12 s1:1 10.0.1.12/24 00:00:00:00:01:0c via 10.0.12.254",
    ];
    assert_eq!(hosts(OLD_TUTORIALS), expected);
    assert_eq!(links(OLD_TUTORIALS), ["s2:2 - s1:3 10Mbps", "s3:1 - s1:4"]);
    assert_eq!(hosts(&format!(r#"{{"targets": {{"multiswitch": {OLD_TUTORIALS}}}}}"#)), expected);
}

#[test]
fn a_p4_utils_file_gets_what_its_strategy_assigns() {
    let h2 = |strategy| hosts(&with(P4_UTILS, "mixed", strategy)).remove(1);
    assert_eq!(h2("L2"), "h2 s2:1 10.0.0.2/16 00:00:0a:00:00:02");
    assert_eq!(h2("mixed"), "h2 s2:1 10.0.2.2/24 00:00:0a:00:02:02 via 10.0.2.254");
    assert_eq!(h2("l3"), "h2 s2:1 10.2.2.2/24 00:00:0a:02:02:02 via 10.2.2.1");
    assert_eq!(links(P4_UTILS), ["s1:1 - s2:2 2.5Mbps", "s2:3 - s3:1 10Mbps"]);
    assert_notes(P4_UTILS, &["did not run the commands of: `exec_scripts`"]);
}

#[test]
fn a_p4_utils_file_may_give_addresses_on_hosts_or_links() {
    let text = with(P4_UTILS, "mixed", "manual");
    let text = with(&text, r#""h1": {}"#, r#""h1": {"ip": "192.0.2.1/25", "gw": "192.0.2.126"}"#);
    let text = with(&text, r#""h2": {}"#, r#""h2": {"defaultRoute": "via 192.0.2.254"}"#);
    let text = with(
        &text,
        r#""h2", "s2""#,
        r#""h2", "s2", {"port2": 9, "params1": {"ip": "192.0.2.129/25"}, "addr1": "02:00:00:00:00:09"}"#,
    );
    let expected = [
        "h1 s1:2 192.0.2.1/25 02:00:c0:00:02:01 via 192.0.2.126",
        "h2 s2:9 192.0.2.129/25 02:00:00:00:00:09 via 192.0.2.254",
    ];
    assert_eq!(hosts(&text), expected);
}

#[test]
fn a_host_with_two_links_to_switches_becomes_two_hosts() {
    let text = with(TUTORIALS, r#"["h1", "s1-p7"],"#, r#"["h1", "s1-p7"], ["h1", "s2-p9"], ["h2", "h3"],"#);
    let [h1, h2] = hosts(TUTORIALS).try_into().unwrap();
    assert_eq!(hosts(&text), [&h1, "h1_2 s2:9 10.0.0.1/8 02:00:0a:00:00:01", &h2]);
    assert_notes(
        &text,
        &[
            "added a host for each further link of a host; give it that host's label: `h1_2`",
            "left out links between two hosts: `h2 - h3`",
        ],
    );
}

#[test]
fn a_host_keeps_its_ipv6_addresses() {
    let text = with(TUTORIALS, "10.2.0.3/31", "2001:db8:2::3");
    let commands =
        r#"["ip -6 addr add 2001:db8:1::2/64 dev eth0", "ip -6 route add default via fe80::1 dev eth0", "#;
    let text = with(&text, r#""commands": ["#, &format!(r#""commands": {commands}"#));
    let expected = [
        "h1 s1:7 10.1.0.2/24,2001:db8:1::2/64 08:00:00:00:01:02 via 10.1.0.1 via fe80::1",
        "h2 s2:1 2001:db8:2::3/64 08:00:00:00:02:03",
    ];
    assert_eq!(hosts(&text), expected);
    assert_notes(&text, &["left out gateways in a family that the host has no address in, of: `h2`"]);
}

#[test]
fn hosts_may_share_a_port_and_then_get_the_same_random_level() {
    let text = with(TUTORIALS, r#"["h1", "s1-p7"],"#, r#"["h1", "s1-p7"], ["h3", "s1-p7"],"#);
    assert_eq!(hosts(&text)[2], "h3 s1:7 10.2.0.9/24 08:00:00:00:02:09");
    assert_notes(&text, &["kept hosts that share a port, and so need equal labels: `h1`, `h3`"]);
    let mut topology = imported(&text).topology;
    Seed(1).draw_levels(&mut topology, 3);
    let levels: Vec<_> = valid(&topology.to_string()).hosts.values().map(|host| host.label.level).collect();
    assert!(levels[0] == levels[2] && levels[0] != levels[1]);
}

#[test]
fn odd_labels_parallel_links_self_loops_and_islands_are_ordinary() {
    for text in [GRAPHML, GML] {
        assert_eq!(switches(text), ["3", "Island", "R&D \"West\"", "Zürich", "Zürich_2"]);
        let expected = [
            "Zürich:1 - R&D \"West\":1 2.5Gbps",
            "Zürich:2 - R&D \"West\":2 155Mbps",
            "R&D \"West\":3 - Zürich_2:1 10Gbps",
            "Zürich_2:2 - 3:1",
            "3:2 - Zürich:3",
        ];
        assert_eq!(links(text), expected);
        let notes = [
            "renamed nodes whose names repeat or do not fit, to: `Zürich_2`",
            "left out self-loops: `3 - 3`",
            "kept switches that have no link: `Island`",
            "found no speed, and set no capacity, for: `Zürich_2 - 3`, `3 - Zürich`",
            "left out the attributes: `Latitude`",
        ];
        assert_notes(text, &notes);
    }
}

#[test]
fn a_numbered_name_never_takes_another_nodes_own() {
    let text = r#"graph [ node [ id 0 label "a" ] node [ id 1 label " a&#10;" ] node [ id 2 label "a_2" ] edge [ source 1 target 2 ] ]"#;
    assert_eq!(switches(text), ["a", "a_2", "a_3"]);
    assert_eq!(links(text), ["a_3:1 - a_2:1"]);
}

#[test]
fn the_two_directions_of_a_link_are_one_link() {
    assert_eq!(
        links(ROCKETFUEL),
        ["Port+Town,+XY1:1 - Málaga2:1", "Málaga2:2 - Hill3:1", "Hill3:2 - Port+Town,+XY1:2"]
    );
    assert_notes(ROCKETFUEL, &["made one-way edges into two-way links: `Hill3 - Port+Town,+XY1`"]);
    let gml = "graph [ directed 1 node [ id 1 ] node [ id 2 ] \
        edge [ source 1 target 2 LinkSpeedRaw 9e6 ] edge [ source 2 target 1 LinkSpeedRaw 1e6 ] ]";
    assert_eq!(links(gml), ["1:1 - 2:1 1Mbps"]);
}

#[test]
fn a_yed_drawing_gives_its_labels_and_its_doctype_is_not_fetched() {
    let text = r#"<!DOCTYPE graphml SYSTEM "graphml.dtd"><graphml xmlns:y="y"><graph edgedefault="directed">
        <edge source="n0" target="n1"/>
        <node id="n0"><data key="d0"><y:ShapeNode><y:NodeLabel>core</y:NodeLabel></y:ShapeNode></data></node>
        <node id="n1"/><hyperedge><endpoint node="n0"/><endpoint node="n1"/></hyperedge>
        </graph><graph/></graphml>"#;
    assert_eq!(links(text), ["core:1 - n1:1"]);
    assert_notes(text, &["left out hyperedges: `n0 - n1`", "left out the graphs after the first: `graph 2`"]);
}
