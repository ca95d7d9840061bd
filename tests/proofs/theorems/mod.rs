//! The theorems. Each is stated in the words of `packet.rs` and `cell.rs`.

mod back_channel;
mod classes;
mod drops;
mod interference;
mod labels;
mod partitions;
mod unspecified;

use crate::claim::Theorem;

pub fn all() -> impl Iterator<Item = &'static Theorem> {
    [
        unspecified::THEOREMS,
        labels::THEOREMS,
        drops::THEOREMS,
        back_channel::THEOREMS,
        interference::THEOREMS,
        partitions::THEOREMS,
        classes::THEOREMS,
    ]
    .into_iter()
    .flatten()
}

/// Lists theorems, each named after the function that states it.
macro_rules! theorems {
    ($($kind:ident $statement:ident { needs_state: $needs_state:literal, assumes: [$($assumption:ident),*], fault: $fault:expr $(,)? })*) => {
        pub const THEOREMS: &[$crate::claim::Theorem] = &[$($crate::claim::Theorem {
            name: stringify!($statement),
            needs_state: $needs_state,
            assumes: &[$(mlsnet::unstable::verify::Assumption::$assumption),*],
            statement: $crate::claim::Statement::$kind($statement),
            fault: $fault,
        }),*];
    };
}
use theorems;
