//! The level checks that one path is excused from at this switch.

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, Schedule, WaiverHash};
use crate::rules::{Level, Port};

record!(Match { waiver: WaiverHash, level: Level });

record! {
    /// Port 0 excuses no neighbour.
    Waive { in_port: Port, here: bool, out_port: Port }
}

/// A waiver belongs to one route, and comes and goes with it.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}
