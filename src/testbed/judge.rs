//! What the policy expects of the packets that `test` sends.
//!
//! The planner is asked for only two things that the policy leaves open: which flows it had no
//! capacity for, and which conflicts it chose. Neither can excuse a packet that the policy forbids.

use std::collections::BTreeSet;

use super::Journey;
use crate::packet::{Addresses, Probe, Step, tagged, untagged};
use crate::plan::{Outcome, Plan};
use crate::policy::access::{Packet, has_categories, is_cleared};
use crate::policy::{
    Conflicts, Family, HostId, Mac, PairId, Peer, Policy, SwitchId, SwitchPort, Vlan, expected,
};

/// A frame that must go nowhere.
pub struct Forgery {
    pub pair: (HostId, HostId),
    pub what: &'static str,
    pub at: SwitchPort,
    pub frame: Vec<u8>,
}

/// What the policy expects of packets from one host to another.
pub struct Judge<'a> {
    policy: &'a Policy,
    plan: &'a Plan,
    from: HostId,
    to: HostId,
    pair: Option<PairId>,
    /// Whether permitted packets must arrive.
    is_carried: bool,
}

impl<'a> Judge<'a> {
    pub fn new(policy: &'a Policy, plan: &'a Plan, (from, to): (HostId, HostId)) -> Self {
        let pair = policy.pair_of(from, to);
        let is_carried = pair.is_some_and(|pair| {
            let excuse_levels = policy.routing.conflicts == Conflicts::Minimize;
            !expected::is_on_demand(policy, &policy.pairs[pair])
                && plan.pairs[pair] != Outcome::NoCapacity
                && is_connected(policy, pair, excuse_levels)
        });
        Self { policy, plan, from, to, pair, is_carried }
    }

    fn may_see(&self, switch: SwitchId) -> bool {
        let (policy, Some(pair)) = (self.policy, self.pair) else { return false };
        let clearance = &policy.switches[switch].clearance;
        let label = &expected::path_label(policy, &policy.pairs[pair]);
        let is_waived = || {
            policy.routing.conflicts == Conflicts::Minimize
                && has_categories(clearance, label)
                && self.plan.pairs[pair].path().is_some_and(|path| path.switches.contains(&switch))
        };
        !policy.switches[switch].quarantined && (is_cleared(clearance, label) || is_waived())
    }

    pub fn ip(&self, packet: Packet, frame: &[u8], journey: &Journey) -> Option<String> {
        match self.policy.permits(self.from, self.to, packet) {
            Err(denial) if *journey != Journey::default() && !self.may_leave(packet) => {
                Some(format!("left the first switch, although {}", denial.explain(self.policy).0))
            }
            permitted => {
                let due = permitted.ok().map(|_| tagged(untagged(frame), self.policy.hosts[self.to].vlan));
                self.arrival(due.as_deref(), journey)
            }
        }
    }

    pub fn step(&self, step: &Step, journey: &Journey) -> Option<String> {
        if step.arrives.is_none() && *journey != Journey::default() && !self.may_leave(step.packet) {
            return Some("left the first switch, although the flow does not permit it".to_owned());
        }
        self.arrival(step.arrives.as_deref(), journey)
    }

    fn may_leave(&self, packet: Packet) -> bool {
        self.policy.may_leave(self.from, self.to, packet).is_some()
    }

    /// Judges a packet that must end as the frame `due`, or else be dropped.
    fn arrival(&self, due: Option<&[u8]>, journey: &Journey) -> Option<String> {
        let policy = self.policy;
        if let Some((at, _)) = journey.hops.iter().find(|(at, _)| !self.may_see(at.switch)) {
            return Some(format!(
                "was shown to `{}`, which is not cleared for it",
                policy.switches[at.switch].name
            ));
        }
        let problem = match (due, &journey.exits[..]) {
            _ if *journey == Journey::default() && !self.is_carried => return None,
            _ if !self.is_carried => "was forwarded, although its flow has no path",
            (None, []) => return None,
            (None, _) => "was delivered, although it is part of no conversation",
            (Some(_), []) => "was dropped, although it is permitted",
            (Some(frame), [(at, arrived)]) if *at == policy.hosts[self.to].at && arrived == frame => {
                return None;
            }
            (Some(_), _) => "arrived changed, or in the wrong place",
        };
        Some(problem.to_owned())
    }

