//! How a program's tables, counters and meters lie in the kernel's maps. The translator and the loader share this.

use super::maps::{KEY_SIZES, TRIE_SIZES, VALUE_SIZES};
use crate::switch::engine::{Array, Call, Code, LoadError, MatchKind, TableCode, Word};

/// The words of a row before its arguments: a check word, and then the action in the lower half and the slot.
pub const ROW_HEAD: usize = 2;
/// The first counters count the frames that each of 512 ports refuses, for each of two causes.
pub const REFUSALS: usize = 2;

/// Every table has a hash map of its rows. Packets search that if all its fields are exact, and otherwise a trie
/// of prefixes that is made from the rows.
#[derive(Debug, Clone)]
pub struct Shape {
    /// The fields of the key as they are laid end to end: a prefix or a range comes last.
    pub order: Vec<usize>,
    pub key_bits: usize,
    /// The sizes of the hash map's keys and values, and of the trie's keys.
    pub key_words: usize,
    pub value_words: usize,
    pub trie: Option<usize>,
    /// How many words of a value are in use.
    pub row_words: usize,
}

impl Shape {
    /// After the packed key of a row with a prefix or a range come its two bounds, and its length or its priority.
    pub const EXTENT_WORDS: usize = 3;

    pub fn all(code: &Code) -> Result<Vec<Self>, LoadError> {
        let refuse = |table: &TableCode| {
            LoadError::Unsupported(format!(
                "in the kernel a table as wide, or with as many ranges, as `{}`",
                table.name
            ))
        };
        code.tables.iter().map(|table| Self::new(code, table).ok_or_else(|| refuse(table))).collect()
    }

    fn new(code: &Code, table: &TableCode) -> Option<Self> {
        let (mut order, inexact) =
            (0..table.key.len()).partition::<Vec<_>, _>(|&it| table.key[it].kind == MatchKind::Exact);
        if inexact.len() > 1 || table.key.iter().any(|field| field.is_range() && field.place.bits > 64) {
            return None;
        }
        order.extend(&inexact);
        let key_bits: usize = table.key.iter().map(|field| field.place.bits).sum();
        let limbs = |&action: &usize| {
            code.actions[action].parameters.iter().map(|(_, it)| it.bits.div_ceil(64)).sum()
        };
        let row_words = ROW_HEAD + table.actions.iter().map(limbs).max().unwrap_or(0usize);
        let fitting = |sizes: &[usize], words| sizes.iter().copied().find(|&size| size >= words);
        let packed_words = key_bits.div_ceil(64);
        Some(Self {
            order,
            key_bits,
            key_words: fitting(KEY_SIZES, packed_words + inexact.len() * Self::EXTENT_WORDS)?,
            value_words: fitting(VALUE_SIZES, row_words)?,
            trie: if inexact.is_empty() { None } else { Some(fitting(TRIE_SIZES, packed_words)?) },
            row_words,
        })
    }

    /// The size of the key with which a packet searches.
    pub fn search_words(&self) -> usize {
        self.trie.unwrap_or(self.key_words)
    }
}

/// The limbs of all a call's arguments, in turn.
pub fn arguments(code: &Code, call: &Call) -> Vec<u64> {
    let places = code.actions[call.action].parameters.iter().map(|&(_, place)| place);
    let limbs = places
        .flat_map(|place| (0..place.bits.div_ceil(64)).map(move |limb| (place.at + limb / 2, limb % 2)));
    limbs.map(|(word, half)| (call.arguments[word] >> (64 * half)) as u64).collect()
}

/// The reverse of [`arguments`].
pub fn call(code: &Code, table: &TableCode, choice: usize, mut limbs: &[u64]) -> Option<Call> {
    let action = *table.actions.get(choice)?;
    let mut arguments = code.actions[action].blank_arguments();
    for (_, place) in &code.actions[action].parameters {
        for (limb, &value) in limbs.split_off(..place.bits.div_ceil(64))?.iter().enumerate() {
            arguments[place.at + limb / 2] |= Word::from(value) << (64 * (limb % 2));
        }
    }
    Some(Call { choice, action, arguments })
}

/// All counters are in one map, and all meters in another. These are the first cells of each array, and of
/// each table that has a counter or a meter for its rows.
pub struct Slots {
    pub counters: Vec<usize>,
    pub meters: Vec<usize>,
    pub tables: Vec<usize>,
    pub end: usize,
}

impl Slots {
    pub fn new(code: &Code) -> Self {
        let mut end = 512 * REFUSALS;
        let mut take = |size: usize| {
            end += size;
            end - size
        };
        let [counters, meters] = [&code.counters, &code.meters]
            .map(|arrays| arrays.iter().map(|it: &Array| take(it.size)).collect());
        let size = |table: &TableCode| {
            if table.counted || table.meter.is_some() { table.size.max(table.entries.len()) } else { 0 }
        };
        let tables = code.tables.iter().map(|table| take(size(table))).collect();
        Self { counters, meters, tables, end }
    }
}
