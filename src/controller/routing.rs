//! The plan in force, and what changes from one plan to the next.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::audit::Event;
use super::{Context, reports};
use crate::pipeline::tables::report;
use crate::pipeline::wire::Errand;
use crate::pipeline::{ActionRecord, Table};
use crate::plan::{self, Options, Outcome, Path};
use crate::policy::{PairId, Policy};
use crate::runtime::Goal;

pub struct Routing {
    /// The policy with its dead links marked, and what was planned for it.
    current: Option<(Policy, Goal)>,
    paths: BTreeMap<PairId, Path>,
    /// The pairs that a dead link has moved, and that move back when a link returns.
    detoured: BTreeSet<PairId>,
    /// The outcomes that the audit log has heard of, since the policy was read.
    told: BTreeMap<PairId, Outcome>,
}

/// The pair of the same two hosts in a later policy.
pub fn successor(old: &Policy, new: &Policy, pair: PairId) -> Option<PairId> {
    let [a, b] = old.pairs[pair].hosts.map(|host| new.host_named(&old.hosts[host].name));
    new.pair_of(a?, b?)
}

impl Routing {
    /// Starts from the paths that the switches hold.
    pub fn new(installed: BTreeMap<PairId, Path>) -> Self {
        let told = installed.iter().map(|(&pair, path)| (pair, Outcome::Routed(path.clone()))).collect();
        Self { current: None, paths: installed, detoured: BTreeSet::new(), told }
    }

    pub fn renumber(&mut self, old: &Policy, new: &Policy, installed: BTreeMap<PairId, Path>) {
        let detoured = self.detoured.iter().filter_map(|&pair| successor(old, new, pair)).collect();
        *self = Self { detoured, ..Self::new(installed) };
    }

    pub fn pairs(&self) -> impl Iterator<Item = PairId> {
        self.paths.keys().copied()
    }

    pub fn current(&self) -> Option<(&Policy, &Goal)> {
        self.current.as_ref().map(|(network, goal)| (network, goal))
    }

    pub fn goal(&self) -> Option<&Goal> {
        Some(self.current()?.1)
    }

    pub fn release(&mut self, pair: PairId) {
        self.paths.remove(&pair);
        self.told.remove(&pair);
    }

    /// Plans around the paths in place, and says what changes. Unless the state of every link
    /// `is_sure`, a compliant path may yet turn up, and so no pair is given a new conflict.
    pub fn plan(
        &mut self,
        context: &mut Context,
        network: Policy,
        requested: BTreeSet<PairId>,
        is_sure: bool,
    ) -> Vec<Event> {
        let mut keep = self.staying(&network);
        if is_sure {
            keep.extend(std::mem::take(&mut context.planning.keep));
        }
        let mut plan = plan::plan(&network, &Options { keep, requested, ..context.planning.clone() });
        for pair in network.pairs.ids().filter(|_| !is_sure) {
            let is_new_conflict = |path: &Path| {
                self.paths.get(&pair) != Some(path) && path.conflicts(&network, pair).next().is_some()
            };
            if plan.pairs[pair].path().is_some_and(is_new_conflict) {
                plan.pairs[pair] = Outcome::NoPath;
            }
        }
        let mut goal = match Goal::reusing(&network, plan, &context.program) {
            Ok(goal) => goal,
            Err(error) => return vec![Event::Error { message: error.to_string() }],
        };
        for entries in goal.entries.values_mut() {
            entries.extend(Errand::ALL.map(|errand| {
                (Table::Report.key(&report::Match { errand }), report::ToController {}.action())
            }));
        }
        let events =
            network.pairs.ids().flat_map(|pair| self.events(&network, &goal, pair, is_sure)).collect();
        self.paths = goal
            .plan
            .pairs
            .iter()
            .filter_map(|(pair, outcome)| Some((pair, outcome.path()?.clone())))
            .collect();
        if context.program.shape != goal.program.shape {
            context.program = Arc::new(goal.program.clone());
        }
        self.current = Some((network, goal));
        events
    }

    /// The paths to plan around: all, but for the detours if a link has returned.
    fn staying(&mut self, network: &Policy) -> BTreeMap<PairId, Path> {
        let link_returned = self.current().is_some_and(|(old, _)| {
            old.links.values().zip(network.links.values()).any(|(old, new)| old.down && !new.down)
        });
        let mut keep = self.paths.clone();
        keep.retain(|pair, _| !(link_returned && self.detoured.contains(pair)));
        if network.links.values().any(|link| link.down) {
            // A pair that is placed while a link is down may have missed its best path too.
            let is_moved = |pair: &PairId| {
                self.paths
                    .get(pair)
                    .is_none_or(|path| path.links.iter().any(|&link| network.links[link].down))
            };
            self.detoured.extend(network.pairs.ids().filter(is_moved).collect::<Vec<_>>());
        } else {
            self.detoured.clear();
        }
        keep
    }

    fn events(&mut self, policy: &Policy, goal: &Goal, id: PairId, is_sure: bool) -> Vec<Event> {
        let outcome = &goal.plan.pairs[id];
        // Having no path is no news while the first probes are under way.
        if self.told.get(&id) == Some(outcome) || !(is_sure || outcome.path().is_some()) {
            return Vec::new();
        }
        let old = self.told.insert(id, outcome.clone());
        let (pair, reason) =
            (|| reports::pair(policy, id), || goal.plan.reason(policy, id).unwrap_or_default());
        let names =
            |path: &Path| path.switches.iter().map(|&switch| policy.switches[switch].name.clone()).collect();
        let change = match (old.as_ref().and_then(Outcome::path), outcome) {
            (None, Outcome::Routed(path)) => Event::Admitted { pair: pair(), path: names(path) },
            (Some(old), Outcome::Routed(path)) => {
                Event::Rerouted { pair: pair(), was: names(old), path: names(path) }
            }
            (_, Outcome::OnDemand) => return Vec::new(),
            (_, Outcome::NoCapacity) => Event::Deferred { pair: pair(), reason: reason() },
            _ => Event::Unrouted { pair: pair(), reason: reason() },
        };
        let conflicts = outcome.path().into_iter().flat_map(|path| path.conflicts(policy, id));
        let conflicts = conflicts.map(|conflict| Event::Conflict {
            pair: pair(),
            switch: policy.switches[conflict.switch].name.clone(),
            gap: conflict.gap,
        });
        std::iter::once(change).chain(conflicts).collect()
    }
}
