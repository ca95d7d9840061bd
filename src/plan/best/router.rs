//! The inner loop of the local search: cheap paths at fixed prices, found by A*.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use smallvec::SmallVec;

use crate::plan::Path;
use crate::plan::finder::PathFinder;
use crate::plan::network::{Hop, Network};
use crate::policy::{IdVec, LinkId, PairId, Rate, SwitchId};

/// How much memory the subgraphs and heuristics may take, in bytes.
const MAX_MEMORY: usize = 1 << 28;

/// The links of a path, from its commodity's goal back to its start.
pub type Route = SmallVec<[LinkId; 8]>;

/// A pair as a commodity of the flow problem. Its value is its weight minus the cost of its path.
#[derive(Clone, Copy)]
pub struct Commodity {
    pub pair: PairId,
    pub demand: Rate,
    /// Its number of flows.
    pub weight: f32,
    /// The price of its cheapest path, per bit/s.
    least_price: f32,
    start: SwitchId,
    goal: SwitchId,
    graph: usize,
    heuristic: usize,
}

impl Commodity {
    pub fn value_at(&self, price: f32) -> f32 {
        self.weight - self.demand.0 as f32 * price
    }

    pub fn best_value(&self) -> f32 {
        self.value_at(self.least_price)
    }

    pub fn cost_per_flow(&self) -> f32 {
        self.demand.0 as f32 * self.least_price / self.weight
    }

    /// The price at which its value falls to `value`.
    pub fn price_for(&self, value: f32) -> f32 {
        (self.weight - value) / self.demand.0 as f32
    }

    pub fn path(&self, network: &Network, route: &Route) -> Path {
        let hops = route.iter().scan(self.goal, |here, &link| {
            *here = network.policy.links[link].from(*here)[1].switch;
            Some(Hop { link, to: *here })
        });
        Path::along(self.goal, hops).starting_at(network.ends(self.pair)[0])
    }
}

/// The hops that one label class may take, with their prices.
type Subgraph = IdVec<SwitchId, Vec<(Hop, f32)>>;

/// The A* heuristic for one goal: the least price to it from every switch, ignoring capacity.
type Heuristic = IdVec<SwitchId, f32>;

#[derive(Clone, Copy)]
struct Visit {
    price: f32,
    parent: Option<Hop>,
}

const UNVISITED: Visit = Visit { price: f32::INFINITY, parent: None };

pub struct Router {
    prices: IdVec<LinkId, f32>,
    graphs: Vec<Subgraph>,
    heuristics: Vec<Heuristic>,
    visits: IdVec<SwitchId, Visit>,
    seen: Vec<SwitchId>,
    /// Keyed by the bits of each estimate. Those of a non-negative `f32` sort as the number does.
    heap: BinaryHeap<Reverse<(u32, SwitchId)>>,
    /// How many links it has examined.
    pub work: u64,
}

impl Router {
    /// Returns `None` if the subgraphs and heuristics would take more than `MAX_MEMORY`.
    pub fn new(
        network: &Network,
        prices: IdVec<LinkId, f32>,
        pairs: &[PairId],
    ) -> Option<(Self, Vec<Commodity>)> {
        let (switches, links) = (&network.policy.switches, &network.policy.links);
        let mut by_class = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
        for &pair in pairs {
            let [a, b] = network.ends(pair);
            let goals = by_class.entry(network.class(pair)).or_default();
            goals.entry(a.min(b)).or_default().push((pair, a.max(b)));
        }
        let graph_size = switches.len() * size_of::<Vec<Hop>>() + 2 * links.len() * size_of::<(Hop, f32)>();
        let heuristic_size = switches.len() * size_of::<f32>();
        let memory: usize = by_class.values().map(|goals| graph_size + goals.len() * heuristic_size).sum();
        if memory > MAX_MEMORY {
            return None;
        }

        let (mut graphs, mut heuristics, mut commodities, mut finder) =
            (Vec::new(), Vec::new(), Vec::new(), PathFinder::new(network));
        for (class, goals) in by_class {
            let price =
                |hop: Hop| network.is_cleared(hop.to, network.class_label(class)).then(|| prices[hop.link]);
            for (goal, pairs) in goals {
                finder.cheapest(goal, f64::INFINITY, |hop| price(hop).map_or(f64::INFINITY, f64::from));
                commodities.extend(pairs.into_iter().map(|(pair, start)| Commodity {
                    pair,
                    demand: network.demand(pair),
                    weight: network.weight(pair) as f32,
                    least_price: finder.price(start) as f32,
                    start,
                    goal,
                    graph: graphs.len(),
                    heuristic: heuristics.len(),
                }));
                heuristics.push(switches.ids().map(|switch| finder.price(switch) as f32).collect());
            }
            let row = |switch| network.hops(switch).filter_map(|hop| Some((hop, price(hop)?))).collect();
            graphs.push(switches.ids().map(row).collect());
        }
        let (visits, seen, heap) = (switches.map(|_| UNVISITED), Vec::new(), BinaryHeap::new());
        Some((Self { prices, graphs, heuristics, visits, seen, heap, work: 0 }, commodities))
    }

    pub fn price_of(&self, route: &Route) -> f32 {
        route.iter().map(|&link| self.prices[link]).sum()
    }

    /// The cheapest route that costs less than `limit`, with `penalty` added to each link's price.
    pub fn route(
        &mut self,
        commodity: &Commodity,
        mut limit: f32,
        penalty: impl Fn(LinkId) -> f32,
    ) -> Option<Route> {
        let (graph, heuristic) = (&self.graphs[commodity.graph], &self.heuristics[commodity.heuristic]);
        // Every route pays a penalty on its last link. Subtracting the smallest of those at the start saves
        // searching the whole network for a route that avoids it.
        let last_penalty =
            graph[commodity.goal].iter().map(|(hop, _)| penalty(hop.link)).fold(f32::INFINITY, f32::min);
        self.work += 1 + graph[commodity.goal].len() as u64;
        limit -= last_penalty;
        self.seen.drain(..).for_each(|switch| self.visits[switch] = UNVISITED);
        self.heap.clear();
        self.seen.push(commodity.start);
        self.visits[commodity.start].price = 0.0;
        self.heap.push(Reverse((commodity.least_price.to_bits(), commodity.start)));
        while let Some(Reverse((estimate, here))) = self.heap.pop()
            && f32::from_bits(estimate) < limit
        {
            let so_far = self.visits[here].price;
            if estimate > (so_far + heuristic[here]).to_bits() {
                continue;
            }
            self.work += graph[here].len() as u64;
            for &(Hop { link, to }, price) in &graph[here] {
                let price =
                    so_far + price + (penalty(link) - if to == commodity.goal { last_penalty } else { 0.0 });
                let estimate = price + heuristic[to];
                if (estimate < limit) & (price < self.visits[to].price) {
                    self.visits[to] = Visit { price, parent: Some(Hop { link, to: here }) };
                    self.seen.push(to);
                    if to == commodity.goal {
                        limit = price;
                    } else {
                        self.heap.push(Reverse((estimate.to_bits(), to)));
                    }
                }
            }
        }
        let hops = std::iter::successors(Some(self.visits[commodity.goal].parent?), |hop| {
            self.visits[hop.to].parent
        });
        Some(hops.map(|hop| hop.link).collect())
    }
}
