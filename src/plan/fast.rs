//! Algorithm 1: each flow in file order takes the shortest compliant path that has room.

use std::collections::VecDeque;

use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::visit::EdgeRef;

use super::{Options, Outcome, Path, Plan};
use crate::policy::{Id, IdVec, LinkId, Pair, Policy, SwitchId};

pub fn plan(policy: &Policy, options: &Options) -> Plan {
    let mut graph = UnGraph::<SwitchId, LinkId>::default();
    let nodes: IdVec<SwitchId, _> = policy.switches.ids().map(|switch| graph.add_node(switch)).collect();
    for (id, link) in policy.links.iter().filter(|&(id, _)| policy.is_usable(id)) {
        graph.add_edge(nodes[link.ends[0].switch], nodes[link.ends[1].switch], id);
    }
    let mut left = policy.links.map(|link| link.capacity.map_or(u64::MAX, |rate| rate.0));
    let mut pairs = policy.pairs.map(|_| Outcome::NoPath);
    let (kept, others): (Vec<_>, Vec<_>) =
        policy.pairs.iter().partition(|(id, _)| options.keep.contains_key(id));
    for (id, pair) in kept.into_iter().chain(others) {
        let fits = |link: LinkId| left[link] >= pair.demand.0;
        let kept = options
            .keep
            .get(&id)
            .filter(|path| path.is_valid(policy, id) && path.links.iter().all(|&link| fits(link)));
        pairs[id] = if pair.hosts.iter().any(|&host| policy.is_cut_off(host)) {
            Outcome::Quarantined
        } else if shortest(policy, &graph, pair, |_| true).is_none() {
            Outcome::NoPath
        } else if pair.on_demand && !options.keep.contains_key(&id) && !options.requested.contains(&id) {
            Outcome::OnDemand
        } else {
            kept.cloned()
                .or_else(|| shortest(policy, &graph, pair, fits))
                .map_or(Outcome::NoCapacity, Outcome::Routed)
        };
        for &link in pairs[id].path().into_iter().flat_map(|path| &path.links) {
            left[link] -= pair.demand.0;
        }
    }
    Plan { pairs }
}

fn shortest(
    policy: &Policy,
    graph: &UnGraph<SwitchId, LinkId>,
    pair: &Pair,
    fits: impl Fn(LinkId) -> bool,
) -> Option<Path> {
    let [from, to] = pair.hosts.map(|host| policy.hosts[host].at.switch);
    let is_cleared = |switch: SwitchId| policy.switches[switch].clearance.dominates(&pair.label);
    let mut onward = policy.switches.map(|_| None);
    let mut queue: VecDeque<_> = is_cleared(to).then_some(to).into_iter().collect();
    while queue.front() != Some(&from) {
        let here = queue.pop_front()?;
        for edge in graph.edges(NodeIndex::new(here.index())) {
            let next = graph[edge.target()];
            if next != to && onward[next].is_none() && is_cleared(next) && fits(*edge.weight()) {
                onward[next] = Some((*edge.weight(), here));
                queue.push_back(next);
            }
        }
    }
    let (links, rest): (_, Vec<_>) =
        std::iter::successors(onward[from], |&(_, switch)| onward[switch]).unzip();
    Some(Path { switches: std::iter::once(from).chain(rest).collect(), links })
}
