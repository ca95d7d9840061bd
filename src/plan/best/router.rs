//! The inner loop of the local search: cheap paths at fixed prices, found by A*.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::plan::finder::Finder;
use crate::plan::network::{Hop, Network};
use crate::policy::{IdVec, LinkId, PairId, Rate, SwitchId};

/// The most distances that are kept, at four bytes each.
const MOST_DISTANCES: usize = 1 << 26;

/// The links of a path, from the pair's lower edge switch to its higher one.
pub type Route = SmallVec<[LinkId; 8]>;

/// A pair, as the search sees it.
#[derive(Clone, Copy)]
pub struct Rival {
    pub pair: PairId,
    pub demand: Rate,
    /// Its number of flows.
    pub worth: f32,
    /// The price of its cheapest path, for each bit a second.
    pub least_price: f32,
    start: SwitchId,
    pub goal: SwitchId,
    guide: usize,
}

#[derive(Clone, Copy)]
struct Mark {
    search: u64,
    price: f32,
    back: Option<Hop>,
}

pub struct Router<'a> {
    network: &'a Network<'a>,
    pub prices: IdVec<LinkId, f32>,
    /// For each class and goal, the price from every switch with capacity aside: A*'s estimate.
    /// It is infinite at the switches that the class may not use.
    guides: Vec<IdVec<SwitchId, f32>>,
    marks: IdVec<SwitchId, Mark>,
    search: u64,
    heap: BinaryHeap<Reverse<(u32, SwitchId)>>,
    /// How many links it has looked at.
    pub work: u64,
}

impl<'a> Router<'a> {
    /// `None` if the network is too large for its guides.
    pub fn new(
        network: &'a Network<'a>,
        prices: IdVec<LinkId, f32>,
        pairs: &[PairId],
    ) -> Option<(Self, Vec<Rival>)> {
        let (switches, mut finder) = (&network.policy.switches, Finder::new(network));
        let (mut guides, mut known, mut rivals) =
            (Vec::<IdVec<SwitchId, f32>>::new(), FxHashMap::default(), Vec::new());
        for &pair in pairs {
            let (class, [a, b]) = (network.class(pair), network.ends(pair));
            let (start, goal, need) = (a.max(b), a.min(b), network.need(class));
            let guide = *known.entry((class, goal)).or_insert_with(|| {
                let price = |hop: Hop| {
                    if network.clears(hop.to, need) { prices[hop.link].into() } else { f64::INFINITY }
                };
                finder.cheapest(goal, f64::INFINITY, price);
                guides.push(switches.ids().map(|switch| finder.price(switch) as f32).collect());
                guides.len() - 1
            });
            if guides.len() * switches.len() > MOST_DISTANCES {
                return None;
            }
            let (demand, worth) = (network.demand(pair), network.weight(pair) as f32);
            rivals.push(Rival { pair, demand, worth, least_price: guides[guide][start], start, goal, guide });
        }
        let marks = switches.map(|_| Mark { search: 0, price: 0.0, back: None });
        Some((Self { network, prices, guides, marks, search: 0, heap: BinaryHeap::new(), work: 0 }, rivals))
    }

    pub fn price_of(&self, route: &Route) -> f32 {
        route.iter().map(|&link| self.prices[link]).sum()
    }

    /// The cheapest route that costs less than `limit`, with a `toll` on top of each link's price.
    pub fn route(&mut self, rival: &Rival, limit: f32, mut toll: impl FnMut(LinkId) -> f32) -> Option<Route> {
        let (guide, mut limit) = (&self.guides[rival.guide], limit);
        self.search += 1;
        self.work += 1;
        self.heap.clear();
        self.marks[rival.start] = Mark { search: self.search, price: 0.0, back: None };
        self.heap.push(Reverse((rival.least_price.to_bits(), rival.start)));
        while let Some(Reverse((estimate, here))) = self.heap.pop()
            && f32::from_bits(estimate) < limit
        {
            let so_far = self.marks[here].price;
            if estimate > (so_far + guide[here]).to_bits() {
                continue;
            }
            for hop in self.network.hops(here) {
                self.work += 1;
                let price = so_far + self.prices[hop.link];
                let mark = &mut self.marks[hop.to];
                if price + guide[hop.to] >= limit || (mark.search == self.search && mark.price <= price) {
                    continue;
                }
                let price = price + toll(hop.link);
                let estimate = price + guide[hop.to];
                if estimate < limit && (mark.search != self.search || price < mark.price) {
                    *mark = Mark { search: self.search, price, back: Some(Hop { to: here, ..hop }) };
                    if hop.to == rival.goal {
                        limit = price;
                    } else {
                        self.heap.push(Reverse((estimate.to_bits(), hop.to)));
                    }
                }
            }
        }
        let way_back = std::iter::successors(self.marks[rival.goal].back, |hop| self.marks[hop.to].back);
        (self.marks[rival.goal].search == self.search).then(|| way_back.map(|hop| hop.link).collect())
    }
}
