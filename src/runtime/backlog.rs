//! The entries in which each switch may differ from the desired state, so that an update need compare no others.

use std::collections::BTreeSet;

use super::{Session, Update};
use crate::pipeline::tables::partition;
use crate::pipeline::{Entries, Key};
use crate::policy::{IdVec, Policy, SwitchId};

/// For each switch, the keys to compare. `None` means all of them, and its program too.
#[derive(Debug)]
pub struct Backlog(IdVec<SwitchId, Option<BTreeSet<Key>>>);

impl Backlog {
    pub fn everything(policy: &Policy) -> Self {
        Self(policy.switches.map(|_| None))
    }

    pub fn add(&mut self, switch: SwitchId, key: Key) {
        if let Some(keys) = &mut self.0[switch] {
            keys.insert(key);
        }
    }

    /// For a switch that has reconnected or drifted.
    pub fn add_all_of(&mut self, switch: SwitchId) {
        self.0[switch] = None;
    }

    pub(super) fn keys(&self, switch: SwitchId) -> Option<&BTreeSet<Key>> {
        self.0[switch].as_ref()
    }

    /// Narrows a switch's backlog to the writes that an update has found.
    pub(super) fn narrow_to(&mut self, switch: SwitchId, update: &Update) {
        self.0[switch] = Some(update.writes.changes().map(|change| change.key.clone()).collect());
    }

    /// Forgets the entries that are now as desired. A switch that has failed must be compared whole.
    pub(super) fn settle(&mut self, switch: SwitchId, session: Option<&Session>, desired: &Entries) {
        match (&mut self.0[switch], session.and_then(Session::loaded)) {
            (Some(keys), Some(loaded)) => {
                keys.retain(|key| match (loaded.entries.get(key), desired.get(key)) {
                    // A partition stays where it was installed, which need not be where it was compiled.
                    (Some(_), Some(_)) if partition::TABLES.contains(&key.table) => false,
                    (installed, desired) => installed != desired,
                })
            }
            (keys, _) => *keys = None,
        }
    }
}
