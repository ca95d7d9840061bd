//! Puts entries into the tables of the switches, or takes them out again.

use std::collections::btree_map::Entry;

use super::{Action, Entries, Key, LatticeHash};
use crate::rules::{IdVec, Rules, SwitchId};

/// Two different entries of a switch have the same key, because of a hash collision.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[error("two entries of switch `{switch}` have the same key, {entry}")]
#[diagnostic(help("this is a hash collision; renaming the switch or a category changes the hashes"))]
pub struct Collision {
    switch: String,
    entry: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Edit {
    Add,
    Remove,
}

/// The same code makes the entries that are added and those that are removed, so the two cannot differ.
pub(super) struct Editor<'a> {
    pub rules: Rules<'a>,
    pub lattice: LatticeHash,
    pub entries: &'a mut IdVec<SwitchId, Entries>,
    pub edit: Edit,
    /// If present, it is given the key of each entry that is edited.
    pub touched: Option<&'a mut Vec<(SwitchId, Key)>>,
}

impl Editor<'_> {
    pub fn put(&mut self, switch: SwitchId, (key, action): (Key, Action)) -> Result<(), Collision> {
        self.touch(switch, &key);
        match (self.entries[switch].entry(key), self.edit) {
            (Entry::Vacant(free), Edit::Add) => drop(free.insert(action)),
            (Entry::Occupied(taken), Edit::Add) if *taken.get() != action => {
                return Err(Collision {
                    switch: self.rules.switch_name(switch).to_owned(),
                    entry: taken.key().describe(None),
                });
            }
            (Entry::Occupied(taken), Edit::Remove) => drop(taken.remove()),
            _ => {}
        }
        Ok(())
    }

    /// Sets an entry whatever the edit is, and returns the one that it replaces.
    pub fn replace(&mut self, switch: SwitchId, (key, action): (Key, Action)) -> Option<Action> {
        self.touch(switch, &key);
        self.entries[switch].insert(key, action)
    }

    fn touch(&mut self, switch: SwitchId, key: &Key) {
        if let Some(touched) = &mut self.touched {
            touched.push((switch, key.clone()));
        }
    }

    /// Counts one user more or less of something shared, and says whether it was the first or the last.
    pub fn count(&self, users: &mut u32) -> bool {
        *users = if self.edit == Edit::Add { *users + 1 } else { users.saturating_sub(1) };
        *users == u32::from(self.edit == Edit::Add)
    }
}
