//! Levels, flows and capacities drawn from a seed, as the paper's evaluation describes them.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Flow, GenerateError, Topology};
use crate::policy::{HostId, Id, Label, Level, MAX_FLOWS, MAX_LEVELS, Rate, Role};

/// One rate, or a range to draw from, written `1M..10M`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rates {
    low: Rate,
    high: Rate,
}

impl Rates {
    /// From 1 to 10 Mbps.
    pub const DEMANDS: Self = Self { low: Rate(1_000_000), high: Rate(10_000_000) };

    /// Draws a whole number of Gbps, Mbps or kbps: the largest unit that divides both ends of the range.
    fn draw(self, rng: &mut ChaCha8Rng) -> Rate {
        let (Rate(low), Rate(high)) = (self.low, self.high);
        let divides = |unit: &u64| low % unit == 0 && high % unit == 0;
        let unit = [1_000_000_000, 1_000_000, 1_000].into_iter().find(divides).unwrap_or(1);
        Rate(rng.random_range(low / unit..=high / unit) * unit)
    }
}

impl FromStr for Rates {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (low, high) = text.split_once("..").unwrap_or((text, text));
        let (low, high) = (low.parse()?, high.parse()?);
        if low <= high { Ok(Self { low, high }) } else { Err("write the lower rate first, as in `1M..10M`") }
    }
}

impl fmt::Display for Rates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.low == self.high { self.low.fmt(f) } else { write!(f, "{}..{}", self.low, self.high) }
    }
}

/// Levels, flows and capacities each use their own random stream of this seed, so that asking for more flows
/// or different capacities does not change the rest.
#[derive(Debug, Clone, Copy)]
pub struct Seed(pub u64);

impl Seed {
    fn stream(self, number: u64) -> ChaCha8Rng {
        let mut rng = ChaCha8Rng::seed_from_u64(self.0);
        rng.set_stream(number);
        rng
    }

    /// Spreads the lowest `count` levels evenly over the switches, and likewise over the hosts. Hosts that
    /// share a port get one level. A flow that would now write down is turned round, so that it stays permitted.
    pub fn draw_levels(self, topology: &mut Topology, count: usize) {
        let mut rng = self.stream(0);
        let mut assign = |mut nodes: Vec<&mut Level>| {
            nodes.shuffle(&mut rng);
            let levels = (0..=u8::MAX).take(count.clamp(1, MAX_LEVELS)).cycle();
            nodes.into_iter().zip(levels).for_each(|(node, level)| *node = Level(level));
        };
        assign(topology.switches.values_mut().map(|switch| &mut switch.level).collect());
        assign(topology.hosts.values_mut().map(|host| &mut host.level).collect());

        let mut level_at = FxHashMap::default();
        for host in topology.hosts.values_mut() {
            host.level = *level_at.entry(host.at).or_insert(host.level);
        }
        for flow in &mut topology.flows {
            match topology.hosts[flow.subject].level.cmp(&topology.hosts[flow.object].level) {
                Ordering::Less => flow.role = Role::Receiver,
                Ordering::Greater => flow.role = Role::Provider,
                Ordering::Equal => {}
            }
        }
    }

    /// Draws permitted flows, no two between the same hosts. The levels must have been drawn already.
    pub fn draw_flows(
        self,
        topology: &mut Topology,
        count: usize,
        demands: Rates,
    ) -> Result<(), GenerateError> {
        let hosts = topology.hosts.len();
        // All hosts have the same categories, so every pair is permitted in one role or another.
        let most = (hosts * hosts.saturating_sub(1) / 2).min(MAX_FLOWS);
        if count > most {
            return Err(GenerateError::TooManyFlows { wanted: count, hosts, most });
        }
        let (mut rng, mut joined) = (self.stream(1), FxHashSet::default());
        let label = |host: HostId| Label { level: topology.hosts[host].level, ..Label::default() };
        while joined.len() < count {
            let [subject, object] = [(); 2].map(|()| HostId::new(rng.random_range(0..hosts)));
            let role = Role::ALL[rng.random_range(0..Role::ALL.len())];
            if subject != object
                && role.allows(&label(subject), &label(object))
                && joined.insert((subject.min(object), subject.max(object)))
            {
                topology.flows.push(Flow { subject, object, role, demand: demands.draw(&mut rng) });
            }
        }
        Ok(())
    }

    /// Gives every link a capacity.
    pub fn draw_capacities(self, topology: &mut Topology, capacities: Rates) {
        let mut rng = self.stream(2);
        topology.links.iter_mut().for_each(|link| link.capacity = Some(capacities.draw(&mut rng)));
    }
}
