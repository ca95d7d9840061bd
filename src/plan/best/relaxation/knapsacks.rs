//! Constraints that every plan meets, but that the linear program breaks by routing parts of flows.
//!
//! Three flows of 6 Mbps share a link of 15 Mbps as 2.5 flows, though only two fit. A *knapsack* is some
//! capacity with the commodities that need it, and it must hold a mixture of packings of whole commodities.
//! Each of its items has a row in the master problem, which the commodity uses and the packings supply. That
//! row's price is a *toll*: the commodity pays it, and the knapsack earns the tolls of its best packing.

use std::collections::{BTreeMap, BTreeSet};

use super::master::{Block, Column, Entry, Row, RowId};
use super::packing::{Packing, pack};
use crate::plan::best::commodity::Problem;
use crate::policy::{IdVec, LinkId, Rate, SwitchId};

/// A switch with more commodities gets no knapsack. Packing it would take long, and gain less than a flow.
const MAX_ITEMS: usize = 256;
/// Likewise, a link gets no knapsack if it has room for more than this many flows of the mean demand.
const MAX_FLOWS_ON_LINK: f64 = 16.0;
/// A link gets a knapsack only if a flow of the mean demand pays at least this share of itself to cross it.
const LEAST_PRICE: f64 = 0.1;
/// The stiffness of an item's row, for each flow of its commodity.
const STIFFNESS: f64 = 1.0;

struct Knapsack {
    capacity: Rate,
    items: Vec<(RowId, Rate)>,
    packings: Block,
}

impl Knapsack {
    /// The packing that earns the most tolls, with the row of each of its items.
    fn best_packing(&self, toll: impl Fn(RowId) -> f64) -> Packing<(RowId, Rate)> {
        let items = self.items.iter().map(|&(row, size)| ((row, size), size, toll(row)));
        pack(self.capacity, &items.filter(|&(.., toll)| toll > 0.0).collect::<Vec<_>>())
    }

    /// Adds the best packing as a column, filled up with the items that are closest to paying a toll.
    fn repack(&mut self, rows: &IdVec<RowId, Row>) -> u64 {
        let Packing { mut items, work, .. } = self.best_packing(|row| rows[row].price());
        if !items.is_empty() {
            let mut room = items.iter().fold(self.capacity.0, |room, (_, size)| room.saturating_sub(size.0));
            let is_spare = |&(row, size): &(RowId, Rate)| size.0 <= room && rows[row].price() == 0.0;
            let mut spare: Vec<_> = self.items.iter().copied().filter(is_spare).collect();
            spare.sort_by(|a, b| rows[b.0].pressure().total_cmp(&rows[a.0].pressure()));
            for (row, size) in spare {
                if size.0 <= room {
                    room -= size.0;
                    items.push((row, size));
                }
            }
            self.packings.add(Column::new(0.0, items.into_iter().map(|(row, _)| (row, -1.0))));
        }
        work + self.items.len() as u64
    }
}

/// The rows of one commodity in the knapsacks.
#[derive(Clone, Default)]
pub struct ItemRows {
    /// Those at its edge switches, which it uses on any route.
    pub at_ends: Vec<RowId>,
    /// Those on the links that its routes have crossed so far. On any other link its toll is zero.
    pub on_links: Vec<(LinkId, RowId)>,
}

pub struct Knapsacks<'a> {
    problem: &'a Problem<'a>,
    all: Vec<Knapsack>,
    /// The index of each link's knapsack.
    of_links: IdVec<LinkId, Option<usize>>,
    /// For each commodity.
    pub item_rows: Vec<ItemRows>,
}

