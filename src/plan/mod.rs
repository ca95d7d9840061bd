//! Secure paths. Pure and deterministic: a policy goes in, and a path or a reason comes out.

mod fast;
mod json;
mod path;

use std::collections::{BTreeMap, BTreeSet};

pub use json::PlanJson;
pub use path::{Conflict, Path};

use crate::policy::{IdVec, PairId, Policy};

#[derive(Debug, Clone, Default)]
pub struct Options {
    /// Paths to leave in place, as far as they are still valid and still fit.
    pub keep: BTreeMap<PairId, Path>,
    /// On-demand pairs to route, besides those in `keep`.
    pub requested: BTreeSet<PairId>,
}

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
}

impl Plan {
    /// Why the pair has no compliant path, in the policy's words; `None` if it has one.
    pub fn reason(&self, _policy: &Policy, pair: PairId) -> Option<String> {
        let reason = match self.pairs[pair] {
            Outcome::Routed(_) | Outcome::OnDemand => return None,
            Outcome::NoPath => "every path crosses a switch that is not cleared for the flow",
            Outcome::NoCapacity => "every compliant path crosses a full link",
            Outcome::Quarantined => "one of the hosts is in quarantine",
        };
        Some(reason.to_owned())
    }
}

pub fn plan(policy: &Policy, options: &Options) -> Plan {
    fast::plan(policy, options)
}
