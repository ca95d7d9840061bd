//! The punt reasons for which the switch sends packet-ins. Only the resident controller writes entries here.

use crate::pipeline::entry::record;
use crate::pipeline::wire::PuntReason;
use crate::pipeline::{Change, Entries, Phase, Schedule};

record!(Match { punt_reason: PuntReason });
record!(ToController {});

/// Packet-ins stop as soon as no controller wants them.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Revoke)
}
