//! How much the tables and registers of a program hold.
//!
//! Only a new program can change that, and loading one makes a switch forget its conversations. So a
//! program is given much more than its network needs, and is replaced only when the needs outgrow it.

use std::collections::BTreeSet;

use super::tables::{admit, partition};
use super::wire::{BUCKET_REGISTERS, CELLS, PARTITION_REGISTERS};
use super::{Entries, Table, Variant};
use crate::rules::{IdVec, SwitchId};

/// The register of conversations holds at least the partitions of 96 subjects with the default `connections`.
const FEWEST_CELLS: usize = 96 << 12;
const CELL_STEP: usize = 1 << 15;

/// The tables in which admitting an on-demand pair adds an entry for each direction, on one switch or another.
const ROUTE_TABLES: [Table; 3] = [Table::Forward, Table::Waiver, Table::Deliver];
/// The tables in which it adds the rule set that the sender's switch has already.
const RULE_SET_TABLES: [Table; 4] =
    [Table::SendRules, Table::SubjectTerms, Table::ObjectTerms, Table::Unsolicited];

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Capacity {
    /// The size of the register of conversations.
    pub cells: usize,
    sizes: [usize; Table::ALL.len()],
}

impl Capacity {
    pub const NONE: Self = Self { cells: 0, sizes: [0; Table::ALL.len()] };

    /// BMv2 allocates every cell when it loads a program, and this many take gigabytes.
    pub const MOST_CELLS: usize = 1 << 24;

    /// What each of these switches needs: room for its entries twice over, since an update holds old and new
    /// ones. Each pair that waits for its first packet counts as admitted, on whatever route, so that no
    /// host's traffic can make a switch outgrow its program.
    pub fn needed_by_each(switches: &IdVec<SwitchId, Entries>) -> IdVec<SwitchId, Self> {
        let in_all = |table: Table| switches.values().flat_map(move |entries| table.entries(entries));
        let waiting = in_all(Table::Admit).filter(|(_, action)| action.is::<admit::AskController>()).count();
        let mut for_rule_sets = Self::NONE;
        if waiting > 0 {
            for table in RULE_SET_TABLES {
                for_rule_sets
                    .make_room(table, 2 * BTreeSet::from_iter(in_all(table).map(|(key, _)| key)).len());
            }
        }
        switches.map(|entries| {
            let mut needs = for_rule_sets.clone();
            needs.hold_partitions(entries);
            for table in Table::ALL {
                let reserved = if ROUTE_TABLES.contains(&table) { waiting } else { 0 };
                needs.make_room(table, 2 * (table.entries(entries).count() + reserved));
            }
            needs
        })
    }

    /// What one program needs if it is to fit any of these switches.
    pub fn needed_by_all(switches: &IdVec<SwitchId, Entries>) -> Self {
        Self::most(&Self::needed_by_each(switches))
    }

    pub fn most(needs: &IdVec<SwitchId, Self>) -> Self {
        needs.values().fold(Self::NONE, |most, needs| Self {
            cells: most.cells.max(needs.cells),
            sizes: Table::ALL.map(|table| most.size(table).max(needs.size(table))),
        })
    }

    /// The capacity to give a program with these needs.
    pub fn with_headroom(&self) -> Self {
        let least = |table| match table {
            // These grow with the pairs at an edge, and this is enough for all the pairs of 90 hosts.
            Table::Admit | Table::Deliver | Table::Arp | Table::Neighbour | Table::Limit => 1 << 14,
            Table::Forward | Table::Waiver => 1 << 14,
            Table::SenderPartition | Table::ReceiverPartition => 1 << 10,
            _ => 1 << 12,
        };
        let half_as_much_again = |needed: usize| needed + needed / 2;
        let cells = (2 * self.cells).max(FEWEST_CELLS).next_multiple_of(CELL_STEP);
        Self {
            cells: cells.min(Self::MOST_CELLS).max(self.cells),
            sizes: Table::ALL
                .map(|table| half_as_much_again(self.size(table)).next_power_of_two().max(least(table))),
        }
    }

    /// Whether this is enough for what a program of the variant has.
    pub fn covers(&self, needs: &Self, variant: Variant) -> bool {
        let mut tables = Table::ALL.into_iter().filter(|table| table.is_in(variant));
        tables.all(|table| self.size(table) >= needs.size(table))
            && (variant == Variant::Stateless || self.cells >= needs.cells)
    }

    pub fn size(&self, table: Table) -> usize {
        self.sizes[table as usize]
    }

    /// `None` for a register whose size is fixed.
    pub(super) fn register_size(&self, name: &str) -> Option<usize> {
        let partitions = self.size(Table::SenderPartition);
        if name == CELLS {
            Some(self.cells)
        } else if BUCKET_REGISTERS.contains(&name) {
            Some(partitions * partition::BUCKETS)
        } else {
            PARTITION_REGISTERS.contains(&name).then_some(partitions)
        }
    }

    /// Lets the table hold at least this many entries.
    pub fn make_room(&mut self, table: Table, entries: usize) {
        if entries > self.size(table) {
            for other in Table::ALL.into_iter().filter(|other| other.shares_size_with(table)) {
                self.sizes[other as usize] = entries;
            }
        }
    }

    /// Lets the registers hold the partitions among these entries, where they lie.
    pub fn hold_partitions(&mut self, entries: &Entries) {
        for (_, partition) in partition::all(entries) {
            self.cells = self.cells.max(partition.cells().end);
            self.make_room(Table::SenderPartition, partition.number as usize + 1);
        }
    }
}
