//! Why a pair has no compliant path.

use petgraph::unionfind::UnionFind;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::finder::PathFinder;
use super::ideal::{self, IdealPaths};
use super::network::DirectedLink;
use super::partial::PartialPlan;
use super::{Options, Path};
use crate::policy::{HostId, Id, LinkId, PairId, Policy, Rate, SwitchId};

/// A reason names at most this many switches or links, and gives the number of the rest.
const MAX_NAMED: usize = 8;

#[derive(Debug, Clone)]
pub enum Reason {
    Quarantine(HostId),
    /// The edge switches that are not cleared for the flow.
    EdgeNotCleared(Vec<SwitchId>),
    /// The switches that are not cleared for the flow, on the path that comes closest to complying.
    TransitNotCleared(Vec<SwitchId>),
    /// The links that would connect the two edge switches, but are down or end at a quarantined switch.
    Disconnected(Vec<LinkId>),
    /// Full links that cut every compliant path: the first few with their residual capacity, and a count.
    NoCapacity(Vec<(LinkId, Rate)>, usize),
}

/// The reason for each pair that has no compliant path.
pub fn find(plan: &PartialPlan, ideals: &IdealPaths, options: &Options) -> FxHashMap<PairId, Reason> {
    let (network, policy) = (plan.network, plan.network.policy);
    let uncleared = |pair, switches: &[SwitchId]| -> Vec<_> {
        let label = network.label(pair);
        switches.iter().copied().filter(|&switch| !network.is_cleared(switch, label)).collect()
    };
    let (mut reasons, mut congested, mut blocked) = (FxHashMap::default(), Vec::new(), Vec::new());
    for (id, pair) in policy.pairs.iter().filter(|&(id, _)| !plan.is_compliant(id)) {
        let mut edges = uncleared(id, &network.ends(id));
        edges.dedup();
        if let Some(&host) = pair.hosts.iter().find(|&&host| network.outages.is_cut_off(policy, host)) {
            reasons.insert(id, Reason::Quarantine(host));
        } else if ideals.is_compliant(id) {
            congested.extend(options.should_route(policy, id).then_some(id));
        } else if edges.is_empty() {
            blocked.push(id);
        } else {
            reasons.insert(id, Reason::EdgeNotCleared(edges));
        }
    }

    let closest: FxHashMap<PairId, Path> = ideal::least_conflict(network, &blocked).into_iter().collect();
    let (mut finder, mut cache, mut sets) = (PathFinder::new(network), FxHashMap::default(), None);
    for pair in options.observer.track("finding reasons", &blocked) {
        let [from, to] = network.ends(pair);
        let reason = cache.entry((network.class(pair), from, to)).or_insert_with(|| {
            let any_path = || {
                finder.breadth_first(to, Some(from), |_| true);
                finder.path_from(from)
            };
            match closest.get(&pair).cloned().or_else(any_path) {
                Some(path) => Reason::TransitNotCleared(uncleared(pair, &path.switches)),
                None => disconnected(policy, &finder, from, sets.get_or_insert_with(|| components(policy))),
            }
        });
        reasons.insert(pair, reason.clone());
    }

    for (done, batch) in (0..).step_by(4096).zip(congested.chunks(4096)) {
        options.observer.report("finding reasons", done, congested.len() as u64);
        let finders = || [PathFinder::new(network), PathFinder::new(network)];
        let cuts =
            batch.par_iter().map_init(finders, |finders, &pair| (pair, full_links(plan, finders, pair)));
        reasons.extend(cuts.collect::<Vec<_>>());
    }
    reasons
}

/// The connected components of the network, counting unusable links too.
fn components(policy: &Policy) -> UnionFind<usize> {
    let mut sets = UnionFind::new(policy.switches.len());
    for link in policy.links.values() {
        sets.union(link.ends[0].switch.index(), link.ends[1].switch.index());
    }
    sets
}

/// The unusable links that leave the switches `side` has reached, if any cabling leads to `other`.
fn disconnected(policy: &Policy, side: &PathFinder, other: SwitchId, sets: &UnionFind<usize>) -> Reason {
    let leads_out = |&link: &LinkId| {
        let [a, b] = policy.links[link].ends.map(|end| end.switch);
        side.has_reached(a) != side.has_reached(b) && sets.equiv(a.index(), other.index())
    };
    Reason::Disconnected(policy.links.ids().filter(leads_out).collect())
}

