use std::collections::BTreeSet;
use std::time::Duration;

use mlsnet::unstable::generate::{Rates, Seed, fat_tree};
use mlsnet::unstable::plan::{self, Options, Solver};
use mlsnet::unstable::policy::{Policy, Rate};
use mlsnet::unstable::rules::Rules;

use crate::net::Net;
use crate::{SOLVERS, options, parse, plan_json, statuses, switches};

pub fn congested_tree(k: usize, flows: usize) -> Policy {
    let mut tree = fat_tree(k, k / 2).unwrap();
    Seed(1).draw_levels(&mut tree, 2);
    Seed(1).draw_flows(&mut tree, flows, Rates::DEMANDS).unwrap();
    Seed(1).draw_capacities(&mut tree, "15M".parse().unwrap());
    parse(&tree.to_string())
}

/// At effort 0 `best` does not search, so any improvement must come from the integer program.
fn ilp_equals_brute_force(nets: impl Iterator<Item = Net>) {
    let mut improved = 0;
    for net in nets {
        let (plan, optimum) = (net.plan(&options(Solver::Ilp, 0)), net.brute_force());
        assert_eq!(net.judge(&plan), optimum, "{}", net.toml());
        assert_eq!(plan["summary"]["optimal"], true, "{}", net.toml());
        assert_eq!(plan["summary"]["upper_bound"], optimum.compliant);
        improved += usize::from(net.judge(&net.plan(&options(Solver::Best, 0))) < optimum);
    }
    assert!(improved >= 10, "only {improved} networks needed the solver");
}

#[test]
fn ilp_routes_as_many_flows_as_brute_force() {
    ilp_equals_brute_force((0..180).map(|seed| {
        // Flows at lower levels have more paths, so they compete for capacity more often.
        let mut net = Net::random(seed, 5, 7, 8);
        net.pairs.iter_mut().for_each(|pair| pair.level /= 2);
        net
    }));
}

#[test]
fn ilp_has_as_little_conflict_as_brute_force() {
    let gammas = [None, Some(2.0), None, Some(1.0), Some(4.0)];
    ilp_equals_brute_force(
        (0..120).map(|seed| Net::random(seed, 5, 7, 5).minimize(gammas[seed as usize % 5])),
    );
}

#[test]
fn every_solver_keeps_to_levels_categories_and_capacity_and_none_is_worse_than_fast() {
    for seed in 0..60 {
        let mut net = Net::random(seed, 8, 12, 14);
        net.minimize = seed % 2 == 1;
        net.pairs[3].on_demand = true;
        let [fast, best] =
            [Solver::Fast, Solver::Best].map(|solver| net.judge(&net.plan(&options(solver, 2))));
        // `ilp` may run out of time before its own run of `best` ends, and then promises only what `fast`
        // does.
        let limited = Options { time_limit: Duration::from_millis(100), ..options(Solver::Ilp, 2) };
        let ilp = net.judge(&net.plan(&limited));
        assert!(fast.compliant <= best.compliant.min(ilp.compliant), "{}", net.toml());
    }
}

#[test]
fn without_limits_every_solver_is_exact_and_says_so() {
    for seed in 0..60 {
        let mut net = Net::random(seed, 7, 10, 2);
        net.links.iter_mut().for_each(|link| link.capacity = None);
        (net.minimize, net.gamma) = (seed % 3 > 0, (seed % 3 == 2).then_some(1.5));
        let optimum = net.brute_force();
        for plan in SOLVERS.map(|solver| net.plan(&options(solver, 0))) {
            assert_eq!(net.judge(&plan), optimum, "{}", net.toml());
            assert_eq!(plan["summary"]["optimal"], true);
        }
    }
}

#[test]
fn fast_serves_flows_in_file_order_where_best_serves_more() {
    let net =
        Net::new(&[0, 0], &[[0, 1]]).capacity(10).pair([0, 1], 0, 10).pair([1, 0], 0, 5).pair([0, 1], 0, 5);
    assert_eq!(statuses(&net.plan(&options(Solver::Fast, 100))), ["routed", "no_capacity", "no_capacity"]);
    assert_eq!(statuses(&net.plan(&Options::default())), ["no_capacity", "routed", "routed"]);
}

