//! Values that a policy may use only once.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::ops::Range;

use super::reader::Reader;
use super::value::Span;

/// Values that must be unique, each with the place in the file that first used it. There can be
/// millions of ports, so the places are kept in half the bytes of a [`Span`].
pub struct Claims<T>(HashMap<T, Range<u32>>);

impl<T: Eq + Hash> Claims<T> {
    pub fn new() -> Self {
        Self(HashMap::new())
    }

    /// Reports a repeat at whichever of the two comes later in the file.
    pub fn claim(&mut self, reader: &mut Reader, thing: T, span: Span, describe: impl FnOnce() -> String) {
        match self.0.entry(thing) {
            Entry::Vacant(free) => drop(free.insert(span.start as u32..span.end as u32)),
            Entry::Occupied(taken) => {
                let other = taken.get().start as usize..taken.get().end as usize;
                let (first, second) = if other.start < span.start { (other, span) } else { (span, other) };
                let help = format!("it is first used on {}", reader.cite(&first, &second));
                reader.error(second, format!("{} is used twice", describe())).help(help);
            }
        }
    }
}
