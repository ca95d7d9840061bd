use std::collections::BTreeSet;

use mlsnet::unstable::generate::{Host, Topology};
use mlsnet::unstable::policy::{Peer, Policy};

use crate::{mlsnet, parse};

fn generate(flags: &str) -> String {
    let (status, out, err) = mlsnet(&format!("generate fat-tree {flags}"), "");
    assert_eq!(status, 0, "{err}");
    out
}

#[test]
fn fat_trees_have_the_papers_numbers_of_nodes_and_links() {
    for (k, nodes, links) in [(8, 208, 384), (12, 612, 1296), (16, 1344, 3072)] {
        let tree = parse(&generate(&format!("--k {k}")));
        assert_eq!(
            (tree.switches.len() + tree.hosts.len(), tree.links.len() + tree.hosts.len()),
            (nodes, links)
        );
        for switch in tree.switches.values() {
            let hosts = switch.ports.values().filter(|peer| matches!(peer, Peer::Hosts)).count();
            assert_eq!(
                (switch.ports.len(), hosts),
                (k, if switch.name.starts_with('e') { k / 2 } else { 0 })
            );
        }
    }
}

#[test]
fn levels_are_spread_evenly_and_flows_are_permitted_and_distinct() {
    let tree = parse(&generate("--k 4 --levels 5 --flows 120 --demand 2M..4M --capacity 1G"));
    for level in 0..5 {
        assert_eq!(tree.switches.values().filter(|switch| switch.clearance.level.0 == level).count(), 4);
    }
    assert_eq!((tree.flows.len(), tree.pairs.len()), (120, 120));
    // Levels are drawn at random, as in the paper.
    assert!(tree.warnings.0.iter().all(|warning| warning.message.contains("is above its own switch")));
    let demands: BTreeSet<_> = tree.pairs.values().map(|pair| pair.demand.0).collect();
    assert_eq!(demands, [2_000_000, 3_000_000, 4_000_000].into());
    assert!(tree.links.values().all(|link| link.capacity.unwrap().0 == 1_000_000_000));
}

#[test]
fn the_command_in_the_header_makes_the_same_file_and_another_seed_does_not() {
    let first = generate("--k 4 --seed 9 --capacity 5M..9M --minimize");
    let flags = first.lines().find_map(|line| line.strip_prefix("# mlsnet generate fat-tree ")).unwrap();
    assert_eq!(generate(flags), first);
    let levels = |tree: Policy| tree.switches.map(|switch| switch.clearance.level);
    assert_ne!(levels(parse(&generate("--k 4 --seed 10"))), levels(parse(&first)));
}

#[test]
fn impossible_trees_are_refused() {
    let cases = [
        ("--k 5", "an even number from 2 to 72"),
        ("--k 74", "an even number from 2 to 72"),
        ("--k 4 --levels 257", "257 is not in 1..=256"),
        ("--k 4 --flows 121", "16 hosts allow at most 120"),
        ("--k 4 --demand 9M..1M", "the lower rate first"),
        ("--k 4 --hosts-per-edge 508", "needs more than the 509 ports"),
        ("--k 72 --hosts-per-edge 37", "more than the limit of 100000"),
    ];
    for (flags, message) in cases {
        let (status, out, err) = mlsnet(&format!("generate fat-tree {flags}"), "");
        assert!(status == 2 && out.is_empty() && err.contains(message), "{flags}: {err}");
    }
}

#[test]
fn any_name_stays_text_and_made_up_addresses_avoid_given_ones() {
    let names = ["h1", "New York", "a.b:1", "\"}\\ # [x]", "Zürich 東京"];
    let mut topology = Topology { header: vec!["one\rversion = 2".to_owned()], ..Topology::default() };
    let switches = names.map(|name| topology.add_switch(name));
    switches.windows(2).for_each(|ends| topology.connect(ends[0], ends[1], None).unwrap());
    let at = topology.free_port(switches[4]).unwrap();
    let (ips, gateways) = (vec!["10.0.0.2/24".parse().unwrap()], vec![[10, 0, 0, 1].into()]);
    topology.hosts.push(Host { ips, gateways, ..Host::new("given", at) });
    topology.add_hosts().unwrap();

    let policy = parse(&topology.to_policy().unwrap());
    assert!(names.iter().all(|name| policy.switch_named(name).is_some()));
    assert_eq!((policy.hosts.len(), policy.links.len()), (5, 4));
    assert!(policy.host_with([10, 0, 0, 1].into()).is_none());
}
