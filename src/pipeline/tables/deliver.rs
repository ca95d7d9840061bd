//! The last hop: the pairs whose packets end here. Its entries count what arrives.

use crate::pipeline::entry::record;
use crate::pipeline::{
    Change, Entries, LatticeHash, PairHash, Phase, RuleSetHash, Schedule, Table, WaiverHash,
};
use crate::rules::HostUid;
use crate::rules::{Categories, Level, Mac, Port, Vlan};

record! {
    Match {
        pair: PairHash,
        src_host: HostUid,
        dst_host: HostUid,
        waiver: WaiverHash,
        lattice: LatticeHash,
        level: Level,
        categories: Categories,
    }
}

record!(HandOver { port: Port, vlan: Option<Vlan>, mac: Mac, rules: RuleSetHash });

/// Deleting an entry is a revocation, unless the same two hosts get another one under a new label.
pub fn schedule(change: &Change, desired: &Entries) -> Schedule {
    let hosts = change.key.fields.iter().take(3).collect();
    let is_replaced = change.new.is_none() && Table::Deliver.has_prefix(desired, hosts);
    change.by_kind(Phase::Prepare, Phase::Redirect, if is_replaced { Phase::Retire } else { Phase::Revoke })
}
