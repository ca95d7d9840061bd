//! The paths assigned so far, which never exceed a capacity, and the paper's Algorithms 1 and 2.

use std::collections::BTreeMap;

use super::cost::{Cost, Score};
use super::finder::PathFinder;
use super::ideal::IdealPaths;
use super::network::{DirectedLink, Network, Residual};
use super::{Observer, Path};
use crate::policy::{IdVec, LinkId, PairId};

#[derive(Clone)]
pub struct PartialPlan<'a> {
    pub network: &'a Network<'a>,
    residual: Residual,
    paths: IdVec<PairId, Option<Path>>,
    finder: PathFinder<'a>,
}

impl<'a> PartialPlan<'a> {
    pub fn new(network: &'a Network<'a>) -> Self {
        let paths = network.policy.pairs.map(|_| None);
        Self { network, residual: Residual::new(network.policy), paths, finder: PathFinder::new(network) }
    }

    /// Starts with those of `paths` that are valid and fit. Compliant paths get capacity first.
    pub fn with_kept_paths(network: &'a Network<'a>, paths: &BTreeMap<PairId, Path>) -> Self {
        let (mut plan, policy) = (Self::new(network), network.policy);
        let valid = paths.iter().filter(|&(&pair, path)| path.is_valid(policy, network.outages, pair));
        let (compliant, conflicting): (Vec<_>, Vec<_>) =
            valid.partition(|&(&pair, path)| path.is_compliant(policy, pair));
        for (&pair, path) in compliant.into_iter().chain(conflicting) {
            plan.assign(pair, path.clone());
        }
        plan
    }

    pub fn residual(&self) -> &Residual {
        &self.residual
    }

    /// How many links the path searches have examined so far.
    pub fn work(&self) -> u64 {
        self.finder.work
    }

    pub fn path(&self, pair: PairId) -> Option<&Path> {
        self.paths[pair].as_ref()
    }

    pub fn is_compliant(&self, pair: PairId) -> bool {
        self.path(pair).is_some_and(|path| path.is_compliant(self.network.policy, pair))
    }

    /// Whether the pair has a path that is as good as its ideal one.
    pub fn is_ideal(&self, ideals: &IdealPaths, pair: PairId) -> bool {
        let cost = |path| Cost::of(self.network, pair, path);
        let paths = self.path(pair).zip(ideals.path(pair));
        paths.is_some_and(|(path, ideal)| path == ideal || cost(path).compare(&cost(ideal), None).is_eq())
    }

    /// How many flows of `pairs` have a path.
    pub fn routed(&self, pairs: &[PairId]) -> usize {
        pairs.iter().filter(|&&pair| self.paths[pair].is_some()).map(|&pair| self.network.weight(pair)).sum()
    }

    pub fn score(&self, pairs: &[PairId]) -> Score {
        let mut score = Score::default();
        for &pair in pairs {
            self.path(pair).inspect(|path| score.add(self.network, pair, path));
        }
        score
    }

    /// Assigns `path` if the pair has none yet and the path fits. Returns whether it did.
    pub fn assign(&mut self, pair: PairId, path: Path) -> bool {
        let demand = self.network.demand(pair);
        let fits = self.paths[pair].is_none() && self.residual.fits_all(&path.links, demand);
        if fits {
            self.residual.reserve(&path.links, demand);
            self.paths[pair] = Some(path);
        }
        fits
    }

    pub fn unassign(&mut self, pair: PairId) -> Option<Path> {
        let path = self.paths[pair].take()?;
        self.residual.release(&path.links, self.network.demand(pair));
        Some(path)
    }

    pub fn unassign_all(&mut self, pairs: &[PairId]) {
        pairs.iter().for_each(|&pair| _ = self.unassign(pair));
    }

    /// Assigns all of `pairs` their ideal paths if those fit together, and otherwise assigns none.
    pub fn assign_ideal_paths(&mut self, ideals: &IdealPaths, pairs: &[PairId]) -> bool {
        let all_fit =
            pairs.iter().all(|&pair| ideals.path(pair).is_some_and(|path| self.assign(pair, path.clone())));
        if !all_fit {
            self.unassign_all(pairs);
        }
        all_fit
    }

    pub fn ideal_path_fits(&self, ideals: &IdealPaths, pair: PairId) -> bool {
        ideals.path(pair).is_some_and(|path| self.residual.fits_all(&path.links, self.network.demand(pair)))
    }

