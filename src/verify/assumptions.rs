//! What the theorems of `tests/proofs` assume about a switch's entries, and the check that it holds.

use super::addresses::PLACEHOLDERS;
use super::{Finding, Kind, Verifier};
use crate::packet::Probe;
use crate::pipeline::tables::{attachment, clearance, deliver, partition, station};
use crate::pipeline::{Capacity, Entries, Table};
use crate::policy::{HostUid, Port, SwitchId, SwitchPort};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Assumption {
    /// No entry of `attachment`, `station` or `deliver` takes `NO_HOST` for a host.
    HostsHaveIds,
    /// An entry of `next.clearance` is for a port that a cable can have, and names a host exactly if
    /// `attachment` has hosts on that port.
    ClearancesFitTheirPorts,
    /// The two tables of partitions have the same entries.
    PartitionTablesAgree,
    /// Each partition lies within the registers.
    PartitionsFitTheRegisters,
}

impl Assumption {
    pub const ALL: [Self; 4] = [
        Self::HostsHaveIds,
        Self::ClearancesFitTheirPorts,
        Self::PartitionTablesAgree,
        Self::PartitionsFitTheRegisters,
    ];

    fn holds(self, entries: &Entries, capacity: &Capacity) -> bool {
        let partitions = |table: Table| table.rows::<_, partition::PartitionAt>(entries);
        match self {
            Self::HostsHaveIds => {
                let attached = Table::Attachment.rows(entries).map(|(_, attachment::Host { uid, .. })| uid);
                let bound = Table::Station.rows(entries).map(|(_, station::Bind { uid })| uid);
                let served =
                    Table::Deliver.rows::<_, deliver::HandOver>(entries).map(|(key, _)| key.dst_host);
                attached.chain(bound).chain(served).all(|uid| uid != HostUid::NONE)
            }
            Self::ClearancesFitTheirPorts => {
                Table::NextClearance.rows::<_, clearance::Cleared>(entries).all(|(key, _)| {
                    let attached = entries.get(&Table::Attachment.key(&attachment::Match { port: key.port }));
                    let has_hosts = attached.is_some_and(|action| !action.is::<attachment::Link>());
                    (1..Port::CPU.0).contains(&key.port.0) && has_hosts == (key.host != HostUid::NONE)
                })
            }
            Self::PartitionTablesAgree => {
                partitions(Table::SenderPartition).eq(partitions(Table::ReceiverPartition))
            }
            Self::PartitionsFitTheRegisters => partition::all(entries).all(|(_, partition)| {
                partition.cells().end <= capacity.cells
                    && (partition.number as usize) < capacity.size(Table::SenderPartition)
            }),
        }
    }

    /// How it is reported if it does not hold.
    pub fn breach(self) -> (Kind, &'static str) {
        match self {
            Self::HostsHaveIds => (Kind::Unsound, "has an entry for a host without an id"),
            Self::ClearancesFitTheirPorts => {
                (Kind::Unsound, "has a clearance that does not fit what is plugged into its port")
            }
            Self::PartitionTablesAgree => (Kind::Limit, "has two tables of partitions that differ"),
            Self::PartitionsFitTheRegisters => (Kind::Limit, "has a partition that ends beyond the register"),
        }
    }
}

impl Verifier<'_> {
    pub(super) fn assumptions(&self, capacity: &Capacity) -> Vec<Finding> {
        let mut findings = Vec::new();
        for (switch, entries) in self.entries.iter() {
            for assumption in Assumption::ALL.into_iter().filter(|it| !it.holds(entries, capacity)) {
                let (kind, problem) = assumption.breach();
                findings.push(self.finding_in_entries(kind, switch, problem));
            }
        }
        findings
    }

    /// A finding that no single packet shows.
    pub(super) fn finding_in_entries(&self, kind: Kind, switch: SwitchId, problem: &str) -> Finding {
        let probe = Probe::bare(SwitchPort { switch, port: Port(0) }, PLACEHOLDERS, None);
        let message = format!("`{}` {problem}", self.policy.switches[switch].name);
        self.finding((kind, switch, message), &probe, &self.network.simulator().step(&probe))
    }
}
