//! Conflict minimisation where capacity binds: a local search on the objective of model (14).
//!
//! A pair that is worse off than on its ideal path goes ahead of some of the pairs in its way. The
//! change stays unless it is worse, and compliant flows count first, so their number never falls.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::plan::draft::Draft;
use crate::plan::ideal::Ideals;
use crate::plan::{Options, Path};
use crate::policy::{IdVec, LinkId, PairId};

const WORK: u64 = 30_000_000;
const TRIES_PER_PAIR: u64 = 100;

/// Improves a settled draft, and leaves it settled.
pub fn relieve(draft: &mut Draft, ideals: &Ideals, pairs: &[PairId], options: &Options) {
    let is_worse_off = |draft: &Draft, pair| !draft.is_compliant(pair) && !draft.is_ideal(ideals, pair);
    let worse_off: Vec<_> = pairs.iter().copied().filter(|&pair| is_worse_off(draft, pair)).collect();
    if worse_off.is_empty() {
        return;
    }
    let mut users = Users(draft.network.policy.links.map(|_| Vec::new()));
    pairs.iter().for_each(|&pair| users.add(pair, draft.path(pair)));
    let (mut rng, before) = (ChaCha8Rng::seed_from_u64(0), draft.clone());
    let (start, work) = (draft.work(), options.effort.of(WORK));
    for _ in 0..options.effort.of(TRIES_PER_PAIR * pairs.len() as u64) {
        options.observer.report("lowering conflicts", draft.work() - start, work);
        match pairs.choose(&mut rng) {
            _ if draft.work() - start > work => break,
            Some(&pair) if is_worse_off(draft, pair) => go_ahead(draft, ideals, &mut users, pair, &mut rng),
            _ => {}
        }
    }
    draft.settle(ideals, pairs, &options.observer);
    // Among equal plans, the one that favours the earlier flows of the file is the least surprising.
    if !draft.score(pairs).beats(&before.score(pairs), draft.network) {
        *draft = before;
    }
}

/// The pairs on each link that may be moved.
struct Users(IdVec<LinkId, Vec<PairId>>);

impl Users {
    fn add(&mut self, pair: PairId, path: Option<&Path>) {
        path.into_iter().flat_map(|path| &path.links).for_each(|&link| self.0[link].push(pair));
    }

    fn remove(&mut self, pair: PairId, path: Option<&Path>) {
        path.into_iter()
            .flat_map(|path| &path.links)
            .for_each(|&link| self.0[link].retain(|&user| user != pair));
    }
}

fn go_ahead(draft: &mut Draft, ideals: &Ideals, users: &mut Users, pair: PairId, rng: &mut impl Rng) {
    let network = draft.network;
    // Some full links are shut at random, so that each try aims at another path.
    let may_clear = |link| !users.0[link].is_empty() && rng.random_bool(0.5);
    let Some(aim) = draft.least_conflict_path(pair, may_clear) else { return };
    let mut before = draft.score(&[pair]);
    let mut lifted = vec![(pair, draft.lift(pair))];
    for &link in &aim.links {
        let mut others = users.0[link].clone();
        while !draft.room().fits(link, network.demand(pair)) && !others.is_empty() {
            let other = others.swap_remove(rng.random_range(0..others.len()));
            if let Some(path) = draft.lift(other) {
                before.add(network, other, &path);
                lifted.push((other, Some(path)));
            }
        }
    }
    let moved: Vec<_> = lifted.iter().map(|&(pair, _)| pair).collect();
    for &pair in &moved {
        draft.best_path(ideals, pair).map(|path| draft.place(pair, path));
    }
    if before.beats(&draft.score(&moved), network) {
        draft.clear(&moved);
        lifted.into_iter().for_each(|(pair, path)| _ = path.map(|path| draft.place(pair, path)));
    } else {
        for (pair, old) in lifted {
            users.remove(pair, old.as_ref());
            users.add(pair, draft.path(pair));
        }
    }
}
