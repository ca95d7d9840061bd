//! The default solver, for networks in which the ideal paths do not all fit.
//!
//! The [`relaxation`] of model (7) gives prices for the links. Two things then run side by side: the prices
//! guide the search in [`negotiate`] to the flows that are worth their capacity, and the relaxation tightens
//! the upper bound. Work is counted in links examined and the random seed is fixed, so the plan does not
//! depend on threads, nor on timing unless the deadline comes near.

mod bounds;
mod commodity;
mod distances;
mod negotiate;
mod preempt;
mod relaxation;
mod router;

use std::time::Instant;

pub use preempt::minimize;
pub use relaxation::gcd;

use super::deadline::Deadline;
use super::ideal::IdealPaths;
use super::partial::PartialPlan;
use super::{Effort, Observer, Options};
use crate::policy::PairId;
use bounds::Bounds;
use commodity::Problem;
use relaxation::Relaxation;

/// Routes as many flows of `pairs` on compliant paths as it can. Returns an upper bound on that number.
pub fn maximize(
    plan: &mut PartialPlan,
    ideals: &IdealPaths,
    pairs: &[PairId],
    options: &Options,
    deadline: &Deadline,
) -> usize {
    let (network, observer, began) = (plan.network, &options.observer, Instant::now());
    let Some(Presolve { competing, greedy, uncontested, bounds }) =
        Presolve::run(plan, ideals, pairs, observer)
    else {
        plan.shorten_paths(ideals, pairs, observer);
        return network.flows(pairs);
    };
    // Filling up the plan and finding the reasons always finish. Each takes about as long as the presolve.
    let deadline = &deadline.leaving(2 * began.elapsed());
    if !bounds.have_met() && !deadline.interrupts() {
        let problem = Problem::new(network, plan.residual(), &competing);
        let mut relaxation = Relaxation::new(&problem, &bounds, &greedy);
        if options.effort != Effort(0) {
            relaxation.price_links(&deadline.halved(), observer);
        }
        let prices = relaxation.prices();
        // On one thread the search goes first, since a plan matters more than its bound.
        let (paths, ()) = rayon::join(
            || negotiate::search(&problem, &prices, &bounds, options, deadline),
            || relaxation.tighten(options.effort, deadline, &Observer::default()),
        );
        match paths {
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
    uncontested + bounds.upper()
}

/// The bound of [`maximize`], without the search.
pub fn upper_bound(
    mut plan: PartialPlan,
    ideals: &IdealPaths,
    pairs: &[PairId],
    options: &Options,
    deadline: &Deadline,
) -> usize {
    let (network, observer) = (plan.network, &options.observer);
    let is_worth_trying =
        options.effort != Effort(0) && !plan.assign_ideal_paths(ideals, pairs) && !deadline.interrupts();
    let presolve = is_worth_trying.then(|| Presolve::run(&mut plan, ideals, pairs, observer)).flatten();
    let Some(Presolve { competing, greedy, uncontested, bounds }) = presolve else {
        return network.flows(pairs);
    };
    let problem = Problem::new(network, plan.residual(), &competing);
    let mut relaxation = Relaxation::new(&problem, &bounds, &greedy);
    relaxation.price_links(deadline, observer);
    relaxation.tighten(options.effort, deadline, observer);
    uncontested + bounds.upper()
}

/// What is known before the search.
struct Presolve<'a> {
    /// The pairs that compete for capacity. Each would fit if it were alone.
    competing: Vec<PairId>,
    /// The plan of Algorithm 1.
    greedy: PartialPlan<'a>,
    /// How many flows take no capacity that another could need.
    uncontested: usize,
    /// On the flows of the competing pairs.
    bounds: Bounds,
}

impl<'a> Presolve<'a> {
    /// Routes the uncontested pairs. Returns `None` if Algorithm 1 routes every pair.
    fn run(
        plan: &mut PartialPlan<'a>,
        ideals: &IdealPaths,
        pairs: &[PairId],
        observer: &Observer,
    ) -> Option<Self> {
        let network = plan.network;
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
        let bounds = Bounds::new(greedy.routed(&competing), network.flows(&competing));
        Some(Self { competing, greedy, uncontested: network.flows(&uncontested), bounds })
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
