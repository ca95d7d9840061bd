//! Matches a glob against 64 names at a time.
//!
//! The sorted names are cut into blocks of 64, and a set of names in a block is one machine word. For each
//! position, a block knows which names have which character there. A glob then runs as an automaton on those
//! words, so thousands of globs can each be tried on 100,000 hosts.

use std::ops::RangeInclusive;

use crate::policy::limits::MAX_NAME;

pub const BLOCK: usize = u64::BITS as usize;

/// A set of names: the number of each block that has any, with a bit for each name of that block.
pub type Matches = Vec<(usize, u64)>;

pub struct NameIndex<'a> {
    names: Vec<&'a str>,
    blocks: Vec<Block>,
}

#[derive(Default)]
struct Block {
    /// For each position, the characters there, and the names that have each.
    columns: Vec<Vec<(char, u64)>>,
    /// For each length, the names that have it.
    lengths: Vec<u64>,
    /// A Bloom filter of the names' trigrams. It rules most blocks out before the automaton runs.
    trigrams: [u64; 8],
}

enum Token {
    /// `*`
    Any,
    /// One character that is within the ranges, or outside them all.
    One { ranges: Vec<RangeInclusive<char>>, is_inverted: bool },
}

impl<'a> NameIndex<'a> {
    pub fn new(sorted_names: Vec<&'a str>) -> Self {
        Self { blocks: sorted_names.chunks(BLOCK).map(Block::new).collect(), names: sorted_names }
    }

    pub fn matches(&self, pattern: &glob::Pattern) -> Matches {
        let text = pattern.as_str();
        let prefix = &text[..text.find(['*', '?', '[']).unwrap_or(text.len())];
        let first = self.names.partition_point(|&name| name < prefix);
        let end = first + self.names[first..].partition_point(|name| name.starts_with(prefix));
        let tokens = tokens(text);
        // A `/` after `**` need not be in the name.
        let literals: Vec<_> = tokens.iter().map(|token| token.literal().filter(|&c| c != '/')).collect();
        let needed: Vec<_> =
            literals.windows(3).filter_map(|run| Some(trigram([run[0]?, run[1]?, run[2]?]))).collect();
        // `**` matches whole parts of a path, which only the pattern itself knows how to do.
        let (is_recursive, mut states) = (text.contains("**"), Vec::new());
        let matches = (first / BLOCK..end.div_ceil(BLOCK)).map(|number| {
            let block = &self.blocks[number];
            let names = if needed.iter().any(|&(word, bit)| block.trigrams[word] & bit == 0) {
                0
            } else if is_recursive {
                let names = self.names[number * BLOCK..].iter().take(BLOCK).enumerate();
                names.filter(|(_, name)| pattern.matches(name)).map(|(bit, _)| 1 << bit).sum()
            } else {
                block.run(&tokens, &mut states)
            };
            (number, names)
        });
        matches.filter(|&(_, names)| names != 0).collect()
    }
}

