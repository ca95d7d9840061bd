//! 64 bits of a value in C. What is known in advance is worked out here, which spares clang most of p4c's masks.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitXor, Shl, Shr};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Limb {
    Known(u64),
    /// An expression of the type `u64`, without side effects.
    Code(String),
}

pub const ZERO: Limb = Limb::Known(0);
pub const ONES: Limb = Limb::Known(u64::MAX);

macro_rules! code {
    ($($text:tt)*) => { $crate::switch::kernel::translate::limb::Limb::Code(format!($($text)*)) };
}
pub(super) use code;

impl fmt::Display for Limb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Known(number) => write!(f, "{number:#x}ull"),
            Self::Code(text) => f.write_str(text),
        }
    }
}

impl Limb {
    /// Only its lowest `bits`, which may be more than it has.
    pub fn cut_to(self, bits: usize) -> Self {
        self & Self::Known(u64::MAX.unbounded_shr(64usize.saturating_sub(bits) as u32))
    }
}

impl BitAnd for Limb {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        match (self, other) {
            (Self::Known(a), Self::Known(b)) => Self::Known(a & b),
            (ZERO, _) | (_, ZERO) => ZERO,
            (ONES, limb) | (limb, ONES) => limb,
            (a, b) => code!("({a} & {b})"),
        }
    }
}

impl BitOr for Limb {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        match (self, other) {
            (Self::Known(a), Self::Known(b)) => Self::Known(a | b),
            (ZERO, limb) | (limb, ZERO) => limb,
            (a, b) => code!("({a} | {b})"),
        }
    }
}

impl BitXor for Limb {
    type Output = Self;

    fn bitxor(self, other: Self) -> Self {
        match (self, other) {
            (Self::Known(a), Self::Known(b)) => Self::Known(a ^ b),
            (ZERO, limb) | (limb, ZERO) => limb,
            (a, b) => code!("({a} ^ {b})"),
        }
    }
}

macro_rules! shifts {
    ($($trait:ident::$method:ident $symbol:literal $known:ident;)*) => {$(
        impl $trait<usize> for Limb {
            type Output = Self;

            fn $method(self, distance: usize) -> Self {
                match (self, distance) {
                    (Self::Known(number), _) => Self::Known(number.$known(distance as u32)),
                    (limb, 0) => limb,
                    (_, 64..) => ZERO,
                    (limb, _) => code!("({limb} {} {distance})", $symbol),
                }
            }
        }
    )*};
}

shifts! {
    Shl::shl "<<" unbounded_shl;
    Shr::shr ">>" unbounded_shr;
}

/// Lays values end to end, each given as its limbs and its width. The result is in words whose first bit is
/// the most significant, with zeros after the last value.
pub fn packed(values: Vec<(Vec<Limb>, usize)>) -> Vec<Limb> {
    let (mut words, mut used) = (Vec::new(), 0usize);
    for (limbs, bits) in values {
        for (index, limb) in limbs.into_iter().enumerate().rev() {
            let start = used;
            used += (bits - 64 * index).min(64);
            words.resize(used.div_ceil(64), ZERO);
            let (last, spare) = (words.len() - 1, 64 * words.len() - used);
            if start / 64 < last {
                words[last - 1] = words[last - 1].clone() | limb.clone() >> (64 - spare);
            }
            words[last] = words[last].clone() | limb << spare;
        }
    }
    words
}
