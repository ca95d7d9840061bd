//! What is plugged into each port.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::pipeline::{ActionRecord, Change, Entries, Phase, Schedule};
use crate::policy::{Mac, Port};

record!(Match { port: Port });
record!(Host = "host" { mac: Mac, ip: Ipv4Addr });
record!(Link = "link" {});
record!(Shared = "shared" {});

/// A host's port closes at once. A link that leaves the policy stays open until its traffic has
/// been rerouted.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    let was_host = change.old.as_ref().is_some_and(|old| old.name != Link::NAME);
    change.by_kind(Phase::Prepare, Phase::Prepare, if was_host { Phase::Revoke } else { Phase::Retire })
}
