//! The default solver, for networks in which the ideal paths do not all fit.
//!
//! Lagrangian relaxation of model (7) gives [`prices`] for the links. They prove an upper bound, and guide
//! the local search in [`anneal`] to the flows that are worth their capacity. Work is counted in links
//! examined and the random seed is fixed, so the plan does not depend on timing or threads.

mod anneal;
mod preempt;
mod prices;
mod router;

pub use preempt::minimize;

use super::Options;
use super::ideal::IdealPaths;
use super::partial::PartialPlan;
use crate::policy::PairId;
use prices::Prices;

/// Routes as many flows of `pairs` on compliant paths as it can. Returns an upper bound on that number.
pub fn maximize(plan: &mut PartialPlan, ideals: &IdealPaths, pairs: &[PairId], options: &Options) -> usize {
    let (network, observer) = (plan.network, &options.observer);
    let Some(Presolve { competing, greedy, prices, bound }) = Presolve::run(plan, ideals, pairs, options)
    else {
        plan.shorten_paths(ideals, pairs, observer);
        return network.flows(pairs);
    };
    if greedy.routed(pairs) < bound {
        match anneal::search(network, plan.residual(), &competing, &prices, options) {
            Some(paths) => paths.into_iter().for_each(|(pair, path)| _ = plan.assign(pair, path)),
            None => plan.route_compliant(ideals, &smallest_first(plan, ideals, &competing), observer),
        }
        plan.route_compliant(ideals, &competing, observer);
    }
    if plan.routed(pairs) <= greedy.routed(pairs) {
        *plan = greedy;
    }
    plan.shorten_paths(ideals, &competing, observer);
    plan.route_compliant(ideals, &competing, observer);
    bound
}

/// The bound of [`maximize`], without the search.
pub fn upper_bound(mut plan: PartialPlan, ideals: &IdealPaths, pairs: &[PairId], options: &Options) -> usize {
    let all_fit = plan.assign_ideal_paths(ideals, pairs);
    let presolve = if all_fit { None } else { Presolve::run(&mut plan, ideals, pairs, options) };
    presolve.map_or(plan.network.flows(pairs), |presolve| presolve.bound)
}

/// What is known before the search.
struct Presolve<'a> {
    /// The pairs that compete for capacity. Each would fit if it were alone.
    competing: Vec<PairId>,
    /// The plan of Algorithm 1.
    greedy: PartialPlan<'a>,
    prices: Prices,
    bound: usize,
}

impl<'a> Presolve<'a> {
    /// Routes the uncontested pairs and prices the links. Returns `None` if Algorithm 1 routes every pair.
    fn run(
        plan: &mut PartialPlan<'a>,
        ideals: &IdealPaths,
        pairs: &[PairId],
        options: &Options,
    ) -> Option<Self> {
        let (network, observer) = (plan.network, &options.observer);
        let mut greedy = plan.clone();
        greedy.route_compliant(ideals, pairs, observer);
        if greedy.routed(pairs) == network.flows(pairs) {
            *plan = greedy;
            return None;
        }
        let (uncontested, mut competing): (Vec<_>, Vec<_>) =
            pairs.iter().partition(|&&pair| plan.is_uncontested(ideals, pair));
        plan.route_compliant(ideals, &uncontested, observer);
        competing.retain(|&pair| {
            plan.ideal_path_fits(ideals, pair)
                || greedy.path(pair).is_some()
                || plan.compliant_path(pair).is_some()
        });
        let prices = Prices::new(network, plan.residual(), &competing, greedy.routed(&competing), options);
        let bound = network.flows(&uncontested) + prices.bound;
        Some(Self { competing, greedy, prices, bound })
    }
}

/// Sorts `pairs` by the capacity per flow that each would use along its ideal path.
fn smallest_first(plan: &PartialPlan, ideals: &IdealPaths, pairs: &[PairId]) -> Vec<PairId> {
    let mut pairs = pairs.to_vec();
    pairs.sort_by_cached_key(|&pair| {
        let links = ideals.path(pair).map_or(0, |path| path.links.len());
        u128::from(plan.network.demand(pair).0) * links as u128 / plan.network.weight(pair) as u128
    });
    pairs
}
