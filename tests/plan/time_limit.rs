//! The time limit stops every search, and changes nothing until it comes near.

use std::time::Duration;

use mlsnet::unstable::plan::{self, Options, Solver, Unproven};

use crate::net::Net;
use crate::solvers::congested_tree;
use crate::{mlsnet, options, plan_json};

#[test]
fn with_no_time_every_solver_routes_what_algorithm_1_does_and_claims_no_proof() {
    let policy = congested_tree(6, 200);
    let fast = plan::plan(&policy, &options(Solver::Fast, 0)).summary(&policy);
    for solver in [Solver::Best, Solver::Ilp] {
        let plan = plan::plan(&policy, &Options { time_limit: Duration::ZERO, ..options(solver, 100) });
        assert!(plan.summary(&policy).routed >= fast.routed);
        assert_eq!(plan.upper_bound, fast.upper_bound);
        assert!(!plan.is_optimal && matches!(plan.unproven, Some(Unproven::OutOfTime)));
    }
}

/// Each of these runs would take hours without the limit.
#[test]
fn the_limit_ends_searches_of_any_effort() {
    let mut conflicting = Net::stars_with_a_loose_bound().pair([1, 2], 1, 1).minimize(None);
    conflicting.switches[1..3].iter_mut().for_each(|switch| switch.level = 1);
    for net in [Net::stars_with_a_loose_bound(), conflicting] {
        let (status, out, err) = mlsnet("plan - --effort 4000000000 --time-limit 200ms", &net.toml());
        assert!(
            status == 0 && out.contains(" 2 routed") && err.contains("the time limit was reached"),
            "{out}{err}"
        );
    }
}

#[test]
fn the_bound_around_kept_paths_shares_the_limit_of_the_plan() {
    let policy = congested_tree(6, 200);
    let fast = plan::plan(&policy, &options(Solver::Fast, 0));
    let paths = fast.pairs.iter().filter_map(|(pair, outcome)| Some((pair, outcome.path()?.clone())));
    let keeping = Options { keep: paths.collect(), ..options(Solver::Best, 1) };
    let [none, ample] = [Duration::ZERO, Duration::MAX].map(|time_limit| {
        plan_json(&policy, &Options { time_limit, ..keeping.clone() })["summary"]["upper_bound"].as_u64()
    });
    assert!(none == Some(fast.upper_bound as u64) && ample < none);
}

#[test]
fn an_ample_limit_does_not_change_the_plan() {
    let policy = congested_tree(6, 200);
    let [limited, unlimited] = [Duration::from_secs(3600), Duration::MAX]
        .map(|time_limit| plan::plan(&policy, &Options { time_limit, ..options(Solver::Best, 1) }));
    assert!(limited.pairs == unlimited.pairs && limited.unproven.is_none());
}
