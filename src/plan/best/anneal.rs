//! Simulated annealing. It maximises the flows routed minus the price of the capacity that they use.
//!
//! A move forces one pair onto a path, ejects other pairs from the links that overflow, and reroutes them,
//! which may eject more. Of two plans that route equally many flows, the prices favour the one that leaves
//! scarce capacity free. That lets the search make progress while the count stays the same.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::prices::Prices;
use super::router::{Commodity, Route, Router};
use crate::plan::network::{Network, Residual};
use crate::plan::{Observer, Options, Path};
use crate::policy::{Id, IdVec, LinkId, PairId};

/// The share of each link's price that is charged. At full price, a marginal flow would gain nothing.
const PRICE_SHARE: f32 = 0.6;
/// An extra cost per hop for a flow of average demand. It keeps paths short where links are free.
const HOP_COST: f64 = 0.0125;
/// The two temperatures, and the mean penalty for crossing a full link, as shares of a pair's weight.
const START_TEMP: f32 = 0.12;
const END_TEMP: f32 = 0.03;
const PENALTY: f32 = 0.12;
/// How many ejected pairs may eject others in one move.
const MAX_CHAIN: u32 = 4;
/// The probability of trying a pair that is already routed, or that is too costly at these prices.
const EXPLORATION: f32 = 0.07;

/// The best paths found for `pairs`, or `None` if the network is too large to search.
pub fn search(
    network: &Network,
    residual: &Residual,
    pairs: &[PairId],
    prices: &Prices,
    options: &Options,
) -> Option<Vec<(PairId, Path)>> {
    let demand: f64 = pairs.iter().map(|&pair| network.demand(pair).0 as f64).sum();
    let hop = HOP_COST * network.flows(pairs) as f64 / demand;
    let (router, commodities) =
        Router::new(network, prices.of_links.map(|price| PRICE_SHARE * (price + hop) as f32), pairs)?;
    let mut state = State {
        routes: vec![None; commodities.len()],
        users: network.policy.links.map(|_| Vec::new()),
        capacity: residual,
        residual: residual.clone(),
        rng: ChaCha8Rng::seed_from_u64(0),
        router,
        commodities,
        flows: 0,
        gain: 0.0,
        undo_log: Vec::new(),
        ejected: Vec::new(),
    };
    state.start(&options.observer);
    let budget = options.effort.of(usual_work(pairs.len() as u64, network.policy.links.len() as u64));
    let routes = state.anneal(budget, prices.bound, &options.observer);
    let path = |(it, route): (&Commodity, Option<Route>)| Some((it.pair, it.path(network, &route?)));
    Some(state.commodities.iter().zip(routes).filter_map(path).collect())
}

/// The work at the default effort. It is tiny for a few pairs, about a second for a small network and two for
/// a large one. With very many pairs it grows, so that each is still tried a few times.
fn usual_work(pairs: u64, links: u64) -> u64 {
    (pairs * pairs * 1_000).min(links.clamp(256, 540) * 120_000).max(pairs * 5_000)
}

struct State<'a> {
    router: Router,
    commodities: Vec<Commodity>,
    routes: Vec<Option<Route>>,
    /// The indices of the commodities that use each link.
    users: IdVec<LinkId, Vec<usize>>,
    /// The residual capacity before any commodity was routed.
    capacity: &'a Residual,
    residual: Residual,
    rng: ChaCha8Rng,
    flows: usize,
    /// The change in the objective so far during the current move.
    gain: f32,
    /// The routes that the current move has replaced, oldest first.
    undo_log: Vec<(usize, Option<Route>)>,
    /// The commodities that the current move has ejected and not yet tried to reroute.
    ejected: Vec<usize>,
}

