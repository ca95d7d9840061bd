//! The plan in force, and what changes from one plan to the next.

use std::collections::{BTreeMap, BTreeSet};

use super::audit::Event;
use super::{Context, reports};
use crate::pipeline::tables::report;
use crate::pipeline::wire::Errand;
use crate::pipeline::{ActionRecord, Table};
use crate::plan::{self, Options, Outcome, Path};
use crate::policy::{PairId, Policy};
use crate::runtime::Goal;

#[derive(Default)]
pub struct Routing {
    /// The policy with its dead links marked, and what was planned for it.
    current: Option<(Policy, Goal)>,
    paths: BTreeMap<PairId, Path>,
    /// The pairs that a dead link has moved, and that move back when a link returns.
    detoured: BTreeSet<PairId>,
}

impl Routing {
    /// Starts from the paths that the switches hold.
    pub fn adopt(&mut self, installed: BTreeMap<PairId, Path>) {
        *self = Self { paths: installed, ..Self::default() };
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
    }

    pub fn plan(&mut self, context: &mut Context, network: Policy, requested: BTreeSet<PairId>) {
        let link_returned = self.current().is_some_and(|(old, _)| {
            old.links.values().zip(network.links.values()).any(|(old, new)| old.down && !new.down)
        });
        let mut keep = self.paths.clone();
        keep.extend(std::mem::take(&mut context.planning.keep));
        keep.retain(|pair, _| !(link_returned && self.detoured.contains(pair)));
        let crosses_dead_link = |path: &Path| path.links.iter().any(|&link| network.links[link].down);
        self.detoured
            .extend(self.paths.iter().filter(|(_, path)| crosses_dead_link(path)).map(|(&pair, _)| pair));
        if !network.links.values().any(|link| link.down) {
            self.detoured.clear();
        }

        let plan = plan::plan(&network, &Options { keep, requested, ..context.planning.clone() });
        let mut goal = match Goal::reusing(&network, plan, &context.program) {
            Ok(goal) => goal,
            Err(error) => return context.audit.record(Event::Error { message: error.to_string() }),
        };
        for entries in goal.entries.values_mut() {
            entries.extend(Errand::ALL.map(|errand| {
                (Table::Report.key(&report::Match { errand }), report::ToController {}.action())
            }));
        }
        for pair in network.pairs.ids() {
            self.events(&network, &goal, pair).into_iter().for_each(|event| context.audit.record(event));
        }
        self.paths = goal
            .plan
            .pairs
            .iter()
            .filter_map(|(pair, outcome)| Some((pair, outcome.path()?.clone())))
            .collect();
        context.program = goal.program.clone();
        self.current = Some((network, goal));
    }

    fn events(&self, policy: &Policy, goal: &Goal, id: PairId) -> Vec<Event> {
        let (old, outcome) = (self.paths.get(&id), &goal.plan.pairs[id]);
        let is_unchanged =
            old == outcome.path() && self.goal().is_none_or(|goal| goal.plan.pairs[id] == *outcome);
        if is_unchanged && (old.is_some() || self.current.is_some()) {
            return Vec::new();
        }
        let (pair, reason) =
            (|| reports::pair(policy, id), || goal.plan.reason(policy, id).unwrap_or_default());
        let names =
            |path: &Path| path.switches.iter().map(|&switch| policy.switches[switch].name.clone()).collect();
        let change = match (old, outcome) {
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
