//! Chooses the links to widen, so that more flows fit on compliant paths.
//!
//! Each flow that a plan left out for want of capacity asks for the full links on its compliant path with the
//! fewest of them. A request is tried by lifting those links' limits and running Algorithm 1 around the
//! plan's paths. The one that gains the most flows for each link is kept, and so on until the budget is
//! spent.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::shortlist::{rate, shortlist};
use crate::plan::Plan;
use crate::plan::deadline::Deadline;
use crate::plan::finder::PathFinder;
use crate::plan::network::{DirectedLink, Network};
use crate::plan::reason::Reason;
use crate::policy::{IdVec, LinkId, PairId, Policy, Rate};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Widening {
    pub link: LinkId,
    pub from: Rate,
    /// The load that the link has once the flows that waited for it are routed.
    pub to: Rate,
}

/// Widens at most `budget` links for the flows that do not fit in `plan`.
pub fn choose(policy: &Policy, plan: &Plan, budget: usize, deadline: &Deadline) -> Vec<Widening> {
    let network = &Network::new(policy, &plan.outages);
    let lacks_capacity = |pair: &PairId| matches!(plan.reasons.get(pair), Some(Reason::NoCapacity(..)));
    let mut waiting: Vec<_> = network.pairs().filter(lacks_capacity).collect();
    waiting.sort_by_key(|&pair| network.demand(pair).0 / network.weight(pair) as u64);
    let mut choice = Choice { network, widened: BTreeSet::new(), loads: plan.loads(policy), waiting };
    while choice.widened.len() < budget && !deadline.interrupts() {
        let requests = choice.requests(budget - choice.widened.len(), deadline);
        let try_out = |links: Vec<LinkId>| {
            let next = choice.with(&links, deadline);
            (rate(network.flows(&choice.waiting) - network.flows(&next.waiting), links.len()), next)
        };
        let tried: Vec<_> = shortlist(requests, Vec::len).into_par_iter().map(try_out).collect();
        match tried.into_iter().min_by(|a, b| b.0.total_cmp(&a.0)) {
            Some((rate, next)) if rate > 0.0 => choice = next,
            _ => break,
        }
    }
    let widening =
        |&link| Some(Widening { link, from: policy.links[link].capacity?, to: choice.loads[link] });
    choice.widened.iter().filter_map(widening).filter(|widening| widening.to > widening.from).collect()
}

#[derive(Clone)]
struct Choice<'a> {
    network: &'a Network<'a>,
    /// The links that are treated as unlimited.
    widened: BTreeSet<LinkId>,
    loads: IdVec<LinkId, Rate>,
    /// The pairs that still do not fit, those of the least demand per flow first.
    waiting: Vec<PairId>,
}

impl Choice<'_> {
    fn fits(&self, link: LinkId, pair: PairId) -> bool {
        let load = self.loads[link].saturating_add(self.network.demand(pair));
        self.network.policy.links[link].capacity.is_none_or(|capacity| load <= capacity)
            || self.widened.contains(&link)
    }

    /// The full links that each waiting pair needs, if there are at most `most`, with the pair's flows.
    fn requests(&self, most: usize, deadline: &Deadline) -> Vec<(Vec<LinkId>, usize)> {
        let (network, mut finder) = (self.network, PathFinder::new(self.network));
        let request = |&pair: &PairId| {
            let ([from, to], label) = (network.ends(pair), network.label(pair));
            let price = |hop: DirectedLink| match network.is_cleared(hop.to, label) {
                true => f64::from(!self.fits(hop.link, pair)),
                false => f64::INFINITY,
            };
            finder.cheapest(from, most as f64 + 1.0, price);
            let mut links = finder.path_from(to)?.links;
            links.retain(|&link| !self.fits(link, pair));
            links.sort_unstable();
            Some((links, network.weight(pair)))
        };
        self.waiting.iter().take_while(|_| !deadline.interrupts()).filter_map(request).collect()
    }

    /// Widens `links` as well, and routes the waiting pairs that then fit.
    fn with(&self, links: &[LinkId], deadline: &Deadline) -> Self {
        let (network, mut finder) = (self.network, PathFinder::new(self.network));
        let mut next = Self { waiting: Vec::new(), ..self.clone() };
        next.widened.extend(links);
        for &pair in &self.waiting {
            let ([from, to], label) = (network.ends(pair), network.label(pair));
            let is_open = |hop: DirectedLink| network.is_cleared(hop.to, label) && next.fits(hop.link, pair);
            let path = (!deadline.interrupts()).then(|| {
                finder.breadth_first(from, Some(to), is_open);
                finder.path_from(to)
            });
            match path.flatten() {
                Some(path) => path.links.iter().for_each(|&link| {
                    next.loads[link] = next.loads[link].saturating_add(network.demand(pair))
                }),
                None => next.waiting.push(pair),
            }
        }
        next
    }
}
