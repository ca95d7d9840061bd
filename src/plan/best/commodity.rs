//! The pairs that compete for capacity, as the commodities of a flow problem.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::distances::Batch;
use crate::plan::Path;
use crate::plan::network::{DirectedLink, LabelClass, Network, Residual};
use crate::policy::{LinkId, PairId, Rate, SwitchId};

/// The links of a path, from its commodity's goal back to its start.
pub type Route = SmallVec<[LinkId; 8]>;

/// Commodities to route within the residual capacity. Each has a demand, and would fit if it were alone.
pub struct Problem<'a> {
    pub network: &'a Network<'a>,
    pub residual: &'a Residual,
    pub commodities: Vec<Commodity>,
    pub batches: Vec<Batch>,
    /// The mean demand of one flow, in bits per second. Its inverse is the scale of the prices.
    pub mean_demand: f64,
}

impl<'a> Problem<'a> {
    pub fn new(network: &'a Network<'a>, residual: &'a Residual, pairs: &[PairId]) -> Self {
        let commodities = Commodity::all(network, pairs);
        let mean_demand = commodities.iter().map(Commodity::size).sum::<f64>() / network.flows(pairs) as f64;
        Self { network, residual, batches: Batch::all(&commodities), commodities, mean_demand }
    }

    /// The work of the search at the default effort, and separately of the proof. It is tiny for a few
    /// commodities, and levels off at two or three seconds. Beyond that it grows again, so that each of many
    /// thousands of commodities is still tried often enough.
    pub fn usual_work(&self) -> u64 {
        let count = self.commodities.len() as u64;
        let for_small = count * (count * 2_000).min(400_000);
        for_small.min(u64::max(240_000_000, count * 70_000))
    }
}

#[derive(Clone, Copy)]
pub struct Commodity {
    pub pair: PairId,
    pub class: LabelClass,
    pub demand: Rate,
    /// Its number of flows.
    pub weight: f64,
    pub start: SwitchId,
    pub goal: SwitchId,
}

impl Commodity {
    /// The commodities of `pairs`, sorted by class and goal. Those that agree in both share one search, so
    /// each takes as its goal the edge switch that has more pairs.
    fn all(network: &Network, pairs: &[PairId]) -> Vec<Self> {
        let mut counts = FxHashMap::<_, usize>::default();
        for &pair in pairs {
            for end in network.ends(pair) {
                *counts.entry((network.class(pair), end)).or_default() += 1;
            }
        }
        let commodity = |&pair: &PairId| {
            let (class, mut ends) = (network.class(pair), network.ends(pair));
            ends.sort_by_key(|&end| (Reverse(counts[&(class, end)]), end));
            let ([goal, start], weight) = (ends, network.weight(pair) as f64);
            Self { pair, class, demand: network.demand(pair), weight, start, goal }
        };
        let mut commodities: Vec<_> = pairs.iter().map(commodity).collect();
        commodities.sort_by_key(|commodity| (commodity.class, commodity.goal));
        commodities
    }

    /// The demand in bits per second, for arithmetic with prices.
    pub fn size(&self) -> f64 {
        self.demand.0 as f64
    }

    /// Its weight minus the cost of a route that has this price for each bit per second.
    pub fn value_at(&self, price: f64) -> f64 {
        self.weight - self.size() * price
    }

    /// The price at which its value falls to `value`.
    pub fn price_for(&self, value: f64) -> f64 {
        (self.weight - value) / self.size()
    }

    pub fn path(&self, network: &Network, route: &Route) -> Path {
        let hops = route.iter().scan(self.goal, |here, &link| {
            *here = network.policy.links[link].from(*here)[1].switch;
            Some(DirectedLink { link, to: *here })
        });
        Path::along(self.goal, hops).starting_at(network.ends(self.pair)[0])
    }
}
