//! The network as one class of flows sees it: regions of cleared switches, with low switches between.

use std::collections::{BTreeMap, VecDeque};

use petgraph::unionfind::UnionFind;

use crate::plan::network::Network;
use crate::policy::{Id, IdVec, Label, Level, PairId, SwitchId};

/// A region goes by the id of one of its switches. A low switch is a region of its own.
type Region = SwitchId;

pub struct Regions {
    pub level: Level,
    is_low: IdVec<SwitchId, bool>,
    neighbours: IdVec<Region, Vec<Region>>,
    /// The flows that wait for two regions to be joined, filed under the one with fewer such.
    waiting: IdVec<Region, Vec<(Region, usize)>>,
    /// How many flows are compliant as things are.
    pub compliant: usize,
}

/// Room for [`Regions::gain`] to work in.
pub struct Scratch {
    /// The flood that last reached each region.
    floods: IdVec<Region, u64>,
    flood: u64,
    members: Vec<Region>,
    /// How many regions and flows have been looked at.
    pub work: u64,
}

impl Scratch {
    pub fn new(network: &Network) -> Self {
        Self { floods: network.policy.switches.map(|_| 0), flood: 0, members: Vec::new(), work: 0 }
    }
}

impl Regions {
    pub fn new(network: &Network, need: &Label, pairs: &[PairId]) -> Self {
        let switches = &network.policy.switches;
        let holds = |switch| network.holds(switch, need);
        let links = || {
            let hops = switches.ids().flat_map(|from| network.hops(from).map(move |hop| (from, hop.to)));
            hops.filter(|&(a, b)| holds(a) && holds(b))
        };
        let is_low: IdVec<_, _> =
            switches.ids().map(|switch| holds(switch) && !network.clears(switch, need)).collect();
        let mut sets = UnionFind::new(switches.len());
        links()
            .filter(|&(a, b)| !is_low[a] && !is_low[b])
            .for_each(|(a, b)| _ = sets.union(a.index(), b.index()));
        let region: IdVec<SwitchId, _> = sets.into_labeling().into_iter().map(Region::new).collect();

        let mut neighbours = switches.map(|_| Vec::new());
        links()
            .filter(|&(a, b)| region[a] != region[b])
            .for_each(|(a, b)| neighbours[region[a]].push(region[b]));
        for list in neighbours.values_mut() {
            list.sort_unstable();
            list.dedup();
        }

        let (mut apart, mut compliant) = (BTreeMap::<_, usize>::new(), 0);
        for &pair in pairs.iter().filter(|&&pair| network.ends(pair).into_iter().all(holds)) {
            match network.ends(pair).map(|end| region[end]) {
                [a, b] if a == b && !is_low[a] => compliant += network.weight(pair),
                [a, b] => *apart.entry([a.min(b), a.max(b)]).or_default() += network.weight(pair),
            }
        }
        let (mut degrees, mut waiting) = (switches.map(|_| 0), switches.map(|_| Vec::new()));
        apart.keys().flatten().for_each(|&end| degrees[end] += 1);
        for ([a, b], flows) in apart {
            let (home, other) = if degrees[a] <= degrees[b] { (a, b) } else { (b, a) };
            waiting[home].push((other, flows));
        }
        Self { level: need.level, is_low, neighbours, waiting, compliant }
    }

    pub fn has_waiting_flows(&self) -> bool {
        self.waiting.values().any(|flows| !flows.is_empty())
    }

    pub fn is_low(&self, switch: SwitchId) -> bool {
        self.is_low[switch]
    }

    /// How many flows become compliant when these switches are raised to the class's level.
    pub fn gain(&self, raised: &[SwitchId], scratch: &mut Scratch) -> usize {
        let Scratch { floods, flood, members, work } = scratch;
        let low = || raised.iter().copied().filter(|&switch| self.is_low[switch]);
        // The first number marks the raised switches that no flood has reached yet.
        *flood += 1;
        let (dry, mut gain) = (*flood, 0);
        low().for_each(|switch| floods[switch] = dry);
        for source in low() {
            if floods[source] != dry {
                continue;
            }
            *flood += 1;
            floods[source] = *flood;
            members.clear();
            members.push(source);
            let mut next = 0;
            while let Some(&here) = members.get(next) {
                next += 1;
                let join = |region: Region| {
                    if floods[region] == dry || (!self.is_low[region] && floods[region] != *flood) {
                        floods[region] = *flood;
                        members.push(region);
                    }
                };
                let neighbours = &self.neighbours[here];
                // A large region borders on far more low switches than are raised.
                if self.is_low[here] || neighbours.len() <= raised.len() {
                    neighbours.iter().copied().for_each(join);
                    *work += neighbours.len() as u64;
                } else {
                    low().filter(|switch| neighbours.binary_search(switch).is_ok()).for_each(join);
                    *work += raised.len() as u64;
                }
                *work += 1 + self.waiting[here].len() as u64;
            }
            let waiting = members.iter().flat_map(|&member| &self.waiting[member]);
            gain += waiting
                .filter(|&&(other, _)| floods[other] == *flood)
                .map(|&(_, flows)| flows)
                .sum::<usize>();
        }
        gain
    }

    /// For each waiting flow, the fewest further switches that would give it a path, if at most `most`.
    pub fn remedies(
        &self,
        raised: &[SwitchId],
        most: usize,
        work: &mut u64,
        mut found: impl FnMut(Vec<SwitchId>),
    ) {
        let mut toll = self.is_low.map(|&is_low| usize::from(is_low));
        raised.iter().for_each(|&switch| toll[switch] = 0);
        for (source, waiting) in self.waiting.iter().filter(|(_, waiting)| !waiting.is_empty()) {
            // Tolls lie in the regions, so the first way found to one is the cheapest.
            let mut back = toll.map(|_| None);
            let mut queue = VecDeque::from([(source, toll[source])]);
            *work += toll.len() as u64;
            while let Some((here, paid)) = queue.pop_front() {
                *work += self.neighbours[here].len() as u64;
                for &next in &self.neighbours[here] {
                    if next != source && back[next].is_none() && paid + toll[next] <= most {
                        back[next] = Some(here);
                        let entry = (next, paid + toll[next]);
                        if toll[next] == 0 { queue.push_front(entry) } else { queue.push_back(entry) }
                    }
                }
            }
            for &(goal, _) in waiting.iter().filter(|&&(goal, _)| goal == source || back[goal].is_some()) {
                let way = std::iter::successors(Some(goal), |&region| back[region]);
                let mut switches: Vec<_> = way.filter(|&region| toll[region] > 0).collect();
                switches.sort_unstable();
                found(switches);
            }
        }
    }
}
