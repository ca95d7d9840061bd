//! What plans gain from the upgrades, and what else to change where levels are not the obstacle.
//!
//! The changes are made to a copy of the policy, one kind after another, and each copy is planned afresh.
//! Every figure is therefore what `plan` prints for a policy that is edited in the same way.

use super::Upgrade;
use super::grants::{self, Grant};
use super::widenings::{self, Widening};
use crate::plan::deadline::Deadline;
use crate::plan::{self, Options, Plan};
use crate::policy::Policy;

#[derive(Debug, Clone)]
pub struct Forecast {
    /// The categories to add after the upgrades.
    pub grants: Vec<Grant>,
    /// The links to widen after that. They are suggested only if a plan confirms that they help.
    pub widenings: Vec<Widening>,
    pub routed: Routed,
}

/// The flows that a plan puts on compliant paths. Each figure includes the changes of those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
pub struct Routed {
    pub before: usize,
    pub with_upgrades: usize,
    pub with_categories: usize,
    pub with_links: usize,
}

impl Forecast {
    /// Gives categories to at most `budget` switches, and widens at most as many links. The plans share the
    /// time limit of `options`.
    pub fn new(policy: &Policy, upgrades: &[Upgrade], budget: usize, options: &Options) -> Self {
        let deadline = Deadline::after(options.time_limit);
        let plan = |policy: &Policy, plans_left: u32| {
            let time_limit = deadline.left().unwrap_or_default() / plans_left;
            plan::plan(policy, &Options { time_limit, ..options.clone() })
        };
        let mut policy = policy.clone();
        let mut latest = plan(&policy, 4);
        let routed = |plan: &Plan, policy: &Policy| plan.summary(policy).routed;
        let before = routed(&latest, &policy);

        for upgrade in upgrades {
            policy.switches[upgrade.switch].clearance.level = upgrade.to;
        }
        if !upgrades.is_empty() {
            latest = plan(&policy, 3);
        }
        let with_upgrades = routed(&latest, &policy);

        let grants = grants::choose(&policy, budget, budget.saturating_sub(upgrades.len()));
        for grant in &grants {
            policy.switches[grant.switch].clearance.clone_from(&grant.clearance);
        }
        if !grants.is_empty() {
            latest = plan(&policy, 2);
        }
        let with_categories = routed(&latest, &policy);

        let mut widenings = widenings::choose(&policy, &latest, budget, &deadline.halved());
        for widening in &widenings {
            policy.links[widening.link].capacity = Some(widening.to);
        }
        if !widenings.is_empty() {
            latest = plan(&policy, 1);
        }
        let with_links = routed(&latest, &policy).max(with_categories);
        if with_links == with_categories {
            widenings.clear();
        }
        Self { grants, widenings, routed: Routed { before, with_upgrades, with_categories, with_links } }
    }
}
