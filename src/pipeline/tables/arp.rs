//! The addresses that each host may resolve.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, Schedule};
use crate::rules::{HostUid, Mac, Port};

record!(Match { port: Port, host: HostUid, dst_ip: Ipv4Addr });
record!(Answer { mac: Mac });

/// An ARP answer reveals that a host exists, so it is granted and revoked together with the flow.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Grant, Phase::Redirect, Phase::Revoke)
}
