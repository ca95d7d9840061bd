//! The next hop of each route.

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, RouteHash, Schedule};
use crate::rules::Port;

record!(Match { route: RouteHash });
record!(PassOn { port: Port, route: RouteHash });

/// A route is in place before any packet takes it, and stays until the last has landed.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}
