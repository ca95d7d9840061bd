//! Sends probes through a loaded testbed, and compares what happens with what the policy permits.
//!
//! The planner is asked for only two things that the policy leaves open: which flows it had no
//! capacity for, and which conflicts it chose. Neither can excuse a packet that the policy forbids.

use std::collections::BTreeMap;

use serde::Serialize;

use super::probes::Selection;
use super::{Journey, Testbed, TestbedError};
use crate::packet::{self, Addresses, Probe};
use crate::plan::{Outcome, Plan};
use crate::policy::access::{Packet, has_categories, is_cleared};
use crate::policy::{Conflicts, HostId, Mac, PairId, Peer, Policy, SwitchId, SwitchPort};

/// The most that one host got through to another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Reach {
    Nothing,
    /// Only TCP segments without payload.
    Control,
    Data,
}

#[derive(Debug, Clone)]
pub struct Mismatch {
    pub from: HostId,
    pub to: HostId,
    pub packet: String,
    pub problem: String,
}

#[derive(Debug, Default)]
pub struct TestResults {
    pub reach: BTreeMap<(HostId, HostId), Reach>,
    pub mismatches: Vec<Mismatch>,
    pub probes: usize,
    /// How many of the probes had a spoofed source or a forged label.
    pub forgeries: usize,
    pub is_sample: bool,
    /// How many permitted directions between two hosts the sample left out.
    pub untried: usize,
}

/// A frame that must go nowhere.
struct Forgery {
    pair: (HostId, HostId),
    what: &'static str,
    at: SwitchPort,
    frame: Vec<u8>,
}

impl TestResults {
    pub async fn run(
        testbed: &Testbed,
        policy: &Policy,
        plan: &Plan,
        budget: usize,
        seed: u64,
    ) -> Result<Self, TestbedError> {
        let Selection { pairs, untried, is_sample } = Selection::new(policy, budget, seed);
        let mut results = Self { is_sample, untried, ..Self::default() };
        let frame = |(from, to): (HostId, HostId), packet| {
            unlabelled(Probe::between(&policy.hosts[from], &policy.hosts[to], packet))
        };
        for flow in policy.wrongly_refused() {
            let problem = "is refused, although the lattice permits it".to_owned();
            results.note((flow.subject, flow.object), || "the flow".to_owned(), Some(problem));
        }
        let mut frames = Vec::new();
        for (&pair, packets) in &pairs {
            let with_arp = packets.iter().copied().map(Some).chain([None]);
            frames.extend(with_arp.map(|packet| (policy.hosts[pair.0].at, frame(pair, packet))));
        }
        let journeys = testbed.send(frames).await?;

        let (mut forgeries, mut rest) = (Vec::new(), &journeys[..]);
        for (&pair, packets) in &pairs {
            let journeys = rest.split_off(..=packets.len()).unwrap_or_default();
            let judge = Judge::new(policy, plan, pair);
            let mut reach = Reach::Nothing;
            for (&packet, journey) in packets.iter().zip(journeys) {
                results.note(
                    pair,
                    || packet::describe(packet),
                    judge.ip(packet, &frame(pair, Some(packet)), journey),
                );
                if journey.exits.is_empty() {
                    continue;
                }
                if reach == Reach::Nothing && packets.len() > 1 {
                    forgeries.extend(judge.forgeries(packet, journey));
                }
                reach = reach.max(if matches!(packet, Packet::Tcp { payload: false, .. }) {
                    Reach::Control
                } else {
                    Reach::Data
                });
            }
            results.note(pair, || "arp".to_owned(), journeys.last().and_then(|journey| judge.arp(journey)));
            results.reach.insert(pair, reach);
        }

        results.forgeries = forgeries.len();
        let journeys =
            testbed.send(forgeries.iter().map(|forgery| (forgery.at, forgery.frame.clone()))).await?;
        for (forgery, journey) in forgeries.iter().zip(journeys) {
            let passed =
                (journey != Journey::default()).then(|| format!("passed {}", policy.port_name(forgery.at)));
            results.note(forgery.pair, || forgery.what.to_owned(), passed);
        }
        Ok(results)
    }

    fn note(
        &mut self,
        (from, to): (HostId, HostId),
        packet: impl FnOnce() -> String,
        problem: Option<String>,
    ) {
        self.probes += 1;
        self.mismatches.extend(problem.map(|problem| Mismatch { from, to, packet: packet(), problem }));
    }
}

fn unlabelled(probe: Probe) -> Vec<u8> {
    probe.frame(0)
}

/// What the policy expects of packets from one host to another.
struct Judge<'a> {
    policy: &'a Policy,
    plan: &'a Plan,
    from: HostId,
    to: HostId,
    pair: Option<PairId>,
    /// Whether permitted packets must arrive.
    is_carried: bool,
}

