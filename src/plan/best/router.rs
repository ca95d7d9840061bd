//! The inner loop of the local search: cheap paths at fixed prices, found by A*.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use smallvec::SmallVec;

use crate::plan::Path;
use crate::plan::finder::Finder;
use crate::plan::network::{Hop, Network};
use crate::policy::{IdVec, LinkId, PairId, Rate, SwitchId};

/// How much memory the maps and guides may take, in bytes.
const MOST_MEMORY: usize = 1 << 28;

/// The links of a path, from its rival's goal to its start.
pub type Route = SmallVec<[LinkId; 8]>;

/// A pair, as the search sees it.
#[derive(Clone, Copy)]
pub struct Rival {
    pub pair: PairId,
    pub demand: Rate,
    /// Its number of flows.
    pub worth: f32,
    /// The price of its cheapest path, for each bit a second.
    least_price: f32,
    start: SwitchId,
    goal: SwitchId,
    map: usize,
    guide: usize,
}

impl Rival {
    pub fn value_at(&self, price: f32) -> f32 {
        self.worth - self.demand.0 as f32 * price
    }

    pub fn best_value(&self) -> f32 {
        self.value_at(self.least_price)
    }

    pub fn cost_per_flow(&self) -> f32 {
        self.demand.0 as f32 * self.least_price / self.worth
    }

    /// The price at which its value falls to `value`.
    pub fn price_for(&self, value: f32) -> f32 {
        (self.worth - value) / self.demand.0 as f32
    }

    pub fn path(&self, network: &Network, route: &Route) -> Path {
        let hops = route.iter().scan(self.goal, |here, &link| {
            *here = network.policy.links[link].from(*here)[1].switch;
            Some(Hop { link, to: *here })
        });
        Path::along(self.goal, hops).starting_at(network.ends(self.pair)[0])
    }
}

/// The hops that one class may take, with their prices.
type Map = IdVec<SwitchId, Vec<(Hop, f32)>>;

/// The price from every switch to one goal on one map, capacity aside: the estimate for A*.
type Guide = IdVec<SwitchId, f32>;

#[derive(Clone, Copy)]
struct Mark {
    price: f32,
    back: Option<Hop>,
}

const UNSEEN: Mark = Mark { price: f32::INFINITY, back: None };

pub struct Router {
    prices: IdVec<LinkId, f32>,
    maps: Vec<Map>,
    guides: Vec<Guide>,
    marks: IdVec<SwitchId, Mark>,
    seen: Vec<SwitchId>,
    /// By the bits of each estimate, which order as it does.
    heap: BinaryHeap<Reverse<(u32, SwitchId)>>,
    /// How many links it has looked at.
    pub work: u64,
}

impl Router {
    /// `None` if the network is too large for its maps and guides.
    pub fn new(
        network: &Network,
        prices: IdVec<LinkId, f32>,
        pairs: &[PairId],
    ) -> Option<(Self, Vec<Rival>)> {
        let (switches, links) = (&network.policy.switches, &network.policy.links);
        let mut by_class = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
        for &pair in pairs {
            let [a, b] = network.ends(pair);
            by_class
                .entry(network.class(pair))
                .or_default()
                .entry(a.min(b))
                .or_default()
                .push((pair, a.max(b)));
        }
        let map_size = switches.len() * size_of::<Vec<Hop>>() + 2 * links.len() * size_of::<(Hop, f32)>();
        let guide_size = switches.len() * size_of::<f32>();
        if by_class.values().map(|goals| map_size + goals.len() * guide_size).sum::<usize>() > MOST_MEMORY {
            return None;
        }

        let (mut maps, mut guides, mut rivals, mut finder) =
            (Vec::new(), Vec::new(), Vec::new(), Finder::new(network));
        for (class, goals) in by_class {
            let price = |hop: Hop| network.clears(hop.to, network.need(class)).then(|| prices[hop.link]);
            for (goal, pairs) in goals {
                finder.cheapest(goal, f64::INFINITY, |hop| price(hop).map_or(f64::INFINITY, f64::from));
                rivals.extend(pairs.into_iter().map(|(pair, start)| Rival {
                    pair,
                    demand: network.demand(pair),
                    worth: network.weight(pair) as f32,
                    least_price: finder.price(start) as f32,
                    start,
                    goal,
                    map: maps.len(),
                    guide: guides.len(),
                }));
                guides.push(switches.ids().map(|switch| finder.price(switch) as f32).collect());
            }
            let row = |switch| network.hops(switch).filter_map(|hop| Some((hop, price(hop)?))).collect();
            maps.push(switches.ids().map(row).collect());
        }
        let (marks, seen, heap) = (switches.map(|_| UNSEEN), Vec::new(), BinaryHeap::new());
        Some((Self { prices, maps, guides, marks, seen, heap, work: 0 }, rivals))
    }

    pub fn price_of(&self, route: &Route) -> f32 {
        route.iter().map(|&link| self.prices[link]).sum()
    }

    /// The cheapest route that costs less than `limit`, with a `toll` on top of each link's price.
    pub fn route(&mut self, rival: &Rival, mut limit: f32, toll: impl Fn(LinkId) -> f32) -> Option<Route> {
        let (map, guide) = (&self.maps[rival.map], &self.guides[rival.guide]);
        // Every route pays one of the tolls at the goal. Counting the least from the start saves
        // searching the whole network for a way round it.
        let last_toll = map[rival.goal].iter().map(|(hop, _)| toll(hop.link)).fold(f32::INFINITY, f32::min);
        self.work += 1 + map[rival.goal].len() as u64;
        limit -= last_toll;
        self.seen.drain(..).for_each(|switch| self.marks[switch] = UNSEEN);
        self.heap.clear();
        self.seen.push(rival.start);
        self.marks[rival.start].price = 0.0;
        self.heap.push(Reverse((rival.least_price.to_bits(), rival.start)));
        while let Some(Reverse((estimate, here))) = self.heap.pop()
            && f32::from_bits(estimate) < limit
        {
            let so_far = self.marks[here].price;
            if estimate > (so_far + guide[here]).to_bits() {
                continue;
            }
            self.work += map[here].len() as u64;
            for &(Hop { link, to }, price) in &map[here] {
                let price = so_far + price + (toll(link) - if to == rival.goal { last_toll } else { 0.0 });
                let estimate = price + guide[to];
                if (estimate < limit) & (price < self.marks[to].price) {
                    self.marks[to] = Mark { price, back: Some(Hop { link, to: here }) };
                    self.seen.push(to);
                    if to == rival.goal {
                        limit = price;
                    } else {
                        self.heap.push(Reverse((estimate.to_bits(), to)));
                    }
                }
            }
        }
        let way_back =
            std::iter::successors(Some(self.marks[rival.goal].back?), |hop| self.marks[hop.to].back);
        Some(way_back.map(|hop| hop.link).collect())
    }
}
