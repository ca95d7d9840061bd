//! One table's rows in the kernel. They are all that a new process needs to know the table again.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use aya::maps::MapError;
use rustc_hash::FxHashMap;

use super::maps::{self, WordMap};
use super::prefixes::{Prefix, Prefixes};
use super::program::Program;
use super::shape::{self, ROW_HEAD, Shape};
use crate::switch::engine::{Call, Code, FieldRef, Key, KeyField, TableCode, WireFormat, Word};

/// What a trie holds for each value of the exact fields.
type Groups = FxHashMap<Vec<Word>, Prefixes>;

pub struct Table {
    code: Arc<Code>,
    index: usize,
    shape: Shape,
    /// The key's fields, with a range's value in the word after the exact ones.
    wire: WireFormat,
    rows: Box<dyn WordMap>,
    trie: Option<(Box<dyn WordMap>, Groups)>,
    /// A write to the trie has failed, so it may not hold what it should.
    is_trie_stale: bool,
    /// As in the engine, a row takes the lowest slot that is free, and the lowest slot wins a tie.
    slots: FxHashMap<Key, usize>,
    free: BTreeSet<usize>,
    first_slot: usize,
}

/// `mix` in prelude.c is the same.
fn mix(check: u64, &word: &u64) -> u64 {
    (check.rotate_left(29) ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// A row as packets read it. Its check word also covers `key`.
pub fn row(code: &Code, shape: &Shape, key: &[u64], call: &Call, slot: usize) -> Vec<u64> {
    let mut row = [vec![0, (slot as u64) << 32 | call.choice as u64], shape::arguments(code, call)].concat();
    row.resize(shape.row_words, 0);
    row[0] = key.iter().chain(&row[1..]).fold(1, mix);
    row
}

pub fn call_in(code: &Code, table: usize, row: &[u64]) -> Option<Call> {
    shape::call(code, &code.tables[table], row[1] as u32 as usize, &row[ROW_HEAD..])
}

impl Table {
    pub fn open(
        program: &Program,
        code: Arc<Code>,
        index: usize,
        shape: Shape,
        first_slot: usize,
    ) -> Result<Self, MapError> {
        let table = &code.tables[index];
        let after_exact = table.blank_key().exact.len();
        let place = |field: &KeyField| {
            if field.is_range() { FieldRef { at: after_exact, ..field.place } } else { field.place }
        };
        let trie =
            shape.trie.map(|words| maps::trie(program.map(&format!("p{index}"))?, words, shape.value_words));
        Ok(Self {
            wire: WireFormat::new(shape.order.iter().map(|&field| place(&table.key[field]))),
            rows: maps::hash(program.map(&format!("t{index}"))?, shape.key_words, shape.value_words)?,
            trie: trie.transpose()?.map(|trie| (trie, FxHashMap::default())),
            is_trie_stale: false,
            slots: FxHashMap::default(),
            free: BTreeSet::new(),
            code,
            index,
            shape,
            first_slot,
        })
    }

    fn table(&self) -> &TableCode {
        &self.code.tables[self.index]
    }

    /// The place of the prefix or the range among the words that `wire` packs.
    fn last_field(&self) -> FieldRef {
        self.wire.fields[self.wire.fields.len() - 1]
    }

    pub fn slot(&self, key: &Key) -> Option<usize> {
        self.slots.get(key).copied()
    }

    pub fn next_slot(&self) -> usize {
        self.free.first().copied().unwrap_or(self.first_slot + self.slots.len())
    }

    fn packed(&self, words: &[Word]) -> Vec<u64> {
        let mut bytes = Vec::new();
        self.wire.append(words, &mut bytes);
        bytes.resize(bytes.len().next_multiple_of(8), 0);
        bytes.as_chunks().0.iter().map(|&word| u64::from_ne_bytes(word)).collect()
    }

    fn row_key(&self, key: &Key) -> Vec<u64> {
        let mut words = self.packed(&[&key.exact[..], &[0]].concat());
        if self.trie.is_some() {
            let [low, high] = key.ranges.first().copied().unwrap_or_default();
            words.extend([
                low as u64,
                high as u64,
                key.prefix_len.map_or(key.priority as u64, |it| it as u64),
            ]);
        }
        words.resize(self.shape.key_words, 0);
        words
    }

    /// The reverse of [`row_key`](Self::row_key).
    fn key_in(&self, words: &[u64]) -> Key {
        let mut key = self.table().blank_key();
        let bytes =
            Vec::from_iter(words.iter().flat_map(|word| word.to_ne_bytes()).chain([0; WireFormat::SLACK]));
        key.exact.push(0);
        self.wire.read(&bytes, &mut key.exact);
        key.exact.pop();
        match (&words[self.shape.key_bits.div_ceil(64)..], &mut key.ranges[..], &mut key.prefix_len) {
            (&[low, high, priority, ..], [range], _) => {
                (*range, key.priority) = ([low.into(), high.into()], priority as i32)
            }
            (&[_, _, length, ..], _, Some(prefix_len)) => *prefix_len = length as usize,
            _ => {}
        }
        key
    }

    fn trie_key(&self, exact: &[Word], (start, free_bits): Prefix) -> Vec<u64> {
        let mut words = exact.to_vec();
        words[self.last_field().at] = start;
        let mut key = [vec![(self.shape.key_bits - free_bits as usize) as u64], self.packed(&words)].concat();
        key.resize(1 + self.shape.search_words(), 0);
        key
    }

    /// Notes a change of a row, and returns the changes to the trie.
    fn change_prefixes(
        &mut self,
        key: &Key,
        slot: usize,
        row: Option<&[u64]>,
    ) -> Vec<(Vec<u64>, Option<Vec<u64>>)> {
        if self.trie.is_none() {
            return Vec::new();
        }
        let (field, mut exact) = (self.last_field(), [&key.exact[..], &[0]].concat());
        let start = std::mem::take(&mut exact[field.at]);
        let (range, rank) = match key.prefix_len {
            Some(length) => ([start, start | field.top_mask() & !field.prefix_mask(length)], length as i64),
            None => (key.ranges[0], key.priority.into()),
        };
        let mut changes = Vec::new();
        if let Some((_, groups)) = &mut self.trie {
            changes = groups.entry(exact.clone()).or_default().set(range, (rank, -(slot as i64)), row);
            if groups[&exact].is_empty() {
                groups.remove(&exact);
            }
        }
        changes.into_iter().map(|(prefix, row)| (self.trie_key(&exact, prefix), row)).collect()
    }

    /// Adds, changes or removes a row.
    pub fn set(&mut self, key: &Key, call: Option<&Call>) -> Result<(), MapError> {
        let (row_key, slot) = (self.row_key(key), self.slot(key).unwrap_or_else(|| self.next_slot()));
        let checked_key = if self.trie.is_some() { &[] } else { &row_key[..] };
        let row = call.map(|call| row(&self.code, &self.shape, checked_key, call, slot));
        if let Some(row) = &row {
            self.rows.set(&row_key, row)?;
            self.free.remove(&slot);
            self.slots.insert(key.clone(), slot);
        }
        let mut changes = self.change_prefixes(key, slot, row.as_deref());
        if std::mem::replace(&mut self.is_trie_stale, true) {
            changes.clear();
            self.rewrite_trie()?;
        }
        for (prefix, row) in changes {
            let Some((trie, _)) = &mut self.trie else { break };
            match row {
                Some(row) => trie.set(&prefix, &row)?,
                None => trie.delete(&prefix)?,
            }
        }
        self.is_trie_stale = false;
        if row.is_none() {
            self.rows.delete(&row_key)?;
            self.free.extend(self.slots.remove(key));
        }
        Ok(())
    }

    /// Reads the rows that another process has written, in the order of their slots. That process may have
    /// been killed halfway through a change to the trie, so this brings the trie in line with them.
    pub fn adopt(&mut self) -> Result<Vec<(Key, Call)>, MapError> {
        let mut stored = self.rows.entries()?;
        stored.sort_by_key(|[_, row]| row[1] >> 32);
        let mut rows = Vec::new();
        for [key, row] in stored {
            let (key, slot) = (self.key_in(&key), (row[1] >> 32) as usize);
            self.free.extend(self.first_slot + self.slots.len() + self.free.len()..slot);
            self.slots.insert(key.clone(), slot);
            self.change_prefixes(&key, slot, Some(&row[..self.shape.row_words]));
            rows.extend(call_in(&self.code, self.index, &row).map(|call| (key, call)));
        }
        self.rewrite_trie()?;
        Ok(rows)
    }

    fn rewrite_trie(&mut self) -> Result<(), MapError> {
        let groups = self.trie.iter().flat_map(|(_, groups)| groups);
        let wanted = groups.flat_map(|(exact, group)| {
            group.written().map(|(prefix, row)| (self.trie_key(exact, prefix), row.clone()))
        });
        let wanted = Vec::from_iter(wanted);
        if let Some((trie, _)) = &mut self.trie {
            wanted.iter().try_for_each(|(key, row)| trie.set(key, row))?;
            let wanted = HashSet::<_>::from_iter(wanted.into_iter().map(|(key, _)| key));
            trie.entries()?
                .iter()
                .filter(|[key, _]| !wanted.contains(key))
                .try_for_each(|[key, _]| trie.delete(key))?;
        }
        Ok(())
    }
}
