use mlsnet::unstable::plan::Options;

use crate::net::Net;
use crate::{parse, plan_json};

/// From s0 to s1 over s2 or over s3.
fn diamond(levels: [u8; 4]) -> Net {
    Net::new(&levels, &[[0, 2], [2, 1], [0, 3], [3, 1]]).pair([0, 1], 2, 4)
}

fn reason(net: &Net) -> String {
    net.plan(&Options::default())["flows"][0]["reason"].as_str().unwrap().to_owned()
}

#[test]
fn low_edge_switches_are_named() {
    assert_eq!(
        reason(&diamond([1, 0, 2, 2])),
        "edge switch `s0` is L1, below L2; edge switch `s1` is L0, below L2"
    );
}

#[test]
fn the_low_switch_of_the_path_that_comes_closest_is_named() {
    let expected =
        "every path crosses a switch that is not cleared for the flow; on the best one, `s3` is L1, below L2";
    assert_eq!(reason(&diamond([2, 2, 0, 1])), expected);
    assert_eq!(reason(&diamond([2, 2, 0, 1]).minimize(None)), expected);
}

#[test]
fn a_missing_category_is_named() {
    let mut net = diamond([2; 4]);
    net.pairs[0].has_compartment = true;
    net.switches[2..].iter_mut().for_each(|switch| switch.lacks_compartment = true);
    assert!(reason(&net).ends_with("`s2` lacks Vault"), "{}", reason(&net));
}

#[test]
fn the_full_links_are_named_but_not_those_to_dead_ends() {
    let mut net = Net::new(&[2; 5], &[[0, 2], [2, 1], [0, 3], [3, 1], [0, 4]]).pair([0, 1], 2, 4);
    [(1, 3), (2, 2), (4, 1)]
        .into_iter()
        .for_each(|(link, capacity)| net.links[link].capacity = Some(capacity));
    assert_eq!(
        reason(&net),
        "every compliant path crosses a link too full for 4Mbps: \
         `s0:102 - s3:102` has 2Mbps left; `s2:101 - s1:101` has 3Mbps left"
    );
}

#[test]
fn a_long_list_is_cut_short() {
    let net = Net::new(&[0, 0], &[[0, 1]; 11]).capacity(1).pair([0, 1], 0, 2);
    assert!(reason(&net).ends_with("has 1Mbps left; and 3 more"), "{}", reason(&net));
}

#[test]
fn quarantine_is_named() {
    let mut net = diamond([2; 4]);
    net.switches[2..].iter_mut().for_each(|switch| switch.quarantined = true);
    assert_eq!(reason(&net), "`s0` is cut off from `s1`: `s2` is in quarantine; `s3` is in quarantine");
    net.switches[1].quarantined = true;
    assert_eq!(reason(&net), "`s1`, the switch of `b0`, is in quarantine");
    let policy = parse(&diamond([2; 4]).toml().replace("[hosts.a0]", "[hosts.a0]\nquarantine = true"));
    assert_eq!(plan_json(&policy, &Options::default())["flows"][0]["reason"], "`a0` is in quarantine");
}

#[test]
fn missing_and_dead_links_are_named() {
    assert_eq!(reason(&Net::new(&[0; 3], &[[0, 2]]).pair([0, 1], 0, 0)), "no links lead from `s0` to `s1`");
    let policy = Net::new(&[0, 0], &[[0, 1]]).pair([0, 1], 0, 0).policy();
    let outages =
        mlsnet::unstable::plan::Outages { links: policy.links.ids().collect(), ..Default::default() };
    let plan = plan_json(&policy, &Options { outages, ..Options::default() });
    assert_eq!(plan["flows"][0]["reason"], "`s0` is cut off from `s1`: `s0:100 - s1:100` is down");
}

#[test]
fn a_denied_flow_has_the_rule_that_denies_it() {
    let policy = parse(&diamond([3; 4]).toml().replace("'provider'", "'receiver'"));
    let flow = &plan_json(&policy, &Options::default())["flows"][0];
    assert_eq!(flow["status"], "denied");
    assert_eq!(flow["reason"], "information may not flow from `a0` to `b0`: L2 is below L3");
}
