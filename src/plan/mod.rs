//! The planner: it gives each pair of hosts in a policy a path, or a reason why it has none.
//!
//! Every solver starts from each pair's *ideal path*, the one that it would take if links had unlimited
//! capacity. The solvers differ only where those paths do not all fit. Nothing here does I/O, and only the
//! time limit can make two runs differ.

mod advise;
mod amend;
mod best;
mod cost;
mod deadline;
mod displaced;
mod finder;
mod ideal;
mod ilp;
mod json;
mod keep;
mod network;
mod options;
mod outages;
mod partial;
mod path;
mod reason;

use rustc_hash::FxHashMap;

pub use advise::{Advice, Forecast, Grant, Routed, Upgrade, Widening};
pub use amend::{Amendment, Question, ResidualNetwork};
pub use displaced::displaced;
pub use ilp::{ModelError, Unproven, export_lp};
pub use json::{PlanJson, Status, Summary};
pub use keep::{KeepError, kept_paths};
pub use options::{Effort, Observer, Options, Progress, Solver};
pub use outages::Outages;
pub use path::{Conflict, Path};

use crate::policy::{HostId, IdVec, LinkId, PairId, Policy, Rate};
use deadline::Deadline;
use ideal::IdealPaths;
use network::Network;
use partial::PartialPlan;
use reason::Reason;

/// What becomes of the flows between two hosts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// On a compliant path, or, under `conflicts = "minimize"`, on one with conflicts.
    Routed(Path),
    /// A path exists if capacity is ignored, but none is assigned until the first packet arrives.
    OnDemand,
    NoPath,
    NoCapacity,
    Quarantined,
}

impl Outcome {
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Routed(path) => Some(path),
            _ => None,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Plan {
    pub pairs: IdVec<PairId, Outcome>,
    /// What it was planned around.
    pub outages: Outages,
    pub solver: Solver,
    /// No plan can put more flows on compliant paths. On-demand flows that still wait are not counted.
    pub upper_bound: usize,
    /// Whether it is proven that no plan with the same kept paths is better.
    pub is_optimal: bool,
    /// Why the integer program ended without proving optimality, or that the time limit cut a search short.
    pub unproven: Option<Unproven>,
    reasons: FxHashMap<PairId, Reason>,
    /// The time limit of the run that made it, which [`Self::tighten_bound`] shares.
    deadline: Deadline,
}

impl Plan {
    /// The names of the switches from one host to another.
    pub fn hops<'a>(&self, policy: &'a Policy, from: HostId, to: HostId) -> Option<Vec<&'a str>> {
        let path =
            self.pairs[policy.pair_of(from, to)?].path()?.clone().starting_at(policy.hosts[from].at.switch);
        Some(path.switches.iter().map(|&switch| policy.switches[switch].name.as_str()).collect())
    }

    /// Why the pair has no compliant path, in the policy's words; `None` if it has one.
    pub fn reason(&self, policy: &Policy, pair: PairId) -> Option<String> {
        self.reasons.get(&pair).map(|reason| reason.explain(policy, pair))
    }

    /// The demand that each link carries.
    pub fn loads(&self, policy: &Policy) -> IdVec<LinkId, Rate> {
        let mut loads = policy.links.map(|_| Rate(0));
        for (pair, outcome) in self.pairs.iter() {
            for &link in outcome.path().into_iter().flat_map(|path| &path.links) {
                loads[link] = loads[link].saturating_add(policy.pairs[pair].demand);
            }
        }
        loads
    }

    /// A plan with kept paths optimises only the other pairs, so its `upper_bound` ignores capacity. This
    /// computes a bound for the whole network that respects capacity, which takes longer.
    pub fn tighten_bound(&mut self, policy: &Policy, options: &Options) {
        if options.keep.is_empty() || options.solver == Solver::Fast {
            return;
        }
        let network = Network::new(policy, &options.outages);
        let asked: Vec<_> = network.pairs().filter(|&pair| options.should_route(policy, pair)).collect();
        let ideals = IdealPaths::new(&network, &asked);
        let (empty, compliant) = (PartialPlan::new(&network), ideals.compliant(&asked));
        let bound = best::upper_bound(empty, &ideals, &compliant, options, &self.deadline);
        self.upper_bound = self.upper_bound.min(bound);
        options.observer.finish();
    }
}

