//! Conflict minimisation when capacity is scarce: a local search on the objective of model (14).
//!
//! A pair that is worse off than on its ideal path preempts some of the pairs in its way, which are then
//! rerouted. The move is undone if the score falls, so the number of compliant flows never does.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::plan::deadline::Deadline;
use crate::plan::ideal::IdealPaths;
use crate::plan::partial::PartialPlan;
use crate::plan::{Options, Path};
use crate::policy::{IdVec, LinkId, PairId};

const WORK: u64 = 30_000_000;
const TRIES_PER_PAIR: u64 = 100;

/// Improves the result of [`PartialPlan::route_least_conflict`], and runs that again at the end.
pub fn minimize(
    plan: &mut PartialPlan,
    ideals: &IdealPaths,
    pairs: &[PairId],
    options: &Options,
    deadline: &Deadline,
) {
    let is_worse_off = |plan: &PartialPlan, pair| !plan.is_compliant(pair) && !plan.is_ideal(ideals, pair);
    if !pairs.iter().any(|&pair| is_worse_off(plan, pair)) {
        return;
    }
    let mut users = Users(plan.network.policy.links.map(|_| Vec::new()));
    pairs.iter().for_each(|&pair| users.add(pair, plan.path(pair)));
    let (mut rng, before) = (ChaCha8Rng::seed_from_u64(0), plan.clone());
    let (start, work) = (plan.work(), options.effort.of(WORK));
    for _ in 0..options.effort.of(TRIES_PER_PAIR * pairs.len() as u64) {
        options.observer.report("lowering conflicts", plan.work() - start, work);
        match pairs.choose(&mut rng) {
            _ if plan.work() - start > work || deadline.interrupts() => break,
            Some(&pair) if is_worse_off(plan, pair) => preempt(plan, ideals, &mut users, pair, &mut rng),
            _ => {}
        }
    }
    plan.route_least_conflict(ideals, pairs, &options.observer);
    // In a tie keep the original plan, which favours the flows that come first in the file.
    if !plan.score(pairs).beats(&before.score(pairs), plan.network) {
        *plan = before;
    }
}

/// The pairs on each link that may be moved.
struct Users(IdVec<LinkId, Vec<PairId>>);

impl Users {
    fn add(&mut self, pair: PairId, path: Option<&Path>) {
        path.into_iter().flat_map(|path| &path.links).for_each(|&link| self.0[link].push(pair));
    }

    fn remove(&mut self, pair: PairId, path: Option<&Path>) {
        let links = path.into_iter().flat_map(|path| &path.links);
        links.for_each(|&link| self.0[link].retain(|&user| user != pair));
    }
}

fn preempt(plan: &mut PartialPlan, ideals: &IdealPaths, users: &mut Users, pair: PairId, rng: &mut impl Rng) {
    let network = plan.network;
    // Each full link is allowed with probability 1/2, so that different tries aim at different paths.
    let may_preempt = |link| !users.0[link].is_empty() && rng.random_bool(0.5);
    let Some(wanted) = plan.least_conflict_path(pair, may_preempt) else { return };
    let mut before = plan.score(&[pair]);
    let mut removed = vec![(pair, plan.unassign(pair))];
    for &link in &wanted.links {
        let mut others = users.0[link].clone();
        while !plan.residual().fits(link, network.demand(pair)) && !others.is_empty() {
            let other = others.swap_remove(rng.random_range(0..others.len()));
            if let Some(path) = plan.unassign(other) {
                before.add(network, other, &path);
                removed.push((other, Some(path)));
            }
        }
    }
    let moved: Vec<_> = removed.iter().map(|&(pair, _)| pair).collect();
    for &pair in &moved {
        plan.best_path(ideals, pair).map(|path| plan.assign(pair, path));
    }
    if before.beats(&plan.score(&moved), network) {
        plan.unassign_all(&moved);
        removed.into_iter().for_each(|(pair, path)| _ = path.map(|path| plan.assign(pair, path)));
    } else {
        for (pair, old) in removed {
            users.remove(pair, old.as_ref());
            users.add(pair, plan.path(pair));
        }
    }
}