/// The full links that leave the switches the pair can reach, except those that lead to dead ends.
fn full_links(plan: &PartialPlan, [near, far]: &mut [PathFinder; 2], pair: PairId) -> Reason {
    let (network, residual) = (plan.network, plan.residual());
    let (label, demand) = (network.label(pair), network.demand(pair));
    let open = |hop: DirectedLink| network.is_cleared(hop.to, label) && residual.fits(hop.link, demand);
    let [mut from, mut to] = network.ends(pair);
    if !network.hops(to).any(open) {
        (from, to) = (to, from);
    }
    near.breadth_first(from, None, open);
    far.breadth_first(to, None, |hop| network.is_cleared(hop.to, label) && !near.has_reached(hop.to));
    let hops = near.reached().iter().flat_map(|&switch| network.hops(switch));
    let crossing = hops.filter(|hop| far.has_reached(hop.to));
    let mut cut = crossing.filter_map(|hop| Some((hop.link, residual.left(hop.link)?)));
    let named: Vec<_> = cut.by_ref().take(MAX_NAMED).collect();
    let count = named.len() + cut.count();
    Reason::NoCapacity(named, count)
}

impl Reason {
    pub fn explain(&self, policy: &Policy, pair: PairId) -> String {
        let pair = &policy.pairs[pair];
        let shortfall = |&switch: &SwitchId| {
            let (switch, lattice) = (&policy.switches[switch], &policy.lattice);
            let [has, needs] = [&switch.clearance, &pair.label].map(|label| lattice.level_name(label.level));
            let lacks = || lattice.list(&pair.label.categories.without(&switch.clearance.categories));
            let has_categories = pair.label.categories.is_subset(&switch.clearance.categories);
            match (switch.clearance.level < pair.label.level, has_categories) {
                (true, true) => format!("`{}` is {has}, below {needs}", switch.name),
                (true, false) => format!("`{}` is {has}, below {needs}, and lacks {}", switch.name, lacks()),
                (false, _) => format!("`{}` lacks {}", switch.name, lacks()),
            }
        };
        match self {
            &Self::Quarantine(host) => {
                let host = &policy.hosts[host];
                let (name, switch) = (&host.name, &policy.switches[host.at.switch].name);
                if host.quarantined {
                    format!("`{name}` is in quarantine")
                } else {
                    format!("`{switch}`, the switch of `{name}`, is in quarantine")
                }
            }
            Self::EdgeNotCleared(switches) => {
                list(switches.iter().map(|at| format!("edge switch {}", shortfall(at))), switches.len())
            }
            Self::TransitNotCleared(switches) => format!(
                "every path crosses a switch that is not cleared for the flow; on the best one, {}",
                list(switches.iter().map(shortfall), switches.len())
            ),
            Self::Disconnected(links) => {
                let [a, b] = pair.hosts.map(|host| &policy.switches[policy.hosts[host].at.switch].name);
                if links.is_empty() {
                    return format!("no links lead from `{a}` to `{b}`");
                }
                let mut seen = FxHashSet::default();
                let causes = links.iter().map(|&link| why_unusable(policy, link));
                let causes: Vec<_> = causes.filter(|cause| seen.insert(cause.clone())).collect();
                format!("`{a}` is cut off from `{b}`: {}", list(causes.iter().cloned(), causes.len()))
            }
            Self::NoCapacity(links, count) => {
                let links =
                    links.iter().map(|&(link, left)| format!("`{}` has {left} left", policy.link_name(link)));
                let links = list(links, *count);
                format!("every compliant path crosses a link too full for {}: {links}", pair.demand)
            }
        }
    }
}

fn why_unusable(policy: &Policy, link: LinkId) -> String {
    let mut ends = policy.links[link].ends.iter().map(|end| &policy.switches[end.switch]);
    match ends.find(|switch| switch.quarantined) {
        Some(switch) => format!("`{}` is in quarantine", switch.name),
        None => format!("`{}` is down", policy.link_name(link)),
    }
}

fn list(items: impl Iterator<Item = String>, count: usize) -> String {
    let rest = (count > MAX_NAMED).then(|| format!("and {} more", count - MAX_NAMED));
    items.take(MAX_NAMED).chain(rest).collect::<Vec<_>>().join("; ")
}
