//! Secure paths. A policy goes in, and for each pair of hosts a path or a reason comes out.
//!
//! Every solver starts from each pair's ideal path: the one that it would take if links had no
//! limits. The solvers differ only where those paths do not all fit. Nothing here does I/O, and
//! only the time limit of [`Solver::Ilp`] can make two runs differ.

mod advise;
mod best;
mod cost;
mod draft;
mod finder;
mod ideal;
mod ilp;
mod json;
mod keep;
mod network;
mod obstacle;
mod options;
mod path;

use rustc_hash::FxHashMap;

pub use advise::{Advice, Upgrade, advise};
pub use ilp::{ModelError, Unproven, export_lp};
pub use json::{PlanJson, Status, Summary};
pub use keep::{KeepError, kept_paths};
pub use options::{Effort, Observer, Options, Progress, Solver};
pub use path::{Conflict, Path};

use crate::policy::{IdVec, LinkId, PairId, Policy, Rate};
use draft::Draft;
use ideal::Ideals;
use network::Network;
use obstacle::Obstacle;

/// What becomes of the flows between two hosts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// On a compliant path, or, under `conflicts = "minimize"`, on one with conflicts.
    Routed(Path),
    /// Has a path, capacity aside, and waits for its first packet.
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
    pub solver: Solver,
    /// No plan, whatever it keeps, puts more of the flows asked for on compliant paths.
    pub upper_bound: usize,
    /// Whether it is proven that no plan with the same kept paths is better.
    pub is_optimal: bool,
    /// Why the integer program ended without that proof.
    pub unproven: Option<Unproven>,
    obstacles: FxHashMap<PairId, Obstacle>,
}

impl Plan {
    /// Why the pair has no compliant path, in the policy's words; `None` if it has one.
    pub fn reason(&self, policy: &Policy, pair: PairId) -> Option<String> {
        self.obstacles.get(&pair).map(|obstacle| obstacle.explain(policy, pair))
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

    /// A plan that keeps paths looks only at the other pairs, so its `upper_bound` ignores
    /// capacity. This works out the bound of the whole network, which takes longer.
    pub fn tighten_bound(&mut self, policy: &Policy, options: &Options) {
        if options.keep.is_empty() || options.solver == Solver::Fast {
            return;
        }
        let network = Network::new(policy);
        let asked: Vec<_> = network.pairs().filter(|&pair| options.asks_for(policy, pair)).collect();
        let ideals = Ideals::new(&network, &asked);
        let bound = best::upper_bound(Draft::new(&network), &ideals, &ideals.compliant(&asked), options);
        self.upper_bound = self.upper_bound.min(bound);
        options.observer.finish();
    }
}

pub fn plan(policy: &Policy, options: &Options) -> Plan {
    options.observer.report("finding paths", 0, 1);
    let network = Network::new(policy);
    let mut draft = Draft::keeping(&network, &options.keep);
    let (settled, open): (Vec<_>, Vec<_>) = network.pairs().partition(|&pair| draft.is_compliant(pair));
    let ideals = Ideals::new(&network, &open);
    let is_wanted = |&pair: &PairId| ideals.path(pair).is_some() && options.asks_for(policy, pair);
    let wanted: Vec<_> = open.iter().copied().filter(is_wanted).collect();
    let (waived, new): (Vec<_>, Vec<_>) = wanted.iter().partition(|&&pair| draft.path(pair).is_some());
    let keeps_nothing = settled.is_empty() && waived.is_empty();
    draft.settle(&ideals, &waived, &options.observer);

    let mut proof = solve(&mut draft, &ideals, &new, options);
    if !waived.is_empty() {
        draft.settle(&ideals, &wanted, &options.observer);
        proof.is_optimal &= waived.iter().all(|&pair| draft.is_ideal(&ideals, pair));
    }
    if !keeps_nothing {
        proof.bound = network.flows(&settled) + network.flows(&ideals.compliant(&wanted));
    }

    options.observer.report("finding reasons", 0, 1);
    let obstacles = obstacle::find(&draft, &ideals, options);
    let outcomes = policy.pairs.ids().map(|pair| match draft.lift(pair) {
        Some(path) => Outcome::Routed(path),
        None if network.is_quarantined(pair) => Outcome::Quarantined,
        None if ideals.path(pair).is_none() => Outcome::NoPath,
        None if options.asks_for(policy, pair) => Outcome::NoCapacity,
        None => Outcome::OnDemand,
    });
    let Proof { bound: upper_bound, is_optimal, unproven } = proof;
    let pairs = outcomes.collect();
    options.observer.finish();
    Plan { pairs, solver: options.solver, upper_bound, is_optimal, unproven, obstacles }
}

/// What a solver has shown about the pairs that it was given, in the capacity that it was given.
struct Proof {
    /// On their flows with compliant paths.
    bound: usize,
    is_optimal: bool,
    unproven: Option<Unproven>,
}

/// Routes `pairs`: first on compliant paths, then, where the policy allows it, with conflicts.
fn solve(draft: &mut Draft, ideals: &Ideals, pairs: &[PairId], options: &Options) -> Proof {
    let deadline = (options.solver == Solver::Ilp).then(|| ilp::Deadline::after(options.time_limit));
    let (network, compliant) = (draft.network, ideals.compliant(pairs));
    let mut bound = network.flows(&compliant);
    if !draft.place_ideals(ideals, &compliant) {
        match options.solver {
            Solver::Fast => draft.fill(ideals, &compliant, &options.observer),
            Solver::Best | Solver::Ilp => bound = best::maximize(draft, ideals, &compliant, options),
        }
    }
    let is_optimal = if network.allows_conflicts() {
        draft.settle(ideals, pairs, &options.observer);
        if options.solver != Solver::Fast {
            best::relieve(draft, ideals, pairs, options);
        }
        pairs.iter().all(|&pair| draft.is_ideal(ideals, pair))
    } else {
        draft.routed(pairs) == bound
    };
    match deadline {
        Some(deadline) if !is_optimal => {
            ilp::improve(draft, ideals, pairs, bound, deadline, &options.observer)
        }
        _ => Proof { bound, is_optimal, unproven: None },
    }
}
