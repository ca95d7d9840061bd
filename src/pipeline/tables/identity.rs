//! One entry that records which switch this is, by the hash of its name, and whether its program is
//! committed.

use crate::pipeline::entry::record;
use crate::pipeline::wire::PuntReason;
use crate::pipeline::{Change, Entries, Key, Phase, Schedule, SwitchHash, Table};

record!(Match { punt_reason: PuntReason });

record! {
    SendProbe {
        name: SwitchHash,
        /// Set only after the program is committed. Reads show a staged program as if it
        /// were live, and nothing else in P4Runtime tells the two apart.
        committed: bool,
    }
}

pub fn key() -> Key {
    Table::Identity.key(&Match { punt_reason: PuntReason::Probe })
}

/// The entry says that the program is live, so it is written after the commit.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Confirm, Phase::Confirm, Phase::Retire)
}
