//! What each switch must enforce, in terms of hosts, ports and labels, with no P4 in it.
//!
//! There are two kinds of rules. [`SwitchRules`] say what is plugged into each port of a switch,
//! and with what clearance. [`PairRules`] say what two hosts may send each other, and along which
//! route. A pair's rules depend only on the policy and its own path, so a pair can be added or
//! removed without looking at any other.

mod owners;
mod pair;
mod room;
mod switch;
mod terms;

pub use owners::owners;
pub use pair::{Direction, Hop, PairRules, Route, Waiver};
pub use room::{Room, rooms};
pub use switch::{Endpoint, LinkPort, Neighbour, SwitchRules};
pub use terms::{Grant, Mode, Terms};

use crate::plan::Plan;
use crate::policy::Policy;

/// The rules of every switch under a plan.
pub fn switches<'a>(policy: &'a Policy, plan: &'a Plan) -> impl Iterator<Item = SwitchRules<'a>> {
    policy.switches.ids().map(|switch| SwitchRules::new(policy, &plan.outages, switch))
}

/// The rules of every pair that has a path, or would be given one at its first packet.
pub fn pairs<'a>(policy: &'a Policy, plan: &'a Plan) -> impl Iterator<Item = PairRules<'a>> {
    plan.pairs
        .iter()
        .filter_map(|(pair, outcome)| PairRules::new(policy, &plan.outages, pair, outcome.path()))
}
