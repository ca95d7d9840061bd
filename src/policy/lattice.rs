//! Levels, categories, and the order on labels.

use smallvec::SmallVec;

use super::{Line, Traffic};

/// A position in the policy's `levels`; 0 is the lowest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Level(pub u8);

impl Level {
    /// How far `other` falls short of this level: `conf` of equation 12.
    pub fn gap_to(self, other: Self) -> u8 {
        self.0.saturating_sub(other.0)
    }
}

/// A category's number, which is also its bit in a label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Category(pub u16);

impl Category {
    pub const ARP: Self = Self(0);
    pub const IP: Self = Self(1);
    pub const TCP: Self = Self(2);
    pub const UDP: Self = Self(3);
    pub const ICMP: Self = Self(4);
    /// The names of the constants above, in order.
    pub const BUILT_IN: [&str; 5] = ["ARP", "IP", "TCP", "UDP", "ICMP"];

    pub fn is_built_in(self) -> bool {
        usize::from(self.0) < Self::BUILT_IN.len()
    }
}

/// A set of categories, as bits from the lowest word up. The last word is never zero, so that equal sets
/// compare equal. Up to 128 categories need no allocation, which matters since labels are copied everywhere.
/// A larger set gets just the memory that it needs, where `SmallVec` would round that up to a power of two.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Categories(SmallVec<[u64; 2]>);

impl Clone for Categories {
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0))
    }
}

impl std::fmt::Debug for Categories {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.iter().map(|Category(bit)| bit)).finish()
    }
}

impl Categories {
    fn from_words(words: impl Iterator<Item = u64>) -> Self {
        let mut words = SmallVec::from_iter(words);
        while words.last() == Some(&0) {
            words.pop();
        }
        words.shrink_to_fit();
        Self(words)
    }

    fn word(&self, index: usize) -> u64 {
        self.0.get(index).copied().unwrap_or(0)
    }

    pub fn insert(&mut self, Category(bit): Category) {
        let index = usize::from(bit / 64);
        if index >= self.0.len() {
            self.0.reserve_exact(index + 1 - self.0.len());
            self.0.resize(index + 1, 0);
        }
        self.0[index] |= 1 << (bit % 64);
    }

    pub fn contains(&self, Category(bit): Category) -> bool {
        self.word(usize::from(bit / 64)) >> (bit % 64) & 1 == 1
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.0.iter().enumerate().all(|(index, word)| word & !other.word(index) == 0)
    }

    pub fn iter(&self) -> impl Iterator<Item = Category> + '_ {
        self.0.iter().enumerate().flat_map(|(index, &word)| {
            let remainders = std::iter::successors(Some(word), |rest| Some(rest & rest.checked_sub(1)?));
            let lowest = move |rest: u64| Category(index as u16 * 64 + rest.trailing_zeros() as u16);
            remainders.take_while(|&rest| rest != 0).map(lowest)
        })
    }

    pub fn union(&self, other: &Self) -> Self {
        Self::from_words(
            (0..self.0.len().max(other.0.len())).map(|index| self.word(index) | other.word(index)),
        )
    }

    pub fn without(&self, other: &Self) -> Self {
        Self::from_words(self.0.iter().enumerate().map(|(index, word)| word & !other.word(index)))
    }

    /// The set as a big-endian number, with category 0 in the lowest bit.
    pub fn to_be_bytes(&self) -> SmallVec<[u8; 16]> {
        self.0.iter().rev().flat_map(|word| word.to_be_bytes()).collect()
    }

    pub fn from_be_bytes(bytes: &[u8]) -> Self {
        Self::from_words(
            bytes.rchunks(8).map(|word| word.iter().fold(0, |word, &byte| word << 8 | u64::from(byte))),
        )
    }
}

impl FromIterator<Category> for Categories {
    fn from_iter<I: IntoIterator<Item = Category>>(categories: I) -> Self {
        let mut set = Self::default();
        categories.into_iter().for_each(|category| set.insert(category));
        set
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label {
    pub level: Level,
    pub categories: Categories,
}

impl Label {
    /// Whether information labelled `other` may flow here.
    pub fn dominates(&self, other: &Self) -> bool {
        self.level >= other.level && other.categories.is_subset(&self.categories)
    }

    /// The lowest label that dominates both.
    pub fn join(&self, other: &Self) -> Self {
        Self { level: self.level.max(other.level), categories: self.categories.union(&other.categories) }
    }
}

/// The names of a policy's levels and categories, and the packets that each category covers.
#[derive(Debug, Clone)]
pub struct Lattice {
    /// Lowest first.
    pub levels: Vec<String>,
    /// Each name with the line that defines it: the built-in ones, then the rest by name, so
    /// that the order of the file does not change the numbering.
    pub categories: Vec<(String, Option<Line>)>,
    pub traffic: Traffic,
}

impl Lattice {
    pub fn level_name(&self, level: Level) -> &str {
        &self.levels[usize::from(level.0)]
    }

    pub fn category_name(&self, category: Category) -> &str {
        &self.categories[usize::from(category.0)].0
    }

    pub fn all_categories(&self) -> Categories {
        (0..self.categories.len() as u16).map(Category).collect()
    }

    /// For example `ARP, IP, TCP`.
    pub fn list(&self, categories: &Categories) -> String {
        categories.iter().map(|category| self.category_name(category)).collect::<Vec<_>>().join(", ")
    }

    /// For example `Secret [ARP, IP, TCP]`.
    pub fn describe(&self, label: &Label) -> String {
        format!("{} [{}]", self.level_name(label.level), self.list(&label.categories))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn categories_behave_as_a_set_and_take_no_spare_memory() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for _ in 0..2000 {
            let [a, b] = [(); 2].map(|()| {
                let (count, end) = (rng.random_range(0..5), [3, 66, 130, 1030][rng.random_range(..4usize)]);
                BTreeSet::from_iter((0..count).map(|_| Category(rng.random_range(0..end))))
            });
            let [x, y] = [&a, &b].map(|set| Categories::from_iter(set.iter().copied()));
            assert_eq!(x.is_subset(&y), a.is_subset(&b));
            assert!(b.iter().all(|category| x.contains(*category) == a.contains(category)));
            let decoded = Categories::from_be_bytes(&[&[0; 9][..], &x.to_be_bytes()].concat());
            let cases = [
                (x.union(&y), &a | &b),
                (x.without(&y), &a - &b),
                (decoded, a.clone()),
                (x.clone(), a),
                (y, b),
            ];
            for (ours, right) in cases {
                assert!(ours.iter().eq(right.iter().copied()));
                assert_eq!(ours.is_empty(), right.is_empty());
                assert_eq!(ours, Categories::from_iter(right));
                assert_eq!(ours.0.capacity(), ours.0.len().max(2));
            }
        }
    }
}
