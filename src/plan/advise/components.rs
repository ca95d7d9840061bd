//! The network for one label class, with each connected set of cleared switches merged into one node.
//!
//! A *low* switch has the class's categories but not its level, so raising it can join components.

use std::collections::{BTreeMap, VecDeque};

use petgraph::unionfind::UnionFind;

use crate::plan::network::Network;
use crate::policy::{Id, IdVec, Label, Level, PairId, SwitchId};

/// A component is identified by one of its switches. Each low switch is a component by itself.
type Component = SwitchId;

pub struct Components {
    pub level: Level,
    is_low: IdVec<SwitchId, bool>,
    neighbours: IdVec<Component, Vec<Component>>,
    /// The number of flows blocked between two components, stored under the one with fewer such entries.
    blocked: IdVec<Component, Vec<(Component, usize)>>,
    /// How many flows have a compliant path without any upgrade.
    pub compliant: usize,
}

/// Buffers that [`Components::gain`] reuses between calls.
pub struct Scratch {
    /// The number of the last search that reached each component.
    visited: IdVec<Component, u64>,
    search: u64,
    members: Vec<Component>,
    /// How many components and flows have been examined.
    pub work: u64,
}

impl Scratch {
    pub fn new(network: &Network) -> Self {
        Self { visited: network.policy.switches.map(|_| 0), search: 0, members: Vec::new(), work: 0 }
    }
}

impl Components {
    pub fn new(network: &Network, label: &Label, pairs: &[PairId]) -> Self {
        let switches = &network.policy.switches;
        let has_categories = |switch| network.has_categories(switch, label);
        let links = || {
            let hops = switches.ids().flat_map(|from| network.hops(from).map(move |hop| (from, hop.to)));
            hops.filter(|&(a, b)| has_categories(a) && has_categories(b))
        };
        let is_low = |switch| has_categories(switch) && !network.is_cleared(switch, label);
        let is_low: IdVec<_, _> = switches.ids().map(is_low).collect();
        let mut sets = UnionFind::new(switches.len());
        links()
            .filter(|&(a, b)| !is_low[a] && !is_low[b])
            .for_each(|(a, b)| _ = sets.union(a.index(), b.index()));
        let component: IdVec<SwitchId, _> = sets.into_labeling().into_iter().map(Component::new).collect();

        let mut neighbours = switches.map(|_| Vec::new());
        links()
            .filter(|&(a, b)| component[a] != component[b])
            .for_each(|(a, b)| neighbours[component[a]].push(component[b]));
        for list in neighbours.values_mut() {
            list.sort_unstable();
            list.dedup();
        }

        let (mut apart, mut compliant) = (BTreeMap::<_, usize>::new(), 0);
        for &pair in pairs.iter().filter(|&&pair| network.ends(pair).into_iter().all(has_categories)) {
            match network.ends(pair).map(|end| component[end]) {
                [a, b] if a == b && !is_low[a] => compliant += network.weight(pair),
                [a, b] => *apart.entry([a.min(b), a.max(b)]).or_default() += network.weight(pair),
            }
        }
        let (mut degrees, mut blocked) = (switches.map(|_| 0), switches.map(|_| Vec::new()));
        apart.keys().flatten().for_each(|&end| degrees[end] += 1);
        for ([a, b], flows) in apart {
            let (home, other) = if degrees[a] <= degrees[b] { (a, b) } else { (b, a) };
            blocked[home].push((other, flows));
        }
        Self { level: label.level, is_low, neighbours, blocked, compliant }
    }

    pub fn has_blocked_flows(&self) -> bool {
        self.blocked.values().any(|flows| !flows.is_empty())
    }

    pub fn is_low(&self, switch: SwitchId) -> bool {
        self.is_low[switch]
    }

    /// How many flows become compliant when these switches are raised to the class's level.
    pub fn gain(&self, raised: &[SwitchId], scratch: &mut Scratch) -> usize {
        let Scratch { visited, search, members, work } = scratch;
        let low = || raised.iter().copied().filter(|&switch| self.is_low[switch]);
        // A fresh search number marks the raised switches that no search has reached yet.
        *search += 1;
        let (unvisited, mut gain) = (*search, 0);
        low().for_each(|switch| visited[switch] = unvisited);
        for source in low() {
            if visited[source] != unvisited {
                continue;
            }
            *search += 1;
            visited[source] = *search;
            members.clear();
            members.push(source);
            let mut next = 0;
            while let Some(&here) = members.get(next) {
                next += 1;
                let join = |next: Component| {
                    if visited[next] == unvisited || (!self.is_low[next] && visited[next] != *search) {
                        visited[next] = *search;
                        members.push(next);
                    }
                };
                let neighbours = &self.neighbours[here];
                // Scan the shorter list: a large component has more neighbours than there are upgrades.
                if self.is_low[here] || neighbours.len() <= raised.len() {
                    neighbours.iter().copied().for_each(join);
                    *work += neighbours.len() as u64;
                } else {
                    low().filter(|switch| neighbours.binary_search(switch).is_ok()).for_each(join);
                    *work += raised.len() as u64;
                }
                *work += 1 + self.blocked[here].len() as u64;
            }
            let blocked = members.iter().flat_map(|&member| &self.blocked[member]);
            let joined = blocked.filter(|&&(other, _)| visited[other] == *search);
            gain += joined.map(|&(_, flows)| flows).sum::<usize>();
        }
        gain
    }

    /// Calls `found` with the fewest further switches that would unblock each flow, if at most `most` do.
    pub fn upgrade_sets(
        &self,
        raised: &[SwitchId],
        most: usize,
        work: &mut u64,
        mut found: impl FnMut(Vec<SwitchId>),
    ) {
        let mut cost = self.is_low.map(|&is_low| usize::from(is_low));
        raised.iter().for_each(|&switch| cost[switch] = 0);
        for (source, blocked) in self.blocked.iter().filter(|(_, blocked)| !blocked.is_empty()) {
            // A 0-1 breadth-first search. Costs are on the nodes, so the first path to one is the cheapest.
            let mut parent = cost.map(|_| None);
            let mut queue = VecDeque::from([(source, cost[source])]);
            *work += cost.len() as u64;
            while let Some((here, so_far)) = queue.pop_front() {
                *work += self.neighbours[here].len() as u64;
                for &next in &self.neighbours[here] {
                    if next != source && parent[next].is_none() && so_far + cost[next] <= most {
                        parent[next] = Some(here);
                        let entry = (next, so_far + cost[next]);
                        if cost[next] == 0 { queue.push_front(entry) } else { queue.push_back(entry) }
                    }
                }
            }
            for &(goal, _) in blocked.iter().filter(|&&(goal, _)| goal == source || parent[goal].is_some()) {
                let way = std::iter::successors(Some(goal), |&component| parent[component]);
                let mut switches: Vec<_> = way.filter(|&component| cost[component] > 0).collect();
                switches.sort_unstable();
                found(switches);
            }
        }
    }
}
