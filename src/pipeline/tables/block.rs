//! The block that each tagged host uses. Any other host uses its port's.

use std::collections::BTreeMap;

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, Schedule, Table};
use crate::rules::HostUid;
use crate::rules::{HostPort, Port};

/// These have the same entries. One shares out the packet-ins, and one the memory of fragments.
pub const TABLES: [Table; 2] = [Table::PuntBlock, Table::FragmentBlock];
/// One for each number that a port can have.
const BLOCKS: u16 = 512;

record!(Match { host: HostUid });
record!(BlockAt { block: Port });

/// A block is there before its host is admitted, and stays until the host's packets have stopped.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}

/// Each VLAN of a port takes the block of a port without hosts, so that what one sends cannot push out
/// another's. If none is left, it can send and receive no fragments, and reach no controller.
pub fn rows(ports: &[HostPort]) -> Vec<(Match, BlockAt)> {
    let is_free = |&block: &Port| ports.iter().all(|used| used.port != block);
    let mut free = (0..BLOCKS).rev().map(Port).filter(is_free);
    let mut lent = BTreeMap::new();
    let mut rows = Vec::new();
    for endpoint in ports.iter().flat_map(|port| &port.endpoints).filter(|endpoint| endpoint.vlan.is_some()) {
        if let Some(block) = *lent.entry((endpoint.at.port, endpoint.vlan)).or_insert_with(|| free.next()) {
            rows.push((Match { host: endpoint.uid }, BlockAt { block }));
        }
    }
    rows
}
