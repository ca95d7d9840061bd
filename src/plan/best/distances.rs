//! The least price from every switch to a goal, found for several goals in one search.
//!
//! The search is the Bellman-Ford algorithm, with a vector of distances at each switch. Unlike Dijkstra's, it
//! visits the switches in an order that suits any goal, so the processor can relax a link for all at once.

use std::collections::VecDeque;
use std::ops::Range;

use super::commodity::Commodity;
use crate::plan::network::{LabelClass, Network};
use crate::policy::{IdVec, LinkId, SwitchId};

/// How many goals share a search.
const LANES: usize = 8;

/// The least price to one goal over cleared switches, ignoring capacity. It is infinite where no path leads.
pub type Distances = IdVec<SwitchId, f64>;

/// Goals of one label class that share a search.
pub struct Batch {
    class: LabelClass,
    /// Each goal, with the indices of its commodities.
    pub goals: Vec<(SwitchId, Range<usize>)>,
}

impl Batch {
    /// `commodities` must be sorted by class and goal.
    pub fn all(commodities: &[Commodity]) -> Vec<Self> {
        let (mut batches, mut first) = (Vec::<Self>::new(), 0);
        for group in commodities.chunk_by(|a, b| (a.class, a.goal) == (b.class, b.goal)) {
            let (class, goal) = (group[0].class, (group[0].goal, first..first + group.len()));
            match batches.last_mut() {
                Some(batch) if batch.class == class && batch.goals.len() < LANES => batch.goals.push(goal),
                _ => batches.push(Self { class, goals: vec![goal] }),
            }
            first += group.len();
        }
        batches
    }

    /// The index of each commodity, with the place of its goal in the batch.
    pub fn commodities(&self) -> impl Iterator<Item = (usize, usize)> {
        let goals = self.goals.iter().enumerate();
        goals.flat_map(|(lane, (_, commodities))| commodities.clone().map(move |index| (index, lane)))
    }

    /// The distances to each of the goals. The links that it examines are added to `work`.
    pub fn distances(
        &self,
        network: &Network,
        prices: &IdVec<LinkId, f64>,
        work: &mut u64,
    ) -> Vec<Distances> {
        let (switches, label) = (&network.policy.switches, network.class_label(self.class));
        let mut distances = switches.map(|_| [f64::INFINITY; LANES]);
        // A switch may join the queue if it is cleared and is not in the queue already.
        let mut may_join: IdVec<_, _> =
            switches.ids().map(|switch| network.is_cleared(switch, label)).collect();
        let mut queue = VecDeque::new();
        let wake_neighbours = |switch, may_join: &mut IdVec<_, bool>, queue: &mut VecDeque<_>| {
            for hop in network.hops(switch) {
                if may_join[hop.to] {
                    may_join[hop.to] = false;
                    queue.push_back(hop.to);
                }
            }
        };
        for (lane, &(goal, _)) in self.goals.iter().enumerate() {
            distances[goal][lane] = 0.0;
            wake_neighbours(goal, &mut may_join, &mut queue);
        }
        while let Some(here) = queue.pop_front() {
            may_join[here] = true;
            let mut least = distances[here];
            for hop in network.hops(here) {
                *work += 1;
                let price = prices[hop.link];
                for (least, onward) in least.iter_mut().zip(&distances[hop.to]) {
                    // `f64::min` must look out for NaN, which makes it slower.
                    *least = if *least < price + onward { *least } else { price + onward };
                }
            }
            if least != distances[here] {
                distances[here] = least;
                wake_neighbours(here, &mut may_join, &mut queue);
            }
        }
        (0..self.goals.len()).map(|lane| distances.map(|lanes| lanes[lane])).collect()
    }
}
