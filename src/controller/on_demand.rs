//! The on-demand pairs that have asked for a path, whether they have one yet or not.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::routing::successor;
use crate::pipeline::tables::deliver;
use crate::pipeline::{Key, Table};
use crate::plan::Plan;
use crate::policy::{HostId, PairId, Policy, SwitchId};
use crate::runtime::Traffic;

/// Packets kept until their path is installed: enough for the fragments of a large datagram.
const HELD_FOR_A_PAIR: usize = 48;
/// The limit is for each sender, so that no host can crowd out another's packets.
const HELD_FOR_A_SENDER: usize = 256;

#[derive(Default)]
pub struct OnDemand {
    pairs: BTreeMap<PairId, Activity>,
    held: BTreeMap<PairId, Vec<(HostId, Vec<u8>)>>,
}

struct Activity {
    /// For each of the two hosts, the count of packets delivered to it, and when that count was read.
    readings: [(u64, Instant); 2],
    changed: Instant,
}

impl Activity {
    fn now() -> Self {
        Self { readings: [(0, Instant::now()); 2], changed: Instant::now() }
    }
}

impl OnDemand {
    /// Starts to track every installed on-demand pair, including those that an earlier controller installed.
    pub fn adopt(&mut self, requested: &BTreeSet<PairId>) {
        for &pair in requested {
            self.pairs.entry(pair).or_insert_with(Activity::now);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    pub fn pairs(&self) -> BTreeSet<PairId> {
        self.pairs.keys().copied().collect()
    }

    /// Maps the pairs to a new policy's ids. Held packets are dropped, as only the old policy has
    /// checked them.
    pub fn renumber(&mut self, old: &Policy, new: &Policy) {
        let renumbered = |(pair, activity)| {
            Some((successor(old, new, pair).filter(|&pair| new.pairs[pair].on_demand)?, activity))
        };
        self.pairs = std::mem::take(&mut self.pairs).into_iter().filter_map(renumbered).collect();
        self.held.clear();
    }

    /// Holds a first packet, and says whether its pair is new.
    pub fn request(&mut self, pair: PairId, from: HostId, frame: &[u8]) -> bool {
        // A sender may always hold one packet for a pair, so that its other pairs cannot crowd out the first.
        let count = |held: &Vec<(HostId, _)>| held.iter().filter(|(sender, _)| *sender == from).count();
        let in_all: usize = self.held.values().map(count).sum();
        let held = self.held.entry(pair).or_default();
        if count(held) == 0 || (count(held) < HELD_FOR_A_PAIR && in_all < HELD_FOR_A_SENDER) {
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

    /// Records one switch's delivery counters, then removes and returns the pairs that have delivered nothing
    /// for `timeout`. A pair that is still waiting for a path does not count as idle.
    pub fn expire(
        &mut self,
        policy: &Policy,
        switch: SwitchId,
        arrivals: &[(Key, Traffic)],
        read: Instant,
        timeout: Duration,
    ) -> Vec<PairId> {
        let mut packets = BTreeMap::<(PairId, HostId), u64>::new();
        for (key, traffic) in arrivals {
            let hosts = key.of(Table::Deliver).and_then(|key: deliver::Match| {
                policy.host_of(key.src_host).zip(policy.host_of(key.dst_host))
            });
            if let Some(end) = hosts.and_then(|(from, to)| Some((policy.pair_of(from, to)?, to))) {
                *packets.entry(end).or_default() += traffic.packets;
            }
        }
        let is_idle = |&pair: &PairId, activity: &mut Activity| {
            let hosts = policy.pairs[pair].hosts;
            for (host, reading) in hosts
                .into_iter()
                .zip(&mut activity.readings)
                .filter(|(host, _)| policy.hosts[*host].at.switch == switch)
            {
                let count = packets.get(&(pair, host)).copied().unwrap_or(0);
                if std::mem::replace(reading, (count, read)).0 != count || self.held.contains_key(&pair) {
                    activity.changed = Instant::now();
                }
            }
            activity.readings.iter().all(|&(_, read)| read > activity.changed + timeout)
        };
        self.pairs.extract_if(.., is_idle).map(|(pair, _)| pair).collect()
    }
}
