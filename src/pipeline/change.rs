//! One write to a table, and the phases of an update in which it can be made.

use std::fmt;

use super::{Action, ActionRecord, Codec, Key};
use crate::proto::p4;
use crate::rules::HostUid;

/// Every switch finishes a phase before any starts the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// Pairs that lose access lose it at both ends, so that either switch is enough.
    Revoke,
    /// New routes and rules go in beside the old, and clearances widen to cover both.
    Prepare,
    /// The switch is marked as running its program for certain.
    Confirm,
    /// Pairs move to their new routes, labels and rules.
    Redirect,
    /// New pairs are admitted.
    Grant,
    /// Once packets in flight have landed, old routes go and clearances narrow.
    Retire,
}

impl Phase {
    pub const ALL: [Self; 6] =
        [Self::Revoke, Self::Prepare, Self::Confirm, Self::Redirect, Self::Grant, Self::Retire];
}

/// When to make a change. Each table's module decides that for its own entries.
#[derive(Debug, Clone)]
pub enum Schedule {
    In(Phase),
    /// Write twice: this intermediate action in the first phase, and the change itself in the second.
    Via(Phase, Action, Phase),
}

/// One write: an insert has no `old`, and a delete has no `new`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    pub key: Key,
    pub old: Option<Action>,
    pub new: Option<Action>,
}

impl Change {
    pub fn kind(&self) -> p4::update::Type {
        match (&self.old, &self.new) {
            (None, _) => p4::update::Type::Insert,
            (_, None) => p4::update::Type::Delete,
            _ => p4::update::Type::Modify,
        }
    }

    /// The schedule of a table for which only the kind of write matters.
    pub fn by_kind(&self, insert: Phase, modify: Phase, delete: Phase) -> Schedule {
        Schedule::In(match (&self.old, &self.new) {
            (None, _) => insert,
            (_, None) => delete,
            _ => modify,
        })
    }

    pub fn encode(&self, codec: &Codec) -> p4::Update {
        let entry = p4::entity::Entity::TableEntry(codec.encode(&self.key, self.new.as_ref()));
        p4::Update { r#type: self.kind().into(), entity: Some(p4::Entity { entity: Some(entry) }) }
    }

    /// The action before and after, if both are an `A`.
    pub fn modified<A: ActionRecord>(&self) -> Option<(A, A)> {
        self.old.as_ref()?.get().zip(self.new.as_ref()?.get())
    }

    /// For example `delete admit[…] -> push_label(…)`, with the name of each host that `name_of` knows.
    pub fn describe<'a>(&self, name_of: &dyn Fn(HostUid) -> Option<&'a str>) -> String {
        let entry = self.key.describe_naming(self.new.as_ref().or(self.old.as_ref()), name_of);
        format!("{} {entry}", self.kind().as_str_name().to_lowercase())
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.describe(&|_| None))
    }
}
