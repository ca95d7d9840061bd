//! The on-demand pairs that have asked for a path, whether they have one yet or not.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use futures::future::join_all;

use crate::pipeline::Table;
use crate::pipeline::tables::deliver;
use crate::plan::Plan;
use crate::policy::{HostId, PairId, Policy};
use crate::runtime::Fleet;

/// Packets kept until their path is installed: enough for the fragments of a large datagram.
const HELD_FOR_A_PAIR: usize = 48;
const HELD_IN_ALL: usize = 2048;
/// Counters are read this many times in an idle timeout.
const READINGS: u32 = 4;

#[derive(Default)]
pub struct Demand {
    pairs: BTreeMap<PairId, Activity>,
    held: BTreeMap<PairId, Vec<(HostId, Vec<u8>)>>,
    last_reading: Option<Instant>,
}

struct Activity {
    packets: u64,
    changed: Instant,
}

impl Activity {
    fn now() -> Self {
        Self { packets: 0, changed: Instant::now() }
    }
}

impl Demand {
    /// Takes over the on-demand pairs among those that are installed.
    pub fn adopt(&mut self, policy: &Policy, installed: impl Iterator<Item = PairId>) {
        self.pairs.extend(
            installed.filter(|&pair| policy.pairs[pair].on_demand).map(|pair| (pair, Activity::now())),
        );
    }

    pub fn pairs(&self) -> BTreeSet<PairId> {
        self.pairs.keys().copied().collect()
    }

    /// Carries the pairs over to a new policy. Their packets were checked against the old one, and go.
    pub fn renumber(&mut self, old: &Policy, new: &Policy) {
        let renumbered = |(pair, activity): (PairId, _)| {
            let [a, b] = old.pairs[pair].hosts.map(|host| new.host_named(&old.hosts[host].name));
            Some((new.pair_of(a?, b?).filter(|&pair| new.pairs[pair].on_demand)?, activity))
        };
        self.pairs = std::mem::take(&mut self.pairs).into_iter().filter_map(renumbered).collect();
        self.held.clear();
    }

    /// Holds a first packet, and says whether its pair is new.
    pub fn request(&mut self, pair: PairId, from: HostId, frame: &[u8]) -> bool {
        // Every pair may hold one packet, so that a crowd cannot cost a newcomer its first.
        let in_all: usize = self.held.values().map(Vec::len).sum();
        let held = self.held.entry(pair).or_default();
        if held.is_empty() || (held.len() < HELD_FOR_A_PAIR && in_all < HELD_IN_ALL) {
            held.push((from, frame.to_vec()));
        }
        self.pairs.insert(pair, Activity::now()).is_none()
    }

    /// The held packets whose pairs have a path now.
    pub fn releasable(&mut self, plan: &Plan) -> Vec<(HostId, Vec<u8>)> {
        self.held
            .extract_if(.., |&pair, _| plan.pairs[pair].path().is_some())
            .flat_map(|(_, packets)| packets)
            .collect()
    }

    /// Forgets the installed pairs at whose hosts nothing has arrived for `timeout`. A pair that
    /// is still waiting is not idle.
    pub async fn expire(&mut self, policy: &Policy, fleet: &Fleet, timeout: Duration) -> Vec<PairId> {
        if self.pairs.is_empty() || self.last_reading.is_some_and(|at| at.elapsed() < timeout / READINGS) {
            return Vec::new();
        }
        self.last_reading = Some(Instant::now());
        let edges: BTreeSet<_> = self
            .pairs
            .keys()
            .flat_map(|&pair| policy.pairs[pair].hosts)
            .map(|host| policy.hosts[host].at.switch)
            .collect();
        let read = |switch| async move {
            let member = fleet.members[switch].as_ref().ok()?;
            member.client.arrivals(&member.loaded()?.codec).await.ok()
        };
        let mut packets = BTreeMap::<PairId, u64>::new();
        for (key, traffic) in join_all(edges.into_iter().map(read)).await.into_iter().flatten().flatten() {
            let hosts = key.of(Table::Deliver).and_then(|key: deliver::Match| {
                policy.host_with(key.src_ip).zip(policy.host_with(key.dst_ip))
            });
            if let Some(pair) = hosts.and_then(|(from, to)| policy.pair_of(from, to)) {
                *packets.entry(pair).or_default() += traffic.packets;
            }
        }
        let is_idle = |pair: &PairId, activity: &mut Activity| {
            if packets.get(pair) != Some(&activity.packets) {
                *activity = Activity { packets: packets.get(pair).copied().unwrap_or(0), ..Activity::now() };
            }
            activity.changed.elapsed() > timeout
        };
        self.pairs.extract_if(.., is_idle).map(|(pair, _)| pair).collect()
    }
}
