//! Node-link JSON, REPETITA and SNDlib, their demands, and the speeds in links' labels.

use mlsnet::unstable::files::Text;
use mlsnet::unstable::generate::Seed;
use mlsnet::unstable::import::{self, Demands, Imported, Options};
use mlsnet::unstable::policy::{Policy, Role};

use super::{assert_notes, links, links_of};
use crate::{NODE_LINK, REPETITA, REPETITA_DEMANDS, SNDLIB, imported, valid, with};

fn with_demands(text: &str, demands: &str) -> Imported {
    let demands = Demands::File(&Text::new("demands", demands));
    Imported::new(&Text::new("input", text), Options { demands, ..Options::default() }).unwrap()
}

fn checked(imported: Imported) -> Policy {
    valid(&imported.topology.to_string())
}

/// Each flow by the switches of its hosts.
fn flows(policy: &Policy) -> Vec<String> {
    let flows = policy.flows.values().map(|flow| {
        assert_eq!(flow.role, Role::Receiver);
        let [from, to] =
            [flow.subject, flow.object].map(|host| &policy.switches[policy.hosts[host].at.switch].name);
        format!("{from} > {to} {}", policy.specs[flow.spec].demand)
    });
    flows.collect()
}

#[test]
fn repetita_rates_are_in_kilobits_and_its_demands_number_the_nodes() {
    assert_eq!(links(REPETITA), ["Alpha:1 - Beta:1 1Gbps", "Beta:2 - Gamma:1 2.4Gbps"]);
    let policy = checked(with_demands(REPETITA, REPETITA_DEMANDS));
    assert_eq!(policy.hosts.len(), 3);
    assert_eq!(flows(&policy), ["Alpha > Gamma 500kbps", "Gamma > Alpha 250kbps", "Alpha > Beta 90kbps"]);
}

#[test]
fn sndlib_gives_installed_capacities_and_demands_in_its_unit() {
    let policy = checked(imported(SNDLIB));
    assert_eq!(
        links_of(&policy),
        ["Alpha:1 - Beta:1 9.92Mbps", "Beta:2 - Gamma:1", "Gamma:2 - Alpha:2 64kbps"]
    );
    assert_eq!(flows(&policy), ["Alpha > Gamma 195.5kbps", "Beta > Alpha 8kbps"]);
    assert_notes(
        SNDLIB,
        &["left out the attributes: `admissible paths`, `costs`, `max_path_length`, `modules`"],
    );

    let no_unit = with(SNDLIB, "unit  = KBITPERSEC", "");
    assert_eq!(flows(&checked(imported(&no_unit)))[1], "Beta > Alpha 8Mbps");
    assert_notes(&no_unit, &["found no unit for the rates, and took: `Mbit/s`"]);
}

#[test]
fn sndlib_links_are_directed_only_if_each_has_its_opposite() {
    let count = |ends: &[&str]| {
        let lines: String = ends.iter().map(|ends| format!("L ( {ends} ) 0 0 0 0 ( )\n")).collect();
        links(&format!("NODES (\na\nb\nc\n)\nLINKS (\n{lines})")).len()
    };
    assert_eq!(count(&["a b", "b a", "b c", "c b"]), 2);
    assert_eq!(count(&["a b", "b a", "b c"]), 3);
}

#[test]
fn an_sndlib_matrix_fits_any_network_with_its_names_and_replaces_the_files_own() {
    let matrix =
        "?SNDlib native format; type: network; version: 1.0\nDEMANDS (\nD ( Gamma Beta ) 1 0.25 UNLIMITED\n)";
    for network in [REPETITA, SNDLIB] {
        assert_eq!(flows(&checked(with_demands(network, matrix))), ["Gamma > Beta 250kbps"]);
    }
}

