//! Picks the few sets of changes that are worth evaluating, out of those that blocked flows ask for.

use std::collections::BTreeMap;

const LENGTH: usize = 8;

/// The sets that are asked for by the most flows for their `cost`. Each request is a set and its flows.
pub fn shortlist<T: Ord>(
    requests: impl IntoIterator<Item = (T, usize)>,
    cost: impl Fn(&T) -> usize,
) -> Vec<T> {
    let mut totals = BTreeMap::<T, usize>::new();
    requests.into_iter().for_each(|(set, flows)| *totals.entry(set).or_default() += flows);
    let mut rated: Vec<_> = totals.into_iter().map(|(set, flows)| (rate(flows, cost(&set)), set)).collect();
    rated.sort_by(|a, b| b.0.total_cmp(&a.0));
    rated.into_iter().take(LENGTH).map(|(_, set)| set).collect()
}

/// The flows gained for each unit of the budget. It is infinite for a gain that costs nothing.
pub fn rate(flows: usize, cost: usize) -> f64 {
    if flows == 0 { 0.0 } else { flows as f64 / cost as f64 }
}
