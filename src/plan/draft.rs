//! A plan in the making, which never exceeds a capacity, and the paper's two algorithms on it.

use std::collections::BTreeMap;

use super::cost::{Cost, Score};
use super::finder::Finder;
use super::ideal::Ideals;
use super::network::{Hop, Network, Room};
use super::{Observer, Path};
use crate::policy::{IdVec, LinkId, PairId};

#[derive(Clone)]
pub struct Draft<'a> {
    pub network: &'a Network<'a>,
    room: Room,
    paths: IdVec<PairId, Option<Path>>,
    finder: Finder<'a>,
}

impl<'a> Draft<'a> {
    pub fn new(network: &'a Network<'a>) -> Self {
        let paths = network.policy.pairs.map(|_| None);
        Self { network, room: Room::new(network.policy), paths, finder: Finder::new(network) }
    }

    /// With those of `paths` that are valid and fit; the compliant ones have the first claim.
    pub fn keeping(network: &'a Network<'a>, paths: &BTreeMap<PairId, Path>) -> Self {
        let (mut draft, policy) = (Self::new(network), network.policy);
        let valid = paths.iter().filter(|&(&pair, path)| path.is_valid(policy, pair));
        let (compliant, waived): (Vec<_>, Vec<_>) =
            valid.partition(|&(&pair, path)| path.is_compliant(policy, pair));
        for (&pair, path) in compliant.into_iter().chain(waived) {
            draft.place(pair, path.clone());
        }
        draft
    }

    pub fn room(&self) -> &Room {
        &self.room
    }

    /// How many links its searches have looked at.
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
    pub fn is_ideal(&self, ideals: &Ideals, pair: PairId) -> bool {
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

    /// Gives a pair that has no path this one, if it fits.
    pub fn place(&mut self, pair: PairId, path: Path) -> bool {
        let demand = self.network.demand(pair);
        let fits = self.paths[pair].is_none() && self.room.fits_all(&path.links, demand);
        if fits {
            self.room.take(&path.links, demand);
            self.paths[pair] = Some(path);
        }
        fits
    }

    pub fn lift(&mut self, pair: PairId) -> Option<Path> {
        let path = self.paths[pair].take()?;
        self.room.give_back(&path.links, self.network.demand(pair));
        Some(path)
    }

    pub fn clear(&mut self, pairs: &[PairId]) {
        pairs.iter().for_each(|&pair| _ = self.lift(pair));
    }

    /// Puts all of `pairs` on their ideal paths, or none.
    pub fn place_ideals(&mut self, ideals: &Ideals, pairs: &[PairId]) -> bool {
        let all_fit =
            pairs.iter().all(|&pair| ideals.path(pair).is_some_and(|path| self.place(pair, path.clone())));
        if !all_fit {
            self.clear(pairs);
        }
        all_fit
    }

    /// Whether the pair can have its ideal path at no other's expense.
    pub fn is_uncontested(&self, ideals: &Ideals, pair: PairId) -> bool {
        ideals.path(pair).is_some_and(|path| self.room.is_free(&path.links, self.network.demand(pair)))
    }

    /// Algorithm 1: the shortest compliant path that has room.
    pub fn compliant_path(&mut self, pair: PairId) -> Option<Path> {
        let (network, room) = (self.network, &self.room);
        let ([from, to], demand, need) =
            (network.ends(pair), network.demand(pair), network.need(network.class(pair)));
        let open = |hop: Hop| network.clears(hop.to, need) && room.fits(hop.link, demand);
        // A full last hop is the usual obstacle, and would be found only after all the rest.
        if !network.clears(from, need) || (from != to && !network.hops(to).any(open)) {
            return None;
        }
        self.finder.spread(from, Some(to), open);
        Some(self.finder.path_from(to)?.starting_at(from))
    }

    /// The best path that has room: a compliant one, or else that of least conflict.
    pub fn best_path(&mut self, ideals: &Ideals, pair: PairId) -> Option<Path> {
        let (network, ideal, demand) = (self.network, ideals.path(pair)?, self.network.demand(pair));
        if self.room.fits_all(&ideal.links, demand) {
            return Some(ideal.clone());
        }
        let compliant = ideals.is_compliant(pair).then(|| self.compliant_path(pair)).flatten();
        if compliant.is_some() || !network.allows_conflicts() {
            return compliant;
        }
        self.least_conflict_path(pair, |_| false)
    }

    /// Algorithm 2, over the links that have room and the full ones that `also` lets through.
    pub fn least_conflict_path(
        &mut self,
        pair: PairId,
        mut also: impl FnMut(LinkId) -> bool,
    ) -> Option<Path> {
        let network = self.network;
        let ([from, to], demand, need) =
            (network.ends(pair), network.demand(pair), network.need(network.class(pair)));
        self.finder.least_conflict(to, &[from], need, |link| self.room.fits(link, demand) || also(link));
        self.finder.path_from(from)
    }

    /// Runs Algorithm 1 for each of `pairs` that has no path, in turn.
    pub fn fill(&mut self, ideals: &Ideals, pairs: &[PairId], observer: &Observer) {
        for pair in observer.over("placing flows", pairs) {
            let path = match self.paths[pair] {
                Some(_) => None,
                None if self.is_uncontested(ideals, pair) => ideals.path(pair).cloned(),
                None => self.compliant_path(pair),
            };
            path.map(|path| self.place(pair, path));
        }
    }

    /// Moves each compliant pair to its ideal path, or else to a shorter one, where there is room.
    pub fn straighten(&mut self, ideals: &Ideals, pairs: &[PairId], observer: &Observer) {
        for pair in observer.over("shortening paths", pairs) {
            if self.is_compliant(pair)
                && self.path(pair) != ideals.path(pair)
                && let Some(old) = self.lift(pair)
            {
                let is_better =
                    |new: &Path| new.links.len() < old.links.len() || Some(new) == ideals.path(pair);
                let new = self.best_path(ideals, pair).filter(is_better);
                self.place(pair, new.unwrap_or(old));
            }
        }
    }

    /// Gives each of `pairs` that has no path the best that has room, and moves each that has
    /// conflicts to one with fewer, until nothing changes. A plan that keeps the result is the same.
    pub fn settle(&mut self, ideals: &Ideals, pairs: &[PairId], observer: &Observer) {
        let mut room_was_freed = true;
        while std::mem::take(&mut room_was_freed) {
            for pair in observer.over("placing flows", pairs) {
                if self.is_compliant(pair) {
                    continue;
                }
                let path = match (self.lift(pair), self.best_path(ideals, pair)) {
                    (Some(old), Some(new)) if self.conflicts_less(pair, &new, &old) => {
                        room_was_freed = true;
                        Some(new)
                    }
                    (old, new) => old.or(new),
                };
                path.map(|path| self.place(pair, path));
            }
        }
    }

    fn conflicts_less(&self, pair: PairId, new: &Path, old: &Path) -> bool {
        let [new, old] = [new, old].map(|path| Cost::of(self.network, pair, path));
        let is_cheaper = new.compare(&old, self.network.policy.routing.gamma).is_lt();
        new.conflicts().is_empty() || (is_cheaper && new.conflicts() != old.conflicts())
    }
}