    /// Whether the pair's ideal path takes no capacity that another pair could need.
    pub fn is_uncontested(&self, ideals: &IdealPaths, pair: PairId) -> bool {
        ideals
            .path(pair)
            .is_some_and(|path| self.residual.is_unaffected(&path.links, self.network.demand(pair)))
    }

    /// Algorithm 1: the shortest compliant path with enough residual capacity.
    pub fn compliant_path(&mut self, pair: PairId) -> Option<Path> {
        let (network, residual) = (self.network, &self.residual);
        let ([from, to], demand, label) = (network.ends(pair), network.demand(pair), network.label(pair));
        let open = |hop: DirectedLink| network.is_cleared(hop.to, label) && residual.fits(hop.link, demand);
        // Check the last hop first. It is the usual one to be full, and the search would reach it last.
        if !network.is_cleared(from, label) || (from != to && !network.hops(to).any(open)) {
            return None;
        }
        self.finder.breadth_first(from, Some(to), open);
        Some(self.finder.path_from(to)?.starting_at(from))
    }

    /// The best path that fits: a compliant one, or else, if allowed, the one of least conflict.
    pub fn best_path(&mut self, ideals: &IdealPaths, pair: PairId) -> Option<Path> {
        let ideal = ideals.path(pair)?;
        if self.ideal_path_fits(ideals, pair) {
            return Some(ideal.clone());
        }
        let compliant = ideals.is_compliant(pair).then(|| self.compliant_path(pair)).flatten();
        if compliant.is_some() || !self.network.allows_conflicts() {
            return compliant;
        }
        self.least_conflict_path(pair, |_| false)
    }

    /// Algorithm 2, over the links with enough residual capacity and those that `allow_full` accepts.
    pub fn least_conflict_path(
        &mut self,
        pair: PairId,
        mut allow_full: impl FnMut(LinkId) -> bool,
    ) -> Option<Path> {
        let network = self.network;
        let ([from, to], demand, label) = (network.ends(pair), network.demand(pair), network.label(pair));
        self.finder
            .least_conflict(to, &[from], label, |link| self.residual.fits(link, demand) || allow_full(link));
        self.finder.path_from(from)
    }

    /// Runs Algorithm 1 for each of `pairs` that has no path, in turn.
    pub fn route_compliant(&mut self, ideals: &IdealPaths, pairs: &[PairId], observer: &Observer) {
        for pair in observer.track("placing flows", pairs) {
            let path = match self.paths[pair] {
                Some(_) => None,
                None if self.is_uncontested(ideals, pair) => ideals.path(pair).cloned(),
                None => self.compliant_path(pair),
            };
            path.map(|path| self.assign(pair, path));
        }
    }

    /// Moves each compliant pair to its ideal path, or else to a shorter one, where capacity allows.
    pub fn shorten_paths(&mut self, ideals: &IdealPaths, pairs: &[PairId], observer: &Observer) {
        for pair in observer.track("shortening paths", pairs) {
            if self.is_compliant(pair)
                && self.path(pair) != ideals.path(pair)
                && let Some(old) = self.unassign(pair)
            {
                let is_better =
                    |new: &Path| new.links.len() < old.links.len() || Some(new) == ideals.path(pair);
                let new = self.best_path(ideals, pair).filter(is_better);
                self.assign(pair, new.unwrap_or(old));
            }
        }
    }

    /// Gives each unrouted pair the best path that fits, and moves each pair with conflicts to a path with
    /// less conflict. It repeats until nothing changes, so planning again with `--keep` moves no path.
    pub fn route_least_conflict(&mut self, ideals: &IdealPaths, pairs: &[PairId], observer: &Observer) {
        let mut capacity_was_freed = true;
        while std::mem::take(&mut capacity_was_freed) {
            for pair in observer.track("placing flows", pairs) {
                if self.is_compliant(pair) {
                    continue;
                }
                let path = match (self.unassign(pair), self.best_path(ideals, pair)) {
                    (Some(old), Some(new)) if self.conflicts_less(pair, &new, &old) => {
                        capacity_was_freed = true;
                        Some(new)
                    }
                    (old, new) => old.or(new),
                };
                path.map(|path| self.assign(pair, path));
            }
        }
    }

    fn conflicts_less(&self, pair: PairId, new: &Path, old: &Path) -> bool {
        let [new, old] = [new, old].map(|path| Cost::of(self.network, pair, path));
        let is_cheaper = new.compare(&old, self.network.policy.routing.gamma).is_lt();
        new.conflicts().is_empty() || (is_cheaper && new.conflicts() != old.conflicts())
    }
}
