//! What a report points out on the network.

use std::collections::BTreeMap;

use crate::plan::{Outcome, Plan, Upgrade};
use crate::policy::{IdVec, Level, Link, LinkId, Policy, Rate, SwitchId};

pub struct Marks {
    pub loads: IdVec<LinkId, Rate>,
    /// Whether a link has no residual capacity, or too little for even the smallest `no_capacity` flow.
    pub is_full: IdVec<LinkId, bool>,
    /// How many flows cross each switch although it is below their level.
    pub conflicts: IdVec<SwitchId, usize>,
    /// The level that each switch is advised to have.
    pub upgrades: BTreeMap<SwitchId, Level>,
}

impl Marks {
    pub fn new(policy: &Policy, plan: &Plan, upgrades: &[Upgrade]) -> Self {
        let mut conflicts = policy.switches.map(|_| 0);
        for (pair, path) in plan.pairs.iter().filter_map(|(pair, outcome)| Some((pair, outcome.path()?))) {
            for conflict in path.conflicts(policy, pair) {
                conflicts[conflict.switch] += policy.pairs[pair].flows.len();
            }
        }
        let refused = plan.pairs.iter().filter(|(_, outcome)| matches!(outcome, Outcome::NoCapacity));
        let least_wanted = refused.map(|(pair, _)| policy.pairs[pair].demand).min().unwrap_or(Rate(1));
        let loads = plan.loads(policy);
        let is_full = |(id, link): (LinkId, &Link)| {
            link.capacity.is_some_and(|capacity| loads[id].saturating_add(least_wanted) > capacity)
        };
        let upgrades = upgrades.iter().map(|upgrade| (upgrade.switch, upgrade.to)).collect();
        Self { is_full: policy.links.iter().map(is_full).collect(), loads, conflicts, upgrades }
    }
}
