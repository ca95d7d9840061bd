//! Lagrangian relaxation of the capacity constraints (7f).
//!
//! Put any price on each link, and let each pair take its cheapest compliant path if its flows are
//! worth more than that costs. What the pairs gain, plus the price of all the capacity, is at least
//! the number of flows in any plan. Raising the prices of overbooked links and lowering the others,
//! in ever smaller steps, brings that sum down towards the bound of the linear program.

use rayon::prelude::*;

use crate::plan::finder::Finder;
use crate::plan::network::{Class, Hop, Network, Room};
use crate::plan::{Effort, Options};
use crate::policy::{IdVec, LinkId, PairId, Rate, SwitchId};

/// There are usually as many rounds as this much work pays for, up to `MOST_ROUNDS`.
const WORK: u64 = 130_000_000;
const MOST_ROUNDS: u64 = 400;
/// With fewer, the prices would not settle.
const FEWEST_ROUNDS: u64 = 60;
/// As a share of a price. The steps shrink to about one in the number of rounds.
const FIRST_STEP: f64 = 0.3;
/// How far each round turns the direction of the steps towards its own subgradient.
const TURN: f64 = 0.25;
/// A price moves as if its whole link cost this many flows more, so that it can leave zero.
const BASE: f64 = 0.1;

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
}

/// What the pairs do at some prices.
struct Trade {
    gains: f64,
    loads: IdVec<LinkId, f64>,
    work: u64,
}

impl Prices {
    /// `known` flows of `pairs` are known to fit together.
    pub fn new(network: &Network, room: &Room, pairs: &[PairId], known: usize, options: &Options) -> Self {
        let market = Market::new(network, room, pairs);
        let bases = market.supply.map(|&supply| if supply > 0.0 { BASE / supply } else { 0.0 });
        let (mut prices, mut direction) = (bases.map(|base| 3.0 * base), bases.map(|_| 0.0));
        let (mut least, mut best) = (network.flows(pairs) as f64, direction.clone());
        let mut trade = market.trade(&prices);
        let rounds = match options.effort {
            Effort(0) => 0,
            effort => effort.of((WORK / trade.work.max(1)).min(MOST_ROUNDS)).max(FEWEST_ROUNDS),
        };
        let last_step = 0.8 / rounds as f64;
        for round in 0..rounds {
            options.observer.report("pricing links", round, rounds);
            let rent: f64 =
                prices.values().zip(market.supply.values()).map(|(price, supply)| price * supply).sum();
            if trade.gains + rent < least {
                (least, best) = (trade.gains + rent, prices.clone());
            }
            if whole(least) <= known {
                break;
            }
            let step = FIRST_STEP * (last_step / FIRST_STEP).powf(round as f64 / rounds as f64);
            for (link, &supply) in market.supply.iter().filter(|&(_, &supply)| supply > 0.0) {
                direction[link] += TURN * (trade.loads[link] / supply - 1.0 - direction[link]);
                let change = (prices[link] + bases[link]) * f64::min(step * direction[link], 1.0);
                prices[link] = f64::max(prices[link] + change, 0.0);
            }
            trade = market.trade(&prices);
        }
        Self { of_links: best, bound: whole(least).min(network.flows(pairs)) }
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
        Self { network, room, groups: groups.collect(), supply }
    }

    /// The shares are cut and added up in the same way on any number of threads.
    fn trade(&self, prices: &IdVec<LinkId, f64>) -> Trade {
        let shares = self.groups.par_chunks((self.groups.len() / 16).max(128));
        let mut total = self.trade_of(&[], prices);
        for share in shares.map(|groups| self.trade_of(groups, prices)).collect::<Vec<_>>() {
            total.loads.values_mut().zip(share.loads.values()).for_each(|(total, load)| *total += load);
            total.gains += share.gains;
            total.work += share.work;
        }
        total
    }

    fn trade_of(&self, groups: &[Group], prices: &IdVec<LinkId, f64>) -> Trade {
        let (mut finder, mut gains, mut loads) = (Finder::new(self.network), 0.0, prices.map(|_| 0.0));
        for group in groups {
            let need = self.network.need(group.class);
            let is_open =
                |hop: Hop| self.network.clears(hop.to, need) && self.room.fits(hop.link, group.least_demand);
            let limit = group.members.iter().map(|member| member.worth / member.demand).fold(0.0, f64::max);
            finder.cheapest(
                group.root,
                limit,
                |hop| if is_open(hop) { prices[hop.link] } else { f64::INFINITY },
            );
            for member in &group.members {
                let gain = member.worth - member.demand * finder.price(member.goal);
                if gain > 0.0 {
                    gains += gain;
                    finder.way_back(member.goal).for_each(|hop| loads[hop.link] += member.demand);
                }
            }
        }
        Trade { gains, loads, work: finder.work }
    }
}
