//! The hosts whose DHCP the controller answers.

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, Schedule};
use crate::rules::HostUid;
use crate::rules::{Mac, Port};

record!(Match { port: Port, host: HostUid });

record! {
    /// `mac` is the source of the answers.
    Serve { mac: Mac }
}

/// A lease is of use only once the host's flows are there.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Grant, Phase::Redirect, Phase::Revoke)
}
