//! Sends probes through a loaded testbed, and compares what happens with what the policy permits.

use std::collections::BTreeMap;

use serde::Serialize;

use super::judge::{Judge, unlabelled};
use super::probes::Selection;
use super::{Journey, Testbed, TestbedError, conversations};
use crate::packet::{self, Probe};
use crate::plan::Plan;
use crate::policy::access::Packet;
use crate::policy::{HostId, Policy};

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
        // With state, a packet that passes may open a conversation, and so let a later one pass. So
        // the packets that must be dropped go first.
        let mut singles: Vec<_> = pairs
            .iter()
            .flat_map(|(&pair, packets)| packets.iter().map(move |&packet| (pair, packet)))
            .collect();
        let conversations = conversations::take_from(policy, &mut singles, &mut results);
        let (permitted, forbidden): (Vec<_>, Vec<_>) = singles
            .into_iter()
            .partition(|&((from, to), packet)| policy.stateful && policy.permits(from, to, packet).is_ok());
        let judges: BTreeMap<_, _> =
            pairs.keys().map(|&pair| (pair, Judge::new(policy, plan, pair))).collect();
        results.reach = pairs.keys().map(|&pair| (pair, Reach::Nothing)).collect();
        let mut forgeries = Vec::new();
        for probes in [forbidden, permitted] {
            let frames =
                probes.iter().map(|&(pair, packet)| (policy.hosts[pair.0].at, frame(pair, Some(packet))));
            for (&(pair, packet), journey) in probes.iter().zip(testbed.send(frames).await?) {
                results.note(
                    pair,
                    || packet::describe(packet),
                    judges[&pair].ip(packet, &frame(pair, Some(packet)), &journey),
                );
                if results.reach[&pair] == Reach::Nothing
                    && pairs[&pair].len() > 1
                    && !journey.exits.is_empty()
                {
                    forgeries.extend(judges[&pair].forgeries(packet, &journey));
                }
                results.note_arrival(pair, &journey);
            }
        }
        let requests =
            testbed.send(pairs.keys().map(|&pair| (policy.hosts[pair.0].at, frame(pair, None)))).await?;
        for ((&pair, judge), journey) in judges.iter().zip(requests) {
            results.note(pair, || "arp".to_owned(), judge.arp(&journey));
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
