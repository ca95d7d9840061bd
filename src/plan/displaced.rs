//! An on-demand pair reserves capacity when a host chooses to send. If that could push another pair onto a
//! conflict, a low host could steer high traffic through a low switch.

use super::{Path, Plan, Question, ResidualNetwork};
use crate::policy::{PairId, Policy};

/// Those of the pairs that have conflicts which they would not have if no other on-demand pair held a path.
/// Such a pair must wait for capacity instead.
pub fn displaced(policy: &Policy, plan: &Plan, pairs: impl Iterator<Item = PairId>) -> Vec<PairId> {
    let path_of = |pair: PairId| plan.pairs[pair].path().map(|path| (pair, path));
    let suspects =
        Vec::from_iter(pairs.filter_map(path_of).filter(|(pair, path)| !path.is_compliant(policy, *pair)));
    let routed = || policy.pairs.ids().filter_map(path_of);
    if suspects.is_empty() || !routed().any(|(pair, _)| policy.pairs[pair].on_demand) {
        return Vec::new();
    }

    let mut network = ResidualNetwork::beside(policy, plan, |pair| !pair.on_demand);
    let is_displaced = |&(pair, path): &(PairId, &Path)| {
        let unhindered = network.answer(&Question::about(policy, plan, pair, !policy.pairs[pair].on_demand));
        unhindered.paths().any(|other| gaps(policy, pair, other) != gaps(policy, pair, path))
    };
    suspects.into_iter().filter(is_displaced).map(|(pair, _)| pair).collect()
}

fn gaps(policy: &Policy, pair: PairId, path: &Path) -> Vec<u8> {
    let mut gaps = Vec::from_iter(path.conflicts(policy, pair).map(|conflict| conflict.gap));
    gaps.sort_unstable();
    gaps
}
