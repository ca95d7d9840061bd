//! Sends probes through a loaded testbed, and compares what happens with what the policy permits.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::judge::Judge;
use super::probes::{Selection, Single};
use super::{Journey, Testbed, TestbedError, conversations};
use crate::packet::{self, Addresses};
use crate::plan::Plan;
use crate::policy::access::Packet;
use crate::policy::{Family, HostId, Policy};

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

/// A packet, with its addresses if the hosts' names alone do not tell them.
pub(super) fn describe(policy: &Policy, addresses: Addresses, packet: Packet) -> String {
    let suffix = format!(", {} to {}", addresses.src_ip, addresses.dst_ip);
    packet::describe(packet) + if policy.has_only_plain_hosts() { "" } else { &suffix }
}

impl TestResults {
    pub async fn run(
        testbed: &Testbed,
        policy: &Policy,
        plan: &Plan,
        budget: usize,
        seed: u64,
    ) -> Result<Self, TestbedError> {
        let selection = Selection::new(policy, budget, seed);
        let (mut singles, Selection { pairs, untried, is_sample }) = (selection.singles(policy), selection);
        let mut results = Self { is_sample, untried, ..Self::default() };
        for flow in policy.wrongly_refused() {
            let problem = "is refused, although the lattice permits it".to_owned();
            results.note((flow.subject, flow.object), || "the flow".to_owned(), Some(problem));
        }
        // With state, a packet that passes may open a conversation, and so let a later one pass. So
        // the packets that must be dropped go first.
        let conversations = conversations::take_from(policy, &mut singles, &mut results);
        let (permitted, forbidden): (Vec<_>, Vec<_>) =
            singles.into_iter().partition(|&Single { hosts: (from, to), packet, .. }| {
                policy.stateful && policy.permits(from, to, packet).is_ok()
            });
        let judges: BTreeMap<_, _> =
            pairs.keys().map(|&pair| (pair, Judge::new(policy, plan, pair))).collect();
        results.reach = pairs.keys().map(|&pair| (pair, Reach::Nothing)).collect();
        let (mut forgeries, mut forged) = (Vec::new(), BTreeSet::new());
        for singles in [forbidden, permitted] {
            let frames =
                singles.iter().map(|single| single.probe(policy)).map(|probe| (probe.at, probe.frame(0)));
            for (single, journey) in singles.iter().zip(testbed.send(frames).await?) {
                let (pair, probe) = (single.hosts, single.probe(policy));
                let problem = judges[&pair].ip(single.packet, &probe.frame(0), &journey);
                results.note(pair, || describe(policy, single.addresses, single.packet), problem);
                if pairs[&pair].len() > Family::ALL.len()
                    && !journey.exits.is_empty()
                    && forged.insert((pair, single.addresses.family()))
                {
                    forgeries.extend(judges[&pair].forgeries(&probe, &journey));
                }
                results.note_arrival(pair, &journey);
            }
        }
        let requests = Vec::from_iter(
            judges.iter().flat_map(|(&pair, judge)| judge.requests().map(move |probe| (pair, probe))),
        );
        let journeys = testbed.send(requests.iter().map(|(_, probe)| (probe.at, probe.frame(0)))).await?;
        for ((pair, probe), journey) in requests.iter().zip(journeys) {
            let what = || if policy.has_only_plain_hosts() { "arp".to_owned() } else { probe.describe() };
            results.note(*pair, what, judges[pair].arp(probe, &journey));
        }
        conversations::play(testbed, policy, plan, conversations, &mut results).await?;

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

    pub(super) fn note_arrival(&mut self, pair: (HostId, HostId), journey: &Journey) {
        for (_, frame) in &journey.exits {
            let is_empty = matches!(packet::read(frame), Some((_, Packet::Tcp { payload: false, .. })));
            let reach = self.reach.entry(pair).or_insert(Reach::Nothing);
            *reach = (*reach).max(if is_empty { Reach::Control } else { Reach::Data });
        }
    }

    pub(super) fn note(
        &mut self,
        (from, to): (HostId, HostId),
        packet: impl FnOnce() -> String,
        problem: Option<String>,
    ) {
        self.probes += 1;
        self.mismatches.extend(problem.map(|problem| Mismatch { from, to, packet: packet(), problem }));
    }
}
