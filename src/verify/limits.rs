//! Checks rates and partitions. No single packet shows these, so they are read from the entries.

use rustc_hash::{FxHashMap, FxHashSet};

use super::report::host_name;
use super::senders::{Sender, Status};
use super::{Finding, Kind, Verifier};
use crate::pipeline::tables::{admit, block, limit, partition};
use crate::pipeline::{Table, Variant};
use crate::policy::{SwitchId, SwitchPort, expected};

impl Verifier<'_> {
    /// Each direction that has a route must be held to its pair's limit, and to no other.
    pub(super) fn limits(&self, senders: &[Sender]) -> Vec<Finding> {
        let is_unlimited = |entries| Table::Limit.entries(entries).next().is_none();
        if !expected::has_any_rate(self.policy) && self.entries.values().all(is_unlimited) {
            return Vec::new();
        }
        let check = |sender: &Sender| {
            let (policy, Status::Carried(journey, _)) = (self.policy, &sender.status) else { return None };
            let at = sender.sample.at.switch;
            let admit::Match { src_host, dst_host, .. } = sender.key;
            let (from, to) = sender.from.zip(sender.to)?;
            let wanted = expected::pair_rate(policy, &policy.pairs[policy.pair_of(from, to)?]);
            let found = self.entries[at].get(&Table::Limit.key(&limit::Match { src_host, dst_host }));
            let meter =
                found.and_then(|action| action.get()).map(|limit::MeterAt { bytes_per_second, burst }| {
                    expected::Meter { bytes_per_second, burst: burst.into() }
                });
            if meter == wanted.map(expected::Meter::for_rate) {
                return None;
            }
            let what = wanted.map_or("have a limit that the policy lacks".to_owned(), |rate| {
                format!("are not held to {rate}")
            });
            let message = format!(
                "the packets from `{}` to `{}` {what}",
                policy.hosts[from].name, policy.hosts[to].name
            );
            Some(self.finding((Kind::Limit, at, message), &sender.sample, journey))
        };
        senders.iter().filter_map(check).collect()
    }

    /// Whether each of two switches has a partition for each of two hosts. It is part of a sender's case key.
    pub(super) fn partitions_of(&self, switches: [SwitchId; 2], key: &admit::Match) -> [[bool; 2]; 2] {
        let has = |switch: SwitchId, host| {
            self.entries[switch].contains_key(&Table::SenderPartition.key(&partition::Match { host }))
        };
        switches
            .map(|switch| [key.src_host, key.dst_host].map(|host| self.policy.stateful && has(switch, host)))
    }

    /// Each tagged host needs a block that only its own segment uses.
    fn wrong_block(&self, switch: SwitchId, table: Table) -> Option<String> {
        let (policy, mut users) = (self.policy, FxHashMap::default());
        let hosts = policy.switches[switch]
            .ports
            .keys()
            .flat_map(|&port| policy.hosts_at(SwitchPort { switch, port }));
        let what = if table == Table::PuntBlock { "packet-ins" } else { "fragments" };
        let mut lacking = None;
        for host in
            hosts.filter(|&&host| !expected::is_isolated(policy, host)).map(|&host| &policy.hosts[host])
        {
            let entry = self.entries[switch].get(&table.key(&block::Match { host: host.uid }));
            let lent = entry.and_then(|action| action.get()).map(|block::BlockAt { block }| block);
            match host
                .vlan
                .map_or(Some(host.at.port), |_| lent)
                .map(|block| *users.entry(block).or_insert(host))
            {
                Some(user) if expected::are_neighbours(user, host) => {}
                Some(user) => {
                    return Some(format!("keeps the {what} of `{}` and `{}` together", user.name, host.name));
                }
                None => lacking = Some(format!("has no place for the {what} of `{}`", host.name)),
            }
        }
        lacking
    }

    /// Each partition must hold its host's `connections` and share no cell with another.
    pub(super) fn partitions(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        let syn_intervals = expected::syn_intervals(self.policy);
        for (switch, entries) in self.entries.iter() {
            let mut partitions =
                Vec::from_iter(Table::SenderPartition.rows::<_, partition::PartitionAt>(entries));
            let mut problems = Vec::new();
            partitions.sort_by_key(|(_, partition)| partition.first_cell);
            let mut used = 0;
            let mut numbers = FxHashSet::default();
            for (key, partition) in partitions {
                let slots = u64::from(partition.mask) + 1;
                let end = u64::from(partition.first_cell) + slots;
                let host = self.policy.host_of(key.host);
                let problem = if !numbers.insert(partition.number) || u64::from(partition.first_cell) < used {
                    Some("overlaps another")
                } else if host
                    .is_some_and(|host| self.policy.hosts[host].connections != partition.connections)
                    || !slots.is_power_of_two()
                    || slots < 4 * u64::from(partition.connections)
                {
                    Some("does not fit the host's `connections`")
                } else if host
                    .is_some_and(|host| u128::from(partition.syn_interval) != syn_intervals[host].as_micros())
                {
                    Some("lets SYNs go down at the wrong rate")
                } else {
                    None
                };
                if let Some(problem) = problem {
                    problems.push(format!(
                        "has a partition for {} that {problem}",
                        host_name(self.policy, key.host)
                    ));
                }
                used = used.max(end);
            }
            let blocks =
                block::TABLES.into_iter().filter(|table| table.is_in(Variant::new(self.policy.stateful)));
            problems.extend(blocks.filter_map(|table| self.wrong_block(switch, table)));
            findings
                .extend(problems.iter().map(|problem| self.finding_in_entries(Kind::Limit, switch, problem)));
        }
        findings
    }
}
