//! The objective of conflict minimisation, equation 13, kept in a form that cannot overflow.

use std::cmp::Ordering;

use smallvec::SmallVec;

use super::Path;
use super::network::Network;
use crate::policy::PairId;

/// How many hops there are at each gap: the coefficients of a polynomial in gamma.
#[derive(Debug, Clone, Default)]
pub struct Cost(SmallVec<[u64; 4]>);

impl Cost {
    pub fn of(network: &Network, pair: PairId, path: &Path) -> Self {
        let mut cost = Self::default();
        cost.add_path(network, pair, path, 1);
        cost
    }

    pub fn add(&mut self, gap: u8, hops: u64) {
        let gap = usize::from(gap);
        if self.0.len() <= gap {
            self.0.resize(gap + 1, 0);
        }
        self.0[gap] += hops;
    }

    fn add_path(&mut self, network: &Network, pair: PairId, path: &Path, times: u64) {
        let label = network.label(pair);
        path.switches.iter().for_each(|&switch| self.add(network.gap(switch, label), times));
    }

    /// The hops at gap 1, 2 and so on.
    pub fn conflicts(&self) -> &[u64] {
        self.0.get(1..).unwrap_or_default()
    }

    /// By the polynomial's value at `gamma`. Without one, and in a tie, by the hops at the largest
    /// gap, then at the next: the order that Lemma 1 aims at.
    pub fn compare(&self, other: &Self, gamma: Option<f64>) -> Ordering {
        let at = |cost: &Self, gap| cost.0.get(gap).map_or(0, |&hops| hops as i64);
        let mut differences =
            (0..self.0.len().max(other.0.len())).rev().map(|gap| at(self, gap) - at(other, gap));
        // Horner's rule on the difference. Where that reaches infinity, it has the right sign.
        let value =
            gamma.map_or(0.0, |gamma| differences.clone().fold(0.0, |sum, hops| sum * gamma + hops as f64));
        let by_value = value.partial_cmp(&0.0).unwrap_or(Ordering::Equal);
        by_value.then_with(|| differences.find(|&hops| hops != 0).unwrap_or(0).cmp(&0))
    }
}

/// How good some paths are together: flows on compliant paths count first, then flows on any path,
/// then the cost of those paths.
#[derive(Debug, Clone, Default)]
pub struct Score {
    pub compliant: usize,
    pub routed: usize,
    cost: Cost,
}

impl Score {
    pub fn add(&mut self, network: &Network, pair: PairId, path: &Path) {
        let flows = network.weight(pair);
        self.routed += flows;
        self.compliant += if path.is_compliant(network.policy, pair) { flows } else { 0 };
        self.cost.add_path(network, pair, path, flows as u64);
    }

    pub fn beats(&self, other: &Self, network: &Network) -> bool {
        let by_flows = (self.compliant, self.routed).cmp(&(other.compliant, other.routed));
        by_flows.then_with(|| other.cost.compare(&self.cost, network.policy.routing.gamma)).is_gt()
    }
}
