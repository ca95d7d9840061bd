//! The search for a plan, by negotiated congestion: links may be overloaded, at a penalty that keeps rising.
//!
//! In each sweep, commodities in turn take their cheapest route, or stay out if every route costs more than
//! their weight. A route pays part of the links' prices, which steers it off scarce capacity, and a penalty
//! on each link that it would overload. The penalty grows while a link stays overloaded, until the commodity
//! with the best alternative gives way. It decays on the other links, so that commodities try them again.
//!
//! The decay fades out as the search goes on, which leads to a plan that fits. From then on, the penalties
//! decay whenever no more flows are routed than in the best plan, so the search keeps trying for one more.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::bounds::Bounds;
use super::commodity::{Commodity, Problem, Route};
use super::distances::Distances;
use super::router::Router;
use crate::plan::deadline::Deadline;
use crate::plan::{Observer, Options, Path};
use crate::policy::{IdVec, LinkId, PairId};

/// How much memory the distances may take, in bytes.
const MAX_MEMORY: usize = 1 << 29;
/// The share of each link's price that is charged. At full price, a marginal flow would gain nothing.
const PRICE_SHARE: f64 = 0.6;
/// An extra cost per hop for a flow of the mean demand. It keeps paths short where links are free.
const HOP_COST: f64 = 0.0125;
/// A link's first and least penalty, in flows for each mean demand of overload.
const FIRST_PENALTY: f64 = 0.1;
const LEAST_PENALTY: f64 = 0.01;
/// Any overload counts as this many mean demands more than it is, since even the smallest must be cleared.
const OVERLOAD_OFFSET: f64 = 2.0;
/// By how much a penalty grows or decays in one sweep.
const GROWTH: f64 = 0.1;
const DECAY: f64 = 0.02;
/// Where the work allows fewer sweeps than this, the penalties change faster to make up for it.
const LEAST_SWEEPS: f64 = 150.0;
/// The share of the search over which the decay fades out.
const COOLING: f64 = 0.6;
/// The probability that a sweep tries a commodity that is left out, and one whose route fits.
const RETRY_UNROUTED: f64 = 0.5;
const RETRY_ROUTED: f64 = 0.1;
/// After this many sweeps without a better plan, the search draws a new optimism, from 1 to the greatest.
const PATIENCE: u64 = 1_000;
const GREATEST_OPTIMISM: f64 = 2.5;

/// The best paths found, which fit together, or `None` if the network is too large to search.
pub fn search(
    problem: &Problem,
    prices: &IdVec<LinkId, f64>,
    bounds: &Bounds,
    options: &Options,
    deadline: &Deadline,
) -> Option<Vec<(PairId, Path)>> {
    let Problem { network, commodities, batches, .. } = problem;
    let goals: usize = batches.iter().map(|batch| batch.goals.len()).sum();
    if goals * network.policy.switches.len() * size_of::<f64>() > MAX_MEMORY {
        return None;
    }
    let prices = prices.map(|price| PRICE_SHARE * (price + HOP_COST / problem.mean_demand));
    let tables: Vec<_> = batches.par_iter().map(|batch| batch.distances(network, &prices, &mut 0)).collect();
    let of_batches = batches.iter().zip(&tables);
    let distances = of_batches.flat_map(|(batch, tables)| batch.commodities().map(|(_, lane)| &tables[lane]));
    let mut search = Search::new(problem, Router::new(network, &prices), distances.collect());
    search.start(&options.observer, bounds, deadline);
    search.run(options, bounds, deadline);
    let path = |(commodity, route): (&Commodity, Option<Route>)| {
        Some((commodity.pair, commodity.path(network, &route?)))
    };
    Some(commodities.iter().zip(search.best.routes).filter_map(path).collect())
}

/// A link during the search. Rates are in bits per second, and are infinite if the link is unlimited.
struct Link {
    capacity: f64,
    /// The capacity minus the load, which is negative while the link is overloaded.
    room: f64,
    /// In flows for each mean demand of overload. It is infinite during the greedy start.
    penalty: f64,
}

/// The route of each commodity that has one, and the number of their flows.
struct Routing {
    routes: Vec<Option<Route>>,
    flows: usize,
}

impl Routing {
    fn empty(problem: &Problem) -> Self {
        Self { routes: vec![None; problem.commodities.len()], flows: 0 }
    }
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    router: Router<'a>,
    /// The distances to each commodity's goal.
    distances: Vec<&'a Distances>,
    /// The commodities' indices, by the cost per flow of their cheapest routes.
    cheapest_first: Vec<usize>,
    links: IdVec<LinkId, Link>,
    /// A route may cost this many times its commodity's weight. Above 1, the search tries flows that the
    /// prices speak against. A small network may need those, because its few flows pack so unevenly.
    optimism: f64,
    current: Routing,
    /// The routing with the most flows among those that overload no link.
    best: Routing,
}

