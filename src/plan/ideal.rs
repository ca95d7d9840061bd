//! Each pair's ideal path: the one that it would take if links had unlimited capacity.
//!
//! It depends only on the two edge switches and the label, so one search serves all the pairs that share an
//! edge switch and a label class. Ties between compliant paths are broken by a hash of the switch names on
//! each link. As a result, traffic spreads over equal-cost paths, paths to one switch stay together once they
//! meet, and an unrelated edit to the policy does not move them.

use rayon::prelude::*;

use super::Path;
use super::finder::PathFinder;
use super::network::Network;
use crate::policy::{IdVec, Label, Link, PairId, Policy, SwitchId};

pub struct IdealPaths(IdVec<PairId, Option<Ideal>>);

struct Ideal {
    path: Path,
    is_compliant: bool,
}

impl IdealPaths {
    /// Finds each pair's shortest compliant path, or else, if allowed, its path of least conflict.
    pub fn new(network: &Network, pairs: &[PairId]) -> Self {
        let mut ideals = network.policy.pairs.map(|_| None);
        let tie_breaks = network.policy.links.map(|link| tie_break(network.policy, link));
        let shortest = |finder: &mut PathFinder, root, goals: &[_], label: &_| {
            finder.shortest(root, goals, label, &tie_breaks)
        };
        for (pair, path) in from_trees(network, pairs, Network::is_cleared, shortest) {
            ideals[pair] = Some(Ideal { path, is_compliant: true });
        }
        if network.allows_conflicts() {
            let rest: Vec<_> = pairs.iter().copied().filter(|&pair| ideals[pair].is_none()).collect();
            for (pair, path) in least_conflict(network, &rest) {
                ideals[pair] = Some(Ideal { path, is_compliant: false });
            }
        }
        Self(ideals)
    }

    pub fn path(&self, pair: PairId) -> Option<&Path> {
        self.0[pair].as_ref().map(|ideal| &ideal.path)
    }

    pub fn is_compliant(&self, pair: PairId) -> bool {
        self.0[pair].as_ref().is_some_and(|ideal| ideal.is_compliant)
    }

    /// Those of `pairs` that have a compliant path.
    pub fn compliant(&self, pairs: &[PairId]) -> Vec<PairId> {
        pairs.iter().copied().filter(|&pair| self.is_compliant(pair)).collect()
    }
}

/// The path of least conflict, ignoring capacity, for each of `pairs` that has a path at all.
pub fn least_conflict(network: &Network, pairs: &[PairId]) -> Vec<(PairId, Path)> {
    from_trees(network, pairs, Network::has_categories, |finder, root, goals, label| {
        finder.least_conflict(root, goals, label, |_| true);
    })
}

/// Runs `search` once per label class and root, for the pairs whose edge switches `admits` accepts.
fn from_trees<'a>(
    network: &'a Network<'a>,
    pairs: &[PairId],
    admits: impl Fn(&Network<'a>, SwitchId, &Label) -> bool,
    search: impl Fn(&mut PathFinder, SwitchId, &[SwitchId], &Label) + Sync,
) -> Vec<(PairId, Path)> {
    let keyed = pairs.iter().filter_map(|&pair| {
        let (class, [a, b]) = (network.class(pair), network.ends(pair));
        let is_admitted = [a, b].iter().all(|&end| admits(network, end, network.class_label(class)));
        is_admitted.then_some(((class, a.min(b)), a.max(b), pair))
    });
    let mut keyed: Vec<_> = keyed.collect();
    keyed.sort_unstable();
    let groups: Vec<_> = keyed.chunk_by(|a, b| a.0 == b.0).collect();
    let paths = groups.par_chunks(64).flat_map_iter(|groups| {
        let (mut finder, mut paths) = (PathFinder::new(network), Vec::new());
        for group in groups {
            let ((class, root), goals) =
                (group[0].0, group.iter().map(|member| member.1).collect::<Vec<_>>());
            search(&mut finder, root, &goals, network.class_label(class));
            paths.extend(group.iter().filter_map(|&(_, goal, pair)| {
                let path = finder.path_from(goal)?;
                Some((pair, path.starting_at(network.ends(pair)[0])))
            }));
        }
        paths
    });
    paths.collect()
}

/// FNV-1a of the link's two switch names, mixed so that similar names give unrelated values.
fn tie_break(policy: &Policy, link: &Link) -> u32 {
    let mut names = link.ends.map(|end| policy.switches[end.switch].name.as_str());
    names.sort_unstable();
    let bytes = names.iter().flat_map(|name| name.bytes().chain([0]));
    let hash = bytes
        .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    ((hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}
