//! The audit log's events for the changes to a plan.

use std::collections::BTreeMap;

use super::audit::Event;
use super::denials;
use crate::plan::{Outcome, Path, Plan};
use crate::policy::{PairId, Policy};

#[derive(Default)]
pub struct RouteLog {
    /// The last outcome that was logged for each pair since the policy was read.
    logged: BTreeMap<PairId, Outcome>,
    /// The events that have not been recorded yet.
    pub events: Vec<Event>,
}

impl RouteLog {
    /// The paths that the switches hold already are no news.
    pub fn new(installed: &BTreeMap<PairId, Path>) -> Self {
        let logged = installed.iter().map(|(&pair, path)| (pair, Outcome::Routed(path.clone()))).collect();
        Self { logged, events: Vec::new() }
    }

    /// Adds events for a pair's outcome, if it differs from the last that was logged.
    pub fn note(&mut self, policy: &Policy, plan: &Plan, id: PairId) {
        let outcome = &plan.pairs[id];
        if self.logged.get(&id) == Some(outcome) {
            return;
        }
        let old = self.logged.insert(id, outcome.clone());
        let (pair, reason) = (|| denials::pair(policy, id), || plan.reason(policy, id).unwrap_or_default());
        let names =
            |path: &Path| path.switches.iter().map(|&switch| policy.switches[switch].name.clone()).collect();
        self.events.push(match (old.as_ref().and_then(Outcome::path), outcome) {
            (None, Outcome::Routed(path)) => Event::Admitted { pair: pair(), path: names(path) },
            (Some(old), Outcome::Routed(path)) => {
                Event::Rerouted { pair: pair(), was: names(old), path: names(path) }
            }
            (_, Outcome::OnDemand) => return,
            (_, Outcome::NoCapacity) => Event::Deferred { pair: pair(), reason: reason() },
            _ => Event::Unrouted { pair: pair(), reason: reason() },
        });
        let conflicts = outcome.path().into_iter().flat_map(|path| path.conflicts(policy, id));
        self.events.extend(conflicts.map(|conflict| Event::Conflict {
            pair: pair(),
            switch: policy.switches[conflict.switch].name.clone(),
            gap: conflict.gap,
        }));
    }
}
