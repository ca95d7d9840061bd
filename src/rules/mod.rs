//! What each switch must enforce, in terms of hosts, ports and labels, with no P4 in it.
//!
//! There are two kinds of rules. [`SwitchRules`] say what is plugged into each port of a switch,
//! and with what clearance. [`PairRules`] say what two hosts may send each other, and along which
//! route. A pair's rules depend only on the policy and its own path, so a pair can be added or
//! removed without looking at any other.
//!
//! This is all that `pipeline` knows of a policy.

mod endpoint;
mod json;
mod owners;
mod pair;
mod partition;
mod switch;
mod terms;

pub use endpoint::{Cable, Endpoint, NamedPort, Neighbour};
pub use owners::Owner;
pub use pair::{Direction, Hop, PairRules, Route, Waiver};
pub use partition::Partition;
pub use switch::{HostPort, LinkPort, SwitchRules};
pub use terms::{Grant, Mode, Terms};

// The values that rules are written in.
pub use crate::policy::{
    BackChannel, Band, Categories, Category, HostUid, IdVec, Label, Lattice, Level, Mac, Port, Protocol,
    Rate, SwitchId, Traffic, Vlan,
};

use crate::plan::{Path, Plan};
use crate::policy::{LinkId, PairId, Policy};

/// What all the switches of a network have in common. It decides which program they run.
#[derive(Debug, Clone, Copy)]
pub struct Scheme<'a> {
    pub stateful: bool,
    pub lattice: &'a Lattice,
}

impl<'a> Scheme<'a> {
    pub fn of(policy: &'a Policy) -> Self {
        Self { stateful: policy.stateful, lattice: &policy.lattice }
    }
}

/// The rules of a policy under a plan. Each is worked out when it is asked for.
#[derive(Debug, Clone, Copy)]
pub struct Rules<'a> {
    policy: &'a Policy,
    plan: &'a Plan,
}

impl<'a> Rules<'a> {
    pub fn new(policy: &'a Policy, plan: &'a Plan) -> Self {
        Self { policy, plan }
    }

    pub fn scheme(self) -> Scheme<'a> {
        Scheme::of(self.policy)
    }

    pub fn switch_name(self, switch: SwitchId) -> &'a str {
        &self.policy.switches[switch].name
    }

    /// The rules of every switch, in the order of their ids.
    pub fn switches(self) -> impl Iterator<Item = SwitchRules<'a>> {
        let known_hosts = owners::known_hosts(self.policy);
        let mut partitions = partition::partitions(self.policy);
        self.policy.switches.ids().map(move |id| {
            let partitions = std::mem::take(&mut partitions[id]);
            SwitchRules::new(self.policy, &self.plan.outages, id, &known_hosts[id], partitions)
        })
    }

    /// The rules of every pair that has a path, or would be given one at its first packet.
    pub fn pairs(self) -> impl Iterator<Item = PairRules<'a>> {
        self.plan.pairs.iter().filter_map(move |(pair, outcome)| self.pair(pair, outcome.path()))
    }

    /// The rules that a pair has on this path. `None` if it has no path and is not waiting for one.
    pub fn pair(self, pair: PairId, path: Option<&Path>) -> Option<PairRules<'a>> {
        PairRules::new(self.policy, &self.plan.outages, pair, path)
    }

    /// Both ends of a link.
    pub fn link(self, link: LinkId) -> [(SwitchId, LinkPort<'a>); 2] {
        let end = |switch| (switch, LinkPort::new(self.policy, &self.plan.outages, switch, link));
        self.policy.links[link].ends.map(|at| end(at.switch))
    }
}
