//! The plan in force, and what changes from one plan to the next.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::audit::Event;
use super::{Context, denials};
use crate::pipeline::tables::report;
use crate::pipeline::wire::PuntReason;
use crate::pipeline::{ActionRecord, DesiredState, Table};
use crate::plan::{self, Options, Outages, Outcome, Path};
use crate::policy::{PairId, Policy};

pub struct Routing {
    current: Option<DesiredState>,
    paths: BTreeMap<PairId, Path>,
    /// The pairs that a dead link has moved, and that move back when a link returns.
    detoured: BTreeSet<PairId>,
    /// The last outcome that was logged for each pair since the policy was read.
    logged: BTreeMap<PairId, Outcome>,
}

/// The pair of the same two hosts in a later policy.
pub fn successor(old: &Policy, new: &Policy, pair: PairId) -> Option<PairId> {
    let [a, b] = old.pairs[pair].hosts.map(|host| new.host_named(&old.hosts[host].name));
    new.pair_of(a?, b?)
}

impl Routing {
    /// Starts from the paths that the switches hold.
    pub fn new(installed: BTreeMap<PairId, Path>) -> Self {
        let logged = installed.iter().map(|(&pair, path)| (pair, Outcome::Routed(path.clone()))).collect();
        Self { current: None, paths: installed, detoured: BTreeSet::new(), logged }
    }

    pub fn renumber(&mut self, old: &Policy, new: &Policy, installed: BTreeMap<PairId, Path>) {
        let detoured = self.detoured.iter().filter_map(|&pair| successor(old, new, pair)).collect();
        *self = Self { detoured, ..Self::new(installed) };
    }

    pub fn pairs(&self) -> impl Iterator<Item = PairId> {
        self.paths.keys().copied()
    }

    pub fn desired(&self) -> Option<&DesiredState> {
        self.current.as_ref()
    }

    pub fn release(&mut self, pair: PairId) {
        self.paths.remove(&pair);
        self.logged.remove(&pair);
    }

    /// Plans again, keeping the installed paths, and returns an event for each change. While
    /// `links_are_known` is false, an unproven link may still offer a compliant path, so no pair is
    /// given a new conflict.
    pub fn plan(
        &mut self,
        context: &mut Context,
        outages: Outages,
        requested: BTreeSet<PairId>,
        links_are_known: bool,
    ) -> Vec<Event> {
        let policy = &context.policy;
        let mut keep = self.paths_to_keep(policy, &outages);
        if links_are_known {
            keep.extend(std::mem::take(&mut context.planning.keep));
        }
        let mut plan = plan::plan(policy, &Options { keep, requested, outages, ..context.planning.clone() });
        for pair in policy.pairs.ids().filter(|_| !links_are_known) {
            let is_new_conflict = |path: &Path| {
                self.paths.get(&pair) != Some(path) && path.conflicts(policy, pair).next().is_some()
            };
            if plan.pairs[pair].path().is_some_and(is_new_conflict) {
                plan.pairs[pair] = Outcome::NoPath;
            }
        }
        let mut desired = match DesiredState::reusing(policy, plan, &context.program) {
            Ok(desired) => desired,
            Err(error) => return vec![Event::Error { message: error.to_string() }],
        };
        for entries in desired.entries.values_mut() {
            entries.extend(PuntReason::ALL.map(|punt_reason| {
                (Table::Report.key(&report::Match { punt_reason }), report::ToController {}.action())
            }));
        }
        let events = policy
            .pairs
            .ids()
            .flat_map(|pair| self.events(policy, &desired, pair, links_are_known))
            .collect();
        self.paths = desired
            .plan
            .pairs
            .iter()
            .filter_map(|(pair, outcome)| Some((pair, outcome.path()?.clone())))
            .collect();
        if context.program.parameters != desired.program.parameters {
            context.program = Arc::new(desired.program.clone());
        }
        self.current = Some(desired);
        events
    }

    /// The installed paths to keep. If a link has come back, detours are left out so that they are replanned.
    fn paths_to_keep(&mut self, policy: &Policy, outages: &Outages) -> BTreeMap<PairId, Path> {
        let link_returned =
            self.desired().is_some_and(|old| !old.plan.outages.links.is_subset(&outages.links));
        let mut keep = self.paths.clone();
        keep.retain(|pair, _| !(link_returned && self.detoured.contains(pair)));
        if !outages.links.is_empty() {
            // A pair that is first routed while a link is down may also have missed its best path.
            let is_moved = |pair: &PairId| {
                self.paths
                    .get(pair)
                    .is_none_or(|path| path.links.iter().any(|link| outages.links.contains(link)))
            };
            self.detoured.extend(policy.pairs.ids().filter(is_moved).collect::<Vec<_>>());
        } else {
            self.detoured.clear();
        }
        keep
    }

    fn events(
        &mut self,
        policy: &Policy,
        desired: &DesiredState,
        id: PairId,
        links_are_known: bool,
    ) -> Vec<Event> {
        let outcome = &desired.plan.pairs[id];
        // Do not log a missing path until the first probes have shown which links work.
        if self.logged.get(&id) == Some(outcome) || !(links_are_known || outcome.path().is_some()) {
            return Vec::new();
        }
        let old = self.logged.insert(id, outcome.clone());
        let (pair, reason) =
            (|| denials::pair(policy, id), || desired.plan.reason(policy, id).unwrap_or_default());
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
