//! Chooses the categories to give to switches, so that more flows have a compliant path, ignoring capacity.
//!
//! Each blocked flow asks for what the switches lack on its path with the fewest uncleared ones. The request
//! that gains the most flows for each switch is granted, and so on until the budget is spent.

use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;

use super::shortlist::{rate, shortlist};
use crate::plan::Outages;
use crate::plan::finder::PathFinder;
use crate::plan::network::{LabelClass, Network};
use crate::policy::{Id, Label, PairId, Policy, SwitchId};

/// A new clearance for a switch. Its level is higher too if the flows that lacked categories need that.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Grant {
    pub switch: SwitchId,
    pub clearance: Label,
}

/// The new clearance of each switch that changes.
type Grants = BTreeMap<SwitchId, Label>;

/// Changes at most `budget` switches, and raises the level of at most `raises` of them.
pub fn choose(policy: &Policy, budget: usize, raises: usize) -> Vec<Grant> {
    let network = &Network::new(policy, Outages::NONE);
    let mut blocked = BTreeMap::<_, Vec<_>>::new();
    for pair in network.pairs().filter(|&pair| !network.label(pair).categories.is_empty()) {
        blocked.entry(network.class(pair)).or_default().push(pair);
    }
    blocked.values_mut().for_each(|pairs| pairs.sort_by_key(|&pair| network.ends(pair)));
    let mut choice = Choice { network, grants: Grants::new(), blocked };
    choice = choice.with(Grants::new());
    loop {
        let requests = choice.requests(budget, raises).into_iter();
        let cost = |grants: &Grants| grants.len() - choice.grants.len();
        let tried = shortlist(requests, cost).into_iter().map(|grants| choice.with(grants));
        let rated =
            tried.map(|next| (rate(choice.blocked_flows() - next.blocked_flows(), cost(&next.grants)), next));
        match rated.min_by(|a, b| b.0.total_cmp(&a.0)) {
            Some((rate, next)) if rate > 0.0 => choice = next,
            _ => break,
        }
    }
    choice.grants.into_iter().map(|(switch, clearance)| Grant { switch, clearance }).collect()
}

struct Choice<'a> {
    network: &'a Network<'a>,
    grants: Grants,
    /// The pairs that need a category and still have no compliant path, sorted by their edge switches.
    blocked: BTreeMap<LabelClass, Vec<PairId>>,
}

impl Choice<'_> {
    fn clearance(&self, switch: SwitchId) -> &Label {
        self.grants.get(&switch).unwrap_or(&self.network.policy.switches[switch].clearance)
    }

    fn blocked_flows(&self) -> usize {
        self.blocked.values().map(|pairs| self.network.flows(pairs)).sum()
    }

    /// The choice of `grants`, which must include those of this one.
    fn with(&self, grants: Grants) -> Self {
        let (network, switches) = (self.network, &self.network.policy.switches);
        let mut next = Self { network, grants, blocked: BTreeMap::new() };
        for (&class, pairs) in self.blocked.iter().filter(|(_, pairs)| !pairs.is_empty()) {
            let is_cleared = |switch| next.clearance(switch).dominates(network.class_label(class));
            let mut joined = UnionFind::new(switches.len());
            for from in switches.ids().filter(|&switch| is_cleared(switch)) {
                for hop in network.hops(from).filter(|hop| is_cleared(hop.to)) {
                    joined.union(from.index(), hop.to.index());
                }
            }
            let is_blocked = |&pair: &PairId| {
                let [a, b] = network.ends(pair);
                !(is_cleared(a) && joined.equiv(a.index(), b.index()))
            };
            let pairs = pairs.iter().copied().filter(is_blocked).collect();
            next.blocked.insert(class, pairs);
        }
        next
    }

    /// For each blocked pair, the grants so far with those that it needs, if they are within the limits.
    fn requests(&self, budget: usize, raises: usize) -> Vec<(Grants, usize)> {
        let (network, mut requests) = (self.network, Vec::new());
        let may_raise = self.raises(&self.grants) < raises;
        let mut finder = PathFinder::new(network);
        for (&class, pairs) in &self.blocked {
            let label = network.class_label(class);
            let price = |switch| match self.clearance(switch) {
                has if has.dominates(label) => 0.0,
                has if has.level < label.level && !may_raise => f64::INFINITY,
                // The fractions favour a switch that changes anyway, and one whose level is high enough.
                has => {
                    f64::from(!self.grants.contains_key(&switch))
                        + if has.level < label.level { 2e-6 } else { 1e-6 }
                }
            };
            for pairs in pairs.chunk_by(|&a, &b| network.ends(a)[0] == network.ends(b)[0]) {
                let root = network.ends(pairs[0])[0];
                if price(root).is_infinite() {
                    continue;
                }
                finder.cheapest(root, (budget - self.grants.len()) as f64 + 1.0, |hop| price(hop.to));
                for &pair in pairs {
                    let Some(path) = finder.path_from(network.ends(pair)[1]) else { continue };
                    let uncleared = path.switches.into_iter().filter(|&switch| price(switch) > 0.0);
                    let mut grants = self.grants.clone();
                    grants.extend(uncleared.map(|switch| (switch, self.clearance(switch).join(label))));
                    if grants.len() <= budget && self.raises(&grants) <= raises {
                        requests.push((grants, network.weight(pair)));
                    }
                }
            }
        }
        requests
    }

    fn raises(&self, grants: &Grants) -> usize {
        let switches = &self.network.policy.switches;
        grants.iter().filter(|&(&switch, new)| new.level > switches[switch].clearance.level).count()
    }
}
