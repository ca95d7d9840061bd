//! Which switches remember the conversations of which subjects.

use std::collections::BTreeSet;

use super::Endpoint;
use crate::policy::{BackChannel, Policy, Role, SwitchId};

/// The memory that a switch sets aside for the conversations that one host opens.
#[derive(Debug)]
pub struct Room<'a> {
    pub switch: SwitchId,
    pub subject: Endpoint<'a>,
    pub connections: u32,
    /// The bits that the subject can choose in a SYN that goes down.
    pub syn_bits: u32,
}

/// A subject has a room at its own switch, and at the switch of each higher object that answers it
/// through `control`. Rooms do not depend on the plan, so that a lost path loses no conversation.
pub fn rooms(policy: &Policy) -> impl Iterator<Item = Room<'_>> {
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
    let syn_bits = policy.syn_bits();
    places.into_iter().map(move |(switch, subject)| {
        let (syn_bits, subject) = (syn_bits[subject], &policy.hosts[subject]);
        Room { switch, subject: Endpoint::of(subject), connections: subject.connections, syn_bits }
    })
}
