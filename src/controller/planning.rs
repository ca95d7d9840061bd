//! The plan in force, and the pairs that each event makes it plan again.
//!
//! A pair that has traffic, or has just asked for a path, is planned at once with the `fast` solver. The
//! others wait in a queue, and where they compete for capacity, a search places them in the background.

use std::collections::{BTreeMap, BTreeSet};

use super::route_log::RouteLog;
use super::search::Search;
use crate::plan::{Amendment, Options, Outcome, Path, Plan, Question, ResidualNetwork, Solver, displaced};
use crate::policy::{LinkId, PairId, Policy};

/// A queue up to this long is first tried with the `fast` solver, which is as good as any if all of it fits.
const SHORT_QUEUE: usize = 256;

/// Pairs whose outcome has been replaced, each with its old one.
pub type Moves = Vec<(PairId, Outcome)>;

pub struct Planning {
    network: ResidualNetwork,
    /// Its `keep` holds the paths that a pair should take next, if they are still valid then.
    options: Options,
    /// The on-demand pairs that want a path.
    pub requested: BTreeSet<PairId>,
    /// The pairs that were routed while a link was down, and may do better when one returns.
    pub detoured: BTreeSet<PairId>,
    /// The pairs that may do better when capacity is freed: they found none, or have conflicts.
    crowded_out: BTreeSet<PairId>,
    queue: BTreeSet<PairId>,
    search: Option<Search>,
    /// While this is false, an unproven link may still offer a compliant path. So no pair is given a new
    /// conflict, and no missing path is logged.
    pub links_are_known: bool,
    pub log: RouteLog,
    /// What has changed in the plan since the caller last emptied this list.
    pub moves: Moves,
}

impl Planning {
    /// Starts with every pair in the queue. `installed` has the paths that the switches hold.
    pub fn new(policy: &Policy, mut options: Options, installed: BTreeMap<PairId, Path>) -> (Self, Plan) {
        let (network, plan) = ResidualNetwork::new(policy, std::mem::take(&mut options.outages));
        let (log, mut requested) = (RouteLog::new(&installed), std::mem::take(&mut options.requested));
        options.keep = installed.into_iter().chain(options.keep).collect();
        requested.extend(options.keep.keys().filter(|&&pair| policy.pairs[pair].on_demand));
        let planning = Self {
            network,
            options,
            requested,
            detoured: BTreeSet::new(),
            crowded_out: BTreeSet::new(),
            queue: policy.pairs.ids().collect(),
            search: None,
            links_are_known: true,
            log,
            moves: Moves::new(),
        };
        (planning, plan)
    }

    /// Plans these pairs now.
    pub fn route(&mut self, policy: &Policy, plan: &mut Plan, pairs: &[PairId]) {
        if pairs.is_empty() {
            return;
        }
        let amendment = self.network.answer(&self.question(policy, plan, pairs, Solver::Fast));
        for pair in pairs {
            self.queue.remove(pair);
            self.search.iter_mut().for_each(|search| _ = search.pairs.remove(pair));
        }
        // A better solver may fit those that this one could not.
        let may_do_better = !amendment.is_optimal && pairs.len() > 1 && self.options.solver != Solver::Fast;
        self.amend(policy, plan, amendment);
        self.queue.extend(pairs.iter().filter(|pair| may_do_better && self.crowded_out.contains(pair)));
    }

    /// Takes in the links that have gone down or come back, which the plan's outages already show.
    pub fn follow_links(&mut self, policy: &Policy, plan: &mut Plan, one_returned: bool) {
        // The search was for another network.
        self.queue.extend(self.search.iter_mut().flat_map(|search| std::mem::take(&mut search.pairs)));
        let is_down = |link: &LinkId| plan.outages.links.contains(link);
        let cut = plan
            .pairs
            .iter()
            .filter(|(_, outcome)| outcome.path().is_some_and(|path| path.links.iter().any(is_down)));
        let cut = Vec::from_iter(cut.map(|(pair, _)| pair));
        self.route(policy, plan, &cut);
        if one_returned {
            let stranded =
                plan.pairs.iter().filter(|(_, outcome)| **outcome == Outcome::NoPath).map(|(pair, _)| pair);
            self.queue.extend(stranded.chain(self.crowded_out.iter().chain(&self.detoured).copied()));
        }
    }

