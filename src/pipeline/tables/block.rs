//! The block of the memory of fragments that each tagged host uses. Any other host uses its port's.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, Schedule};
use crate::policy::Port;

record!(Match { host_ip: Ipv4Addr });
record!(BlockAt = "block_at" { block: Port });

/// A block is there before its host is admitted, and stays until the host's packets have stopped.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}
