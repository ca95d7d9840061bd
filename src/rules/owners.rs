//! The prefixes whose owners each switch must know.
//!
//! A switch knows the prefixes of its own hosts and of their peers, and every longer prefix within
//! those. That is what keeps a stranger's address from falling through to a router. None of this
//! depends on the plan or on a host's quarantine, so neither can open a gap.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::Endpoint;
use crate::policy::{HostId, IdVec, Policy, SwitchId};

#[derive(Debug)]
pub struct Owner<'a> {
    pub prefix: IpNet,
    /// `None` if the prefix belongs to no host that the switch deals with.
    pub host: Option<Endpoint<'a>>,
}

/// The hosts that each switch deals with: its own, and their peers.
pub(super) fn known_hosts(policy: &Policy) -> IdVec<SwitchId, BTreeSet<HostId>> {
    let mut known = policy.switches.map(|_| BTreeSet::new());
    for (id, host) in policy.hosts.iter() {
        known[host.at.switch].insert(id);
    }
    for pair in policy.pairs.values() {
        let [first, second] = pair.hosts;
        known[policy.hosts[first].at.switch].insert(second);
        known[policy.hosts[second].at.switch].insert(first);
    }
    known
}

/// The owners that a switch needs if it deals with these hosts, in the order of their prefixes.
pub(super) fn among<'a>(policy: &'a Policy, known: &BTreeSet<HostId>) -> Vec<Owner<'a>> {
    let claims = known.iter().flat_map(|&host| policy.hosts[host].claims());
    let nested = BTreeMap::from_iter(claims.flat_map(|claim| policy.owners().within(claim)));
    let owner = |(prefix, host): (IpNet, &Option<HostId>)| {
        let host = host.filter(|host| known.contains(host)).map(|host| &policy.hosts[host]);
        Owner { prefix, host: host.map(|host| Endpoint::new(policy, host)) }
    };
    nested.into_iter().map(owner).collect()
}