#[test]
fn node_link_files_are_read_as_each_version_of_networkx_writes_them() {
    for text in [NODE_LINK, &with(NODE_LINK, "edges", "links")] {
        let policy = checked(imported(text));
        assert_eq!(links_of(&policy), ["Łódź:1 - Kraków:1 10Gbps", "Kraków:2 - 9:1", "9:2 - Łódź:2"]);
        assert_eq!(flows(&policy), ["Łódź > Kraków 1.5Mbps", "9 > Łódź 20Mbps"]);
    }
    let notes =
        ["left out demands of zero: `Łódź - 9`", "found no single speed with a unit in the labels: `100`"];
    assert_notes(NODE_LINK, &notes);

    let by_position = r#"{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 1, "target": 0}]}"#;
    assert_eq!(links(by_position), ["b:1 - a:1"]);
    let grid =
        r#"{"nodes": [{"id": [0, 0]}, {"id": [0,1]}], "edges": [{"source": [0,0], "target": [0, 1]}]}"#;
    assert_eq!(links(grid), ["[0,0]:1 - [0,1]:1"]);
}

#[test]
fn numbers_are_read_as_python_writes_them() {
    let text = r#"{"nodes": [{"id": 1.0, "x": NaN}, {"id": 2, "name": "\\\" NaN", "y": [-Infinity, Infinity]}],
        "edges": [{"source": 1, "target": 2.0, "capacity": NaN}]}"#;
    assert_eq!(links(text), [r#"1:1 - \" NaN:1"#]);
}

#[test]
fn only_an_undirected_multigraph_keeps_opposite_edges_apart() {
    let count = |directed: bool, multigraph: bool| {
        let edges = r#"[{"source": 0, "target": 1}, {"source": 1, "target": 0}]"#;
        links(&format!(r#"{{"directed": {directed}, "multigraph": {multigraph}, "nodes": [{{}}, {{}}], "edges": {edges}}}"#))
            .len()
    };
    assert_eq!(
        [count(false, true), count(false, false), count(true, true), count(true, false)],
        [2, 1, 1, 1]
    );
}

#[test]
fn demands_stay_permitted_at_random_levels_and_stay_out_of_experiments() {
    for seed in 0..10 {
        let mut topology = with_demands(REPETITA, REPETITA_DEMANDS).topology;
        Seed(seed).draw_levels(&mut topology, 3);
        assert_eq!(valid(&topology.to_string()).flows.values().filter_map(|flow| flow.pair).count(), 3);
    }
    assert!(import::read(&Text::new("input", SNDLIB)).unwrap().flows.is_empty());
}

fn labelled(attributes: &str) -> String {
    format!("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {attributes} ] ]")
}

#[test]
fn a_label_with_one_speed_gives_the_capacity() {
    for (label, speed) in [
        ("10 Gbps", "10Gbps"),
        ("DTP-Ring 2.5 Gbit/s", "2.5Gbps"),
        ("9600 bit/s", "9.6kbps"),
        ("OC-48", "2.48832Gbps"),
        ("OC-192c", "9.95328Gbps"),
        ("OC12/STM4", "622.08Mbps"),
        ("45 Mbps DS-3", "45Mbps"),
        ("ANS CO+RE T1", "1.544Mbps"),
        ("E3", "34.368Mbps"),
        ("GigE", "1Gbps"),
        ("10GbE", "10Gbps"),
        ("2x10Gb/s", "20Gbps"),
        ("STM-4x2", "1.24416Gbps"),
    ] {
        assert_eq!(
            links(&labelled(&format!("LinkLabel \"{label}\""))),
            [format!("0:1 - 1:1 {speed}")],
            "{label}"
        );
    }
    assert_eq!(links(&labelled("LinkLabel \"OC-3\" LinkSpeedRaw 1e6")), ["0:1 - 1:1 1Mbps"]);
}

#[test]
fn a_label_with_a_bound_a_range_or_several_speeds_is_noted() {
    for label in [
        "< 10 Gbps",
        "1-2.5 Gb/s",
        "300M-1Gb/s",
        "OC3 and below/STM1",
        "N*10Gbit/s",
        "1 Gbps + 1 Gbps",
        "GigE/FE/ATM",
        "10 GB/s",
        "2,5 Gbps",
        "100 m",
        "TAT-14",
    ] {
        let text = labelled(&format!("LinkLabel \"{}\"", label.replace('<', "&lt;")));
        assert_eq!(links(&text), ["0:1 - 1:1"], "{label}");
        assert_notes(&text, &[&format!("found no single speed with a unit in the labels: `{label}`")]);
    }
}
