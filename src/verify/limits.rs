//! Checks rates and rooms. No single packet shows these, so they are read from the entries.

use rustc_hash::FxHashMap;

use super::addresses::PLACEHOLDERS;
use super::senders::{Sender, Status};
use super::{Finding, Kind, Verifier};
use crate::packet::Probe;
use crate::pipeline::Table;
use crate::pipeline::tables::{admit, block, limit, room};
use crate::policy::{Port, SwitchId, SwitchPort, expected};

impl Verifier<'_> {
    /// Each direction that has a route must be held to its pair's limit, and to no other.
    pub(super) fn limits(&self, senders: &[Sender]) -> Vec<Finding> {
        let is_unlimited = |entries| Table::Limit.entries(entries).next().is_none();
        if !expected::has_any_rate(self.policy) && self.entries.values().all(is_unlimited) {
            return Vec::new();
        }
        let check = |sender: &Sender| {
            let (policy, Status::Carried(journey, _)) = (self.policy, &sender.status) else { return None };
            let (at, admit::Match { src_ip, dst_ip, .. }) = (sender.sample.at.switch, sender.key.clone());
            let (from, to) = sender.from.zip(sender.to)?;
            let wanted = expected::pair_rate(policy, &policy.pairs[policy.pair_of(from, to)?]);
            let found = self.entries[at].get(&Table::Limit.key(&limit::Match { src_ip, dst_ip }));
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

    /// Whether each of two switches has a room for each of two hosts. It is part of a sender's case key.
    pub(super) fn rooms_of(&self, switches: [SwitchId; 2], key: &admit::Match) -> [[bool; 2]; 2] {
        let has = |switch: SwitchId, host_ip| {
            self.entries[switch].contains_key(&Table::SenderRoom.key(&room::Match { host_ip }))
        };
        switches.map(|switch| [key.src_ip, key.dst_ip].map(|ip| self.policy.stateful && has(switch, ip)))
    }

    /// Each tagged host needs a block of the memory of fragments that only its own segment uses.
    fn wrong_fragment_block(&self, switch: SwitchId) -> Option<String> {
        let (policy, mut users) = (self.policy, FxHashMap::default());
        let hosts = policy.switches[switch]
            .ports
            .keys()
            .flat_map(|&port| policy.hosts_at(SwitchPort { switch, port }));
        let mut lacking = None;
        for host in hosts
            .filter(|&&host| policy.stateful && !expected::is_isolated(policy, host))
            .map(|&host| &policy.hosts[host])
        {
            let entry =
                self.entries[switch].get(&Table::FragmentBlock.key(&block::Match { host_ip: host.key }));
            let lent = entry.and_then(|action| action.get()).map(|block::BlockAt { block }| block);
            match host
                .vlan
                .map_or(Some(host.at.port), |_| lent)
                .map(|block| *users.entry(block).or_insert(host))
            {
                Some(user) if expected::are_neighbours(user, host) => {}
                Some(user) => {
                    return Some(format!(
                        "keeps the fragments of `{}` and `{}` together",
                        user.name, host.name
                    ));
                }
                None => lacking = Some(format!("has no place for the fragments of `{}`", host.name)),
            }
        }
        lacking
    }

    /// Each room must hold its host's `connections`, lie within the register, and share no cell with another.
    pub(super) fn rooms(&self, cells: usize) -> Vec<Finding> {
        let mut findings = Vec::new();
        let syn_intervals = expected::syn_intervals(self.policy);
        for (switch, entries) in self.entries.iter() {
            let [mut rooms, twins] =
                room::TABLES.map(|table| Vec::from_iter(table.rows::<room::Match, room::RoomAt>(entries)));
            let mut problems =
                Vec::from_iter((rooms != twins).then(|| "has two tables of rooms that differ".to_owned()));
            rooms.sort_by_key(|(_, room)| room.first_cell);
            let mut used = 0;
            for (room::Match { host_ip }, room) in rooms {
                let (slots, host) = (u64::from(room.mask) + 1, self.policy.host_keyed(host_ip));
                let problem = if room.cells().start < used {
                    Some("overlaps another")
                } else if room.cells().end > cells {
                    Some("ends beyond the register")
                } else if host.is_some_and(|host| self.policy.hosts[host].connections != room.connections)
                    || !slots.is_power_of_two()
                    || slots < 4 * u64::from(room.connections)
                {
                    Some("does not fit the host's `connections`")
                } else if host
                    .is_some_and(|host| u128::from(room.syn_interval) != syn_intervals[host].as_micros())
                {
                    Some("lets SYNs go down at the wrong rate")
                } else {
                    None
                };
                problems.extend(problem.map(|problem| format!("has a room for {host_ip} that {problem}")));
                used = used.max(room.cells().end);
            }
            problems.extend(self.wrong_fragment_block(switch));
            let probe = Probe::bare(SwitchPort { switch, port: Port(0) }, PLACEHOLDERS, None);
            findings.extend(problems.into_iter().map(|problem| {
                let message = format!("`{}` {problem}", self.policy.switches[switch].name);
                self.finding((Kind::Limit, switch, message), &probe, &self.network.simulator().step(&probe))
            }));
        }
        findings
    }
}
