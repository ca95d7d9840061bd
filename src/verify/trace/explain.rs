//! Explains why a traced packet was delivered or dropped, in terms of the policy.

use super::frames::Frames;
use super::{Note, Request, Trace, Verdict};
use crate::packet::{self, discovery};
use crate::pipeline::Reason;
use crate::plan::Plan;
use crate::policy::access::{Context, DHCP_REQUEST, Denial, Packet, is_cleared};
use crate::policy::{Category, Family, HostId, Line, PairId, Policy, Refusal, expected};
use crate::verify::hosts::may_carry;
use crate::verify::journey::{End, Journey};

/// Why the policy stops a packet: the kind of rule, the reason, and the line.
type DenialReason = (&'static str, String, Option<Line>);

impl Trace {
    pub(super) fn conclude(
        &mut self,
        policy: &Policy,
        plan: &dyn Fn() -> Plan,
        request: &Request,
        frames: &Frames,
        journey: &Journey,
    ) {
        let (to, denial) = (policy.host_with(request.to), denial_reason(policy, request, frames));
        let pair = to.and_then(|to| policy.pair_of(request.from, to));
        let is_stripped =
            |frame| matches!(packet::read(frame), Some((_, Packet::Tcp { payload: false, .. })));
        match &journey.end {
            // The segment arrives, but what was asked about is its payload.
            End::Left(_, frame) if frames.is_rebuilt && request.payload > 0 && is_stripped(frame) => {
                self.at.clone_from(&policy.switches[journey.hops[0].at.switch].name);
                (self.rule, self.reason, self.line) = denial
                    .map_or((None, None, None), |(rule, reason, line)| (Some(rule), Some(reason), line));
                let text = "the payload is cut off, and a rebuilt segment goes on without it".to_owned();
                self.notes.push(Note::new(text, None));
            }
            End::Left(at, frame) => {
                if frames.is_rebuilt {
                    let text = "the first switch rebuilds the segment from its own state".to_owned();
                    self.notes.push(Note::new(text, None));
                }
                let meant = if request.packet.is_some() { to } else { Some(request.from) };
                let receiver =
                    policy.hosts_on(*at, packet::vlan_of(frame)).max_by_key(|&host| Some(host) == meant);
                self.verdict = Verdict::Delivered;
                self.at =
                    receiver.map_or_else(|| policy.port_name(*at), |host| policy.hosts[host].name.clone());
                self.answer =
                    discovery::answer(frame).filter(|_| request.packet.is_none()).map(|mac| mac.to_string());
                match denial {
                    Some((_, reason, line)) => {
                        self.disagree(format!("the policy forbids this packet: {reason}"), line)
                    }
                    None if receiver != meant => {
                        self.disagree(format!("the packet was not meant for `{}`", self.at), None)
                    }
                    None => self.notes.extend(to.zip(request.packet).and_then(|(to, packet)| {
                        next_packet_dropped(
                            policy,
                            if request.is_reply { to } else { request.from },
                            request.from,
                            to,
                            packet,
                        )
                    })),
                }
            }
            End::Returned(switch) => {
                self.reason =
                    Some(format!("it is in a loop, and comes back to `{}`", policy.switches[*switch].name));
                self.disagree("no route of a policy has a loop".to_owned(), None);
            }
            End::Dropped(reason) => {
                self.counter = reason.map(Reason::name);
                let may_leave = to
                    .zip(request.packet)
                    .and_then(|(to, packet)| policy.may_leave(request.from, to, packet));
                let is_early = denial.is_none()
                    || !journey.passed_first_switch()
                    || policy.stateful && may_leave.is_some();
                // A switch rebuilds only what a well-behaved TCP would send.
                let unusual = || {
                    let reason = "`control` passes no segment with these flags at this point of a connection";
                    (frames.is_rebuilt && request.flags.is_some())
                        .then(|| ("back_channel", reason.to_owned(), pair.map(|pair| line_of(policy, pair))))
                };
                // An answer is lost with its request, if the pair has no route.
                let is_cut_short =
                    self.conversation.iter().any(|earlier| earlier.verdict == Verdict::Dropped);
                let waiting = pair.is_some_and(|pair| expected::is_on_demand(policy, &policy.pairs[pair]));
                let cause = if is_cut_short && waiting { Some(Reason::OnDemand) } else { *reason };
                match denial.or_else(|| unrouted(policy, plan, pair?, cause?)).or_else(unusual) {
                    Some((rule, reason, line)) => {
                        (self.rule, self.reason, self.line) = (Some(rule), Some(reason), line)
                    }
                    None => {
                        self.reason = Some(reason.map_or_else(
                            || "no table gave it a port".to_owned(),
                            |reason| reason.to_string(),
                        ));
                        self.disagree(
                            "the policy permits this packet".to_owned(),
                            pair.map(|pair| line_of(policy, pair)),
                        );
                    }
                }
                if !is_early {
                    self.disagree("the first switch should have dropped it".to_owned(), None);
                }
            }
        }
        if let Some(pair) = pair.filter(|_| request.packet.is_some() && journey.passed_first_switch()) {
            self.note_low_switches(policy, pair, journey);
        }
    }

    fn note_low_switches(&mut self, policy: &Policy, pair: PairId, journey: &Journey) {
        let label = &expected::path_label(policy, &policy.pairs[pair]);
        for hop in &journey.hops {
            let switch = &policy.switches[hop.at.switch];
            if !may_carry(policy, hop.at.switch, label) {
                self.disagree(format!("`{}` is not cleared for this flow", switch.name), Some(switch.line));
            } else if switch.clearance.level < label.level {
                let (low, high) = (
                    policy.lattice.level_name(switch.clearance.level),
                    policy.lattice.level_name(label.level),
                );
                let text = format!(
                    "`{}` is {low} and the flow is {high}: a conflict, waived for this route",
                    switch.name
                );
                self.notes.push(Note::new(text, Some(switch.line)));
            }
        }
    }

    fn disagree(&mut self, text: String, line: Option<Line>) {
        self.agrees_with_policy = false;
        self.notes.push(Note::new(text, line));
    }
}

fn denial_reason(policy: &Policy, request: &Request, frames: &Frames) -> Option<DenialReason> {
    let (from, to) = (request.from, policy.host_with(request.to));
    let sender = &policy.hosts[from];
    let packet = match request.packet {
        Some(DHCP_REQUEST) if sender.dhcp && request.to.is_ipv4() && !expected::is_isolated(policy, from) => {
            return Some((
                "dhcp",
                format!("`{}` has `dhcp`, so `mlsnet serve` answers this", sender.name),
                Some(sender.line),
            ));
        }
        Some(packet) if !packet.exists_in(Family::of(request.to)) => {
            return Some((
                "category",
                format!("in IPv6, {} is an extension header or has no meaning", packet.protocol()),
                None,
            ));
        }
        Some(packet) if frames.parts.len() > 1 && !policy.stateful => Packet::Fragment(packet.protocol()),
        Some(packet) => packet,
        None if to.is_some_and(|to| {
            to != from
                && policy.hosts[to].has_ip(request.to)
                && expected::are_neighbours(&policy.hosts[to], sender)
        }) =>
        {
            return Some((
                "no_flow",
                "the two share a port and a VLAN, so the other host answers for itself".to_owned(),
                None,
            ));
        }
        None if !policy.arp_answers(from, request.to, |peer| policy.may_send(from, peer)).is_empty() => {
            return None;
        }
        None if expected::is_isolated(policy, from) => {
            return Some(denied(policy, Denial::Quarantined(from)));
        }
        None if !sender.label.categories.contains(Category::ARP) => {
            return Some((
                "category",
                format!("`{}` lacks the category `ARP`", sender.name),
                Some(sender.line),
            ));
        }
        None => {
            let reason =
                format!("`{}` may resolve only its gateway and the hosts that it may send to", sender.name);
            return Some(("no_flow", reason, None));
        }
    };
    let Some(to) = to else {
        return Some(("no_flow", format!("no host has the address {}", request.to), None));
    };
    let denial = policy.permits_in(frames.context, from, to, packet).err()?;
    let (rule, reason, line) = denied(policy, denial);
    // A glob passes over the pairs that the lattice refuses, so the labels may be the real cause.
    let refusal = [(from, to), (to, from)]
        .into_iter()
        .find(|&(from, to)| !is_cleared(&policy.hosts[to].label, &policy.hosts[from].label));
    let reason = if policy.hosts[to].has_ip(request.to) {
        reason
    } else {
        format!("{} is behind `{}`, and {reason}", request.to, policy.hosts[to].name)
    };
    Some(match refusal.filter(|_| matches!(denial, Denial::NoFlow)) {
        Some((from, to)) => (
            rule,
            format!("{reason}, and {}", Refusal { from, to }.explain(policy)),
            Some(policy.hosts[to].line),
        ),
        None => (rule, reason, line),
    })
}

fn denied(policy: &Policy, denial: Denial) -> DenialReason {
    let (reason, line) = denial.explain(policy);
    (denial.rule(), reason, line)
}

fn line_of(policy: &Policy, pair: PairId) -> Line {
    policy.specs[policy.flows[policy.pairs[pair].flows[0]].spec].line
}

/// Why a permitted pair has no route, if that is why the switch dropped the packet.
fn unrouted(policy: &Policy, plan: &dyn Fn() -> Plan, pair: PairId, reason: Reason) -> Option<DenialReason> {
    let (rule, reason) = match reason {
        Reason::OnDemand if expected::is_on_demand(policy, &policy.pairs[pair]) => (
            "on_demand",
            "the flow is `on_demand`, and has no route until `mlsnet serve` installs one".to_owned(),
        ),
        Reason::NoFlow | Reason::ArpRefused => {
            let plan = Some(plan()).filter(|plan| plan.pairs[pair].path().is_none())?;
            ("no_route", format!("the flow has no route: {}", plan.reason(policy, pair)?))
        }
        _ => return None,
    };
    Some((rule, reason, Some(line_of(policy, pair))))
}

/// A note on the first later packet of the conversation that the policy would drop, such as the
/// data after a TCP handshake or the reply to a request.
fn next_packet_dropped(
    policy: &Policy,
    subject: HostId,
    from: HostId,
    to: HostId,
    packet: Packet,
) -> Option<Note> {
    let segment = |src, dst, payload| Packet::Tcp { src, dst, opens: false, payload };
    let rest = match packet {
        Packet::Tcp { src, dst, .. } => vec![
            (to, from, segment(dst, src, false), "acknowledgements"),
            (from, to, segment(src, dst, true), "data"),
            (to, from, segment(dst, src, true), "data"),
        ],
        Packet::Udp { src, dst } => vec![(to, from, Packet::Udp { src: dst, dst: src }, "an answer")],
        Packet::Icmp { kind: 8, .. } | Packet::Icmpv6 { kind: 128, .. } => {
            vec![(to, from, packet.answer()?, "the echo reply")]
        }
        _ => Vec::new(),
    };
    rest.into_iter().find_map(|(from, to, packet, what)| {
        let context = if from == subject { Context::OpenedBySender } else { Context::OpenedByReceiver };
        let (reason, line) = policy.permits_in(context, from, to, packet).err()?.explain(policy);
        let text = format!(
            "{what} from `{}` to `{}` would be dropped: {reason}",
            policy.hosts[from].name, policy.hosts[to].name
        );
        Some(Note::new(text, line))
    })
}
