//! Maps whose keys and values are words, of sizes that are known only once a program is loaded.
//! The loader wants them as types, so each is rounded up to one of a few.

use aya::maps::lpm_trie::Key;
use aya::maps::{HashMap, LpmTrie, Map, MapData, MapError};

pub const KEY_SIZES: &[usize] = &[1, 2, 3, 6, 32];
pub const TRIE_SIZES: &[usize] = &[3, 31];
pub const VALUE_SIZES: &[usize] = &[4, 12, 32];

/// Keys and values are padded with zeros. The first word of a trie's key is the length of its prefix.
pub trait WordMap: Send {
    fn set(&mut self, key: &[u64], value: &[u64]) -> Result<(), MapError>;
    fn delete(&mut self, key: &[u64]) -> Result<(), MapError>;
    fn entries(&self) -> Result<Vec<[Vec<u64>; 2]>, MapError>;
}

fn padded<const N: usize>(words: &[u64]) -> [u64; N] {
    std::array::from_fn(|index| words.get(index).copied().unwrap_or(0))
}

impl<const K: usize, const V: usize> WordMap for HashMap<MapData, [u64; K], [u64; V]> {
    fn set(&mut self, key: &[u64], value: &[u64]) -> Result<(), MapError> {
        self.insert(padded(key), padded(value), 0)
    }

    fn delete(&mut self, key: &[u64]) -> Result<(), MapError> {
        self.remove(&padded(key))
    }

    fn entries(&self) -> Result<Vec<[Vec<u64>; 2]>, MapError> {
        self.iter().map(|entry| entry.map(|(key, value)| [key.into(), value.into()])).collect()
    }
}

impl<const K: usize, const V: usize> WordMap for LpmTrie<MapData, [u64; K], [u64; V]> {
    fn set(&mut self, key: &[u64], value: &[u64]) -> Result<(), MapError> {
        self.insert(&Key::new(key[0] as u32, padded(&key[1..])), padded(value), 0)
    }

    fn delete(&mut self, key: &[u64]) -> Result<(), MapError> {
        self.remove(&Key::new(key[0] as u32, padded(&key[1..])))
    }

    fn entries(&self) -> Result<Vec<[Vec<u64>; 2]>, MapError> {
        let words = |key: Key<[u64; K]>| [&[key.prefix_len().into()][..], &key.data()].concat();
        self.iter().map(|entry| entry.map(|(key, value)| [words(key), value.into()])).collect()
    }
}

macro_rules! opener {
    ($name:ident, $kind:ident, [$($key:literal),*]) => {
        pub fn $name(map: Map, key_words: usize, value_words: usize) -> Result<Box<dyn WordMap>, MapError> {
            match (key_words, value_words) {
                $(
                    ($key, 4) => Ok(Box::new($kind::<_, [u64; $key], [u64; 4]>::try_from(map)?)),
                    ($key, 12) => Ok(Box::new($kind::<_, [u64; $key], [u64; 12]>::try_from(map)?)),
                    ($key, 32) => Ok(Box::new($kind::<_, [u64; $key], [u64; 32]>::try_from(map)?)),
                )*
                _ => Err(MapError::InvalidKeySize { size: 8 * key_words, expected: 0 }),
            }
        }
    };
}

opener!(hash, HashMap, [1, 2, 3, 6, 32]);
opener!(trie, LpmTrie, [3, 31]);