impl<'a> Knapsacks<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let item_rows = vec![ItemRows::default(); problem.commodities.len()];
        Self { problem, all: Vec::new(), of_links: problem.network.policy.links.map(|_| None), item_rows }
    }

    /// Adds a knapsack for the links by which each label class can leave each edge switch. Its items are the
    /// commodities that end at the switch and have no other way out.
    pub fn add_switches(&mut self, rows: &mut IdVec<RowId, Row>) {
        let mut ending_at = BTreeMap::<_, Vec<_>>::new();
        for (index, commodity) in self.problem.commodities.iter().enumerate() {
            for end in [commodity.start, commodity.goal] {
                ending_at.entry(end).or_default().push(index);
            }
        }
        for (switch, commodities) in ending_at.into_iter().filter(|(_, all)| all.len() <= MAX_ITEMS) {
            let exits: Vec<_> = commodities.iter().map(|&index| self.exits(switch, index)).collect();
            for links in BTreeSet::from_iter(&exits) {
                let confined = commodities.iter().zip(&exits).filter(|(_, exits)| exits.is_subset(links));
                self.add_cut(links, confined.map(|(&index, _)| index).collect(), rows);
            }
        }
    }

    fn exits(&self, switch: SwitchId, commodity: usize) -> BTreeSet<LinkId> {
        let network = self.problem.network;
        let label = network.class_label(self.problem.commodities[commodity].class);
        network.hops(switch).filter(|hop| network.is_cleared(hop.to, label)).map(|hop| hop.link).collect()
    }

    /// Adds a knapsack for commodities that must each cross one of `links`, unless they all fit.
    fn add_cut(&mut self, links: &BTreeSet<LinkId>, commodities: Vec<usize>, rows: &mut IdVec<RowId, Row>) {
        let problem = self.problem;
        let capacity = links.iter().try_fold(0, |sum, &link| problem.residual.left(link)?.0.checked_add(sum));
        let demand: u128 =
            commodities.iter().map(|&index| u128::from(problem.commodities[index].demand.0)).sum();
        if let Some(capacity) = capacity.filter(|&capacity| demand > capacity.into()) {
            let knapsack = self.add(Rate(capacity));
            for index in commodities {
                let row = self.add_item(knapsack, index, rows);
                self.item_rows[index].at_ends.push(row);
            }
        }
    }

    /// Adds a knapsack for each link that is scarce at these prices. It gains items as routes cross it.
    pub fn add_links(&mut self, prices: &IdVec<LinkId, f64>) {
        let Problem { residual, mean_demand, .. } = *self.problem;
        for (link, _) in prices.iter().filter(|&(_, price)| price * mean_demand >= LEAST_PRICE) {
            let capacity =
                residual.left(link).filter(|left| left.0 as f64 <= MAX_FLOWS_ON_LINK * mean_demand);
            self.of_links[link] = capacity.map(|capacity| self.add(capacity));
        }
    }

    fn add(&mut self, capacity: Rate) -> usize {
        self.all.push(Knapsack { capacity, items: Vec::new(), packings: Block::default() });
        self.all.len() - 1
    }

    fn add_item(&mut self, knapsack: usize, commodity: usize, rows: &mut IdVec<RowId, Row>) -> RowId {
        let commodity = &self.problem.commodities[commodity];
        let row = rows.push(Row::new(0.0, 0.0, STIFFNESS * commodity.weight));
        self.all[knapsack].items.push((row, commodity.demand));
        row
    }

    /// What a commodity uses of the knapsacks when it crosses `links`.
    pub fn entries(
        &mut self,
        commodity: usize,
        links: &[LinkId],
        rows: &mut IdVec<RowId, Row>,
    ) -> Vec<Entry> {
        let mut entries: Vec<_> = self.item_rows[commodity].at_ends.iter().map(|&row| (row, 1.0)).collect();
        for &link in links {
            let Some(knapsack) = self.of_links[link] else { continue };
            let known =
                self.item_rows[commodity].on_links.iter().find(|item| item.0 == link).map(|item| item.1);
            let row = known.unwrap_or_else(|| {
                let row = self.add_item(knapsack, commodity, rows);
                self.item_rows[commodity].on_links.push((link, row));
                row
            });
            entries.push((row, 1.0));
        }
        entries
    }

    /// The most that the knapsacks can earn at these tolls.
    pub fn earnings(&self, tolls: &IdVec<RowId, f64>) -> f64 {
        self.all.iter().map(|knapsack| knapsack.best_packing(|row| tolls[row]).value).sum()
    }

    /// Offers each knapsack its best packing at the present prices. Returns the work done.
    pub fn repack(&mut self, rows: &IdVec<RowId, Row>) -> u64 {
        self.all.iter_mut().map(|knapsack| knapsack.repack(rows)).sum()
    }

    /// Balances the packings of each knapsack. Returns the work done.
    pub fn balance(&mut self, rows: &mut IdVec<RowId, Row>) -> u64 {
        self.all.iter_mut().map(|knapsack| knapsack.packings.balance(rows)).sum()
    }
}
