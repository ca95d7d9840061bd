use mlsnet::unstable::plan::{Options, Solver};

use crate::net::Net;
use crate::{SOLVERS, options, statuses, switches};

/// The paper's figure "Path selection based on security levels": from s0 to s1 over one switch of
/// level `short`, or over three of level `long`.
fn two_ways(flow: u8, short: u8, long: u8) -> Net {
    let links = [[0, 2], [2, 1], [0, 3], [3, 4], [4, 5], [5, 1]];
    Net::new(&[flow, flow, short, long, long, long], &links).pair([0, 1], flow, 1)
}

const SHORT: &str = "s0 s2 s1";
const LONG: &str = "s0 s3 s4 s5 s1";

fn assert_takes(net: &Net, path: &str) {
    for solver in SOLVERS {
        assert_eq!(switches(&net.plan(&options(solver, 100)), 0), path, "{solver:?} at {:?}", net.gamma);
    }
}

#[test]
fn the_papers_example_takes_the_long_path_at_gamma_4_and_the_short_one_at_gamma_2() {
    assert_takes(&two_ways(4, 2, 3).minimize(Some(4.0)), LONG);
    assert_takes(&two_ways(4, 2, 3).minimize(Some(2.0)), SHORT);
    assert_takes(&two_ways(4, 2, 3).minimize(None), LONG);
}

#[test]
fn costs_do_not_overflow_with_256_levels() {
    for gamma in [None, Some(4.0), Some(1000.0), Some(f64::MAX)] {
        assert_takes(&two_ways(255, 0, 1).minimize(gamma), LONG);
    }
    assert_takes(&two_ways(255, 0, 1).minimize(Some(2.0)), SHORT);
}

#[test]
fn a_small_gap_counts_beside_a_huge_one_that_every_path_has() {
    for gamma in [None, Some(4.0)] {
        let mut net = two_ways(255, 253, 254).minimize(gamma);
        net.switches[1].level = 0;
        assert_takes(&net, LONG);
    }
}

#[test]
fn ilp_proves_the_optimum_with_256_levels() {
    let net = two_ways(255, 0, 1).pair([0, 1], 200, 1).capacity(1).minimize(None);
    let plan = net.plan(&options(Solver::Ilp, 0));
    assert_eq!(net.judge(&plan), net.brute_force());
    assert_eq!(plan["summary"]["optimal"], true);
}

#[test]
fn a_compliant_path_wins_however_long() {
    assert_takes(&two_ways(3, 2, 3).minimize(Some(1.0)), LONG);
}

#[test]
fn a_conflict_never_excuses_a_category() {
    let mut net = two_ways(3, 0, 3).minimize(None);
    (net.pairs[0].has_compartment, net.switches[4].lacks_compartment) = (true, true);
    assert_takes(&net, SHORT);
    net.switches[2].lacks_compartment = true;
    assert_takes(&net, "");
}

#[test]
fn compliant_flows_have_the_first_claim_on_capacity() {
    let net =
        Net::new(&[1, 0], &[[0, 1]]).capacity(2).pair([0, 1], 1, 1).pair([0, 1], 1, 1).pair([0, 1], 0, 2);
    for solver in SOLVERS {
        let plan = net.clone().minimize(None).plan(&options(solver, 100));
        assert_eq!(statuses(&plan), ["no_capacity", "no_capacity", "routed"]);
    }
}

#[test]
fn a_flow_whose_compliant_path_is_full_takes_a_conflict() {
    let plan = two_ways(3, 2, 3).pair([0, 1], 3, 1).capacity(1).minimize(None).plan(&Options::default());
    assert_eq!(statuses(&plan), ["routed", "conflict"]);
}

#[test]
fn best_moves_a_flow_aside_for_one_that_would_conflict_more() {
    let net = two_ways(3, 1, 0).capacity(1).minimize(None);
    let mut net = net.pair([0, 1], 3, 1);
    net.pairs[0].level = 2;
    let paths = |solver| [0, 1].map(|flow| switches(&net.plan(&options(solver, 100)), flow));
    assert_eq!(paths(Solver::Fast), [SHORT, LONG]);
    assert_eq!(paths(Solver::Best), [LONG, SHORT]);
}

#[test]
fn declassify_lowers_the_level_that_the_path_needs() {
    let mut net = two_ways(3, 1, 3);
    assert_takes(&net, LONG);
    net.pairs[0].declassified_to = Some(1);
    assert_takes(&net, SHORT);
    let flow = &net.plan(&Options::default())["flows"][0];
    assert_eq!([&flow["level"], &flow["declassified_to"], &flow["status"]], ["L3", "L1", "routed"]);
}
