//! `upper_bound` is a proof, and is tighter than the linear program where flows pack badly.

use std::time::Duration;

use mlsnet::unstable::plan::{Options, Solver};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::net::Net;
use crate::options;

/// The flows that `best` routes, and its bound.
fn routed_and_bound(net: &Net, effort: u32) -> [usize; 2] {
    let plan = net.plan(&options(Solver::Best, effort));
    ["routed", "upper_bound"].map(|key| plan["summary"][key].as_u64().unwrap() as usize)
}

/// A random network whose flows mostly have several paths.
fn crowded(seed: u64, switches: usize, links: usize, pairs: usize) -> Net {
    let mut net = Net::random(seed, switches, links, pairs);
    net.pairs.iter_mut().for_each(|pair| pair.level /= 2);
    net
}

#[test]
fn the_bound_is_never_below_the_optimum_and_the_search_reaches_that() {
    let mut below_the_obvious = 0;
    for net in (0..120).map(|seed| Net::random(seed, 5, 7, 7)) {
        let (plan, optimum) = (net.plan(&options(Solver::Best, 30)), net.brute_force().compliant as u64);
        let bound = |plan: &serde_json::Value| plan["summary"]["upper_bound"].as_u64().unwrap();
        assert!(bound(&plan) >= optimum, "{}", net.toml());
        assert_eq!(plan["summary"]["routed"], optimum, "{}", net.toml());
        assert_eq!(plan["summary"]["optimal"], bound(&plan) == optimum);
        below_the_obvious += usize::from(bound(&plan) < bound(&net.plan(&options(Solver::Fast, 0))));
    }
    assert!(below_the_obvious >= 30);
}

#[test]
fn the_bound_holds_when_rates_have_no_common_divisor_and_flows_only_just_fit() {
    let mut tight = 0;
    for seed in 0..150 {
        let (mut net, mut rng) = (crowded(seed, 5, 7, 7), ChaCha8Rng::seed_from_u64(seed));
        let capacities = net.links.iter_mut().flat_map(|link| &mut link.capacity);
        for rate in capacities.chain(net.pairs.iter_mut().flat_map(|pair| &mut pair.demands)) {
            *rate = *rate * 1000 + rng.random_range(0..3);
        }
        let ([_, bound], optimum) = (routed_and_bound(&net, 100), net.brute_force().compliant);
        assert!(bound >= optimum, "{}", net.toml());
        tight += usize::from(bound == optimum);
    }
    assert!(tight >= 100, "only {tight} bounds were tight enough to show an error");
}

#[test]
#[cfg_attr(not(feature = "highs"), ignore = "microlp cannot solve models of this size")]
fn the_bound_is_never_below_the_optimum_of_highs() {
    for net in (0..20).map(|seed| crowded(seed, 10, 18, 40)) {
        // At effort 0 there are no prices, so the proof of optimality is the solver's alone.
        let exact = net.plan(&Options { time_limit: Duration::from_secs(600), ..options(Solver::Ilp, 0) });
        assert_eq!(exact["summary"]["optimal"], true, "{}", net.toml());
        let [routed, bound] = routed_and_bound(&net, 100);
        assert!((routed..=bound).contains(&net.judge(&exact).compliant), "{}", net.toml());
    }
}

#[test]
fn a_switch_sends_only_whole_flows() {
    // Each of four switches has 20 Mbps in all for four flows of 6. Parts of flows would add up to 13.3.
    let links: Vec<_> = (1..=4).flat_map(|leaf| [[0, leaf]; 2]).collect();
    let mut net = Net::new(&[0; 5], &links).capacity(12);
    net.links.iter_mut().step_by(2).for_each(|link| link.capacity = Some(8));
    let net = (0..16).fold(net, |net, flow| net.pair([0, 1 + flow % 4], 0, 6));
    assert_eq!(routed_and_bound(&net, 100), [12, 12]);
}

#[test]
fn a_link_in_transit_carries_only_whole_flows() {
    // Three links of 15 Mbps have room for 5.6 flows of 8, but each carries only one.
    let mut net = Net::new(&[0; 4], &[[1, 2], [1, 2], [1, 2], [0, 1], [2, 3]]);
    net.links[..3].iter_mut().for_each(|link| link.capacity = Some(15));
    let net = (0..8).fold(net, |net, _| net.pair([0, 3], 0, 8));
    assert_eq!(routed_and_bound(&net, 100), [3, 3]);
}
