//! The cheapest route for one commodity, found by A*.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::commodity::{Commodity, Route};
use super::distances::Distances;
use crate::plan::network::{DirectedLink, Network};
use crate::policy::{IdVec, LinkId, SwitchId};

#[derive(Clone, Copy)]
struct Visit {
    price: f64,
    parent: Option<DirectedLink>,
}

const UNVISITED: Visit = Visit { price: f64::INFINITY, parent: None };

pub struct Router<'a> {
    network: &'a Network<'a>,
    /// The price of each link, in flows per bit/s.
    prices: &'a IdVec<LinkId, f64>,
    visits: IdVec<SwitchId, Visit>,
    seen: Vec<SwitchId>,
    /// Keyed by the bits of each estimate. Those of a non-negative `f64` sort as the number does.
    heap: BinaryHeap<Reverse<(u64, SwitchId)>>,
    /// How many links it has examined.
    pub work: u64,
}

impl<'a> Router<'a> {
    pub fn new(network: &'a Network<'a>, prices: &'a IdVec<LinkId, f64>) -> Self {
        let visits = network.policy.switches.map(|_| UNVISITED);
        Self { network, prices, visits, seen: Vec::new(), heap: BinaryHeap::new(), work: 0 }
    }

    pub fn price_of(&self, route: &Route, penalty: impl Fn(LinkId) -> f64) -> f64 {
        route.iter().map(|&link| self.prices[link] + penalty(link)).sum()
    }

    /// The cheapest route that costs less than `limit`, with `penalty` added to each link's price. The
    /// `distances` to the commodity's goal guide the search, and keep it off switches that are not cleared.
    pub fn route(
        &mut self,
        &Commodity { start, goal, .. }: &Commodity,
        distances: &Distances,
        mut limit: f64,
        penalty: impl Fn(LinkId) -> f64,
    ) -> Option<Route> {
        self.work += 1;
        if distances[start] >= limit {
            return None;
        }
        // Every route pays a penalty on its last link. Subtracting the smallest of those at the start saves
        // searching the whole network for a route that avoids it.
        let mut last_penalty = f64::INFINITY;
        for hop in self.network.hops(goal).filter(|hop| distances[hop.to].is_finite()) {
            self.work += 1;
            last_penalty = last_penalty.min(penalty(hop.link));
        }
        limit -= last_penalty;
        self.seen.drain(..).for_each(|switch| self.visits[switch] = UNVISITED);
        self.heap.clear();
        self.seen.push(start);
        self.visits[start].price = 0.0;
        self.heap.push(Reverse((distances[start].to_bits(), start)));
        while let Some(Reverse((estimate, here))) = self.heap.pop()
            && f64::from_bits(estimate) < limit
        {
            let so_far = self.visits[here].price;
            if estimate > (so_far + distances[here]).to_bits() {
                continue;
            }
            for DirectedLink { link, to } in self.network.hops(here) {
                self.work += 1;
                let price = so_far
                    + self.prices[link]
                    + (penalty(link) - if to == goal { last_penalty } else { 0.0 });
                let estimate = price + distances[to];
                if (estimate < limit) & (price < self.visits[to].price) {
                    self.visits[to] = Visit { price, parent: Some(DirectedLink { link, to: here }) };
                    self.seen.push(to);
                    if to == goal {
                        limit = price;
                    } else {
                        self.heap.push(Reverse((estimate.to_bits(), to)));
                    }
                }
            }
        }
        let hops = std::iter::successors(Some(self.visits[goal].parent?), |hop| self.visits[hop.to].parent);
        Some(hops.map(|hop| hop.link).collect())
    }
}
