//! Checks the tables that give each address its owner.
//!
//! The other checks try one address of each host, and trust that its other addresses fare alike. That
//! holds if the tables agree with the policy on every address. An owner can change only where a prefix
//! begins or ends, so one address from each range between those points settles it.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::addresses::placeholders;
use super::report::host_name;
use super::senders::Sender;
use super::{Finding, Kind, Verifier};
use crate::packet::{Addresses, Probe};
use crate::pipeline::tables::{admit, deliver, owner};
use crate::pipeline::{Table, Variant};
use crate::policy::{Family, HostUid, Port, PrefixMap, SwitchId, SwitchPort, successor};

impl Verifier<'_> {
    pub(super) fn owners(&self, senders: &[Sender]) -> Vec<Finding> {
        let switches = Vec::from_iter(self.entries.ids());
        let variant = Variant::new(self.policy.stateful);
        let check = |&switch: &SwitchId| {
            owner::TABLES
                .into_iter()
                .filter(move |table| table.is_in(variant))
                .flat_map(move |table| self.check_owners(switch, table, senders))
        };
        switches.par_iter().flat_map_iter(check).collect()
    }

    /// The hosts that the switch's other entries compare with the result of `table`.
    fn hosts_in_use(&self, switch: SwitchId, table: Table) -> FxHashSet<HostUid> {
        let keys = self.entries[switch].keys().filter_map(|key| match key.table {
            Table::Admit => key.of(key.table).map(|key: admit::Match| [key.src_host, key.dst_host]),
            Table::Deliver => key.of(key.table).map(|key: deliver::Match| [key.src_host, key.dst_host]),
            _ => None,
        });
        keys.map(|ends| ends[usize::from(table == Table::DestinationOwner)]).collect()
    }

    fn check_owners(&self, switch: SwitchId, table: Table, senders: &[Sender]) -> Vec<Finding> {
        let (policy, in_use) = (self.policy, self.hosts_in_use(switch, table));
        let rows = table.rows::<owner::Match, owner::OwnedBy>(&self.entries[switch]);
        let mut installed = Vec::from_iter(
            rows.filter_map(|(key, action)| Some((key.addresses()?, key.prefix.prefix_len(), action))),
        );
        // Several short prefixes can each cover all of IPv4, and the longest of them wins.
        installed.sort_by_key(|&(_, length, _)| length);
        let found: PrefixMap<_> = installed.iter().map(|(prefix, _, action)| (*prefix, action)).collect();
        let claims =
            in_use.iter().filter_map(|&uid| policy.host_of(uid)).flat_map(|host| policy.hosts[host].claims());
        let outer: BTreeSet<IpNet> = installed.iter().map(|&(prefix, ..)| prefix).chain(claims).collect();
        let nested = outer
            .iter()
            .flat_map(|&prefix| policy.owners().within(prefix).map(|(inner, _)| inner).chain([prefix]));
        let starts: BTreeSet<IpAddr> = nested
            .flat_map(|prefix| [Some(prefix.network()), successor(prefix.broadcast())])
            .flatten()
            .collect();

        // One finding for each way in which the table is wrong, at the first address that shows it.
        let mut wrong = FxHashMap::default();
        for ip in starts {
            let entry = found.longest_match(ip).filter(|entry| in_use.contains(&entry.uid));
            let taken = entry.map(|entry| entry.uid);
            let right =
                policy.host_with(ip).map(|host| policy.hosts[host].uid).filter(|uid| in_use.contains(uid));
            if taken != right {
                wrong.entry((taken, right)).or_insert(ip);
            }
        }
        let mut wrong = Vec::from_iter(wrong);
        wrong.sort_by_key(|&(_, ip)| ip);
        wrong
            .into_iter()
            .map(|((taken, right), ip)| self.wrong_owner(switch, table, ip, [taken, right], senders))
            .collect()
    }

    fn wrong_owner(
        &self,
        switch: SwitchId,
        table: Table,
        ip: IpAddr,
        [taken, right]: [Option<HostUid>; 2],
        senders: &[Sender],
    ) -> Finding {
        let (policy, is_source) = (self.policy, table != Table::DestinationOwner);
        let name = |uid| host_name(policy, uid);
        let truth = policy.host_with(ip).map_or("no host".to_owned(), |host| name(policy.hosts[host].uid));
        let (kind, what) = match (taken, is_source) {
            (Some(uid), true) if table == Table::QuotedOwner => {
                (Kind::Forgery, format!("lets {} send errors about {ip}", name(uid)))
            }
            (Some(uid), true) => (Kind::Forgery, format!("lets {} send from {ip}", name(uid))),
            (Some(uid), false) => (Kind::Leak, format!("takes packets for {ip} to {}", name(uid))),
            (None, _) => {
                (Kind::Lost, format!("drops packets {} {ip}", if is_source { "from" } else { "for" }))
            }
        };
        let message = format!("`{}` {what}, which {truth} owns", policy.switches[switch].name);

        // The packet that shows it is a permitted one of the same host's, with this address put in.
        let concerns = |sender: &&Sender| {
            let edges = [sender.from, sender.to].map(|host| host.map(|host| policy.hosts[host].at.switch));
            let uid = if is_source { sender.key.src_host } else { sender.key.dst_host };
            taken.or(right) == Some(uid)
                && edges.contains(&Some(switch))
                && sender.sample.addresses.family() == Family::of(ip)
        };
        let anywhere =
            || Probe::bare(SwitchPort { switch, port: Port(0) }, placeholders(Family::of(ip)), None);
        let mut probe = senders.iter().find(concerns).map_or_else(anywhere, |sender| sender.sample.clone());
        let Addresses { src_ip, dst_ip, .. } = &mut probe.addresses;
        *(if is_source { src_ip } else { dst_ip }) = ip;
        self.finding((kind, switch, message), &probe, &self.network.simulator().follow(&probe))
    }
}
