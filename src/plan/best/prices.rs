//! Lagrangian relaxation of the capacity constraints (7f).
//!
//! Put any price on each link, and let each pair take its cheapest compliant path if its weight exceeds that
//! path's cost. The pairs' total profit, plus the price of all the capacity, is an upper bound on the flows
//! in any plan. The subgradient method raises the prices of overloaded links and lowers the others, in
//! shrinking steps, which brings that bound down towards the linear program's.

use rayon::prelude::*;

use crate::plan::finder::PathFinder;
use crate::plan::network::{Hop, LabelClass, Network, Residual};
use crate::plan::{Effort, Options};
use crate::policy::{IdVec, LinkId, PairId, Rate, SwitchId};

/// At the default effort, the number of rounds is what this much work allows, up to `MAX_ROUNDS`.
const WORK: u64 = 130_000_000;
const MAX_ROUNDS: u64 = 400;
/// With fewer rounds, the prices would not converge.
const MIN_ROUNDS: u64 = 60;
/// The first step, as a share of the price. Steps shrink to about 1 / (number of rounds).
const FIRST_STEP: f64 = 0.3;
/// The weight of each new subgradient in the moving average that gives the step direction.
const SMOOTHING: f64 = 0.25;
/// Steps are relative to a price plus this offset, in flows per whole link, so that a zero can rise.
const PRICE_OFFSET: f64 = 0.1;

pub struct Prices {
    /// The price of each link, in flows per bit/s.
    pub of_links: IdVec<LinkId, f64>,
    /// An upper bound on how many flows of the priced pairs can be routed together.
    pub bound: usize,
}

/// Pairs that can share one search, because they have the same root and usable switches and links.
struct Group {
    class: LabelClass,
    root: SwitchId,
    least_demand: Rate,
    targets: Vec<Target>,
}

struct Target {
    goal: SwitchId,
    demand: f64,
    weight: f64,
}

struct Subproblem<'a> {
    network: &'a Network<'a>,
    residual: &'a Residual,
    groups: Vec<Group>,
    /// The residual capacity, or zero for an unlimited link. Where it is zero, the price stays zero.
    capacity: IdVec<LinkId, f64>,
}

/// The result of routing every profitable pair on its cheapest path, ignoring the other pairs.
struct Solution {
    profit: f64,
    loads: IdVec<LinkId, f64>,
    work: u64,
}

impl Prices {
    /// `known` is a number of flows that can be routed together. Pricing stops if the bound reaches it.
    pub fn new(
        network: &Network,
        residual: &Residual,
        pairs: &[PairId],
        known: usize,
        options: &Options,
    ) -> Self {
        let subproblem = Subproblem::new(network, residual, pairs);
        let capacities = &subproblem.capacity;
        let offsets = capacities.map(|&capacity| if capacity > 0.0 { PRICE_OFFSET / capacity } else { 0.0 });
        let (mut prices, mut direction) = (offsets.map(|offset| 3.0 * offset), offsets.map(|_| 0.0));
        let (mut least, mut best) = (network.flows(pairs) as f64, direction.clone());
        let mut solution = subproblem.solve(&prices);
        let rounds = match options.effort {
            Effort(0) => 0,
            effort => effort.of((WORK / solution.work.max(1)).min(MAX_ROUNDS)).max(MIN_ROUNDS),
        };
        let last_step = 0.8 / rounds as f64;
        for round in 0..rounds {
            options.observer.report("pricing links", round, rounds);
            let cost: f64 = prices.values().zip(capacities.values()).map(|(price, size)| price * size).sum();
            if solution.profit + cost < least {
                (least, best) = (solution.profit + cost, prices.clone());
            }
            if round_down(least) <= known {
                break;
            }
            let step = FIRST_STEP * (last_step / FIRST_STEP).powf(round as f64 / rounds as f64);
            for (link, &capacity) in capacities.iter().filter(|&(_, &capacity)| capacity > 0.0) {
                direction[link] += SMOOTHING * (solution.loads[link] / capacity - 1.0 - direction[link]);
                let change = (prices[link] + offsets[link]) * f64::min(step * direction[link], 1.0);
                prices[link] = f64::max(prices[link] + change, 0.0);
            }
            solution = subproblem.solve(&prices);
        }
        Self { of_links: best, bound: round_down(least).min(network.flows(pairs)) }
    }
}

/// Rounds a bound down, with a margin for floating-point error.
fn round_down(bound: f64) -> usize {
    (bound * (1.0 + 1e-9) + 1e-6) as usize
}

impl<'a> Subproblem<'a> {
    fn new(network: &'a Network<'a>, residual: &'a Residual, pairs: &[PairId]) -> Self {
        let links = network.policy.links.ids();
        let mut sizes: Vec<_> = links.clone().filter_map(|link| residual.left(link)).collect();
        sizes.sort_unstable();
        let key = |&pair: &PairId| {
            let ([a, b], demand) = (network.ends(pair), network.demand(pair));
            (network.class(pair), a.min(b), sizes.partition_point(|&size| size < demand))
        };
        let mut pairs = pairs.to_vec();
        pairs.sort_by_cached_key(key);
        let target = |&pair: &PairId| {
            let [a, b] = network.ends(pair);
            let (demand, weight) = (network.demand(pair).0 as f64, network.weight(pair) as f64);
            Target { goal: a.max(b), demand, weight }
        };
        let groups = pairs.chunk_by(|a, b| key(a) == key(b)).map(|pairs| {
            let (class, root, _) = key(&pairs[0]);
            let least_demand = pairs.iter().map(|&pair| network.demand(pair)).min().unwrap_or_default();
            Group { class, root, least_demand, targets: pairs.iter().map(target).collect() }
        });
        let capacity = links.map(|link| residual.left(link).unwrap_or_default().0 as f64).collect();
        Self { network, residual, groups: groups.collect(), capacity }
    }

    /// Chunks are split and summed in the same way on any number of threads, so the result is the same.
    fn solve(&self, prices: &IdVec<LinkId, f64>) -> Solution {
        let chunks = self.groups.par_chunks((self.groups.len() / 16).max(128));
        let mut total = self.solve_groups(&[], prices);
        for chunk in chunks.map(|groups| self.solve_groups(groups, prices)).collect::<Vec<_>>() {
            total.loads.values_mut().zip(chunk.loads.values()).for_each(|(total, load)| *total += load);
            total.profit += chunk.profit;
            total.work += chunk.work;
        }
        total
    }

    fn solve_groups(&self, groups: &[Group], prices: &IdVec<LinkId, f64>) -> Solution {
        let Self { network, residual, .. } = *self;
        let (mut finder, mut profit, mut loads) = (PathFinder::new(network), 0.0, prices.map(|_| 0.0));
        for group in groups {
            let (label, demand) = (network.class_label(group.class), group.least_demand);
            let is_open = |hop: Hop| network.is_cleared(hop.to, label) && residual.fits(hop.link, demand);
            let limit = group.targets.iter().map(|target| target.weight / target.demand).fold(0.0, f64::max);
            let price = |hop: Hop| if is_open(hop) { prices[hop.link] } else { f64::INFINITY };
            finder.cheapest(group.root, limit, price);
            for target in &group.targets {
                let gain = target.weight - target.demand * finder.price(target.goal);
                if gain > 0.0 {
                    profit += gain;
                    finder.hops_to_root(target.goal).for_each(|hop| loads[hop.link] += target.demand);
                }
            }
        }
        Solution { profit, loads, work: finder.work }
    }
}
