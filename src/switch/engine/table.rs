//! The entries of a table, in numbered slots as in BMv2, where the lowest free slot is reused and
//! the lowest slot wins a tie.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::{Code, FieldRef, MatchKind, Word};

/// Most keys and arguments fit in the row itself, which saves a cache miss at each lookup.
pub type Words = SmallVec<[Word; 3]>;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Key {
    pub exact: Words,
    /// The lowest and highest value of each range field.
    pub ranges: Box<[[Word; 2]]>,
    /// Among matching entries, the largest priority wins.
    pub priority: i32,
    /// In a table with an LPM field, how many of that field's bits count. It is kept among the exact
    /// words, with its other bits zero.
    pub prefix_len: Option<usize>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Call {
    /// An index into the table's actions.
    pub choice: usize,
    /// An index into the program's actions.
    pub action: usize,
    pub arguments: Words,
}

/// A counter.
#[derive(Debug, Default)]
pub struct CounterCell {
    packets: AtomicU64,
    bytes: AtomicU64,
}

impl CounterCell {
    pub fn count(&self, bytes: usize) {
        self.packets.fetch_add(1, Relaxed);
        self.bytes.fetch_add(bytes as u64, Relaxed);
    }

    /// Packets and bytes.
    pub fn get(&self) -> (u64, u64) {
        (self.packets.load(Relaxed), self.bytes.load(Relaxed))
    }

    pub fn set(&self, packets: u64, bytes: u64) {
        self.packets.store(packets, Relaxed);
        self.bytes.store(bytes, Relaxed);
    }
}

#[derive(Debug)]
pub struct Row {
    pub key: Key,
    pub call: Call,
    pub counter_cell: CounterCell,
    /// Opaque bytes that the controller stored with the entry.
    pub metadata: Vec<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    Duplicate,
    Full,
}

#[derive(Debug)]
pub struct Table {
    pub default: Call,
    size: usize,
    slots: Vec<Option<Row>>,
    free: BTreeSet<usize>,
    /// The slots whose exact keys have each hash, best first.
    index: FxHashMap<u64, SmallVec<[usize; 2]>>,
    /// Where the LPM field lies among the exact words, if there is one.
    lpm: Option<FieldRef>,
    /// How many entries have each prefix length. A lookup tries each length that is in use, longest first.
    prefix_lens: BTreeMap<usize, usize>,
}

/// In the order of [`Code::tables`].
pub type Tables = Vec<Table>;

impl Code {
    /// Tables that hold only what the program itself puts there.
    pub fn fresh_tables(&self) -> Tables {
        (0..self.tables.len()).map(|index| self.fresh_table(index)).collect()
    }

    pub fn fresh_table(&self, index: usize) -> Table {
        let code = &self.tables[index];
        let mut table = Table {
            default: code.default.clone(),
            size: code.size.max(code.entries.len()),
            slots: Vec::new(),
            free: BTreeSet::new(),
            index: FxHashMap::default(),
            lpm: code.key.iter().find(|field| field.kind == MatchKind::Lpm).map(|field| field.place),
            prefix_lens: BTreeMap::new(),
        };
        // If two entries have the same key, the first is kept.
        code.entries.iter().cloned().for_each(|(key, call)| _ = table.insert(key, call));
        table
    }
}

impl Table {
    /// Makes room for rows that are about to be inserted.
    pub fn reserve(&mut self, rows: usize) {
        self.slots.reserve_exact(rows);
        self.index.reserve(rows);
    }

    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.slots.iter().flatten()
    }

    #[inline]
    fn with_hash(&self, hash: u64) -> impl Iterator<Item = (usize, &Row)> {
        let slots = self.index.get(&hash).map_or([].as_slice(), |slots| slots);
        slots.iter().filter_map(|&slot| Some((slot, self.slots[slot].as_ref()?)))
    }

    /// The rows with this exact key, best first.
    #[inline]
    fn candidates<'a>(&'a self, exact: &[Word]) -> impl Iterator<Item = (usize, &'a Row)> {
        self.with_hash(FxBuildHasher.hash_one(exact)).filter(move |(_, row)| row.key.exact.iter().eq(exact))
    }

    fn slot(&self, key: &Key) -> Option<usize> {
        self.candidates(&key.exact).find(|(_, row)| row.key == *key).map(|(slot, _)| slot)
    }

    #[inline]
    pub fn lookup(&self, exact: &[Word], ranged: &[Word]) -> Option<&Row> {
        let covers =
            |row: &&Row| row.key.ranges.iter().zip(ranged).all(|([low, high], v)| low <= v && v <= high);
        let Some(lpm) = self.lpm else { return self.candidates(exact).map(|(_, row)| row).find(covers) };
        let mut masked = SmallVec::<[Word; 4]>::from_slice(exact);
        self.prefix_lens.keys().rev().find_map(|&length| {
            masked[lpm.at] &= lpm.prefix_mask(length);
            self.candidates(&masked).map(|(_, row)| row).find(|row| row.key.prefix_len == Some(length))
        })
    }

    pub fn get(&self, key: &Key) -> Option<&Row> {
        self.slots[self.slot(key)?].as_ref()
    }

    pub fn get_mut(&mut self, key: &Key) -> Option<&mut Row> {
        self.slot(key).and_then(|slot| self.slots[slot].as_mut())
    }

    pub fn insert(&mut self, key: Key, call: Call) -> Result<&mut Row, Refusal> {
        if self.slot(&key).is_some() {
            return Err(Refusal::Duplicate);
        }
        let slot = match self.free.pop_first() {
            Some(slot) => slot,
            None if self.slots.len() >= self.size => return Err(Refusal::Full),
            None => {
                self.slots.push(None);
                self.slots.len() - 1
            }
        };
        key.prefix_len.into_iter().for_each(|length| *self.prefix_lens.entry(length).or_default() += 1);
        let beats = |(other, row): &(usize, &Row)| (row.key.priority, slot) > (key.priority, *other);
        let hash = FxBuildHasher.hash_one(&*key.exact);
        let rank = self.with_hash(hash).take_while(beats).count();
        self.index.entry(hash).or_default().insert(rank, slot);
        Ok(self.slots[slot].insert(Row {
            key,
            call,
            counter_cell: CounterCell::default(),
            metadata: Vec::new(),
        }))
    }

    pub fn remove(&mut self, key: &Key) -> Option<Row> {
        let slot = self.slot(key)?;
        let hash = FxBuildHasher.hash_one(&*key.exact);
        let sharing = self.index.get_mut(&hash)?;
        sharing.retain(|other| *other != slot);
        if sharing.is_empty() {
            self.index.remove(&hash);
        }
        self.prefix_lens.retain(|&length, count| {
            *count -= usize::from(key.prefix_len == Some(length));
            *count > 0
        });
        self.free.insert(slot);
        self.slots[slot].take()
    }
}