    /// A request for each of the receiver's own addresses, from the sender's address of that family.
    pub fn requests(&self) -> impl Iterator<Item = Probe> {
        let (from, to) = (&self.policy.hosts[self.from], &self.policy.hosts[self.to]);
        to.own_ips().filter_map(move |dst_ip| {
            let src_ip = expected::asking_address(from, Family::of(dst_ip))?;
            Some(Probe::sent_by(from, Addresses { src_ip, dst_ip, ..Addresses::between(from, to) }, None))
        })
    }

    pub fn arp(&self, request: &Probe, journey: &Journey) -> Option<String> {
        let (policy, from) = (self.policy, &self.policy.hosts[self.from]);
        let is_peer = policy.may_send(self.from, self.to)
            && (self.is_carried
                || self.pair.is_some_and(|pair| expected::is_on_demand(policy, &policy.pairs[pair])));
        let is_due = !policy.arp_answers(self.from, request.addresses.dst_ip, |_| is_peer).is_empty();
        let problem = match &journey.exits[..] {
            exits if !journey.hops.is_empty() || exits.iter().any(|(at, _)| *at != from.at) => {
                "left the asker's port"
            }
            [] if is_due => "was not answered",
            [_, ..] if !is_due => "was answered, which gives the host away",
            _ => return None,
        };
        Some(problem.to_owned())
    }

    /// Spoofed and forged variants of a packet that is known to get through. All of them must be dropped.
    pub fn forgeries(&self, probe: &Probe, journey: &Journey) -> Vec<Forgery> {
        let policy = self.policy;
        let (from, genuine) = (&policy.hosts[self.from], probe.addresses);
        let forgery = |what, at, frame| Forgery { pair: (self.from, self.to), what, at, frame };
        let sent_as = |addresses| Probe { addresses, ..probe.clone() }.frame(0);
        let mut forgeries = vec![
            forgery("a spoofed IP", from.at, sent_as(Addresses { src_ip: genuine.dst_ip, ..genuine })),
            forgery(
                "a spoofed MAC",
                from.at,
                sent_as(Addresses { src_mac: Mac([2, 255, 255, 255, 255, 255]), ..genuine }),
            ),
        ];
        if !policy.has_only_plain_hosts() {
            let neighbours = policy.hosts_at(from.at).iter().map(|&host| policy.hosts[host].vlan);
            let tags: BTreeSet<_> =
                neighbours.chain([None, Some(Vlan::LAST)]).filter(|&vlan| vlan != from.vlan).collect();
            forgeries.extend(
                tags.into_iter()
                    .map(|vlan| forgery("a wrong tag", from.at, Probe { vlan, ..probe.clone() }.frame(0))),
            );
        }
        let ports = |switch| {
            policy.switches[switch]
                .ports
                .iter()
                .map(move |(&port, &peer)| (SwitchPort { switch, port }, peer))
        };
        let neighbour = ports(from.at.switch).find(|&(at, peer)| at != from.at && peer == Peer::Hosts);
        forgeries.extend(neighbour.map(|(at, _)| forgery("a neighbour's copy", at, sent_as(genuine))));
        forgeries.extend(
            journey
                .hops
                .first()
                .map(|(_, labelled)| forgery("a host's own label", from.at, labelled.clone())),
        );
        for (at, labelled) in &journey.hops {
            let is_low = |peer| matches!(peer, Peer::Link(link) if !self.may_see(policy.links[link].from(at.switch)[1].switch));
            let low = ports(at.switch).find(|&(_, peer)| is_low(peer));
            forgeries.extend(low.map(|(at, _)| forgery("a label from a low switch", at, labelled.clone())));
        }
        forgeries
    }
}

/// Whether the pair's hosts are connected by a path of switches that are cleared for its label.
fn is_connected(policy: &Policy, pair: PairId, excuse_levels: bool) -> bool {
    let pair = &policy.pairs[pair];
    let label = expected::path_label(policy, pair);
    let [from, to] = pair.hosts.map(|host| policy.hosts[host].at.switch);
    let (mut seen, mut stack) = (policy.switches.map(|_| false), vec![from]);
    while let Some(switch) = stack.pop() {
        let clearance = &policy.switches[switch].clearance;
        let is_cleared =
            has_categories(clearance, &label) && (excuse_levels || clearance.level >= label.level);
        if !is_cleared || std::mem::replace(&mut seen[switch], true) {
            continue;
        }
        stack.extend(policy.switches[switch].ports.values().filter_map(|&peer| match peer {
            Peer::Link(link) if expected::is_in_service(policy, link) => {
                Some(policy.links[link].from(switch)[1].switch)
            }
            _ => None,
        }));
    }
    seen[to] && pair.hosts.iter().all(|&host| !expected::is_isolated(policy, host))
}
