//! Probing a loaded testbed, and holding what happens against the policy's rules.
//!
//! The planner is asked for two things that the rules leave open: which flows it had no room
//! for, and which conflicts it chose. Neither can excuse a packet that the rules forbid.

use std::collections::BTreeMap;

use serde::Serialize;

use super::probes::Selection;
use super::{Journey, Testbed, TestbedError};
use crate::packet::{self, Addresses};
use crate::plan::{Outcome, Plan};
use crate::policy::access::Packet;
use crate::policy::{Category, Conflicts, Endpoint, HostId, Mac, PairId, Peer, Policy, SwitchId};

const PAYLOAD: &[u8] = b"mlsnet test payload.....";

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
pub struct Survey {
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
    at: Endpoint,
    frame: Vec<u8>,
}

impl Survey {
    pub async fn run(
        testbed: &Testbed,
        policy: &Policy,
        plan: &Plan,
        budget: usize,
        seed: u64,
    ) -> Result<Self, TestbedError> {
        let Selection { pairs, untried, is_sample } = Selection::new(policy, budget, seed);
        let mut survey = Self { is_sample, untried, ..Self::default() };
        let addresses =
            |(from, to): (HostId, HostId)| Addresses::between(&policy.hosts[from], &policy.hosts[to]);
        let mut frames = Vec::new();
        for (&pair, packets) in &pairs {
            let ip = packets.iter().map(|&packet| addresses(pair).frame(packet, PAYLOAD));
            frames.extend(
                ip.chain([addresses(pair).arp_request()]).map(|frame| (policy.hosts[pair.0].at, frame)),
            );
        }
        let journeys = testbed.send(frames).await?;

        let (mut forgeries, mut rest) = (Vec::new(), &journeys[..]);
        for (&pair, packets) in &pairs {
            let journeys = rest.split_off(..=packets.len()).unwrap_or_default();
            let judge = Judge::new(policy, plan, pair);
            let mut reach = Reach::Nothing;
            for (&packet, journey) in packets.iter().zip(journeys) {
                let frame = addresses(pair).frame(packet, PAYLOAD);
                survey.note(pair, || packet::describe(packet), judge.ip(packet, &frame, journey));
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
            survey.note(pair, || "arp".to_owned(), journeys.last().and_then(|journey| judge.arp(journey)));
            survey.reach.insert(pair, reach);
        }

        survey.forgeries = forgeries.len();
        let journeys =
            testbed.send(forgeries.iter().map(|forgery| (forgery.at, forgery.frame.clone()))).await?;
        for (forgery, journey) in forgeries.iter().zip(journeys) {
            let passed = (journey != Journey::default())
                .then(|| format!("passed {}", policy.endpoint_name(forgery.at)));
            survey.note(forgery.pair, || forgery.what.to_owned(), passed);
        }
        Ok(survey)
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
                && label.categories.is_subset(&clearance.categories)
                && self.plan.pairs[pair].path().is_some_and(|path| path.switches.contains(&switch))
        };
        !policy.switches[switch].quarantined && (clearance.dominates(label) || is_waived())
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
        let is_gateway = from.gateway == Some(policy.hosts[self.to].ip) && !policy.is_cut_off(self.from);
        let is_due = from.label.categories.contains(Category::ARP) && (is_peer || is_gateway);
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

    /// Ways to abuse a packet that is known to get through.
    fn forgeries(&self, packet: Packet, journey: &Journey) -> Vec<Forgery> {
        let policy = self.policy;
        let (from, genuine) =
            (&policy.hosts[self.from], Addresses::between(&policy.hosts[self.from], &policy.hosts[self.to]));
        let forgery = |what, at, frame| Forgery { pair: (self.from, self.to), what, at, frame };
        let mut forgeries = vec![
            forgery(
                "a spoofed IP",
                from.at,
                Addresses { src_ip: genuine.dst_ip, ..genuine }.frame(packet, PAYLOAD),
            ),
            forgery(
                "a spoofed MAC",
                from.at,
                Addresses { src_mac: Mac([2, 255, 255, 255, 255, 255]), ..genuine }.frame(packet, PAYLOAD),
            ),
        ];
        let ports = |switch| {
            policy.switches[switch].ports.iter().map(move |(&port, &peer)| (Endpoint { switch, port }, peer))
        };
        let neighbour =
            ports(from.at.switch).find(|&(at, peer)| at != from.at && matches!(peer, Peer::Host(_)));
        forgeries.extend(
            neighbour.map(|(at, _)| forgery("a neighbour's copy", at, genuine.frame(packet, PAYLOAD))),
        );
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

/// Whether switches that are cleared for the pair join its hosts.
fn is_connected(policy: &Policy, pair: PairId, excuse_levels: bool) -> bool {
    let pair = &policy.pairs[pair];
    let [from, to] = pair.hosts.map(|host| policy.hosts[host].at.switch);
    let (mut seen, mut stack) = (policy.switches.map(|_| false), vec![from]);
    while let Some(switch) = stack.pop() {
        let clearance = &policy.switches[switch].clearance;
        let is_cleared = pair.label.categories.is_subset(&clearance.categories)
            && (excuse_levels || clearance.level >= pair.label.level);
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
