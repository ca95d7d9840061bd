//! The objective of conflict minimisation, equation 13, kept in a form that cannot overflow.

use std::cmp::Ordering;

use smallvec::SmallVec;

use super::Path;
use super::network::Network;
use crate::policy::PairId;

/// The number of hops at each gap, where a gap is how many levels a switch is below the flow. The cost in
/// equation 13 is the polynomial in gamma that has these coefficients.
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

    /// Compares the polynomials' values at `gamma`. Without a gamma, or in a tie, it compares the hops at the
    /// largest gap, then at the next largest, and so on. That is the order that Lemma 1 aims at.
    pub fn compare(&self, other: &Self, gamma: Option<f64>) -> Ordering {
        let at = |cost: &Self, gap| cost.0.get(gap).map_or(0, |&hops| hops as i64);
        let mut differences =
            (0..self.0.len().max(other.0.len())).rev().map(|gap| at(self, gap) - at(other, gap));
        // Evaluate the difference by Horner's rule. If it overflows to infinity, its sign is still right.
        let value =
            gamma.map_or(0.0, |gamma| differences.clone().fold(0.0, |sum, hops| sum * gamma + hops as f64));
        let by_value = value.partial_cmp(&0.0).unwrap_or(Ordering::Equal);
        by_value.then_with(|| differences.find(|&hops| hops != 0).unwrap_or(0).cmp(&0))
    }
}

/// The quality of a set of paths. Scores are compared by the flows on compliant paths, then by the flows on
/// any path, then by the cost of the paths.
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