pub fn plan(policy: &Policy, options: &Options) -> Plan {
    let deadline = Deadline::after(options.time_limit);
    options.observer.report("finding paths", 0, 1);
    let network = Network::new(policy, &options.outages);
    let mut partial = PartialPlan::with_kept_paths(&network, &options.keep);
    let (kept_compliant, open): (Vec<_>, Vec<_>) =
        network.pairs().partition(|&pair| partial.is_compliant(pair));
    let ideals = IdealPaths::new(&network, &open);
    let is_wanted = |&pair: &PairId| ideals.path(pair).is_some() && options.should_route(policy, pair);
    let wanted: Vec<_> = open.iter().copied().filter(is_wanted).collect();
    let (kept_conflicts, new): (Vec<_>, Vec<_>) =
        wanted.iter().partition(|&&pair| partial.path(pair).is_some());
    let keeps_nothing = kept_compliant.is_empty() && kept_conflicts.is_empty();
    partial.route_least_conflict(&ideals, &kept_conflicts, &options.observer);

    let mut optimality = solve(&mut partial, &ideals, &new, options, &deadline);
    if !kept_conflicts.is_empty() {
        partial.route_least_conflict(&ideals, &wanted, &options.observer);
        optimality.is_optimal &= kept_conflicts.iter().all(|&pair| partial.is_ideal(&ideals, pair));
    }
    if !keeps_nothing {
        optimality.bound = network.flows(&kept_compliant) + network.flows(&ideals.compliant(&wanted));
    }

    options.observer.report("finding reasons", 0, 1);
    let reasons = reason::find(&partial, &ideals, options);
    let outcomes = policy.pairs.ids().map(|pair| match partial.unassign(pair) {
        Some(path) => Outcome::Routed(path),
        None if network.is_quarantined(pair) => Outcome::Quarantined,
        None if ideals.path(pair).is_none() => Outcome::NoPath,
        None if options.should_route(policy, pair) => Outcome::NoCapacity,
        None => Outcome::OnDemand,
    });
    let Optimality { bound: upper_bound, is_optimal, unproven } = optimality;
    let pairs = outcomes.collect();
    options.observer.finish();
    tracing::debug!(pairs = policy.pairs.len(), kept = options.keep.len(), upper_bound, "planned");
    Plan {
        pairs,
        outages: options.outages.clone(),
        solver: options.solver,
        upper_bound,
        is_optimal,
        unproven,
        reasons,
        deadline,
    }
}

/// What a solver has proven about the pairs that it was given, within the residual capacity.
struct Optimality {
    /// An upper bound on how many of their flows can have compliant paths.
    bound: usize,
    is_optimal: bool,
    unproven: Option<Unproven>,
}

/// Routes `pairs`: first on compliant paths, then, where the policy allows it, with conflicts.
fn solve(
    partial: &mut PartialPlan,
    ideals: &IdealPaths,
    pairs: &[PairId],
    options: &Options,
    deadline: &Deadline,
) -> Optimality {
    let (network, compliant) = (partial.network, ideals.compliant(pairs));
    let mut bound = network.flows(&compliant);
    if !partial.assign_ideal_paths(ideals, &compliant) {
        match options.solver {
            Solver::Fast => partial.route_compliant(ideals, &compliant, &options.observer),
            Solver::Best | Solver::Ilp => {
                bound = best::maximize(partial, ideals, &compliant, options, deadline)
            }
        }
    }
    let is_optimal = if network.allows_conflicts() {
        partial.route_least_conflict(ideals, pairs, &options.observer);
        if options.solver != Solver::Fast {
            best::minimize(partial, ideals, pairs, options, deadline);
        }
        pairs.iter().all(|&pair| partial.is_ideal(ideals, pair))
    } else {
        partial.routed(pairs) == bound
    };
    if options.solver == Solver::Ilp && !is_optimal {
        return ilp::improve(partial, ideals, pairs, bound, deadline, &options.observer);
    }
    let unproven = (!is_optimal && deadline.has_hurried()).then_some(Unproven::OutOfTime);
    Optimality { bound, is_optimal, unproven }
}
