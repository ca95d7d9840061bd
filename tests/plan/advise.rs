use mlsnet::unstable::generate::{Rates, Seed, fat_tree};
use mlsnet::unstable::plan::{self, Advice, Observer, Options, Upgrade};
use mlsnet::unstable::policy::{Id, Policy};

use crate::net::Net;
use crate::{mlsnet, parse};

fn advise(policy: &Policy, budget: usize) -> Vec<Upgrade> {
    Advice::new(policy, budget, &Observer::default()).upgrades
}

fn compliant(net: &Net) -> usize {
    net.pairs.iter().filter(|pair| net.has_route(pair)).map(|pair| pair.demands.len()).sum()
}

fn raised(net: &Net, switches: impl IntoIterator<Item = (usize, u8)>) -> Net {
    let mut net = net.clone();
    switches.into_iter().for_each(|(switch, level)| net.switches[switch].level = level);
    net
}

fn steps(upgrades: &[Upgrade]) -> Vec<(usize, u8)> {
    upgrades.iter().map(|upgrade| (upgrade.switch.index(), upgrade.to.0)).collect()
}

/// Three flows need both s1 and s2 raised. One flow needs only s4, and another only s5.
fn joint_and_single_upgrades() -> Net {
    let net = Net::new(&[3, 0, 0, 3, 0, 0], &[[0, 1], [1, 2], [2, 3], [3, 4], [3, 5]]);
    (0..3).fold(net.pair([3, 4], 1, 0).pair([3, 5], 1, 0), |net, _| net.pair([0, 3], 2, 0))
}

#[test]
fn advice_equals_brute_force_and_each_gain_is_true() {
    for seed in 0..150 {
        let (mut net, budget) = (Net::random(seed, 8, 9, 10), seed as usize % 4);
        net.switches.iter_mut().step_by(2).for_each(|switch| switch.level /= 2);
        let choices = (0..256u32).filter(|set| set.count_ones() as usize == budget);
        let after = |set: u32| {
            compliant(&raised(&net, (0..8).filter(|switch| set >> switch & 1 == 1).map(|switch| (switch, 3))))
        };
        let Advice { upgrades, compliant: mut flows, is_optimal } =
            Advice::new(&net.policy(), budget, &Observer::default());
        assert!(is_optimal && upgrades.len() <= budget);
        assert_eq!(flows, compliant(&net));
        for done in 1..=upgrades.len() {
            flows += upgrades[done - 1].gain;
            assert_eq!(flows, compliant(&raised(&net, steps(&upgrades[..done]))), "{}", net.toml());
        }
        assert_eq!(Some(flows), choices.map(after).max(), "{}", net.toml());
        for (switch, level) in steps(&upgrades) {
            let less = raised(&net, steps(&upgrades).into_iter().chain([(switch, level - 1)]));
            assert!(compliant(&less) < flows, "s{switch} is raised too far");
        }
    }
}

#[test]
fn upgrades_that_only_help_together_are_found_among_too_many_choices_to_try() {
    let mut net = joint_and_single_upgrades();
    net.switches.extend(Net::new(&[0; 300], &[]).switches);
    let advice = Advice::new(&net.policy(), 40, &Observer::default());
    assert_eq!(
        (advice.upgrades.iter().map(|upgrade| upgrade.gain).sum::<usize>(), advice.is_optimal),
        (5, true)
    );

    // Add 20 switches that each unblock one flow. Choosing 6 switches one at a time would gain only 6.
    for decoy in 6..26 {
        net.links.push(crate::net::Link { ends: [3, decoy], capacity: None });
        net = net.pair([3, decoy], 1, 0);
    }
    let upgrades = advise(&net.policy(), 6);
    assert_eq!(upgrades.iter().map(|upgrade| upgrade.gain).sum::<usize>(), 7);
    assert!([(1, 2), (2, 2)].iter().all(|step| steps(&upgrades).contains(step)));
}

#[test]
fn of_two_switches_that_gain_the_same_the_higher_is_raised() {
    let net = Net::new(&[3, 3, 0, 2], &[[0, 2], [2, 1], [0, 3], [3, 1]]).pair([0, 1], 3, 0);
    assert_eq!(steps(&advise(&net.policy(), 1)), [(3, 3)]);
}

#[test]
fn the_planner_routes_what_the_advice_promises() {
    let mut tree = fat_tree(6, 3).unwrap();
    Seed(2).draw_levels(&mut tree, 4);
    Seed(2).draw_flows(&mut tree, 100, Rates::DEMANDS).unwrap();
    let mut policy = parse(&tree.to_string());
    let routed = |policy: &_| plan::plan(policy, &Options::default()).summary(policy).routed;
    let mut flows = routed(&policy);
    let upgrades = advise(&policy, 7);
    assert_eq!(upgrades.len(), 7);
    for Upgrade { switch, to, gain } in upgrades {
        policy.switches[switch].clearance.level = to;
        flows += gain;
        assert_eq!(routed(&policy), flows);
    }
}

#[test]
fn the_command_lists_a_pair_with_its_joint_gain() {
    let policy = joint_and_single_upgrades().toml();
    insta::assert_snapshot!(mlsnet("advise - --budget 2", &policy).1, @"
    SWITCH  FROM  TO  GAIN
    s1      L0    L2  0, but needed by what follows
    s2      L0    L2  3 flows

    compliant paths for 3 of 5 flows, up from 0; no other choice gains more
    with these upgrades a plan routes 3 flows, against 0 now
    ");
    let json: serde_json::Value =
        serde_json::from_str(&mlsnet("advise - --budget 9 --json", &policy).1).unwrap();
    assert_eq!(
        json["upgrades"][1],
        serde_json::json!({ "switch": "s2", "from": "L0", "to": "L2", "gain": 3 })
    );
    assert_eq!([&json["gain"], &json["compliant_after"]], [5, 5]);
}