    /// Plans the queue, or starts a search for it, unless one is running.
    pub fn work_off_queue(&mut self, policy: &Policy, plan: &mut Plan) {
        while self.search.is_none() && !self.queue.is_empty() {
            let queue = std::mem::take(&mut self.queue);
            let pairs = Vec::from_iter(queue.iter().copied());
            let quick = (pairs.len() <= SHORT_QUEUE)
                .then(|| self.network.answer(&self.question(policy, plan, &pairs, Solver::Fast)));
            match quick.filter(|quick| quick.is_optimal || self.options.solver == Solver::Fast) {
                Some(amendment) => self.finish(policy, plan, queue, amendment),
                None => {
                    let question = self.question(policy, plan, &pairs, self.options.solver);
                    self.search = Some(Search::start(self.network.clone(), queue, question));
                }
            }
        }
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_some()
    }

    /// Waits for the search to end, and puts its result into the plan.
    pub async fn take_search(&mut self, policy: &Policy, plan: &mut Plan) {
        let Some(search) = &mut self.search else { return std::future::pending().await };
        let amendment = search.finished().await;
        if let Some((search, amendment)) = self.search.take().zip(amendment) {
            self.finish(policy, plan, search.pairs, amendment);
        }
    }

    /// Takes the answer for some pairs of the queue. They have all had their chance at the capacity that it frees.
    fn finish(
        &mut self,
        policy: &Policy,
        plan: &mut Plan,
        pairs: BTreeSet<PairId>,
        mut amendment: Amendment,
    ) {
        amendment.narrow_to(&pairs);
        let waiting = std::mem::take(&mut self.queue);
        if self.amend(policy, plan, amendment) {
            self.queue.retain(|pair| !pairs.contains(pair));
        } else {
            self.queue.extend(pairs);
        }
        self.queue.extend(waiting);
    }

    fn question(&self, policy: &Policy, plan: &Plan, pairs: &[PairId], solver: Solver) -> Question {
        let kept = |&pair: &PairId| {
            let is_wanted = !policy.pairs[pair].on_demand || self.requested.contains(&pair);
            let held = plan.pairs[pair].path().filter(|_| !self.detoured.contains(&pair));
            Some((pair, self.options.keep.get(&pair).or(held).filter(|_| is_wanted)?.clone()))
        };
        let options = Options {
            solver,
            keep: pairs.iter().filter_map(kept).collect(),
            requested: pairs.iter().copied().filter(|pair| self.requested.contains(pair)).collect(),
            effort: self.options.effort,
            time_limit: self.options.time_limit,
            ..Options::default()
        };
        Question::new(policy, plan, pairs, options)
    }

    /// False if the amendment no longer fits.
    fn amend(&mut self, policy: &Policy, plan: &mut Plan, mut amendment: Amendment) -> bool {
        for (pair, outcome) in amendment.outcomes_mut() {
            let is_new =
                |path: &Path| ![self.options.keep.get(&pair), plan.pairs[pair].path()].contains(&Some(path));
            if !self.links_are_known
                && outcome.path().is_some_and(|path| is_new(path) && !path.is_compliant(policy, pair))
            {
                *outcome = Outcome::NoPath;
            }
        }
        let Some(replaced) = self.network.amend(policy, plan, amendment) else { return false };
        let is_new = |(pair, old): &(&PairId, &Outcome)| {
            ![self.options.keep.get(pair), old.path()].contains(&plan.pairs[**pair].path())
        };
        for pair in displaced(policy, plan, replaced.iter().filter(is_new).map(|(&pair, _)| pair)) {
            self.network.withdraw(policy, plan, pair);
        }
        let mut frees_capacity = false;
        for (pair, old) in replaced {
            let (outcome, path) = (&plan.pairs[pair], plan.pairs[pair].path());
            let was_kept = path.is_some() && [self.options.keep.get(&pair), old.path()].contains(&path);
            if self.links_are_known || path.is_some() && was_kept {
                self.options.keep.remove(&pair);
            }
            if self.links_are_known || path.is_some() {
                self.log.note(policy, plan, pair);
            }
            let is_crowded_out =
                *outcome == Outcome::NoCapacity || path.is_some_and(|path| !path.is_compliant(policy, pair));
            set(&mut self.crowded_out, pair, is_crowded_out);
            let is_detoured = path.is_some()
                && !plan.outages.links.is_empty()
                && (!was_kept || self.detoured.contains(&pair));
            set(&mut self.detoured, pair, is_detoured);
            if old.path() != path {
                let is_limited =
                    |old: &Path| old.links.iter().any(|&link| policy.links[link].capacity.is_some());
                frees_capacity |= policy.pairs[pair].demand.0 > 0 && old.path().is_some_and(is_limited);
            }
            self.moves.extend((old != *outcome).then_some((pair, old)));
        }
        if frees_capacity {
            self.queue.extend(&self.crowded_out);
        }
        true
    }
}

fn set(pairs: &mut BTreeSet<PairId>, pair: PairId, is_member: bool) {
    if is_member {
        pairs.insert(pair)
    } else {
        pairs.remove(&pair)
    };
}