impl State<'_> {
    /// Builds the initial state by routing the commodities greedily, cheapest per flow first.
    fn start(&mut self, observer: &Observer) {
        let mut order: Vec<_> = (0..self.commodities.len()).collect();
        let cost = |index: usize| self.commodities[index].cost_per_flow();
        order.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)));
        observer.track("placing flows", &order).for_each(|index| _ = self.insert(index, 0.0));
    }

    /// Returns the routes of the state that had the most flows.
    fn anneal(&mut self, budget: u64, bound: usize, observer: &Observer) -> Vec<Option<Route>> {
        let (mut best, mut most, start) = (self.routes.clone(), self.flows, self.router.work);
        let mean_weight = self.commodities.iter().map(|commodity| commodity.weight).sum::<f32>()
            / self.commodities.len() as f32;
        while self.router.work - start < budget && most < bound {
            let spent = self.router.work - start;
            observer.report("searching", spent, budget);
            let temperature =
                mean_weight * (START_TEMP + (END_TEMP - START_TEMP) * (spent as f32 / budget as f32));
            for _ in 0..self.commodities.len().min(256) {
                let index = self.pick();
                // The Metropolis criterion. Drawing the threshold first lets a hopeless move stop early.
                let least_gain = temperature * (1.0 - self.rng.random::<f32>()).ln();
                if !self.try_move(index, least_gain) {
                    self.undo();
                } else if self.flows > most {
                    best.clone_from(&self.routes);
                    most = self.flows;
                }
            }
        }
        best
    }

    fn pick(&mut self) -> usize {
        loop {
            let index = self.rng.random_range(0..self.commodities.len());
            let is_promising =
                self.routes[index].is_none() && self.commodities[index].cost_per_flow() < 1.15 * PRICE_SHARE;
            if is_promising || self.rng.random::<f32>() < EXPLORATION {
                return index;
            }
        }
    }

    /// Makes a move, and returns whether it gained `least_gain`. It stops as soon as that is out of reach.
    fn try_move(&mut self, index: usize, least_gain: f32) -> bool {
        self.gain = 0.0;
        self.undo_log.clear();
        self.ejected.clear();
        self.change(index, None);
        if !self.force_insert(index, (least_gain - self.gain).max(0.0)) {
            return false;
        }
        let mut chain = 0..MAX_CHAIN;
        while let Some(index) = self.ejected.pop() {
            let recoverable: f32 =
                self.ejected.iter().map(|&other| self.commodities[other].best_value().max(0.0)).sum();
            let needed = least_gain - self.gain - recoverable;
            let may_go_on = self.insert(index, needed.max(0.0))
                || needed <= 0.0
                || (chain.next().is_some() && self.force_insert(index, needed));
            if !may_go_on {
                return false;
            }
        }
        self.gain >= least_gain
    }

    /// Routes a commodity within the residual capacity, if its value would exceed `least_value`.
    fn insert(&mut self, index: usize, least_value: f32) -> bool {
        let (commodity, residual) = (&self.commodities[index], &self.residual);
        let penalty = |link| if residual.fits(link, commodity.demand) { 0.0 } else { f32::INFINITY };
        let route = self.router.route(commodity, commodity.price_for(least_value), penalty);
        route.map(|route| self.change(index, Some(route))).is_some()
    }

    /// Routes a commodity even over full links, at a penalty, and ejects others from those links.
    fn force_insert(&mut self, index: usize, least_value: f32) -> bool {
        let (commodity, salt) = (self.commodities[index], self.rng.random());
        let mean_penalty = PENALTY * commodity.weight / commodity.demand.0 as f32;
        let fits = |residual: &Residual, link| residual.fits(link, commodity.demand);
        let penalty = |link| match (fits(&self.residual, link), fits(self.capacity, link)) {
            (true, _) => 0.0,
            (false, true) => mean_penalty * (0.25 + 1.5 * noise(link, salt)),
            (false, false) => f32::INFINITY,
        };
        let limit = commodity.price_for(least_value) + mean_penalty / 2.0;
        let Some(route) = self.router.route(&commodity, limit, penalty) else { return false };
        for &link in &route {
            while !self.residual.fits(link, commodity.demand) {
                let Some(victim) = self.victim(link, &commodity, &route) else { return false };
                self.change(victim, None);
                self.ejected.push(victim);
            }
        }
        self.change(index, Some(route));
        true
    }

    /// Picks a commodity to eject from `link`, among those that this move has not touched. The random choice
    /// favours one that frees enough capacity by itself, or that also blocks other links of `route`.
    fn victim(&mut self, link: LinkId, commodity: &Commodity, route: &Route) -> Option<usize> {
        let shortfall = commodity.demand.0 - self.residual.left(link)?.0;
        self.router.work += self.users[link].len() as u64;
        let untouched =
            self.users[link].iter().filter(|&&user| self.undo_log.iter().all(|&(moved, _)| moved != user));
        let ranked = untouched.map(|&user| {
            let is_in_the_way =
                |&&link: &&LinkId| route.contains(&link) && !self.residual.fits(link, commodity.demand);
            let merit = self.routes[user].iter().flatten().filter(is_in_the_way).count()
                + usize::from(self.commodities[user].demand.0 >= shortfall);
            (10 * merit + self.rng.random_range(0..13), user)
        });
        ranked.max().map(|(_, user)| user)
    }

    fn change(&mut self, index: usize, route: Option<Route>) {
        let old = self.swap(index, route);
        let value = |route: &Route| self.commodities[index].value_at(self.router.price_of(route));
        self.gain += self.routes[index].as_ref().map_or(0.0, value) - old.as_ref().map_or(0.0, value);
        self.undo_log.push((index, old));
    }

    fn undo(&mut self) {
        while let Some((index, route)) = self.undo_log.pop() {
            self.swap(index, route);
        }
    }

    fn swap(&mut self, index: usize, route: Option<Route>) -> Option<Route> {
        let Commodity { demand, weight, .. } = self.commodities[index];
        if let Some(old) = &self.routes[index] {
            self.residual.release(old, demand);
            for &link in old {
                let users = &mut self.users[link];
                users.iter().rposition(|&user| user == index).map(|place| users.swap_remove(place));
            }
            self.flows -= weight as usize;
        }
        if let Some(new) = &route {
            self.residual.reserve(new, demand);
            new.iter().for_each(|&link| self.users[link].push(index));
            self.flows += weight as usize;
        }
        std::mem::replace(&mut self.routes[index], route)
    }
}

/// A pseudo-random number from 0 to 1 that depends only on the link and the salt.
fn noise(link: LinkId, salt: u64) -> f32 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let hash = (link.index() as u64 ^ salt).wrapping_mul(ODD).rotate_left(29).wrapping_mul(ODD);
    (hash >> 40) as f32 / (1 << 24) as f32
}
