//! The master problem of column generation, solved by the method of multipliers.
//!
//! It is a linear program of *blocks*. Each block divides one unit among its columns, as a commodity divides
//! itself among routes. A column earns a value and uses some rows, and each row has a limit. A row's price is
//! its multiplier plus a penalty for its excess, so prices answer smoothly to load. Each block in turn shifts
//! its shares towards its most profitable column, and then the multipliers move towards the prices.
//!
//! Nothing here needs to be exact: any prices prove a bound, and better ones only prove a tighter one.

use smallvec::SmallVec;

use crate::policy::{Id, IdVec};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RowId(u32);

impl Id for RowId {
    fn new(index: usize) -> Self {
        Self(index as u32)
    }

    fn index(self) -> usize {
        self.0 as usize
    }
}

/// A row, and how much of it a column uses. A negative amount supplies the row.
pub type Entry = (RowId, f32);

#[derive(Clone, Copy)]
pub struct Row {
    pub multiplier: f64,
    /// The use minus the limit.
    excess: f64,
    /// How much the price rises for each unit of excess.
    stiffness: f64,
}

impl Row {
    pub fn new(limit: f64, multiplier: f64, stiffness: f64) -> Self {
        Self { multiplier, excess: -limit, stiffness }
    }

    /// The price if it could be negative, which tells how far a free row is from having one.
    pub fn pressure(&self) -> f64 {
        self.multiplier + self.stiffness * self.excess
    }

    pub fn price(&self) -> f64 {
        self.pressure().max(0.0)
    }

    /// Moves the multiplier this share of the way to the price.
    pub fn update(&mut self, step: f64) {
        self.multiplier += step * (self.price() - self.multiplier);
    }
}

#[derive(Default)]
pub struct Column {
    value: f64,
    share: f64,
    /// The value minus the price of the entries, when the block was last balanced.
    profit: f64,
    /// Sorted by row.
    entries: SmallVec<[Entry; 8]>,
}

impl Column {
    pub fn new(value: f64, entries: impl IntoIterator<Item = Entry>) -> Self {
        let mut entries: SmallVec<_> = entries.into_iter().collect();
        entries.sort_unstable_by_key(|&(row, _)| row);
        Self { value, entries, ..Self::default() }
    }

    pub fn rows(&self) -> impl Iterator<Item = RowId> {
        self.entries.iter().map(|&(row, _)| row)
    }

    /// Becomes another column, with the same share.
    pub fn replace(&mut self, mut new: Self, rows: &mut IdVec<RowId, Row>) {
        new.add_share(self.share, rows);
        self.add_share(-self.share, rows);
        *self = new;
    }

    fn profit_at(&self, price: impl Fn(RowId) -> f64) -> f64 {
        self.value - self.entries.iter().map(|&(row, amount)| price(row) * f64::from(amount)).sum::<f64>()
    }

    fn add_share(&mut self, share: f64, rows: &mut IdVec<RowId, Row>) {
        self.share += share;
        self.entries.iter().for_each(|&(row, amount)| rows[row].excess += share * f64::from(amount));
    }

    /// How fast the two columns' profits converge as share moves between them. Common rows play no part.
    fn curvature(&self, other: &Self, rows: &IdVec<RowId, Row>) -> f64 {
        let term = |&(row, amount): &Entry| rows[row].stiffness * f64::from(amount * amount);
        let (mut others, mut sum) = (other.entries.iter().peekable(), 0.0);
        for entry in &self.entries {
            while let Some(earlier) = others.next_if(|other| other.0 < entry.0) {
                sum += term(earlier);
            }
            if others.next_if(|other| other.0 == entry.0).is_none() {
                sum += term(entry);
            }
        }
        sum + others.map(term).sum::<f64>()
    }
}

/// Columns whose shares add up to 1. The first is the empty column, which earns and uses nothing.
pub struct Block(Vec<Column>);

impl Default for Block {
    fn default() -> Self {
        Self(vec![Column { share: 1.0, ..Column::default() }])
    }
}

impl Block {
    pub fn all_on(mut column: Column, rows: &mut IdVec<RowId, Row>) -> Self {
        column.add_share(1.0, rows);
        Self(vec![Column::default(), column])
    }

    /// Adds a column, if it is new, and drops the columns that have lost their share.
    pub fn add(&mut self, column: Column) {
        self.0.extract_if(1.., |old| old.share <= 0.0).for_each(drop);
        if self.0[1..].iter().all(|old| old.entries != column.entries) {
            self.0.push(column);
        }
    }

    /// All but the empty column.
    pub fn columns_mut(&mut self) -> &mut [Column] {
        &mut self.0[1..]
    }

    pub fn best_profit(&self, price: impl Fn(RowId) -> f64) -> f64 {
        self.0.iter().map(|column| column.profit_at(&price)).fold(0.0, f64::max)
    }

    /// Shifts share from each column to the most profitable one, by a Newton step. Returns the work done.
    pub fn balance(&mut self, rows: &mut IdVec<RowId, Row>) -> u64 {
        let (columns, mut best, mut work) = (&mut self.0, 0, 0);
        for index in 1..columns.len() {
            columns[index].profit = columns[index].profit_at(|row| rows[row].price());
            work += columns[index].entries.len() as u64;
            if columns[index].profit > columns[best].profit {
                best = index;
            }
        }
        for index in 0..columns.len() {
            if columns[index].share > 0.0
                && let Ok([from, to]) = columns.get_disjoint_mut([index, best])
                && to.profit > from.profit
            {
                let gain = to.profit_at(|row| rows[row].price()) - from.profit_at(|row| rows[row].price());
                if gain > 0.0 {
                    let shift = from.share.min(gain / from.curvature(to, rows));
                    from.add_share(-shift, rows);
                    to.add_share(shift, rows);
                }
                work += 2 * (from.entries.len() + to.entries.len()) as u64;
            }
        }
        work
    }
}
