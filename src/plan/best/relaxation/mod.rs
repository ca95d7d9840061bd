//! Lagrangian relaxation of model (7), which prices the links and proves the upper bound.
//!
//! Put any price on each link, and let each commodity take its cheapest compliant route if its weight exceeds
//! that route's cost. The commodities' total profit, plus the price of all the capacity, is an upper bound on
//! the flows in any plan. The same holds with the tolls and the earnings of any [`knapsacks`] added.
//!
//! Good prices come from column generation. Each round evaluates the bound, which yields each commodity's
//! cheapest route, and then lets the [`master`] problem share the commodities among the routes found so far.
//! The proof rests on [`Relaxation::evaluate`] and on the knapsacks' capacities and items, not on the master.

mod knapsacks;
mod master;
mod packing;

pub use packing::gcd;

use rayon::prelude::*;

use super::bounds::Bounds;
use super::commodity::{Problem, Route};
use super::distances::Batch;
use super::router::Router;
use crate::plan::deadline::Deadline;
use crate::plan::partial::PartialPlan;
use crate::plan::{Effort, Observer};
use crate::policy::{Id, IdVec, LinkId};
use knapsacks::Knapsacks;
use master::{Block, Column, Row, RowId};

/// The rounds that price the links, at any effort. With fewer, a large network's prices would not settle.
const PRICING_ROUNDS: u64 = 32;
/// The rounds with each kind of knapsack, at the default effort.
const KNAPSACK_ROUNDS: u64 = 200;
/// The rounds with a kind of knapsack end once this many in a row have gained less than `LEAST_GAIN` flows.
const PATIENCE: u64 = 25;
const LEAST_GAIN: f64 = 0.02;
/// How many times the master problem balances every block in a round.
const SWEEPS: usize = 6;
/// How many packings a new knapsack gets before its tolls begin to move.
const FIRST_PACKINGS: usize = 20;
/// A link's first price, and its rise if the link's load doubles, as shares of a flow of the mean demand.
const FIRST_PRICE: f64 = 0.1;
const STIFFNESS: f64 = 0.3;
/// How far each sweep moves the multipliers. It is less at first, while the routes are few.
const PRICING_STEP: f64 = 0.15;
const KNAPSACK_STEP: f64 = 0.6;
/// Every link has a small price, so that cheapest routes do not wander. This is their sum, per commodity.
const PRICE_FLOOR: f64 = 1e-4;
/// A route must be more profitable than the known ones by this many flows to be worth finding.
const TOLERANCE: f64 = 1e-6;

pub struct Relaxation<'a> {
    problem: &'a Problem<'a>,
    bounds: &'a Bounds,
    /// The residual capacity, or zero for an unlimited link. Where it is zero, the price stays zero.
    capacities: IdVec<LinkId, f64>,
    /// First a row for each link, whose unit is the link's capacity. The knapsacks' rows follow.
    rows: IdVec<RowId, Row>,
    /// The routes of each commodity.
    blocks: Vec<Block>,
    knapsacks: Knapsacks<'a>,
    work: u64,
}

/// What the commodities of one batch do at given prices.
#[derive(Default)]
struct Response {
    /// An upper bound on their total profit.
    profit: f64,
    /// The routes that are better than those in the master problem, each with its commodity's index.
    routes: Vec<(usize, Route)>,
    work: u64,
}

impl<'a> Relaxation<'a> {
    /// The master problem starts from the paths of `start`.
    pub fn new(problem: &'a Problem<'a>, bounds: &'a Bounds, start: &PartialPlan) -> Self {
        let links = problem.network.policy.links.ids();
        let capacities: IdVec<_, _> =
            links.map(|link| problem.residual.left(link).unwrap_or_default().0 as f64).collect();
        let flows_that_fit = capacities.values().map(|capacity| capacity / problem.mean_demand);
        let rows =
            flows_that_fit.map(|flows| Row::new(1.0, FIRST_PRICE * flows, STIFFNESS * flows)).collect();
        let knapsacks = Knapsacks::new(problem);
        let mut relaxation =
            Self { problem, bounds, capacities, rows, blocks: Vec::new(), knapsacks, work: 0 };
        for (index, commodity) in problem.commodities.iter().enumerate() {
            let column = start.path(commodity.pair).map(|path| relaxation.column(index, &path.links));
            let block = column.map(|column| Block::all_on(column, &mut relaxation.rows));
            relaxation.blocks.push(block.unwrap_or_default());
        }
        relaxation
    }

    /// The price of each link, in flows per bit/s.
    pub fn prices(&self) -> IdVec<LinkId, f64> {
        let floor = PRICE_FLOOR * self.blocks.len() as f64 / self.capacities.len() as f64;
        let price = |(&capacity, row): (&f64, &Row)| {
            if capacity > 0.0 { row.multiplier.max(floor) / capacity } else { 0.0 }
        };
        self.capacities.values().zip(self.rows.values()).map(price).collect()
    }

    /// Brings the bound close to that of the linear program.
    pub fn price_links(&mut self, deadline: &Deadline, observer: &Observer) {
        for round in 0..PRICING_ROUNDS {
            observer.report("pricing links", round, PRICING_ROUNDS);
            if self.round(PRICING_STEP, deadline).is_none() {
                break;
            }
        }
    }