/// The word and the bit of a trigram in a Bloom filter.
fn trigram(characters: [char; 3]) -> (usize, u64) {
    let hash =
        characters.iter().fold(0u64, |hash, &c| (hash ^ u64::from(c)).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    ((hash >> 61) as usize, 1 << (hash >> 55 & 63))
}

impl Block {
    fn new(names: &[&str]) -> Self {
        let mut block = Self::default();
        for (bit, name) in names.iter().enumerate() {
            // A longer name is an error already.
            let (name, bit) = (Vec::from_iter(name.chars().take(MAX_NAME)), 1 << bit);
            block.columns.resize(block.columns.len().max(name.len()), Vec::new());
            block.lengths.resize(block.columns.len() + 1, 0);
            block.lengths[name.len()] |= bit;
            for (column, &c) in block.columns.iter_mut().zip(&name) {
                match column.iter_mut().find(|(known, _)| *known == c) {
                    Some((_, names)) => *names |= bit,
                    None => column.push((c, bit)),
                }
            }
            for (word, bit) in name.windows(3).map(|run| trigram([run[0], run[1], run[2]])) {
                block.trigrams[word] |= bit;
            }
        }
        block
    }

    /// The names that the tokens match. `states[n]` holds the names whose first `n` characters match the
    /// tokens so far.
    fn run(&self, tokens: &[Token], states: &mut Vec<u64>) -> u64 {
        states.clear();
        states.resize(self.lengths.len(), 0);
        states[0] = u64::MAX;
        for token in tokens {
            let Token::One { ranges, is_inverted } = token else {
                (1..states.len()).for_each(|length| states[length] |= states[length - 1]);
                continue;
            };
            let fits = |(c, _): &&(char, u64)| ranges.iter().any(|range| range.contains(c)) != *is_inverted;
            for (position, column) in self.columns.iter().enumerate().rev() {
                states[position + 1] = match states[position] {
                    0 => 0,
                    alive => alive & column.iter().filter(fits).map(|&(_, names)| names).sum::<u64>(),
                };
            }
            states[0] = 0;
            if states.iter().all(|&names| names == 0) {
                return 0;
            }
        }
        states.iter().zip(&self.lengths).map(|(matched, ending)| matched & ending).sum()
    }
}

impl Token {
    fn literal(&self) -> Option<char> {
        let Self::One { ranges, is_inverted: false } = self else { return None };
        if let [only] = &ranges[..] { Some(*only.start()).filter(|c| c == only.end()) } else { None }
    }
}

/// The tokens of a valid glob.
fn tokens(glob: &str) -> Vec<Token> {
    let (mut tokens, mut rest) = (Vec::new(), glob.chars().peekable());
    while let Some(c) = rest.next() {
        tokens.push(match c {
            '*' => Token::Any,
            '?' => Token::One { ranges: Vec::new(), is_inverted: true },
            '[' => {
                let is_inverted = rest.next_if_eq(&'!').is_some();
                // The first character is a member even if it is `]`.
                let mut members = Vec::from_iter(rest.next());
                members.extend(rest.by_ref().take_while(|&c| c != ']'));
                Token::One { ranges: ranges(&members), is_inverted }
            }
            _ => Token::One { ranges: vec![c..=c], is_inverted: false },
        });
    }
    tokens
}

fn ranges(mut members: &[char]) -> Vec<RangeInclusive<char>> {
    let mut ranges = Vec::new();
    while let [low, '-', high, rest @ ..] | [low @ high, rest @ ..] = members {
        ranges.push(*low..=*high);
        members = rest;
    }
    ranges
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_index_matches_what_the_glob_crate_matches() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut draw = |parts: &[&str]| -> String {
            (0..rng.random_range(1..7)).map(|_| *parts.choose(&mut rng).unwrap()).collect()
        };
        let mut names: Vec<_> = (0..500).map(|_| draw(&["a", "b", "ab", "é", "-", "]", "/", "!"])).collect();
        names.sort();
        let (index, mut matched) = (NameIndex::new(names.iter().map(String::as_str).collect()), 0);
        for _ in 0..5000 {
            let parts =
                ["a", "b", "aba", "é", "*", "*", "?", "[", "]", "!", "-", "/", "**/", "[a-b]", "[!a]"];
            let Ok(pattern) = glob::Pattern::new(&draw(&parts)) else { continue };
            let bits = |(block, word): (usize, u64)| {
                (0..BLOCK).filter(move |bit| word >> bit & 1 == 1).map(move |bit| block * BLOCK + bit)
            };
            let found: Vec<_> = index.matches(&pattern).into_iter().flat_map(bits).collect();
            let expected: Vec<_> = (0..names.len()).filter(|&name| pattern.matches(&names[name])).collect();
            assert_eq!(found, expected, "{pattern}");
            matched += usize::from(!found.is_empty());
        }
        assert!(matched > 1000);
    }
}
