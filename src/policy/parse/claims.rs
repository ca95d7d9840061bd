//! Values that a policy may use only once.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;

use super::reader::{Reader, Span};

/// Values that must be unique, each with the place in the file that first used it.
pub struct Claims<T>(HashMap<T, Span>);

impl<T: Eq + Hash> Claims<T> {
    pub fn new() -> Self {
        Self(HashMap::new())
    }

    /// Reports a repeat at whichever of the two comes later in the file.
    pub fn claim(&mut self, reader: &mut Reader, thing: T, span: Span, describe: impl FnOnce() -> String) {
        match self.0.entry(thing) {
            Entry::Vacant(free) => drop(free.insert(span)),
            Entry::Occupied(taken) => {
                let other = taken.get().clone();
                let (first, second) = if other.start < span.start { (other, span) } else { (span, other) };
                let help = format!("it is first used on line {}", reader.line(&first));
                reader.error(second, format!("{} is used twice", describe())).help(help);
            }
        }
    }
}
