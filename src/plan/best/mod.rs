//! The default solver, for networks in which the ideal paths do not all fit.
//!
//! Model (7) is relaxed into [`prices`] on the links, which prove an upper bound and tell which flows
//! are worth their room. Those guide a local search, [`anneal`]. Work is counted in links looked at
//! and chance comes from a fixed seed, so the clock and the threads have no say in the plan.

mod anneal;
mod prices;
mod relieve;
mod router;

pub use relieve::relieve;

use super::Options;
use super::draft::Draft;
use super::ideal::Ideals;
use crate::policy::PairId;
use prices::Prices;

/// Routes as many flows of `pairs` on compliant paths as it can, and returns an upper bound on them.
pub fn maximize(draft: &mut Draft, ideals: &Ideals, pairs: &[PairId], options: &Options) -> usize {
    let (network, observer) = (draft.network, &options.observer);
    let Some(Contest { rivals, greedy, prices, bound }) = Contest::open(draft, ideals, pairs, options) else {
        draft.straighten(ideals, pairs, observer);
        return network.flows(pairs);
    };
    if greedy.routed(pairs) < bound {
        match anneal::search(network, draft.room(), &rivals, &prices, options) {
            Some(paths) => paths.into_iter().for_each(|(pair, path)| _ = draft.place(pair, path)),
            None => draft.fill(ideals, &smallest_first(draft, ideals, &rivals), observer),
        }
        draft.fill(ideals, &rivals, observer);
    }
    if draft.routed(pairs) <= greedy.routed(pairs) {
        *draft = greedy;
    }
    draft.straighten(ideals, &rivals, observer);
    draft.fill(ideals, &rivals, observer);
    bound
}

/// The bound of [`maximize`], without the search.
pub fn upper_bound(mut draft: Draft, ideals: &Ideals, pairs: &[PairId], options: &Options) -> usize {
    let all_fit = draft.place_ideals(ideals, pairs);
    let contest = if all_fit { None } else { Contest::open(&mut draft, ideals, pairs, options) };
    contest.map_or(draft.network.flows(pairs), |contest| contest.bound)
}

/// What is known before the search.
struct Contest<'a> {
    /// The pairs that compete for capacity, each of which would fit alone.
    rivals: Vec<PairId>,
    /// The plan of Algorithm 1.
    greedy: Draft<'a>,
    prices: Prices,
    bound: usize,
}

impl<'a> Contest<'a> {
    /// Places the pairs that compete with none. `None` if Algorithm 1 has placed the rest too.
    fn open(draft: &mut Draft<'a>, ideals: &Ideals, pairs: &[PairId], options: &Options) -> Option<Self> {
        let (network, observer) = (draft.network, &options.observer);
        let mut greedy = draft.clone();
        greedy.fill(ideals, pairs, observer);
        if greedy.routed(pairs) == network.flows(pairs) {
            *draft = greedy;
            return None;
        }
        let (free, mut rivals): (Vec<_>, Vec<_>) =
            pairs.iter().partition(|&&pair| draft.is_uncontested(ideals, pair));
        draft.fill(ideals, &free, observer);
        rivals.retain(|&pair| {
            let ideal_fits = ideals
                .path(pair)
                .is_some_and(|path| draft.room().fits_all(&path.links, network.demand(pair)));
            ideal_fits || greedy.path(pair).is_some() || draft.compliant_path(pair).is_some()
        });
        let prices = Prices::new(network, draft.room(), &rivals, greedy.routed(&rivals), options);
        let bound = network.flows(&free) + prices.bound;
        Some(Self { rivals, greedy, prices, bound })
    }
}

/// In order of the capacity that each flow would use on its ideal path.
fn smallest_first(draft: &Draft, ideals: &Ideals, pairs: &[PairId]) -> Vec<PairId> {
    let mut pairs = pairs.to_vec();
    pairs.sort_by_cached_key(|&pair| {
        let links = ideals.path(pair).map_or(0, |path| path.links.len());
        u128::from(draft.network.demand(pair).0) * links as u128 / draft.network.weight(pair) as u128
    });
    pairs
}