#[test]
fn fast_takes_the_shortest_path_with_room() {
    let links = [[0, 3], [3, 4], [4, 1], [0, 2], [2, 1], [0, 1]];
    let net = (0..3).fold(Net::new(&[0; 5], &links).capacity(1), |net, _| net.pair([0, 1], 0, 1));
    let plan = net.plan(&options(Solver::Fast, 100));
    assert_eq!([0, 1, 2].map(|flow| switches(&plan, flow)), ["s0 s1", "s0 s2 s1", "s0 s3 s4 s1"]);
}

#[test]
fn the_plan_is_the_same_on_any_number_of_threads() {
    let policy = congested_tree(8, 400);
    let [one, five] = [1, 5].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| plan_json(&policy, &options(Solver::Best, 1)))
    });
    assert_eq!(one, five);
    let fast = plan_json(&policy, &options(Solver::Fast, 0));
    assert!(one["summary"]["routed"].as_u64() > fast["summary"]["routed"].as_u64());
}

#[test]
fn the_largest_rates_do_not_overflow() {
    let most = u64::MAX / 1_000_000;
    let net = Net::new(&[0; 3], &[[0, 1], [1, 2]]).capacity(most);
    let mut net = net.pair([0, 2], 0, most).pair([0, 2], 0, most - 1).pair([0, 2], 0, 1);
    net.links[0].capacity = None;
    assert_eq!(statuses(&net.plan(&options(Solver::Ilp, 10))), ["no_capacity", "routed", "routed"]);
}

#[test]
fn an_on_demand_flow_uses_no_capacity_until_it_is_requested() {
    let mut net =
        Net::new(&[0, 0], &[[0, 1]]).capacity(10).pair([0, 1], 0, 6).pair([0, 1], 0, 4).pair([0, 1], 1, 0);
    (net.pairs[0].on_demand, net.pairs[2].on_demand) = (true, true);
    let policy = net.policy();
    let loads = |options| Vec::from_iter(plan::plan(&policy, options).loads(&policy).values().copied());
    let (waiting, requested) = (
        Options::default(),
        Options { requested: BTreeSet::from_iter(policy.pairs.ids()), ..Options::default() },
    );
    assert_eq!(statuses(&net.plan(&waiting)), ["on_demand", "routed", "no_path"]);
    assert_eq!(statuses(&net.plan(&requested)), ["routed", "routed", "no_path"]);
    assert_eq!([loads(&waiting), loads(&requested)], [[Rate(4_000_000)], [Rate(10_000_000)]]);
}

#[test]
fn transit_switches_get_no_more_entries_when_hosts_double() {
    let transit_entries = |hosts_per_edge| {
        let mut tree = fat_tree(8, hosts_per_edge).unwrap();
        Seed(3).draw_levels(&mut tree, 2);
        tree.hosts
            .values_mut()
            .zip([0, 1].into_iter().cycle())
            .for_each(|(host, level)| host.level.0 = level);
        let policy = parse(&format!("{tree}[[flows]]\nsubject = '*'\nobject = '*'\nrole = 'provider'"));
        let plan = plan::plan(&policy, &Options::default());
        let entries = mlsnet::unstable::pipeline::compile(Rules::new(&policy, &plan)).unwrap();
        let transit = policy.switches.iter().filter(|(_, switch)| !switch.name.starts_with('e'));
        (policy.flows.len(), transit.map(|(id, _)| entries[id].len()).collect::<Vec<_>>())
    };
    let ((few_flows, few), (many_flows, many)) = (transit_entries(2), transit_entries(4));
    assert!(many_flows > 4 * few_flows);
    assert_eq!(few, many);
}

#[test]
fn paths_to_one_switch_share_their_tails_and_spread_over_the_core() {
    let policy = parse(&format!("{}[[flows]]\nsubject = '*'\nobject = '*'", fat_tree(6, 1).unwrap()));
    let plan = plan::plan(&policy, &Options::default());
    let (mut steps, mut places) = (BTreeSet::new(), BTreeSet::new());
    for path in plan.pairs.values().map(|outcome| outcome.path().unwrap()) {
        for path in [path, &path.reversed()] {
            let goal = *path.switches.last().unwrap();
            steps.extend(path.switches.iter().zip(&path.links).map(|(&switch, &link)| (goal, switch, link)));
        }
    }
    assert!(steps.iter().all(|&(goal, switch, _)| places.insert((goal, switch))));
    let cores =
        places.iter().map(|&(_, switch)| &policy.switches[switch].name).filter(|name| name.starts_with('c'));
    assert!(BTreeSet::from_iter(cores).len() > 6, "most of the nine core switches carry nothing");
}
