//! An on-demand pair reserves capacity when a host chooses to send. If that could push another pair onto a
//! conflict, a low host could steer high traffic through a low switch.

use super::{Options, Path, Plan, Solver};
use crate::policy::{Id, PairId, Policy};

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

    let mut network = policy.without_flows();
    // Only a pair that is routed in advance has its demand taken off.
    let adjust = |network: &mut Policy, pair: PairId, path: &Path, change: fn(u64, u64) -> u64| {
        for &link in path.links.iter().filter(|_| !policy.pairs[pair].on_demand) {
            if let Some(left) = &mut network.links[link].capacity {
                left.0 = change(left.0, policy.pairs[pair].demand.0);
            }
        }
    };
    routed().for_each(|(pair, path)| adjust(&mut network, pair, path, u64::saturating_sub));

    let alone = PairId::new(0);
    let options = Options {
        solver: Solver::Fast,
        requested: [alone].into(),
        outages: plan.outages.clone(),
        ..Options::default()
    };
    let mut displaced = Vec::new();
    for (pair, path) in suspects {
        adjust(&mut network, pair, path, u64::saturating_add);
        network.pairs = [policy.pairs[pair].clone()].into_iter().collect();
        let unhindered = super::plan(&network, &options);
        if unhindered.pairs[alone]
            .path()
            .is_some_and(|other| gaps(policy, pair, other) != gaps(policy, pair, path))
        {
            displaced.push(pair);
        }
        adjust(&mut network, pair, path, u64::saturating_sub);
    }
    displaced
}

fn gaps(policy: &Policy, pair: PairId, path: &Path) -> Vec<u8> {
    let mut gaps = Vec::from_iter(path.conflicts(policy, pair).map(|conflict| conflict.gap));
    gaps.sort_unstable();
    gaps
}
