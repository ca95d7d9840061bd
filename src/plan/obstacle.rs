//! Why a pair has no compliant path.

use petgraph::unionfind::UnionFind;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::draft::Draft;
use super::finder::Finder;
use super::ideal::{self, Ideals};
use super::network::{Hop, Network};
use super::{Options, Path};
use crate::policy::{HostId, Id, LinkId, PairId, Policy, Rate, SwitchId};

/// How many switches or links a reason names before it counts the rest.
const NAMED: usize = 8;

#[derive(Debug, Clone)]
pub enum Obstacle {
    Quarantine(HostId),
    /// The edge switches that do not clear the flow.
    Edge(Vec<SwitchId>),
    /// The switches that do not clear the flow, on the path that comes closest.
    Transit(Vec<SwitchId>),
    /// The links that would join the two sides if they could be used.
    Severed(Vec<LinkId>),
    /// Links without room that together cut every compliant path: the first few, and their number.
    Full(Vec<(LinkId, Rate)>, usize),
}

/// The obstacle of each pair that has one.
pub fn find(draft: &Draft, ideals: &Ideals, options: &Options) -> FxHashMap<PairId, Obstacle> {
    let (network, policy) = (draft.network, draft.network.policy);
    let uncleared = |pair, switches: &[SwitchId]| -> Vec<_> {
        let need = network.need(network.class(pair));
        switches.iter().copied().filter(|&switch| !network.clears(switch, need)).collect()
    };
    let (mut obstacles, mut crowded, mut blocked) = (FxHashMap::default(), Vec::new(), Vec::new());
    for (id, pair) in policy.pairs.iter().filter(|&(id, _)| !draft.is_compliant(id)) {
        let mut edges = uncleared(id, &network.ends(id));
        edges.dedup();
        if let Some(&host) = pair.hosts.iter().find(|&&host| policy.is_cut_off(host)) {
            obstacles.insert(id, Obstacle::Quarantine(host));
        } else if ideals.is_compliant(id) {
            crowded.extend(options.asks_for(policy, id).then_some(id));
        } else if edges.is_empty() {
            blocked.push(id);
        } else {
            obstacles.insert(id, Obstacle::Edge(edges));
        }
    }

    let closest: FxHashMap<PairId, Path> = ideal::least_conflict(network, &blocked).into_iter().collect();
    let (mut finder, mut known, mut islands) = (Finder::new(network), FxHashMap::default(), None);
    for pair in options.observer.over("finding reasons", &blocked) {
        let [from, to] = network.ends(pair);
        let obstacle = known.entry((network.class(pair), from, to)).or_insert_with(|| {
            let any_path = || {
                finder.spread(to, Some(from), |_| true);
                finder.path_from(from)
            };
            match closest.get(&pair).cloned().or_else(any_path) {
                Some(path) => Obstacle::Transit(uncleared(pair, &path.switches)),
                None => {
                    severed(policy, &finder, from, islands.get_or_insert_with(|| cabled_together(policy)))
                }
            }
        });
        obstacles.insert(pair, obstacle.clone());
    }

    for (done, batch) in (0..).step_by(4096).zip(crowded.chunks(4096)) {
        options.observer.report("finding reasons", done, crowded.len() as u64);
        let finders = || [Finder::new(network), Finder::new(network)];
        let cuts =
            batch.par_iter().map_init(finders, |finders, &pair| (pair, full_links(draft, finders, pair)));
        obstacles.extend(cuts.collect::<Vec<_>>());
    }
    obstacles
}

/// Which switches are joined by links, usable or not.
fn cabled_together(policy: &Policy) -> UnionFind<usize> {
    let mut islands = UnionFind::new(policy.switches.len());
    for link in policy.links.values() {
        islands.union(link.ends[0].switch.index(), link.ends[1].switch.index());
    }
    islands
}