impl<'a> Search<'a> {
    fn new(problem: &'a Problem<'a>, router: Router<'a>, distances: Vec<&'a Distances>) -> Self {
        let link = |link| {
            let capacity = problem.residual.left(link).map_or(f64::INFINITY, |left| left.0 as f64);
            Link { capacity, room: capacity, penalty: f64::INFINITY }
        };
        let cost = |index: usize| {
            let commodity = &problem.commodities[index];
            commodity.size() * distances[index][commodity.start] / commodity.weight
        };
        let mut cheapest_first: Vec<_> = (0..problem.commodities.len()).collect();
        cheapest_first.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)));
        let (links, [current, best]) =
            (problem.network.policy.links.ids().map(link).collect(), [problem; 2].map(Routing::empty));
        Self { problem, router, distances, cheapest_first, links, optimism: 1.0, current, best }
    }

    /// Routes the commodities greedily, cheapest first, without overloading a link.
    fn start(&mut self, observer: &Observer, bounds: &Bounds, deadline: &Deadline) {
        let order = self.cheapest_first.clone();
        for index in observer.track("placing flows", &order).take_while(|_| !deadline.interrupts()) {
            self.reroute(index);
        }
        self.record_what_fits(bounds);
        self.links.values_mut().for_each(|link| link.penalty = FIRST_PENALTY);
        self.router.work = 0;
    }

    fn run(&mut self, options: &Options, bounds: &Bounds, deadline: &Deadline) {
        let budget = options.effort.of(self.problem.usual_work());
        let (mut order, mut rng) = (self.cheapest_first.clone(), ChaCha8Rng::seed_from_u64(0));
        let (mut progress, mut fruitless_sweeps) = (0.0, 0);
        while budget > 0 && progress < 1.0 && !bounds.have_met() {
            for chunk in order.chunks(256).take_while(|_| !deadline.interrupts()) {
                options.observer.report("searching", self.router.work, budget);
                for &index in chunk {
                    if rng.random_bool(self.chance_of_retry(index)) {
                        self.reroute(index);
                    }
                }
            }
            order.shuffle(&mut rng);
            let has_improved = self.may_beat_the_best() && self.record_what_fits(bounds);
            fruitless_sweeps = if has_improved { 0 } else { fruitless_sweeps + 1 };
            if fruitless_sweeps == PATIENCE {
                (self.optimism, fruitless_sweeps) = (rng.random_range(1.0..GREATEST_OPTIMISM), 0);
            }
            self.router.work += (order.len() + self.links.len() / 4) as u64;
            let before =
                std::mem::replace(&mut progress, deadline.progress(self.router.work as f64 / budget as f64));
            self.adjust_penalties(progress, (LEAST_SWEEPS * (progress - before)).max(1.0));
        }
        self.record_what_fits(bounds);
    }

    /// Dropping one commodity seldom relieves more than two overloaded links.
    fn may_beat_the_best(&self) -> bool {
        let overloaded = self.links.values().filter(|link| link.room < 0.0).count();
        self.current.flows > self.best.flows + overloaded / 2
    }

    fn chance_of_retry(&self, index: usize) -> f64 {
        match &self.current.routes[index] {
            None => RETRY_UNROUTED,
            Some(route) if route.iter().any(|&link| self.links[link].room < 0.0) => 1.0,
            Some(_) => RETRY_ROUTED,
        }
    }

    /// Gives a commodity its cheapest route, or none if that costs more than its weight.
    fn reroute(&mut self, index: usize) {
        let (commodity, mean_demand) = (&self.problem.commodities[index], self.problem.mean_demand);
        let old = self.replace(index, None);
        let (demand, scale) = (commodity.size(), 1.0 / (commodity.size() * mean_demand));
        let offset = OVERLOAD_OFFSET * mean_demand;
        let penalty = |link| {
            let Link { capacity, room, penalty } = self.links[link];
            let overload = if room > 0.0 { demand - room } else { demand };
            let cost = if demand > capacity { f64::INFINITY } else { penalty * scale * (overload + offset) };
            if overload > 0.0 { cost } else { 0.0 }
        };
        let break_even = self.optimism * commodity.price_for(0.0);
        let old = old.map(|route| (self.router.price_of(&route, penalty), route));
        let old = old.filter(|&(price, _)| price < break_even);
        // The margin keeps the search from finding the old route again.
        let limit = old.as_ref().map_or(break_even, |&(price, _)| price * (1.0 - 1e-9));
        let new = self.router.route(commodity, self.distances[index], limit, penalty);
        self.replace(index, new.or(old.map(|(_, route)| route)));
    }

    fn replace(&mut self, index: usize, new: Option<Route>) -> Option<Route> {
        let commodity = &self.problem.commodities[index];
        if let Some(new) = &new {
            new.iter().for_each(|&link| self.links[link].room -= commodity.size());
            self.current.flows += commodity.weight as usize;
        }
        let old = std::mem::replace(&mut self.current.routes[index], new)?;
        old.iter().for_each(|&link| self.links[link].room += commodity.size());
        self.current.flows -= commodity.weight as usize;
        Some(old)
    }

    /// Changes the penalties as much as `sweeps` sweeps would.
    fn adjust_penalties(&mut self, progress: f64, sweeps: f64) {
        let is_behind = self.current.flows <= self.best.flows;
        let decay = DECAY * if is_behind { 1.0 } else { (1.0 - progress / COOLING).max(0.0) };
        let [growth, decay] = [1.0 + GROWTH * sweeps, 1.0 / (1.0 + decay * sweeps)];
        for link in self.links.values_mut() {
            link.penalty = (link.penalty * if link.room < 0.0 { growth } else { decay }).max(LEAST_PENALTY);
        }
    }

    /// Keeps the current routes that fit, cheapest first and in exact arithmetic, if they beat the best.
    /// Returns whether they did.
    fn record_what_fits(&mut self, bounds: &Bounds) -> bool {
        let (mut residual, mut fitting) = (self.problem.residual.clone(), Routing::empty(self.problem));
        for &index in &self.cheapest_first {
            let Commodity { demand, weight, .. } = self.problem.commodities[index];
            if let Some(route) =
                self.current.routes[index].as_ref().filter(|route| residual.fits_all(route, demand))
            {
                residual.reserve(route, demand);
                fitting.routes[index] = Some(route.clone());
                fitting.flows += weight as usize;
            }
        }
        let is_better = fitting.flows > self.best.flows;
        if is_better {
            bounds.achieve(fitting.flows);
            self.best = fitting;
        }
        is_better
    }
}
