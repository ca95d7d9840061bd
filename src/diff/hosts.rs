//! What changes for hosts apart from their flows: the addresses that they own, their tags, and DHCP.
//!
//! A prefix that changes hands changes who can reach it, even if no flow changes.

use std::collections::BTreeSet;

use ipnet::IpNet;
use serde::Serialize;

use crate::policy::{Host, Policy};

#[derive(Debug, Serialize)]
pub struct HostChange {
    pub host: String,
    pub message: String,
}

pub fn changes(old: &Policy, new: &Policy) -> Vec<HostChange> {
    let mut changes = Vec::new();
    // With one address to a host, the flows that are gained and lost say it all.
    if old.has_only_plain_hosts() && new.has_only_plain_hosts() {
        return changes;
    }
    for host in new.hosts.values() {
        let Some(was) = old.host_named(&host.name).map(|id| &old.hosts[id]) else { continue };
        let (name, [before, after]) = (&host.name, [place(old, was), place(new, host)]);
        let moved = (before != after).then(|| format!("`{name}` moves from {before} to {after}"));
        let dhcp = (was.dhcp != host.dhcp)
            .then(|| format!("`{name}` {} DHCP", if host.dhcp { "gains" } else { "loses" }));
        changes
            .extend(moved.into_iter().chain(dhcp).map(|message| HostChange { host: name.clone(), message }));
    }
    let claims: BTreeSet<_> = old.hosts.values().chain(new.hosts.values()).flat_map(Host::claims).collect();
    for prefix in claims {
        let [was, is] = [old, new].map(|policy| owner(policy, prefix));
        let quoted = |name: Option<&str>| name.map_or("nobody".to_owned(), |name| format!("`{name}`"));
        if let Some(host) = was.or(is).filter(|_| was != is) {
            let message = format!("{prefix} goes from {} to {}", quoted(was), quoted(is));
            changes.push(HostChange { host: host.to_owned(), message });
        }
    }
    changes
}

fn place(policy: &Policy, host: &Host) -> String {
    policy.port_name(host.at) + &host.vlan.map(|vlan| format!(" in VLAN {vlan}")).unwrap_or_default()
}

/// The host that owns a prefix, apart from the longer prefixes within it.
fn owner(policy: &Policy, prefix: IpNet) -> Option<&str> {
    let mut covering = std::iter::successors(Some(prefix), IpNet::supernet);
    let host = (*covering.find_map(|prefix| policy.owners().get(prefix))?)?;
    Some(&policy.hosts[host].name)
}