    /// Tightens the bound with knapsacks: first at the edge switches, and then, with any work left, on links.
    pub fn tighten(&mut self, effort: Effort, deadline: &Deadline, observer: &Observer) {
        let (budget, rounds) = (effort.of(self.problem.usual_work()), effort.of(KNAPSACK_ROUNDS));
        let stages: [fn(&mut Self); 2] = [
            |this| this.knapsacks.add_switches(&mut this.rows),
            |this| this.knapsacks.add_links(&this.prices()),
        ];
        self.work = 0;
        for add_knapsacks in stages {
            if self.work >= budget || self.bounds.have_met() || deadline.interrupts() {
                return;
            }
            add_knapsacks(self);
            self.fill_knapsacks(deadline);
            let (mut least, mut last_gain) = (f64::INFINITY, 0);
            for round in 0..rounds {
                observer.report("tightening the bound", self.work, budget);
                let Some(bound) = self.round(KNAPSACK_STEP, deadline) else { return };
                if bound < least - LEAST_GAIN {
                    (least, last_gain) = (bound, round);
                }
                if self.work >= budget || round - last_gain >= PATIENCE {
                    break;
                }
            }
        }
    }

    /// Enters the known routes in new knapsacks, and finds packings for them. Without those, the first tolls
    /// would be so high that they undid the prices.
    fn fill_knapsacks(&mut self, deadline: &Deadline) {
        for index in 0..self.blocks.len() {
            let mut block = std::mem::take(&mut self.blocks[index]);
            for column in block.columns_mut() {
                let rows = column.rows().map(RowId::index).filter(|&row| row < self.capacities.len());
                let links: Route = rows.map(LinkId::new).collect();
                column.replace(self.column(index, &links), &mut self.rows);
            }
            self.blocks[index] = block;
        }
        for _ in (0..FIRST_PACKINGS).take_while(|_| !deadline.interrupts()) {
            self.work += self.knapsacks.repack(&self.rows);
            self.work += (0..3).map(|_| self.knapsacks.balance(&mut self.rows)).sum::<u64>();
        }
    }

    fn column(&mut self, index: usize, links: &[LinkId]) -> Column {
        let commodity = &self.problem.commodities[index];
        let items = self.knapsacks.entries(index, links, &mut self.rows);
        let limited = links.iter().filter(|&&link| self.capacities[link] > 0.0);
        let loads = limited
            .map(|&link| (RowId::new(link.index()), (commodity.size() / self.capacities[link]) as f32));
        Column::new(commodity.weight, loads.chain(items))
    }

    /// One round of column generation. Returns the bound that it proved, or `None` if it is time to stop.
    fn round(&mut self, step: f64, deadline: &Deadline) -> Option<f64> {
        if self.bounds.have_met() {
            return None;
        }
        let (bound, responses) = self.evaluate(deadline)?;
        self.bounds.prove(bound);
        for Response { routes, work, .. } in responses {
            self.work += work;
            for (index, route) in routes {
                let column = self.column(index, &route);
                self.blocks[index].add(column);
            }
        }
        for sweep in 0..SWEEPS {
            self.work += self.blocks.iter_mut().map(|block| block.balance(&mut self.rows)).sum::<u64>();
            if sweep % 2 == 0 {
                self.work += self.knapsacks.repack(&self.rows);
            }
            self.work += self.knapsacks.balance(&mut self.rows) + self.rows.len() as u64;
            self.rows.values_mut().for_each(|row| row.update(step));
        }
        Some(bound)
    }

    /// The bound that the present multipliers prove, or `None` if the deadline passes first. The batches are
    /// summed in order, so the result is the same on any number of threads.
    fn evaluate(&self, deadline: &Deadline) -> Option<(f64, Vec<Response>)> {
        let (prices, multipliers) = (self.prices(), self.rows.map(|row| row.multiplier));
        let respond = |batch| (!deadline.interrupts()).then(|| self.respond(batch, &prices, &multipliers));
        let batches = self.problem.batches.par_iter().with_min_len(8);
        let responses: Vec<_> = batches.map(respond).collect::<Option<_>>()?;
        let profit: f64 = responses.iter().map(|response| response.profit).sum();
        let rent: f64 = prices.values().zip(self.capacities.values()).map(|(price, size)| price * size).sum();
        Some((profit + rent + self.knapsacks.earnings(&multipliers), responses))
    }

    fn respond(
        &self,
        batch: &Batch,
        prices: &IdVec<LinkId, f64>,
        multipliers: &IdVec<RowId, f64>,
    ) -> Response {
        let Problem { network, residual, ref commodities, .. } = *self.problem;
        let (mut router, mut tolls) = (Router::new(network, prices), prices.map(|_| 0.0));
        let mut response = Response::default();
        let distances = batch.distances(network, prices, &mut response.work);
        for (index, lane) in batch.commodities() {
            let (commodity, rows) = (&commodities[index], &self.knapsacks.item_rows[index]);
            let at_ends: f64 = rows.at_ends.iter().map(|&row| multipliers[row]).sum();
            rows.on_links.iter().for_each(|&(link, row)| tolls[link] = multipliers[row] / commodity.size());
            // The profit to beat is never negative. If no route beats it, it bounds the commodity's profit.
            let mut profit = self.blocks[index].best_profit(|row| multipliers[row]) + TOLERANCE;
            let toll = |link| if residual.fits(link, commodity.demand) { tolls[link] } else { f64::INFINITY };
            if let Some(route) =
                router.route(commodity, &distances[lane], commodity.price_for(profit + at_ends), toll)
            {
                profit = commodity.value_at(router.price_of(&route, toll)) - at_ends;
                response.routes.push((index, route));
            }
            response.profit += profit;
            rows.on_links.iter().for_each(|&(link, _)| tolls[link] = 0.0);
        }
        response.work += router.work;
        response
    }
}
