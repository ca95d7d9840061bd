//! Simulated annealing on the flows routed, less the price of the capacity that they use.
//!
//! A move forces one pair onto a path, ejects pairs from the links that lack room, and finds those
//! new paths, by force again if need be. The prices make a plan that leaves valuable room better
//! than one with as many flows that does not, which gives the search a slope to follow.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::prices::Prices;
use super::router::{Rival, Route, Router};
use crate::plan::network::{Hop, Network, Room};
use crate::plan::{Options, Path};
use crate::policy::{IdVec, LinkId, PairId};

struct Knobs {
    alpha: f32,
    toll: f32,
    hot: f32,
    cold: f32,
    depth: u32,
    skip: f32,
    slack: f32,
    floor: f64,
    keep: f32,
    pick: f32,
    over: f32,
}

/// The best paths found for `pairs`, or `None` if the network is too large to search.
pub fn search(
    network: &Network,
    room: &Room,
    pairs: &[PairId],
    prices: &Prices,
    options: &Options,
) -> Option<Vec<(PairId, Path)>> {
    let k = Knobs {
        alpha: 0.7,
        toll: 0.2,
        hot: 0.08,
        cold: 0.02,
        depth: 2,
        skip: 0.15,
        slack: 0.1,
        floor: 0.1,
        keep: 0.2,
        pick: 2.0,
        over: 0.0,
    };
    let demand: f64 = pairs.iter().map(|&pair| network.demand(pair).0 as f64).sum();
    let floor = k.floor * network.flows(pairs) as f64 / demand / 4.0;
    let link_prices = prices.of_links.map(|price| k.alpha * (price + floor) as f32);
    let (router, rivals) = Router::new(network, link_prices, pairs)?;
    let mut state = State {
        k,
        routes: vec![None; rivals.len()],
        users: network.policy.links.map(|_| Vec::new()),
        full_room: room,
        room: room.clone(),
        rng: ChaCha8Rng::seed_from_u64(0),
        router,
        rivals,
        flows: 0,
        gain: 0.0,
        log: Vec::new(),
        ejected: Vec::new(),
    };
    state.start();
    let size = pairs.len() as u64;
    let budget = options.effort.of((size * size * 5_000).min(size * 600_000).min(300_000_000));
    let best = state.anneal(budget, prices.bound, options);
    let paths = state.rivals.iter().zip(best).filter_map(|(rival, route)| {
        let route = route?;
        let hops = route.iter().scan(rival.goal, |here, &link| {
            *here = network.policy.links[link].from(*here)[1].switch;
            Some(Hop { link, to: *here })
        });
        Some((rival.pair, Path::along(rival.goal, hops).starting_at(network.ends(rival.pair)[0])))
    });
    Some(paths.collect())
}

struct State<'a> {
    k: Knobs,
    router: Router<'a>,
    rivals: Vec<Rival>,
    routes: Vec<Option<Route>>,
    /// The rivals on each link.
    users: IdVec<LinkId, Vec<usize>>,
    /// The room with no rival placed.
    full_room: &'a Room,
    room: Room,
    rng: ChaCha8Rng,
    flows: usize,
    /// What the move under way has gained so far.
    gain: f32,
    /// The routes that it has replaced, in order.
    log: Vec<(usize, Option<Route>)>,
    /// The rivals that it has ejected and not yet tried to route.
    ejected: Vec<usize>,
}

impl Rival {
    fn value_at(&self, price: f32) -> f32 {
        self.worth - self.demand.0 as f32 * price
    }

    fn best_value(&self) -> f32 {
        self.value_at(self.least_price)
    }

    /// The price at which its value falls to `value`.
    fn price_for(&self, value: f32) -> f32 {
        (self.worth - value) / self.demand.0 as f32
    }
}

