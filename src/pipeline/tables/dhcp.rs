//! The hosts whose DHCP the controller answers.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, Schedule};
use crate::policy::{Mac, Port};

record!(Match { port: Port, src_ip: Ipv4Addr });

record! {
    /// `mac` is the source of the answers.
    Serve = "serve" { mac: Mac }
}

/// A lease is of use only once the host's flows are there.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Grant, Phase::Redirect, Phase::Revoke)
}
