//! Where each subject's room lies in the register of conversations.

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::net::Ipv4Addr;
use std::ops::Range;

use crate::pipeline::entry::record;
use crate::pipeline::hash::Hasher;
use crate::pipeline::wire::SYN_RATE;
use crate::pipeline::{ActionRecord, Change, Entries, Phase, Schedule, Table};
use crate::policy::Policy;
use crate::rules::Room;

/// The two tables have the same entries. One is searched by a packet's source, and one by its destination.
pub const TABLES: [Table; 2] = [Table::SenderRoom, Table::ReceiverRoom];
/// The cells at the start of a room that count its conversations.
pub const ACCOUNT_CELLS: u32 = 8;
/// How many slots a search tries. A room is at most a quarter full, so at worst one new conversation
/// in 4^8 finds them all taken.
pub const PROBES: usize = 8;

record!(Match { host_ip: Ipv4Addr });

record! {
    RoomAt = "room_at" {
        /// Stamped on each cell, so that whatever an earlier room left there is ignored. Its upper half is
        /// a hash of the host, and its lower half differs each time that the room is installed.
        owner: u32,
        first_cell: u32,
        /// The number of slots, less one.
        mask: u32,
        connections: u32,
        /// The least time between two SYNs that go down, in microseconds.
        syn_interval: u32,
    }
}

impl RoomAt {
    pub fn new(policy: &Policy, room: &Room, first_cell: u32) -> Self {
        let mask = (4 * room.connections).next_power_of_two().max(32) - 1;
        let host = Hasher::default().host(policy, &room.subject).finish() as u32;
        Self {
            owner: host,
            first_cell,
            mask,
            connections: room.connections,
            syn_interval: syn_interval(room.syn_bits),
        }
    }

    fn is_same_room(&self, other: &Self) -> bool {
        (self.owner >> 16, self.mask, self.connections) == (other.owner >> 16, other.mask, other.connections)
    }

    pub fn cells(&self) -> Range<usize> {
        let first = self.first_cell as usize;
        first..first + ACCOUNT_CELLS as usize + self.mask as usize + 1
    }
}

/// The interval at which SYNs with this many chosen bits carry as much as [`SYN_RATE`] SYNs with only their ports.
pub fn syn_interval(bits: u32) -> u32 {
    (bits * 1_000_000).div_ceil(32 * SYN_RATE as u32)
}

/// A room is there before its host is admitted, and stays until the host's packets have stopped.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}

pub fn rooms(entries: &Entries) -> impl Iterator<Item = (Match, RoomAt)> {
    TABLES.into_iter().flat_map(|table| table.rows(entries))
}

/// How many cells the register needs for these rooms.
pub fn cells_needed(entries: &Entries) -> usize {
    rooms(entries).map(|(_, room)| room.cells().end).max().unwrap_or(0)
}

/// The desired entries, with each room that is installed left in its place, so that its conversations
/// survive. The other rooms take the first gaps that no installed room uses.
pub fn keep_in_place<'a>(installed: &Entries, desired: &'a Entries) -> Cow<'a, Entries> {
    let mut placed = Cow::Borrowed(desired);
    if installed.is_empty() {
        return placed;
    }
    let (mut taken, mut kept): (Vec<_>, Vec<Range<usize>>) =
        (rooms(installed).map(|(_, room)| room.cells()).collect(), Vec::new());
    for (host, wanted) in Table::SenderRoom.rows::<Match, RoomAt>(desired) {
        let old = installed.get(&Table::SenderRoom.key(&host)).and_then(|action| action.get::<RoomAt>());
        let is_reusable = |old: &RoomAt| {
            let cells = old.cells();
            old.is_same_room(&wanted)
                && kept.iter().all(|other| other.end <= cells.start || cells.end <= other.start)
        };
        let kept_room =
            old.filter(is_reusable).map(|old| RoomAt { syn_interval: wanted.syn_interval, ..old });
        let room = kept_room.unwrap_or_else(|| RoomAt {
            owner: wanted.owner ^ u32::from((RandomState::new().hash_one(()) as u16).max(1)),
            first_cell: first_gap(&mut taken, wanted.cells().len()),
            ..wanted
        });
        kept.push(room.cells());
        if room != wanted {
            placed.to_mut().extend(TABLES.map(|table| (table.key(&host), room.action())));
        }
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
