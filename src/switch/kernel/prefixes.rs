//! The kernel can match a longest prefix, but neither a range nor a priority. So each range is cut into prefixes,
//! and each prefix has the value of the best row that covers all of it. The longest one that matches is then right.

use std::collections::BTreeMap;

use crate::switch::engine::Word;

/// The lowest value that it matches, and how many of the last bits it leaves free.
pub type Prefix = (Word, u32);
/// Of two rows that match, the one with the higher rank wins. No two rows of a prefix have the same.
pub type Rank = (i64, i64);

/// The rows that have the same exact fields.
#[derive(Default)]
pub struct Prefixes(BTreeMap<Prefix, Rows>);

#[derive(Default)]
struct Rows {
    by_rank: BTreeMap<Rank, Vec<u64>>,
    written: Option<Vec<u64>>,
}

fn free_bits(bits: u32) -> Word {
    Word::MAX.unbounded_shr(Word::BITS - bits)
}

fn cut([low, high]: [Word; 2]) -> impl Iterator<Item = Prefix> {
    let widest_at = move |start: Word| {
        let fits = |&bits: &u32| start | free_bits(bits) <= high;
        (start, (0..=start.trailing_zeros()).rev().find(fits).unwrap_or(0))
    };
    std::iter::successors(Some(widest_at(low)), move |&(start, bits)| {
        (start | free_bits(bits)).checked_add(1).filter(|&next| next <= high).map(widest_at)
    })
}

impl Prefixes {
    /// Adds, changes or removes a row, and returns the changes to the trie. After each of them, any
    /// key has its old value or its new one.
    pub fn set(
        &mut self,
        range: [Word; 2],
        rank: Rank,
        value: Option<&[u64]>,
    ) -> Vec<(Prefix, Option<Vec<u64>>)> {
        for prefix in cut(range) {
            let rows = &mut self.0.entry(prefix).or_default().by_rank;
            match value {
                Some(value) => rows.insert(rank, value.to_vec()),
                None => rows.remove(&rank),
            };
        }
        let within =
            Vec::from_iter(self.0.range((range[0], 0)..=(range[1], Word::BITS)).map(|(&prefix, _)| prefix));
        let mut changes = Vec::new();
        for prefix in within {
            let best = self.best(prefix).cloned();
            if std::mem::replace(&mut self.0.entry(prefix).or_default().written, best.clone()) != best {
                changes.push((prefix, best.clone()));
            }
            if best.is_none() {
                self.0.remove(&prefix);
            }
        }
        // A prefix is right before any longer one is removed from over it.
        changes.sort_by_key(|(_, value)| value.is_none());
        changes
    }

    /// `None` if no row has this very prefix.
    fn best(&self, prefix @ (start, bits): Prefix) -> Option<&Vec<u64>> {
        self.0.get(&prefix)?.by_rank.first_key_value()?;
        let covering = (bits..=Word::BITS).filter_map(|bits| self.0.get(&(start & !free_bits(bits), bits)));
        covering.filter_map(|rows| rows.by_rank.last_key_value()).max().map(|(_, value)| value)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn written(&self) -> impl Iterator<Item = (Prefix, &Vec<u64>)> {
        self.0.iter().filter_map(|(&prefix, rows)| Some((prefix, rows.written.as_ref()?)))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_longest_prefix_has_the_best_row_even_halfway_through_a_change() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (mut prefixes, mut trie) = (Prefixes::default(), BTreeMap::new());
        let mut rows = BTreeMap::<Rank, ([Word; 2], u64)>::new();
        let best = |rows: &BTreeMap<_, ([Word; 2], u64)>, key| {
            rows.values()
                .rfind(|([low, high], _)| (*low..=*high).contains(&key))
                .map(|&(_, value)| vec![value])
        };
        for step in 0..2000 {
            let (rank, old, low) =
                ((rng.random_range(0..3), rng.random_range(0..4)), rows.clone(), rng.random_range(0..64));
            let range = rows.remove(&rank).map_or([low, rng.random_range(low..64)], |(range, _)| range);
            let value = (!old.contains_key(&rank) || rng.random_bool(0.3)).then_some([step]);
            rows.extend(value.map(|[value]| (rank, (range, value))));
            let found = |trie: &BTreeMap<Prefix, Vec<u64>>, key: Word| {
                (0..=6).find_map(|bits| trie.get(&(key & !free_bits(bits), bits))).cloned()
            };
            for (prefix, value) in prefixes.set(range, rank, value.as_ref().map(|value| &value[..])) {
                match value {
                    Some(value) => trie.insert(prefix, value),
                    None => trie.remove(&prefix),
                };
                assert!((0..64).all(|key| [best(&old, key), best(&rows, key)].contains(&found(&trie, key))));
            }
            assert!((0..64).all(|key| found(&trie, key) == best(&rows, key)));
        }
    }
}
