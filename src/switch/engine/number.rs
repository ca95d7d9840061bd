//! The kinds of signed integer that expressions compute with.

use std::array::from_fn;
use std::cmp::Ordering;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Shl, Shr, Sub};

use super::{FieldRef, Word};

pub trait Number:
    Copy
    + Ord
    + From<bool>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Shl<usize, Output = Self>
    + Shr<usize, Output = Self>
{
    /// The width, including the sign bit.
    const BITS: usize;

    fn load(words: &[Word], place: FieldRef) -> Self;

    fn widened(number: i128) -> Self;

    /// One word of the two's complement form, sign-extended for any `index`.
    fn word(&self, index: usize) -> Word;

    fn is_true(&self) -> bool {
        *self != false.into()
    }

    /// The value as a shift distance, capped at the width.
    fn distance(&self) -> usize {
        self.word(0).min(Self::BITS as Word - 1) as usize
    }
}

impl Number for i128 {
    const BITS: usize = 128;

    fn load(words: &[Word], place: FieldRef) -> Self {
        words[place.at] as Self
    }

    fn widened(number: i128) -> Self {
        number
    }

    fn word(&self, index: usize) -> Word {
        (if index == 0 { *self } else { *self >> 127 }) as Word
    }
}

/// The least significant word comes first. The default size holds any field, with room to spare.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Wide<const WORDS: usize = 17>([Word; WORDS]);

impl<const WORDS: usize> Wide<WORDS> {
    /// The same number in this size, which it must fit.
    pub fn of(number: impl Number) -> Self {
        Self(from_fn(|index| number.word(index)))
    }

    pub fn is_negative(&self) -> bool {
        self.word(WORDS) != 0
    }

    /// A bound on the bits of its magnitude.
    pub fn bits(&self) -> usize {
        let sign = self.word(WORDS);
        let top = self.0.iter().rposition(|&word| word != sign).unwrap_or(0);
        128 * (top + 1) - (self.0[top] ^ sign).leading_zeros() as usize + usize::from(self.is_negative())
    }

    pub fn from_hexadecimal(text: &str) -> Option<Self> {
        if let Some(magnitude) = text.strip_prefix('-').filter(|rest| !rest.starts_with('-')) {
            return Some(Self::from(false) - Self::from_hexadecimal(magnitude)?);
        }
        let mut words = [0; WORDS];
        for (index, digits) in text.strip_prefix("0x").unwrap_or(text).as_bytes().rchunks(32).enumerate() {
            *words[..WORDS - 1].get_mut(index)? =
                Word::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?;
        }
        Some(Self(words))
    }
}

impl<const WORDS: usize> Number for Wide<WORDS> {
    const BITS: usize = 128 * WORDS;

    fn load(words: &[Word], place: FieldRef) -> Self {
        let words = &words[place.words()];
        Self(from_fn(|index| words.get(index).copied().unwrap_or(0)))
    }

    fn widened(number: i128) -> Self {
        Self::of(number)
    }

    fn word(&self, index: usize) -> Word {
        self.0.get(index).copied().unwrap_or((self.0[WORDS - 1] as i128).word(1))
    }
}

impl<const WORDS: usize> From<bool> for Wide<WORDS> {
    fn from(truth: bool) -> Self {
        Self(from_fn(|index| Word::from(truth && index == 0)))
    }
}

impl<const WORDS: usize> Ord for Wide<WORDS> {
    fn cmp(&self, other: &Self) -> Ordering {
        other
            .is_negative()
            .cmp(&self.is_negative())
            .then_with(|| self.0.iter().rev().cmp(other.0.iter().rev()))
    }
}

impl<const WORDS: usize> PartialOrd for Wide<WORDS> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

macro_rules! operators {
    ($($trait:ident::$method:ident($left:ident, $right:ident: $type:ty) $body:block)*) => {$(
        impl<const WORDS: usize> $trait<$type> for Wide<WORDS> {
            type Output = Self;

            fn $method(self, $right: $type) -> Self {
                let $left = self;
                $body
            }
        }
    )*};
}

operators! {
    BitAnd::bitand(a, b: Self) { Wide(from_fn(|at| a.0[at] & b.0[at])) }
    BitOr::bitor(a, b: Self) { Wide(from_fn(|at| a.0[at] | b.0[at])) }
    BitXor::bitxor(a, b: Self) { Wide(from_fn(|at| a.0[at] ^ b.0[at])) }
    Add::add(a, b: Self) { sum(a, b, false) }
    Sub::sub(a, b: Self) { sum(a, Wide(b.0.map(|word| !word)), true) }
    Mul::mul(a, b: Self) {
        let set = (0..Self::BITS).filter(|bit| b.0[bit / 128] >> (bit % 128) & 1 == 1);
        set.fold(false.into(), |product, bit| sum(product, a << bit, false))
    }
    Shl::shl(a, distance: usize) {
        let (words, bits) = (distance / 128, distance as u32 % 128);
        let below = |at: usize, by| at.checked_sub(by).map_or(0, |at| a.0[at]);
        Wide(from_fn(|at| below(at, words) << bits | below(at, words + 1).unbounded_shr(128 - bits)))
    }
    Shr::shr(a, distance: usize) {
        let (words, bits) = (distance / 128, distance as u32 % 128);
        Wide(from_fn(|at| a.word(at + words) >> bits | a.word(at + words + 1).unbounded_shl(128 - bits)))
    }
}

fn sum<const WORDS: usize>(a: Wide<WORDS>, b: Wide<WORDS>, mut carry: bool) -> Wide<WORDS> {
    Wide(from_fn(|at| {
        let word;
        (word, carry) = a.0[at].carrying_add(b.0[at], carry);
        word
    }))
}
