//! Graph searches from one root switch. Each builds a tree, from which paths are then read.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use super::Path;
use super::cost::Cost;
use super::network::{DirectedLink, Network};
use crate::policy::{IdVec, Label, LinkId, SwitchId};

#[derive(Clone, Copy, Default)]
struct Visit {
    /// The number of the last search that reached this switch. It saves resetting between searches.
    search: u64,
    /// The next hop towards the root.
    parent: Option<DirectedLink>,
    /// Hops and tie-breaks, or the bits of a non-negative `f64` price, which sort as the price does.
    distance: u64,
}

#[derive(Clone)]
pub struct PathFinder<'a> {
    network: &'a Network<'a>,
    visits: IdVec<SwitchId, Visit>,
    search: u64,
    reached: Vec<SwitchId>,
    /// How many links all the searches so far have looked at.
    pub work: u64,
}

impl<'a> PathFinder<'a> {
    pub fn new(network: &'a Network<'a>) -> Self {
        let visits = network.policy.switches.map(|_| Visit::default());
        Self { network, visits, search: 0, reached: Vec::new(), work: 0 }
    }

    fn start(&mut self, root: SwitchId) {
        self.search += 1;
        self.reached.clear();
        self.reach(root, None, 0);
    }

    fn reach(&mut self, switch: SwitchId, parent: Option<DirectedLink>, distance: u64) {
        if !self.has_reached(switch) {
            self.reached.push(switch);
        }
        self.visits[switch] = Visit { search: self.search, parent, distance };
    }

    pub fn has_reached(&self, switch: SwitchId) -> bool {
        self.visits[switch].search == self.search
    }

    pub fn reached(&self) -> &[SwitchId] {
        &self.reached
    }

    /// The hops from a switch that was reached back to the root.
    pub fn hops_to_root(&self, from: SwitchId) -> impl Iterator<Item = DirectedLink> + Clone {
        std::iter::successors(self.visits[from].parent, |hop| self.visits[hop.to].parent)
    }

    /// The path from `from` to the root.
    pub fn path_from(&self, from: SwitchId) -> Option<Path> {
        self.has_reached(from).then(|| Path::along(from, self.hops_to_root(from)))
    }

    /// Searches the hops that `open` accepts, until `goal` is reached or no hop is left.
    pub fn breadth_first(
        &mut self,
        root: SwitchId,
        goal: Option<SwitchId>,
        open: impl Fn(DirectedLink) -> bool,
    ) {
        self.start(root);
        let mut next = 0;
        while let Some(&here) = self.reached.get(next)
            && !goal.is_some_and(|goal| self.has_reached(goal))
        {
            next += 1;
            for hop in self.network.hops(here) {
                self.work += 1;
                if !self.has_reached(hop.to) && open(hop) {
                    self.reach(hop.to, Some(DirectedLink { to: here, ..hop }), 0);
                }
            }
        }
    }

    /// Finds shortest paths over the switches cleared for `label`, until all `goals` are reached. Among
    /// equally short paths the least sum of `tie_breaks` wins, so either end finds the same path.
    pub fn shortest(
        &mut self,
        root: SwitchId,
        goals: &[SwitchId],
        label: &Label,
        tie_breaks: &IdVec<LinkId, u32>,
    ) {
        const HOP: u64 = 1 << 44;
        self.start(root);
        let (mut next, mut goals) = (0, goals.iter().peekable());
        while let Some(&here) = self.reached.get(next) {
            next += 1;
            let so_far = self.visits[here].distance;
            let is_final =
                |visit: Visit| visit.search == self.search && visit.distance < so_far / HOP * HOP + HOP;
            while goals.next_if(|&&goal| is_final(self.visits[goal])).is_some() {}
            if goals.peek().is_none() {
                break;
            }
            for hop in self.network.hops(here).filter(|hop| self.network.is_cleared(hop.to, label)) {
                let distance = so_far + HOP + u64::from(tie_breaks[hop.link] >> 8);
                if !self.has_reached(hop.to) || distance < self.visits[hop.to].distance {
                    self.reach(hop.to, Some(DirectedLink { to: here, ..hop }), distance);
                }
            }
        }
    }

    /// Algorithm 2: finds paths of least conflict over the `open` links, until all `goals` are reached. A
    /// hop's cost depends only on the switch that it enters, so the first path to a switch is the best.
    pub fn least_conflict(
        &mut self,
        root: SwitchId,
        goals: &[SwitchId],
        label: &Label,
        mut open: impl FnMut(LinkId) -> bool,
    ) {
        let (network, gamma) = (self.network, self.network.policy.routing.gamma);
        self.start(root);
        let mut heap = BinaryHeap::from([Reverse(Candidate { cost: Cost::default(), gamma, switch: root })]);
        let mut goals = goals.iter().peekable();
        while let Some(Reverse(Candidate { cost, switch: here, .. })) = heap.pop() {
            while goals.next_if(|&&goal| self.has_reached(goal)).is_some() {}
            if goals.peek().is_none() {
                break;
            }
            for hop in network.hops(here) {
                self.work += 1;
                if !self.has_reached(hop.to) && open(hop.link) && network.has_categories(hop.to, label) {
                    self.reach(hop.to, Some(DirectedLink { to: here, ..hop }), 0);
                    let mut cost = cost.clone();
                    cost.add(network.gap(hop.to, label), 1);
                    heap.push(Reverse(Candidate { cost, gamma, switch: hop.to }));
                }
            }
        }
    }

    /// Dijkstra's algorithm, for paths that cost less than `limit`. An infinite price excludes a hop.
    pub fn cheapest(&mut self, root: SwitchId, limit: f64, price: impl Fn(DirectedLink) -> f64) {
        self.start(root);
        let mut heap = BinaryHeap::from([Reverse((0, 0u32, root))]);
        while let Some(Reverse((so_far, hops, here))) = heap.pop() {
            if so_far > self.visits[here].distance {
                continue;
            }
            for hop in self.network.hops(here) {
                self.work += 1;
                let total = f64::from_bits(so_far) + price(hop);
                if total < limit
                    && (!self.has_reached(hop.to) || total.to_bits() < self.visits[hop.to].distance)
                {
                    self.reach(hop.to, Some(DirectedLink { to: here, ..hop }), total.to_bits());
                    heap.push(Reverse((total.to_bits(), hops + 1, hop.to)));
                }
            }
        }
    }
}

struct Candidate {
    cost: Cost,
    gamma: Option<f64>,
    switch: SwitchId,
}

impl Ord for Candidate {
    fn cmp(&self, other: &Self) -> Ordering {
        self.cost.compare(&other.cost, self.gamma).then(self.switch.cmp(&other.switch))
    }
}

impl PartialOrd for Candidate {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Candidate {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Candidate {}
