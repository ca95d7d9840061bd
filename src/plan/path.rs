//! A path between the two hosts of a pair.

use super::Outages;
use super::network::DirectedLink;
use crate::policy::{Conflicts, LinkId, PairId, Policy, SwitchId};

/// Runs from the edge switch of the pair's first host to that of its second, without a loop.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Path {
    pub switches: Vec<SwitchId>,
    /// `links[i]` joins `switches[i]` to `switches[i + 1]`.
    pub links: Vec<LinkId>,
}

/// A switch on a path that is `gap` levels below the flow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Conflict {
    pub switch: SwitchId,
    pub gap: u8,
}

impl Path {
    pub(super) fn along(from: SwitchId, hops: impl Iterator<Item = DirectedLink> + Clone) -> Self {
        let length = hops.clone().count();
        let mut path = Self { switches: Vec::with_capacity(length + 1), links: Vec::with_capacity(length) };
        path.switches.push(from);
        for hop in hops {
            path.switches.push(hop.to);
            path.links.push(hop.link);
        }
        path
    }

    /// Reverses the path unless it already starts at `switch`.
    pub(super) fn starting_at(mut self, switch: SwitchId) -> Self {
        if self.switches.first() != Some(&switch) {
            self.switches.reverse();
            self.links.reverse();
        }
        self
    }

    pub fn reversed(&self) -> Self {
        Self {
            switches: self.switches.iter().rev().copied().collect(),
            links: self.links.iter().rev().copied().collect(),
        }
    }

    pub fn conflicts<'a>(&'a self, policy: &'a Policy, pair: PairId) -> impl Iterator<Item = Conflict> + 'a {
        let level = policy.pairs[pair].label.level;
        let conflict =
            move |&switch| Conflict { switch, gap: level.gap_to(policy.switches[switch].clearance.level) };
        self.switches.iter().map(conflict).filter(|conflict| conflict.gap > 0)
    }

    pub fn is_compliant(&self, policy: &Policy, pair: PairId) -> bool {
        self.conflicts(policy, pair).next().is_none()
    }

    /// Whether the policy lets the pair use this path, ignoring capacity. Where conflicts are allowed, a
    /// switch's level may be too low, but it must still have the categories.
    pub fn is_valid(&self, policy: &Policy, outages: &Outages, pair: PairId) -> bool {
        let (hosts, label) = (policy.pairs[pair].hosts, &policy.pairs[pair].label);
        let edges = hosts.map(|host| Some(&policy.hosts[host].at.switch));
        let is_new = |(at, switch): (usize, &SwitchId)| !self.switches[..at].contains(switch);
        let has_categories =
            |&switch| label.categories.is_subset(&policy.switches[switch].clearance.categories);
        let joins = |(&link, ends): (&LinkId, &[SwitchId])| {
            outages.is_usable(policy, link) && policy.links[link].from(ends[0]).map(|end| end.switch) == ends
        };
        hosts.iter().all(|&host| !outages.is_cut_off(policy, host))
            && edges == [self.switches.first(), self.switches.last()]
            && self.links.len() + 1 == self.switches.len()
            && self.links.iter().zip(self.switches.windows(2)).all(joins)
            && self.switches.iter().enumerate().all(is_new)
            && self.switches.iter().all(has_categories)
            && (policy.routing.conflicts == Conflicts::Minimize || self.is_compliant(policy, pair))
    }
}
