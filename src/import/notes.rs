//! What an import left out, changed or chose.

use std::collections::{BTreeSet, HashSet};
use std::fmt;

/// How many items a note lists when printed as text. The JSON lists them all.
const MAX_NAMED: usize = 5;

/// One kind of change, such as "left out self-loops", and the items that it affected.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub struct Note {
    pub what: &'static str,
    pub items: Vec<String>,
}

#[derive(Default)]
pub struct Notes {
    notes: Vec<Note>,
    ignored: BTreeSet<String>,
    /// What `add_once` has added.
    seen: HashSet<(&'static str, String)>,
}

impl Notes {
    pub fn add(&mut self, what: &'static str, item: impl Into<String>) {
        match self.notes.iter_mut().find(|note| note.what == what) {
            Some(note) => note.items.push(item.into()),
            None => self.notes.push(Note { what, items: vec![item.into()] }),
        }
    }

    /// Adds an item unless the note has it already.
    pub fn add_once(&mut self, what: &'static str, item: impl Into<String>) {
        let item = item.into();
        if self.seen.insert((what, item.clone())) {
            self.add(what, item);
        }
    }

    /// Records an attribute that a policy has no place for.
    pub fn ignore(&mut self, attribute: &str) {
        if !self.ignored.contains(attribute) {
            self.ignored.insert(attribute.to_owned());
        }
    }

    pub fn finish(mut self) -> Vec<Note> {
        std::mem::take(&mut self.ignored)
            .into_iter()
            .for_each(|key| self.add("left out the attributes", key));
        self.notes
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quote = |item: &String| format!("`{}`", super::sanitize_name(item));
        let named: Vec<_> = self.items.iter().take(MAX_NAMED).map(quote).collect();
        write!(f, "{}: {}", self.what, named.join(", "))?;
        match self.items.len().saturating_sub(MAX_NAMED) {
            0 => Ok(()),
            more => write!(f, " and {more} more"),
        }
    }
}