/// The unusable links around what `side` has reached, if they lead to `other` at all.
fn severed(policy: &Policy, side: &Finder, other: SwitchId, islands: &UnionFind<usize>) -> Obstacle {
    let leads_out = |&link: &LinkId| {
        let [a, b] = policy.links[link].ends.map(|end| end.switch);
        side.has_reached(a) != side.has_reached(b) && islands.equiv(a.index(), other.index())
    };
    Obstacle::Severed(policy.links.ids().filter(leads_out).collect())
}

/// The links out of the region that the pair can reach, less those that lead only to dead ends.
fn full_links(draft: &Draft, [near, far]: &mut [Finder; 2], pair: PairId) -> Obstacle {
    let (network, room): (&Network, _) = (draft.network, draft.room());
    let (need, demand) = (network.need(network.class(pair)), network.demand(pair));
    let open = |hop: Hop| network.clears(hop.to, need) && room.fits(hop.link, demand);
    let [mut from, mut to] = network.ends(pair);
    if !network.hops(to).any(open) {
        (from, to) = (to, from);
    }
    near.spread(from, None, open);
    far.spread(to, None, |hop| network.clears(hop.to, need) && !near.has_reached(hop.to));
    let hops = near.reached().iter().flat_map(|&switch| network.hops(switch));
    let mut cut =
        hops.filter(|hop| far.has_reached(hop.to)).filter_map(|hop| Some((hop.link, room.left(hop.link)?)));
    let named: Vec<_> = cut.by_ref().take(NAMED).collect();
    let count = named.len() + cut.count();
    Obstacle::Full(named, count)
}

impl Obstacle {
    pub fn explain(&self, policy: &Policy, pair: PairId) -> String {
        let pair = &policy.pairs[pair];
        let shortfall = |&switch: &SwitchId| {
            let (switch, lattice) = (&policy.switches[switch], &policy.lattice);
            let [has, needs] = [&switch.clearance, &pair.label].map(|label| lattice.level_name(label.level));
            let lacks = || lattice.list(&pair.label.categories.without(&switch.clearance.categories));
            let holds = pair.label.categories.is_subset(&switch.clearance.categories);
            match (switch.clearance.level < pair.label.level, holds) {
                (true, true) => format!("`{}` is {has}, below {needs}", switch.name),
                (true, false) => format!("`{}` is {has}, below {needs}, and lacks {}", switch.name, lacks()),
                (false, _) => format!("`{}` lacks {}", switch.name, lacks()),
            }
        };
        match self {
            &Self::Quarantine(host) => {
                let host = &policy.hosts[host];
                if host.quarantined {
                    format!("`{}` is in quarantine", host.name)
                } else {
                    format!(
                        "`{}`, the switch of `{}`, is in quarantine",
                        policy.switches[host.at.switch].name, host.name
                    )
                }
            }
            Self::Edge(switches) => list(
                switches.iter().map(|switch| format!("edge switch {}", shortfall(switch))),
                switches.len(),
            ),
            Self::Transit(switches) => format!(
                "every path crosses a switch that is not cleared for the flow; on the best one, {}",
                list(switches.iter().map(shortfall), switches.len())
            ),
            Self::Severed(links) => {
                let [a, b] = pair.hosts.map(|host| &policy.switches[policy.hosts[host].at.switch].name);
                if links.is_empty() {
                    return format!("no links lead from `{a}` to `{b}`");
                }
                let mut seen = FxHashSet::default();
                let causes = links.iter().map(|&link| why_unusable(policy, link));
                let causes: Vec<_> = causes.filter(|cause| seen.insert(cause.clone())).collect();
                format!("`{a}` is cut off from `{b}`: {}", list(causes.iter().cloned(), causes.len()))
            }
            Self::Full(links, count) => {
                let links =
                    links.iter().map(|&(link, left)| format!("`{}` has {left} left", policy.link_name(link)));
                format!(
                    "every compliant path crosses a link too full for {}: {}",
                    pair.demand,
                    list(links, *count)
                )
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
    let rest = (count > NAMED).then(|| format!("and {} more", count - NAMED));
    items.take(NAMED).chain(rest).collect::<Vec<_>>().join("; ")
}
