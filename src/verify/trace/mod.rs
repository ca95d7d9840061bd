//! One packet through the tables, hop by hop, and what the policy says of its fate.

mod explain;
mod frames;
mod hops;
mod spec;

use std::net::IpAddr;

use serde::Serialize;

pub use hops::{Label, Lookup, TracedSwitch};
pub use spec::{Flags, Spec};

use super::NetworkError;
use super::journey::End;
use super::network::Network;
use crate::packet;
use crate::pipeline::{Entries, Program};
use crate::plan::Plan;
use crate::policy::access::Packet;
use crate::policy::{HostId, IdVec, Line, Policy, SwitchId};
use frames::Frames;

/// The packet to trace.
pub struct Request {
    pub from: HostId,
    /// An address that `from` owns, of the same family as `to`.
    pub source: IpAddr,
    pub to: IpAddr,
    /// `None` is an ARP request or a neighbour solicitation.
    pub packet: Option<Packet>,
    pub payload: usize,
    pub flags: Option<Flags>,
    /// Whether the other host is the one that opens the conversation.
    pub is_reply: bool,
    /// Whether to leave out the earlier packets of the conversation.
    pub is_unsolicited: bool,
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
    /// The included file that has that line, unless the policy's own file does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The kind of rule that applies.
    pub rule: Option<&'static str>,
    /// The cell of the switch's drop counter.
    pub counter: Option<&'static str>,
    /// False if the tables treat the packet differently from what the policy says.
    pub agrees_with_policy: bool,
    pub from: String,
    pub packet: String,
    /// The MAC in the reply to an ARP request or a neighbour solicitation.
    pub answer: Option<String>,
    /// The earlier packets of the conversation, which left state in the switches.
    pub conversation: Vec<Earlier>,
    pub hops: Vec<TracedSwitch>,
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
pub struct Earlier {
    pub from: String,
    pub packet: String,
    pub verdict: Verdict,
}

#[derive(Debug, Serialize)]
pub struct Note {
    pub text: String,
    pub line: Option<Line>,
    /// The included file that has that line, unless the policy's own file does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
}

impl Note {
    fn new(text: String, line: Option<Line>) -> Self {
        Self { text, line, file: None }
    }
}

/// `plan` is asked only why a permitted pair has no route.
pub fn trace(
    policy: &Policy,
    program: &Program,
    entries: &IdVec<SwitchId, Entries>,
    plan: &dyn Fn() -> Plan,
    request: &Request,
) -> Result<Trace, NetworkError> {
    let (network, from) = (Network::new(policy, program, entries)?, &policy.hosts[request.from]);
    let (frames, mut simulator) = (Frames::new(policy, request), network.simulator());
    (simulator.watching, simulator.remembers) = (true, true);
    let play = |step: &packet::Step| {
        let sender = &policy.hosts[step.from];
        let arrives = matches!(simulator.follow_frame(sender.at, step.frame.clone()).end, End::Left(..));
        let verdict = if arrives { Verdict::Delivered } else { Verdict::Dropped };
        Earlier { from: sender.name.clone(), packet: step.what.to_owned(), verdict }
    };
    let conversation = frames.before.iter().map(play).collect();
    // The trace is that of the first fragment that is lost, or else of the first.
    let mut journeys: Vec<_> =
        frames.parts.iter().map(|part| simulator.follow_frame(from.at, part.clone())).collect();
    let journey = journeys
        .swap_remove(journeys.iter().position(|journey| !matches!(journey.end, End::Left(..))).unwrap_or(0));

    let mut trace = Trace {
        verdict: Verdict::Dropped,
        at: policy.switches[journey.last_switch()].name.clone(),
        reason: None,
        line: None,
        file: None,
        rule: None,
        counter: None,
        agrees_with_policy: true,
        from: from.name.clone(),
        packet: frames.description.clone(),
        conversation,
        answer: None,
        hops: hops::hops(&network, &journey),
        notes: Vec::new(),
    };
    trace.conclude(policy, plan, request, &frames, &journey);
    let file_of = |line: Option<Line>| policy.file_of(line?);
    trace.file = file_of(trace.line);
    trace.notes.iter_mut().for_each(|note| note.file = file_of(note.line));
    Ok(trace)
}
