//! What `advise` says of categories, links and real plans.

use serde_json::{Value, json};

use crate::mlsnet;
use crate::net::Net;

fn advise(net: &Net, budget: usize) -> Value {
    serde_json::from_str(&mlsnet(&format!("advise - --json --budget {budget}"), &net.toml()).1).unwrap()
}

/// The number in a name such as `s3` or `L2`, or in the port of `s3:104`.
fn number(name: &Value) -> usize {
    name.as_str().unwrap().rsplit(['s', 'L', ':']).next().unwrap().parse().unwrap()
}

/// A line of switches, of which those in `lacking` lack the compartment that a flow from end to end needs.
fn line_without_compartment(levels: &[u8], lacking: &[usize]) -> Net {
    let links: Vec<_> = (1..levels.len()).map(|switch| [switch - 1, switch]).collect();
    let mut net = Net::new(levels, &links).pair([0, levels.len() - 1], 1, 1);
    net.pairs[0].has_compartment = true;
    lacking.iter().for_each(|&switch| net.switches[switch].lacks_compartment = true);
    net
}

#[test]
fn each_figure_is_the_optimum_of_the_policy_edited_as_advised() {
    let mut uses = [0; 3];
    for seed in 0..60 {
        let (mut net, budget) = (Net::random(seed, 5, 6, 7), 1 + seed as usize % 3);
        net.switches[seed as usize % 5].lacks_compartment = true;
        let advice = advise(&net, budget);
        let check = |net: &Net, key| {
            assert_eq!(advice["routed"][key], net.brute_force().compliant, "{seed}: {advice}")
        };
        let lists = ["upgrades", "categories", "links"].map(|key| advice[key].as_array().unwrap());
        let [upgrades, categories, links] = lists;
        check(&net, "before");
        for upgrade in upgrades {
            net.switches[number(&upgrade["switch"])].level = number(&upgrade["to"]) as u8;
        }
        check(&net, "with_upgrades");
        let mut raised = upgrades.len();
        for grant in categories {
            let switch = &mut net.switches[number(&grant["switch"])];
            if grant["add"] != json!([]) {
                assert!(std::mem::take(&mut switch.lacks_compartment) && grant["add"] == json!(["Vault"]));
            }
            if !grant["raise_to"].is_null() {
                switch.level = number(&grant["raise_to"]) as u8;
                raised += 1;
            }
        }
        check(&net, "with_categories");
        for link in links {
            let capacity = Some(link["to_bps"].as_u64().unwrap() / 1_000_000);
            assert!(
                std::mem::replace(&mut net.links[number(&link["between"][0]) - 100].capacity, capacity)
                    < capacity
            );
        }
        check(&net, "with_links");
        assert_eq!(links.is_empty(), advice["routed"]["with_links"] == advice["routed"]["with_categories"]);
        assert!(raised <= budget && lists.iter().all(|list| list.len() <= budget));
        uses.iter_mut().zip(lists).for_each(|(uses, list)| *uses += usize::from(!list.is_empty()));
    }
    assert!(uses.iter().all(|&uses| uses >= 10), "{uses:?}");
}

#[test]
fn categories_that_help_only_together_are_suggested_together_or_not_at_all() {
    let net = line_without_compartment(&[1; 4], &[0, 2]);
    let vault = |switch| json!({ "switch": switch, "add": ["Vault"], "raise_to": null });
    assert_eq!(advise(&net, 2)["categories"], json!([vault("s0"), vault("s2")]));
    assert_eq!(advise(&net, 1)["categories"], json!([]));
}

#[test]
fn a_flow_that_needs_both_a_category_and_a_level_gets_both() {
    let advice = advise(&line_without_compartment(&[1, 0, 1], &[1]), 1);
    assert_eq!(advice["categories"], json!([{ "switch": "s1", "add": ["Vault"], "raise_to": "L1" }]));
    let advice = advise(&line_without_compartment(&[1, 0, 1, 1], &[2]), 2);
    assert_eq!(
        advice["categories"],
        json!([
            { "switch": "s1", "add": [], "raise_to": "L1" },
            { "switch": "s2", "add": ["Vault"], "raise_to": null },
        ])
    );
    assert_eq!(advice["routed"]["with_categories"], 1);
}

#[test]
fn the_links_that_hold_back_the_most_flows_are_widened_to_what_those_need() {
    let net = Net::new(&[0; 4], &[[0, 1], [1, 2], [2, 3]]).capacity(10).pair([2, 3], 0, 11);
    let net = (0..4).fold(net, |net, _| net.pair([0, 2], 0, 6));
    let widths = |budget| {
        let links = advise(&net, budget)["links"].as_array().unwrap().clone();
        Vec::from_iter(
            links.iter().map(|link| (number(&link["between"][0]), link["to_bps"].as_u64().unwrap())),
        )
    };
    assert_eq!(widths(1), [(102, 11_000_000)]);
    assert_eq!(widths(2), [(100, 24_000_000), (101, 24_000_000)]);
}

#[test]
fn the_command_says_how_much_of_a_gain_fits_and_what_else_is_in_the_way() {
    let net = line_without_compartment(&[1, 1, 0, 1], &[0]).capacity(10);
    let net = (0..3).fold(net, |net, _| net.pair([1, 3], 1, 6));
    insta::assert_snapshot!(mlsnet("advise - --budget 2", &net.toml()).1, @"
    SWITCH  FROM  TO  GAIN
    s2      L0    L1  3 flows

    compliant paths for 3 of 4 flows, up from 0; no other choice gains more
    with these upgrades a plan routes 1 flow, against 0 now

    SWITCH  ADD CATEGORIES
    s0      Vault

    with these categories it then routes 2

    LINK             FROM    TO
    s1:101 - s2:101  10Mbps  19Mbps
    s2:102 - s3:102  10Mbps  19Mbps

    with these wider links it then routes 4
    ");
}
