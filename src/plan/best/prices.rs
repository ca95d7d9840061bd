//! Lagrangian relaxation of the capacity constraints (7f).
//!
//! Put any price on each link, and let each pair take its cheapest compliant path if its flows are
//! worth more than that costs. What the pairs gain, plus the price of all the capacity, is at least
//! the number of flows in any plan. The volume algorithm of Barahona and Anbil lowers that sum
//! towards the bound of the linear program.

use crate::plan::Options;
use crate::plan::finder::Finder;
use crate::plan::network::{Class, Hop, Network, Room};
use crate::policy::{IdVec, LinkId, PairId, Rate, SwitchId};

const ROUNDS: u64 = 600;
/// The rounds stop at this much work, once there have been `FEWEST_ROUNDS`.
const WORK: u64 = 120_000_000;
const FEWEST_ROUNDS: u64 = 30;

pub struct Prices {
    /// In flows for each bit a second.
    pub of_links: IdVec<LinkId, f64>,
    /// On the flows of the pairs that were priced.
    pub bound: usize,
}

/// Pairs that one search serves: they have the same switches and links to choose from.
struct Group {
    class: Class,
    root: SwitchId,
    least_demand: Rate,
    members: Vec<Member>,
}

struct Member {
    goal: SwitchId,
    demand: f64,
    worth: f64,
}

struct Market<'a> {
    network: &'a Network<'a>,
    room: &'a Room,
    groups: Vec<Group>,
    /// Zero for a link that has no limit or no room: such a link keeps a price of zero.
    supply: IdVec<LinkId, f64>,
    finder: Finder<'a>,
}

impl Prices {
    /// `known` flows of `pairs` are known to fit together.
    pub fn new(network: &Network, room: &Room, pairs: &[PairId], known: usize, options: &Options) -> Self {
        let mut market = Market::new(network, room, pairs);
        let mut prices = market.supply.map(|_| 0.0);
        let (mut least, mut direction) = market.clear(&prices);
        let [rounds, work, fewest] = [ROUNDS, WORK, FEWEST_ROUNDS].map(|usual| options.effort.of(usual));
        let (mut stride, mut misses) = (0.5, 0);
        let (mix, patience) = (0.1, 10);
        for round in 0..rounds {
            let spent = market.finder.work;
            if whole(least) <= known || stride < 1e-4 || (round >= fewest && spent > work) {
                break;
            }
            options.observer.report(
                "pricing links",
                round,
                rounds.min(fewest.max(work / (spent / (round + 1) + 1))),
            );
            let can_move = |&(link, &excess): &(LinkId, &f64)| excess > 0.0 || prices[link] > 0.0;
            let norm: f64 = direction.iter().filter(can_move).map(|(_, excess)| excess * excess).sum();
            let step = stride * (least - known as f64) / norm.max(1e-3);
            let moved = |(link, &supply): (LinkId, &f64)| {
                if supply > 0.0 { (prices[link] + step * direction[link] / supply).max(0.0) } else { 0.0 }
            };
            let trial = market.supply.iter().map(moved).collect();
            let (sum, excess) = market.clear(&trial);
            for (old, new) in direction.values_mut().zip(excess.values()) {
                *old += mix * (new - *old);
            }
            if sum < least {
                (least, prices, misses) = (sum, trial, 0);
                stride = f64::min(stride * 1.1, 2.0);
            } else {
                misses += 1;
                stride *= if misses % patience == 0 { 0.66 } else { 1.0 };
            }
        }
        Self { of_links: prices, bound: whole(least).min(network.flows(pairs)) }
    }
}

/// Rounds a bound down, with a margin for the errors of floating point.
fn whole(bound: f64) -> usize {
    (bound * (1.0 + 1e-9) + 1e-6) as usize
}

impl<'a> Market<'a> {
    fn new(network: &'a Network<'a>, room: &'a Room, pairs: &[PairId]) -> Self {
        let links = network.policy.links.ids();
        let mut sizes: Vec<_> = links.clone().filter_map(|link| room.left(link)).collect();
        sizes.sort_unstable();
        let key = |&pair: &PairId| {
            let ([a, b], demand) = (network.ends(pair), network.demand(pair));
            (network.class(pair), a.min(b), sizes.partition_point(|&size| size < demand))
        };
        let mut pairs = pairs.to_vec();
        pairs.sort_by_cached_key(key);
        let member = |&pair: &PairId| {
            let [a, b] = network.ends(pair);
            Member {
                goal: a.max(b),
                demand: network.demand(pair).0 as f64,
                worth: network.weight(pair) as f64,
            }
        };
        let groups = pairs.chunk_by(|a, b| key(a) == key(b)).map(|pairs| {
            let (class, root, _) = key(&pairs[0]);
            let least_demand = pairs.iter().map(|&pair| network.demand(pair)).min().unwrap_or_default();
            Group { class, root, least_demand, members: pairs.iter().map(member).collect() }
        });
        let supply = links.map(|link| room.left(link).unwrap_or_default().0 as f64).collect();
        Self { network, room, groups: groups.collect(), supply, finder: Finder::new(network) }
    }

    /// The bound that these prices prove, and by what share of its capacity each link is overbooked.
    fn clear(&mut self, prices: &IdVec<LinkId, f64>) -> (f64, IdVec<LinkId, f64>) {
        let mut sum: f64 =
            prices.values().zip(self.supply.values()).map(|(price, supply)| price * supply).sum();
        let mut loads = prices.map(|_| 0.0);
        for group in &self.groups {
            let need = self.network.need(group.class);
            let is_open =
                |hop: Hop| self.network.clears(hop.to, need) && self.room.fits(hop.link, group.least_demand);
            let limit = group.members.iter().map(|member| member.worth / member.demand).fold(0.0, f64::max);
            self.finder.cheapest(group.root, limit, |hop| {
                if is_open(hop) { prices[hop.link] } else { f64::INFINITY }
            });
            for member in &group.members {
                let gain = member.worth - member.demand * self.finder.price(member.goal);
                if gain > 0.0 {
                    sum += gain;
                    self.finder.way_back(member.goal).for_each(|hop| loads[hop.link] += member.demand);
                }
            }
        }
        let excess = |(&load, &supply): (&f64, &f64)| if supply > 0.0 { load / supply - 1.0 } else { 0.0 };
        (sum, loads.values().zip(self.supply.values()).map(excess).collect())
    }
}
