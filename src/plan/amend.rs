//! Plans a few pairs again, in the capacity that the others leave, at a cost that does not depend on those others.

use std::collections::{BTreeMap, BTreeSet};

use super::reason::Reason;
use super::{Options, Outages, Outcome, Path, Plan, Solver};
use crate::policy::{Id, Pair, PairId, Policy, Rate};

/// A policy without pairs, whose links have only the capacity that a plan leaves.
#[derive(Clone)]
pub struct ResidualNetwork(Policy);

/// Some pairs to plan again. It borrows nothing, so that another thread can answer it.
pub struct Question {
    /// Each pair, with the path that it holds now.
    pairs: Vec<(PairId, Pair, Option<Path>)>,
    /// In these options, a pair's id is its place in `pairs`.
    options: Options,
}

/// New outcomes for some pairs.
pub struct Amendment {
    outcomes: Vec<(PairId, Outcome, Option<Reason>)>,
    pub is_optimal: bool,
}

impl Amendment {
    pub(super) fn paths(&self) -> impl Iterator<Item = &Path> {
        self.outcomes.iter().filter_map(|(_, outcome, _)| outcome.path())
    }
}

impl Question {
    /// Where one pair would go, if it asked now. Only if it `holds` its path is that capacity its own.
    pub(super) fn about(policy: &Policy, plan: &Plan, pair: PairId, holds: bool) -> Self {
        let options = Options { solver: Solver::Fast, requested: [pair].into(), ..Options::default() };
        let mut question = Self::new(policy, plan, &[pair], options);
        question.pairs.iter_mut().for_each(|(.., held)| _ = held.take_if(|_| !holds));
        question
    }

    /// `options` may keep and request only pairs that are among `pairs`.
    pub fn new(policy: &Policy, plan: &Plan, pairs: &[PairId], mut options: Options) -> Self {
        let numbered = || pairs.iter().enumerate().map(|(place, pair)| (PairId::new(place), pair));
        options.keep =
            numbered().filter_map(|(place, pair)| Some((place, options.keep.remove(pair)?))).collect();
        options.requested =
            numbered().filter(|(_, pair)| options.requested.contains(pair)).map(|(place, _)| place).collect();
        options.outages = plan.outages.clone();
        let pairs = pairs.iter().map(|&id| (id, policy.pairs[id].clone(), plan.pairs[id].path().cloned()));
        Self { pairs: pairs.collect(), options }
    }
}

impl Amendment {
    /// Leaves out every other pair.
    pub fn narrow_to(&mut self, pairs: &BTreeSet<PairId>) {
        self.outcomes.retain(|(pair, ..)| pairs.contains(pair));
    }

    pub fn outcomes_mut(&mut self) -> impl Iterator<Item = (PairId, &mut Outcome)> {
        self.outcomes.iter_mut().map(|(pair, outcome, _)| (*pair, outcome))
    }
}

impl ResidualNetwork {
    /// The whole network, and a plan in which no pair has a path yet.
    pub fn new(policy: &Policy, outages: Outages) -> (Self, Plan) {
        let network = policy.without_flows();
        let mut plan = super::plan(&network, &Options { outages, ..Options::default() });
        plan.pairs =
            policy.pairs.map(|pair| if pair.on_demand { Outcome::OnDemand } else { Outcome::NoPath });
        (Self(network), plan)
    }

    fn adjust(&mut self, path: Option<&Path>, change: impl Fn(u64) -> u64) {
        for &link in path.into_iter().flat_map(|path| &path.links) {
            self.0.links[link].capacity = self.0.links[link].capacity.map(|left| Rate(change(left.0)));
        }
    }

    /// Each pair that `keeps` its path has its demand taken off the links.
    pub(super) fn beside(policy: &Policy, plan: &Plan, keeps: impl Fn(&Pair) -> bool) -> Self {
        let mut network = Self(policy.without_flows());
        for (id, pair) in policy.pairs.iter().filter(|(_, pair)| keeps(pair)) {
            network.adjust(plan.pairs[id].path(), |left| left.saturating_sub(pair.demand.0));
        }
        network
    }

    fn fits(&self, path: &Path, demand: Rate) -> bool {
        path.links.iter().all(|&link| self.0.links[link].capacity.is_none_or(|left| left >= demand))
    }

    /// The pairs may use the capacity that they hold now. Nothing changes until [`amend`](Self::amend).
    pub fn answer(&mut self, Question { pairs, options }: &Question) -> Amendment {
        pairs.iter().for_each(|(_, pair, held)| self.adjust(held.as_ref(), |left| left + pair.demand.0));
        self.0.pairs = pairs.iter().map(|(_, pair, _)| pair.clone()).collect();
        let mut plan = super::plan(&self.0, options);
        self.0.pairs = Default::default();
        pairs.iter().for_each(|(_, pair, held)| self.adjust(held.as_ref(), |left| left - pair.demand.0));

        let outcomes = (plan.pairs.ids().zip(pairs)).map(|(place, &(id, ..))| {
            (id, std::mem::replace(&mut plan.pairs[place], Outcome::NoPath), plan.reasons.remove(&place))
        });
        Amendment { outcomes: outcomes.collect(), is_optimal: plan.is_optimal }
    }

    /// Takes a pair's path away, and leaves the pair waiting for capacity.
    pub fn withdraw(&mut self, policy: &Policy, plan: &mut Plan, pair: PairId) {
        self.adjust(plan.pairs[pair].path(), |left| left + policy.pairs[pair].demand.0);
        plan.pairs[pair] = Outcome::NoCapacity;
    }

    /// Puts the new outcomes into the plan, and returns the old ones. If other pairs have taken capacity
    /// that the amendment counted on, it changes nothing and returns `None`.
    pub fn amend(
        &mut self,
        policy: &Policy,
        plan: &mut Plan,
        amendment: Amendment,
    ) -> Option<BTreeMap<PairId, Outcome>> {
        let demand = |pair: PairId| policy.pairs[pair].demand;
        let old = || amendment.outcomes.iter().map(|&(pair, ..)| (plan.pairs[pair].path(), demand(pair)));
        let new = || amendment.outcomes.iter().map(|(pair, outcome, _)| (outcome.path(), demand(*pair)));
        old().for_each(|(path, demand)| self.adjust(path, |left| left + demand.0));
        for (placed, (path, demand)) in new().enumerate() {
            if path.is_some_and(|path| !self.fits(path, demand)) {
                new().take(placed).for_each(|(path, demand)| self.adjust(path, |left| left + demand.0));
                old().for_each(|(path, demand)| self.adjust(path, |left| left - demand.0));
                return None;
            }
            self.adjust(path, |left| left - demand.0);
        }
        let replace = |(pair, outcome, reason)| {
            plan.reasons.remove(&pair);
            plan.reasons.extend(Option::map(reason, |reason| (pair, reason)));
            (pair, std::mem::replace(&mut plan.pairs[pair], outcome))
        };
        Some(amendment.outcomes.into_iter().map(replace).collect())
    }
}
