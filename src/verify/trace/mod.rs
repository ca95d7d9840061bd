//! One packet through the tables, hop by hop, and what the policy says of its fate.

mod explain;
mod hops;
mod spec;

use std::net::Ipv4Addr;

use serde::Serialize;

pub use hops::{Hop, Label, Lookup};
pub use spec::Spec;

use super::NetworkError;
use super::network::{Network, PLACEHOLDERS, Probe};
use crate::packet::Addresses;
use crate::pipeline::{Entries, Program};
use crate::plan::Plan;
use crate::policy::access::Packet;
use crate::policy::{HostId, IdVec, Line, Policy, SwitchId};

/// The packet to trace.
pub struct Request {
    pub from: HostId,
    pub to: Ipv4Addr,
    /// `None` is an ARP request.
    pub packet: Option<Packet>,
    pub payload: usize,
}

#[derive(Debug, Serialize)]
pub struct Trace {
    pub verdict: Verdict,
    /// The switch that drops the packet, or the host that gets it.
    pub at: String,
    /// Why it is dropped, in the policy's words.
    pub reason: Option<String>,
    /// The line of the policy that is responsible.
    pub line: Option<Line>,
    /// The kind of rule that applies.
    pub rule: Option<&'static str>,
    /// The cell of the switch's drop counter.
    pub counter: Option<&'static str>,
    /// False if the tables treat the packet differently from what the policy says.
    pub agrees_with_policy: bool,
    pub from: String,
    pub packet: String,
    /// The MAC in the reply to an ARP request.
    pub answer: Option<String>,
    pub hops: Vec<Hop>,
    /// What would stop the rest of the conversation.
    pub notes: Vec<Note>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Delivered,
    Dropped,
}

#[derive(Debug, Serialize)]
pub struct Note {
    pub text: String,
    pub line: Option<Line>,
}

/// `plan` is asked only why a permitted pair has no route.
pub fn trace(
    policy: &Policy,
    program: &Program,
    entries: &IdVec<SwitchId, Entries>,
    plan: &dyn Fn() -> Plan,
    question: &Request,
) -> Result<Trace, NetworkError> {
    let (network, from) = (Network::new(policy, program, entries)?, &policy.hosts[question.from]);
    let addresses = Addresses { src_mac: from.mac, src_ip: from.ip, dst_ip: question.to, ..PLACEHOLDERS };
    let probe = Probe { at: from.at, addresses, packet: question.packet, header: None };
    let frame = probe.frame_with(&vec![0; question.payload], network.width);
    let mut simulator = network.simulator();
    simulator.watching = true;
    let journey = simulator.follow_frame(from.at, frame);

    let mut trace = Trace {
        verdict: Verdict::Dropped,
        at: policy.switches[journey.last_switch()].name.clone(),
        reason: None,
        line: None,
        rule: None,
        counter: None,
        agrees_with_policy: true,
        from: from.name.clone(),
        packet: probe.describe(),
        answer: None,
        hops: hops::hops(&network, &journey),
        notes: Vec::new(),
    };
    trace.conclude(policy, plan, question, &journey);
    Ok(trace)
}