impl State<'_> {
    /// Places the rivals in order of priced cost.
    fn start(&mut self) {
        let mut order: Vec<_> = (0..self.rivals.len()).collect();
        let share = |index: usize| self.rivals[index].best_value() / self.rivals[index].worth;
        order.sort_by(|&a, &b| share(b).total_cmp(&share(a)));
        order.into_iter().for_each(|index| _ = self.fit(index, 0.0));
    }

    /// Returns the routes of the state that had the most flows.
    fn anneal(&mut self, budget: u64, bound: usize, options: &Options) -> Vec<Option<Route>> {
        let (mut best, mut most, start) = (self.routes.clone(), self.flows, self.router.work);
        let (mut temperature, mut moves) = (self.k.hot, 0u64);
        let cut = 1.0 - self.k.alpha * (1.0 + self.k.skip);
        while self.router.work - start < budget && most < bound {
            let spent = self.router.work - start;
            if moves % 1024 == 0 {
                options.observer.report("searching", spent, budget);
                temperature = self.k.hot + (self.k.cold - self.k.hot) * (spent as f32 / budget as f32);
            }
            moves += 1;
            self.router.work += 1;
            let index = self.rng.random_range(0..self.rivals.len());
            let odds = if self.routes[index].is_some() {
                self.k.keep
            } else if self.rivals[index].best_value() < cut * self.rivals[index].worth {
                0.1
            } else {
                1.0
            };
            if self.rng.random::<f32>() >= odds {
                continue;
            }
            let least_gain = temperature * (1.0 - self.rng.random::<f32>()).ln();
            if !self.try_move(index, least_gain) {
                self.undo();
            } else if self.flows > most {
                best.clone_from(&self.routes);
                most = self.flows;
            }
        }
        best
    }

    /// Whether it gained at least `least_gain`. It gives up as soon as it cannot.
    fn try_move(&mut self, index: usize, least_gain: f32) -> bool {
        self.gain = 0.0;
        self.log.clear();
        self.ejected.clear();
        self.change(index, None);
        if !self.force(index, (least_gain - self.gain).max(0.0)) {
            return false;
        }
        let mut forces = self.k.depth;
        while let Some(index) = self.ejected.pop() {
            let hope: f32 = self.ejected.iter().map(|&other| self.rivals[other].best_value().max(0.0)).sum();
            let least_value = (least_gain - self.gain - hope).max(0.0);
            if self.fit(index, least_value) || least_value == 0.0 {
                continue;
            }
            if forces == 0 || !self.force(index, least_value) {
                return false;
            }
            forces -= 1;
        }
        self.gain >= least_gain
    }

    /// Routes a rival in the room that there is, if it is then worth `least_value`.
    fn fit(&mut self, index: usize, least_value: f32) -> bool {
        let (rival, room) = (&self.rivals[index], &self.room);
        let toll = |link| if room.fits(link, rival.demand) { 0.0 } else { f32::INFINITY };
        let route = self.router.route(rival, rival.price_for(least_value), toll);
        route.map(|route| self.change(index, Some(route))).is_some()
    }

    /// Routes a rival over few full links, and ejects others from those.
    fn force(&mut self, index: usize, least_value: f32) -> bool {
        let rival = self.rivals[index];
        let fine = self.k.toll / rival.demand.0 as f32;
        let salt: u64 = self.rng.random();
        let over = self.k.over;
        let toll = |link: LinkId| {
            if self.room.fits(link, rival.demand) {
                0.0
            } else if self.full_room.fits(link, rival.demand) {
                let noise = ((crate::policy::Id::index(link) as u64 ^ salt)
                    .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                    .rotate_left(29)
                    .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                    >> 40) as f32
                    / (1 << 24) as f32;
                let lack = 1.0 - self.room.left(link).unwrap_or_default().0 as f32 / rival.demand.0 as f32;
                fine * (0.25 + 1.5 * noise) * (1.0 - over + over * lack)
            } else {
                f32::INFINITY
            }
        };
        let limit = rival.price_for(least_value) + fine * self.k.slack * 10.0;
        let Some(route) = self.router.route(&rival, limit, toll) else { return false };
        for &link in &route {
            while !self.room.fits(link, rival.demand) {
                let Some(victim) = self.victim(link, &rival, &route) else { return false };
                self.change(victim, None);
                self.ejected.push(victim);
            }
        }
        self.change(index, Some(route));
        true
    }

    fn victim(&mut self, link: LinkId, rival: &Rival, route: &Route) -> Option<usize> {
        let lack = rival.demand.0 - self.room.left(link)?.0;
        self.router.work += self.users[link].len() as u64;
        let mut best = None;
        let mut top = f32::MIN;
        for &user in &self.users[link] {
            if self.log.iter().any(|&(moved, _)| moved == user) {
                continue;
            }
            let other = &self.rivals[user];
            let shared = self.routes[user]
                .iter()
                .flatten()
                .filter(|l| route.contains(l) && !self.room.fits(**l, rival.demand))
                .count();
            let score = self.rng.random::<f32>() * self.k.pick
                + if other.demand.0 >= lack { 1.0 } else { 0.0 }
                + shared as f32;
            if score > top {
                top = score;
                best = Some(user);
            }
        }
        best
    }

    fn change(&mut self, index: usize, route: Option<Route>) {
        let old = self.swap(index, route);
        let value = |route: &Option<Route>| {
            route.as_ref().map_or(0.0, |route| self.rivals[index].value_at(self.router.price_of(route)))
        };
        self.gain += value(&self.routes[index]) - value(&old);
        self.log.push((index, old));
    }

    fn undo(&mut self) {
        while let Some((index, route)) = self.log.pop() {
            self.swap(index, route);
        }
    }

    fn swap(&mut self, index: usize, route: Option<Route>) -> Option<Route> {
        let Rival { demand, worth, .. } = self.rivals[index];
        if let Some(old) = &self.routes[index] {
            self.room.give_back(old, demand);
            old.iter().for_each(|&link| self.users[link].retain(|&user| user != index));
            self.flows -= worth as usize;
        }
        if let Some(new) = &route {
            self.room.take(new, demand);
            new.iter().for_each(|&link| self.users[link].push(index));
            self.flows += worth as usize;
        }
        std::mem::replace(&mut self.routes[index], route)
    }
}