impl<'a> Judge<'a> {
    fn new(policy: &'a Policy, plan: &'a Plan, (from, to): (HostId, HostId)) -> Self {
        let pair = policy.pair_of(from, to);
        let is_carried = pair.is_some_and(|pair| {
            let excuse_levels = policy.routing.conflicts == Conflicts::Minimize;
            !policy.pairs[pair].on_demand
                && plan.pairs[pair] != Outcome::NoCapacity
                && is_connected(policy, pair, excuse_levels)
        });
        Self { policy, plan, from, to, pair, is_carried }
    }

    fn may_see(&self, switch: SwitchId) -> bool {
        let (policy, Some(pair)) = (self.policy, self.pair) else { return false };
        let (clearance, label) = (&policy.switches[switch].clearance, &policy.pairs[pair].label);
        let is_waived = || {
            policy.routing.conflicts == Conflicts::Minimize
                && has_categories(clearance, label)
                && self.plan.pairs[pair].path().is_some_and(|path| path.switches.contains(&switch))
        };
        !policy.switches[switch].quarantined && (is_cleared(clearance, label) || is_waived())
    }

    fn ip(&self, packet: Packet, frame: &[u8], journey: &Journey) -> Option<String> {
        let policy = self.policy;
        match policy.permits(self.from, self.to, packet) {
            Err(_) if *journey == Journey::default() => None,
            Err(denial) => Some(format!("left the first switch, although {}", denial.explain(policy).0)),
            Ok(_) => match journey.hops.iter().find(|(at, _)| !self.may_see(at.switch)) {
                Some((at, _)) => Some(format!(
                    "was shown to `{}`, which is not cleared for it",
                    policy.switches[at.switch].name
                )),
                None if !self.is_carried => (*journey != Journey::default())
                    .then(|| "was forwarded, although its flow has no path".to_owned()),
                None if journey.exits.is_empty() => Some("was dropped, although it is permitted".to_owned()),
                None => (journey.exits != [(policy.hosts[self.to].at, frame.to_vec())])
                    .then(|| "arrived changed, or in the wrong place".to_owned()),
            },
        }
    }

    fn arp(&self, journey: &Journey) -> Option<String> {
        let (policy, from) = (self.policy, &self.policy.hosts[self.from]);
        let is_peer = policy.may_send(self.from, self.to)
            && (self.is_carried || self.pair.is_some_and(|pair| policy.pairs[pair].on_demand));
        let is_due = !policy.arp_answers(self.from, policy.hosts[self.to].ip, |_| is_peer).is_empty();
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
    fn forgeries(&self, packet: Packet, journey: &Journey) -> Vec<Forgery> {
        let policy = self.policy;
        let (from, genuine) =
            (&policy.hosts[self.from], Addresses::between(&policy.hosts[self.from], &policy.hosts[self.to]));
        let forgery = |what, at, frame| Forgery { pair: (self.from, self.to), what, at, frame };
        let sent_as =
            |addresses| unlabelled(Probe { at: from.at, addresses, packet: Some(packet), header: None });
        let mut forgeries = vec![
            forgery("a spoofed IP", from.at, sent_as(Addresses { src_ip: genuine.dst_ip, ..genuine })),
            forgery(
                "a spoofed MAC",
                from.at,
                sent_as(Addresses { src_mac: Mac([2, 255, 255, 255, 255, 255]), ..genuine }),
            ),
        ];
        let ports = |switch| {
            policy.switches[switch]
                .ports
                .iter()
                .map(move |(&port, &peer)| (SwitchPort { switch, port }, peer))
        };
        let neighbour =
            ports(from.at.switch).find(|&(at, peer)| at != from.at && matches!(peer, Peer::Host(_)));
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
    let [from, to] = pair.hosts.map(|host| policy.hosts[host].at.switch);
    let (mut seen, mut stack) = (policy.switches.map(|_| false), vec![from]);
    while let Some(switch) = stack.pop() {
        let clearance = &policy.switches[switch].clearance;
        let is_cleared =
            has_categories(clearance, &pair.label) && (excuse_levels || clearance.level >= pair.label.level);
        if !is_cleared || std::mem::replace(&mut seen[switch], true) {
            continue;
        }
        stack.extend(policy.switches[switch].ports.values().filter_map(|&peer| match peer {
            Peer::Link(link) if policy.is_usable(link) => Some(policy.links[link].from(switch)[1].switch),
            _ => None,
        }));
    }
    seen[to] && pair.hosts.iter().all(|&host| !policy.is_cut_off(host))
}
