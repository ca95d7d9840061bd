//! Interprets a punted packet by the policy, as a request for an on-demand flow or as a denial to log.

use std::net::IpAddr;

use super::audit::{Denied, Pair};
use super::packet_in::Punt;
use crate::packet::{self, discovery};
use crate::pipeline::Reason;
use crate::plan::Plan;
use crate::policy::access::{Context, Packet};
use crate::policy::{HostId, PairId, Policy, SwitchPort};

pub fn pair(policy: &Policy, id: PairId) -> Pair {
    let pair = &policy.pairs[id];
    let [subject, object] = pair.hosts.map(|host| policy.hosts[host].name.clone());
    Pair { flow: policy.flow_name(&policy.flows[pair.flows[0]]).into_owned(), subject, object }
}

/// The host on the packet's ingress port, whatever its source address claims. On a shared port, the tag
/// tells the hosts apart, and after that only the MAC.
pub fn sender(policy: &Policy, punt: &Punt) -> Option<HostId> {
    let at = SwitchPort { switch: policy.switch_named(&punt.switch)?, port: punt.port };
    if let &[only] = policy.hosts_at(at) {
        return Some(only);
    }
    match Vec::from_iter(policy.hosts_on(at, packet::vlan_of(&punt.frame)))[..] {
        [only] => Some(only),
        ref hosts => {
            hosts.iter().copied().find(|&host| punt.frame.get(6..12) == Some(&policy.hosts[host].mac.0))
        }
    }
}

/// The pair and the sender, if this is a packet that an on-demand flow permits.
pub fn requested_pair(policy: &Policy, punt: &Punt) -> Option<(PairId, HostId)> {
    let (addresses, packet) = packet::read(&punt.frame)?;
    let from = sender(policy, punt).filter(|&host| policy.host_with(addresses.src_ip) == Some(host))?;
    let to = policy.host_with(addresses.dst_ip)?;
    // With state, the switch has already held a fragment against the first of its datagram.
    if policy.stateful && matches!(packet, Packet::Fragment(_)) && policy.may_send_data(from, to) {
        return Some((policy.pair_of(from, to).filter(|&pair| policy.pairs[pair].on_demand)?, from));
    }
    // With state, the switch has also found the connection of a segment that goes down a `control` back channel.
    let goes_down = || {
        let emptied = packet.with_flags(false, false);
        let mut contexts = [Context::OpenedBySender, Context::OpenedByReceiver].into_iter();
        let is_segment = policy.stateful && matches!(packet, Packet::Tcp { opens: false, .. });
        contexts.find_map(|context| policy.permits_in(context, from, to, emptied).ok().filter(|_| is_segment))
    };
    let flow = policy.may_leave(from, to, packet).or_else(goes_down)?;
    Some((policy.flows[flow].pair.filter(|&pair| policy.pairs[pair].on_demand)?, from))
}

/// Who tried to send what to whom, and which rule stopped it.
pub fn explain(policy: &Policy, plan: Option<&Plan>, punt: &Punt) -> Denied {
    let (target, from) = (discovery::target(&punt.frame), sender(policy, punt));
    let ip = packet::read(&punt.frame).filter(|_| target.is_none());
    // The subject's switch drops an unsolicited packet after the first hop has checked its source.
    let checked_source = ip
        .filter(|_| punt.reason == Reason::NoConversation)
        .and_then(|(addresses, _)| policy.host_with(addresses.src_ip));
    let from = from.or(checked_source);
    let dst_ip = ip.map(|(addresses, _)| addresses.dst_ip).or(target);
    let to = dst_ip.and_then(|ip| policy.host_with(ip));
    let name = |host: Option<HostId>, ip: Option<IpAddr>| {
        host.map(|host| policy.hosts[host].name.clone()).or(ip.map(|ip| ip.to_string()))
    };
    let mut denied = Denied {
        switch: punt.switch.to_string(),
        port: punt.port,
        from: name(
            from.or(ip.and_then(|(addresses, _)| policy.host_with(addresses.src_ip))),
            ip.map(|(addresses, _)| addresses.src_ip),
        ),
        to: name(to, dst_ip),
        packet: ip
            .map(|(_, packet)| summary(packet))
            .or(target.map(|ip| if ip.is_ipv4() { "arp" } else { "neighbour solicitation" }.to_owned())),
        to_address: dst_ip.filter(|&ip| to.is_some_and(|host| policy.hosts[host].ip() != ip)),
        rule: punt.reason.name(),
        reason: punt.reason.to_string(),
        line: None,
        file: None,
    };

    // Only these reasons need the policy to explain them. The others are clear as they stand.
    use Reason::*;
    let is_policy = matches!(
        punt.reason,
        NoFlow
            | NotPermitted
            | NotInLabel
            | NoCategory
            | OnDemand
            | ArpRefused
            | UnknownPort
            | NoConversation
    ) && !(policy.stateful && matches!(ip, Some((_, Packet::Fragment(_)))));
    if let (true, Some(from), Some(to)) = (is_policy, from, to) {
        // An ARP request is judged as if it were the TCP SYN that would follow it.
        let packet =
            ip.map_or(Packet::Tcp { src: 0, dst: 0, opens: true, payload: false }, |(_, packet)| packet);
        let unrouted =
            plan.zip(policy.pair_of(from, to)).filter(|(plan, pair)| plan.pairs[*pair].path().is_none());
        match policy.permits(from, to, packet) {
            Err(denial) if ip.is_some() || !policy.may_send(from, to) => {
                denied.rule = denial.rule();
                (denied.reason, denied.line) = denial.explain(policy);
                denied.file = denied.line.and_then(|line| policy.file_of(line));
            }
            _ => {
                if let Some(reason) = unrouted.and_then(|(plan, pair)| plan.reason(policy, pair)) {
                    (denied.rule, denied.reason) = ("flow_control", reason);
                }
            }
        }
    }
    denied
}

/// For example `tcp:22`. The source port is left out, so that repeated attempts count as the same denial.
fn summary(packet: Packet) -> String {
    match packet {
        Packet::Tcp { dst, .. } => format!("tcp:{dst}"),
        Packet::Udp { dst, .. } => format!("udp:{dst}"),
        Packet::Icmp { kind, .. } => format!("icmp:{kind}"),
        Packet::Icmpv6 { kind, .. } => format!("icmpv6:{kind}"),
        other => packet::describe(other),
    }
}
