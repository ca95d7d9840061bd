//! Which switches remember the conversations of which subjects.

use std::collections::BTreeSet;

use super::Endpoint;
use crate::policy::{BackChannel, Family, HostId, IdVec, Policy, Role, SwitchId};

/// The memory that a switch sets aside for the conversations that one host opens.
#[derive(Debug)]
pub struct Partition<'a> {
    pub subject: Endpoint<'a>,
    pub connections: u32,
    /// The bits that the subject can choose in a SYN that goes down.
    pub syn_bits: u32,
}

/// A subject has a partition at its own switch, and at the switch of each higher object that answers it
/// through `control`. Partitions do not depend on the plan, so that a lost path loses no conversation.
pub(super) fn partitions(policy: &Policy) -> IdVec<SwitchId, Vec<Partition<'_>>> {
    let mut places = BTreeSet::new();
    for flow in policy.flows.values().filter(|flow| policy.stateful && flow.pair.is_some()) {
        if policy.is_cut_off(flow.subject) || policy.is_cut_off(flow.object) {
            continue;
        }
        places.insert((policy.hosts[flow.subject].at.switch, flow.subject));
        if flow.role == Role::Receiver && policy.specs[flow.spec].back_channel == BackChannel::Control {
            places.insert((policy.hosts[flow.object].at.switch, flow.subject));
        }
    }
    let syn_bits = syn_bits(policy);
    let mut partitions = policy.switches.map(|_| Vec::new());
    for (switch, subject) in places {
        let host = &policy.hosts[subject];
        partitions[switch].push(Partition {
            subject: Endpoint::new(policy, host),
            connections: host.connections,
            syn_bits: syn_bits[subject],
        });
    }
    partitions
}

/// For each host, the bits that it can choose in a SYN that it sends down a `control` back channel:
/// its two ports, and one of all the pairs of addresses that it has with the object.
fn syn_bits(policy: &Policy) -> IdVec<HostId, u32> {
    const PORT_BITS: u32 = 32;
    let addresses = |host: HostId, family| {
        let claims = policy.hosts[host].claims().filter(|claim| Family::of(claim.addr()) == family);
        claims.map(|claim| f64::from(claim.max_prefix_len() - claim.prefix_len()).exp2()).sum::<f64>()
    };
    let sizes = policy
        .hosts
        .ids()
        .map(|host| Family::ALL.map(|family| addresses(host, family)))
        .collect::<IdVec<HostId, _>>();
    let mut bits = policy.hosts.map(|_| PORT_BITS);
    let feeds = policy.flows.values().filter(|flow| flow.role == Role::Provider);
    for flow in feeds.filter(|flow| policy.has_control_channel(flow)) {
        let pairs: f64 =
            sizes[flow.subject].iter().zip(sizes[flow.object]).map(|(ours, theirs)| ours * theirs).sum();
        bits[flow.subject] = bits[flow.subject].max(PORT_BITS + pairs.log2().ceil() as u32);
    }
    bits
}
