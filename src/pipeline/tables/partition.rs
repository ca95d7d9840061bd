//! Where each subject's partition lies in the register of conversations.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use crate::pipeline::entry::record;
use crate::pipeline::hash::Hasher;
use crate::pipeline::wire::SYN_RATE;
use crate::pipeline::{Change, Entries, Phase, Schedule, Table};
use crate::rules::{HostUid, Partition};

/// The two tables have the same entries. One is searched by a packet's source, and one by its destination.
pub const TABLES: [Table; 2] = [Table::SenderPartition, Table::ReceiverPartition];
/// The buckets in which a partition counts its established conversations: two for each length of a pin.
pub const BUCKETS: usize = 6;
/// How many slots a search tries. At most a quarter of a partition's slots hold established conversations, so
/// at worst one new conversation in 4^8 finds none that it may take.
pub const PROBES: usize = 8;

record!(Match { host: HostUid });

record! {
    PartitionAt {
        /// Written with each cell, so that whatever an earlier partition left there is ignored. Its upper half
        /// is a hash of the host, and its lower half differs each time that the partition is installed.
        stamp: u32,
        /// Picks its buckets and its clocks.
        number: u32,
        first_cell: u32,
        /// The number of its cells, less one.
        mask: u32,
        connections: u32,
        /// The least time between two SYNs that go down, in microseconds.
        syn_interval: u32,
    }
}

impl PartitionAt {
    fn is_same_partition(&self, other: &Self) -> bool {
        self.stamp >> 16 == other.stamp >> 16
            && self.mask == other.mask
            && self.connections == other.connections
    }

    fn overlaps(&self, other: &Self) -> bool {
        self.number == other.number
            || self.cells().start < other.cells().end && other.cells().start < self.cells().end
    }

    pub fn cells(&self) -> Range<usize> {
        let first = self.first_cell as usize;
        first..first + self.mask as usize + 1
    }
}

/// Lays one switch's partitions end to end.
pub fn rows(partitions: &[Partition]) -> Vec<(Match, PartitionAt)> {
    let mut first_cell = 0;
    let row = |(number, Partition { subject, connections, syn_bits }): (u32, &Partition)| {
        let cells = (4 * connections).next_power_of_two().max(32);
        let action = PartitionAt {
            stamp: Hasher::default().host(subject).finish() as u32,
            number,
            first_cell,
            mask: cells - 1,
            connections: *connections,
            // SYNs with this many chosen bits then carry as much as SYN_RATE SYNs with only their ports.
            syn_interval: (syn_bits * 1_000_000).div_ceil(32 * SYN_RATE as u32),
        };
        first_cell = first_cell.saturating_add(cells);
        (Match { host: subject.uid }, action)
    };
    (0..).zip(partitions).map(row).collect()
}

/// A partition is there before its host is admitted, and stays until the host's packets have stopped.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}

pub fn all(entries: &Entries) -> impl Iterator<Item = (Match, PartitionAt)> {
    TABLES.into_iter().flat_map(|table| table.rows(entries))
}

/// The desired entries, with each partition that is installed left in its place, so that its conversations
/// survive. The others take the first gaps and numbers that no installed partition uses.
pub fn keep_in_place<'a>(installed: &Entries, desired: &'a Entries) -> Cow<'a, Entries> {
    let mut placed = Cow::Borrowed(desired);
    if installed.is_empty() {
        return placed;
    }
    let mut taken_cells = Vec::from_iter(all(installed).map(|(_, partition)| partition.cells()));
    let taken_numbers = BTreeSet::from_iter(all(installed).map(|(_, partition)| partition.number));
    let mut free_numbers = (0..).filter(|number| !taken_numbers.contains(number));
    let mut kept: Vec<PartitionAt> = Vec::new();
    for (host, wanted) in Table::SenderPartition.rows::<Match, PartitionAt>(desired) {
        let old = installed.get(&Table::SenderPartition.key(&host)).and_then(|action| action.get());
        let is_reusable = |old: &PartitionAt| {
            old.is_same_partition(&wanted) && !kept.iter().any(|other| other.overlaps(old))
        };
        let partition = match old.filter(is_reusable) {
            Some(old) => PartitionAt { syn_interval: wanted.syn_interval, ..old },
            None => PartitionAt {
                stamp: wanted.stamp ^ u32::from((RandomState::new().hash_one(()) as u16).max(1)),
                number: free_numbers.next().unwrap_or(u32::MAX),
                first_cell: first_gap(&mut taken_cells, wanted.cells().len()),
                ..wanted
            },
        };
        if partition != wanted {
            placed.to_mut().extend(TABLES.map(|table| table.entry(&host, &partition)));
        }
        kept.push(partition);
    }
    placed
}

fn first_gap(taken: &mut Vec<Range<usize>>, length: usize) -> u32 {
    taken.sort_by_key(|cells| cells.start);
    let start = taken
        .iter()
        .fold(0, |start, cells| if start + length <= cells.start { start } else { start.max(cells.end) });
    taken.push(start..start + length);
    start as u32
}
