//! The prefixes whose owners each switch must know.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use crate::policy::{Host, IdVec, Policy, SwitchId};

/// For each switch, the host that owns each prefix, or `None` if that is no host that the switch deals with.
///
/// A switch knows the prefixes of its own hosts and of their peers, and every longer prefix within
/// those. That is what keeps a stranger's address from falling through to a router. None of this
/// depends on the plan or on a quarantine, so neither can open a gap.
pub fn owners(policy: &Policy) -> IdVec<SwitchId, BTreeMap<IpNet, Option<&Host>>> {
    let mut named = policy.switches.map(|_| BTreeSet::new());
    if policy.has_endpoints() {
        let own = policy.hosts.ids().map(|host| [host; 2]);
        let peers = policy.pairs.values().flat_map(|pair| [pair.hosts, [pair.hosts[1], pair.hosts[0]]]);
        own.chain(peers).for_each(|[local, host]| _ = named[policy.hosts[local].at.switch].insert(host));
    }
    named.map(|hosts| {
        let claims = hosts.iter().flat_map(|&host| policy.hosts[host].claims());
        let nested = claims.flat_map(|claim| policy.owners().within(claim));
        nested
            .map(|(prefix, owner)| {
                (prefix, owner.filter(|host| hosts.contains(host)).map(|host| &policy.hosts[host]))
            })
            .collect()
    })
}
