//! The policy as a graph of switches, and the residual capacity of its links.

use rustc_hash::FxHashMap;

use super::Outages;
use crate::policy::{Conflicts, IdVec, Label, Level, LinkId, PairId, Policy, Rate, SwitchId};

/// One direction of a link.
#[derive(Debug, Clone, Copy)]
pub struct DirectedLink {
    pub link: LinkId,
    pub to: SwitchId,
}

/// Identifies the pairs whose labels allow exactly the same switches, so they can share searches.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LabelClass(u32);

pub struct Network<'a> {
    pub policy: &'a Policy,
    pub outages: &'a Outages,
    /// Both directions of each usable link, in file order.
    graph: IdVec<SwitchId, Vec<DirectedLink>>,
    levels: IdVec<SwitchId, Level>,
    classes: IdVec<PairId, LabelClass>,
    /// The label of each class, without the categories that every switch has.
    labels: Vec<Label>,
}

impl<'a> Network<'a> {
    pub fn new(policy: &'a Policy, outages: &'a Outages) -> Self {
        let mut graph = policy.switches.map(|_| Vec::new());
        for (id, link) in policy.links.iter().filter(|&(id, _)| outages.is_usable(policy, id)) {
            let [a, b] = link.ends.map(|end| end.switch);
            graph[a].push(DirectedLink { link: id, to: b });
            graph[b].push(DirectedLink { link: id, to: a });
        }
        let all = policy.lattice.all_categories();
        let restricted = policy.switches.values().filter(|switch| switch.clearance.categories != all);
        let missing = restricted.map(|switch| all.without(&switch.clearance.categories));
        let common = missing.fold(all.clone(), |common, missing| common.without(&missing));

        let (mut labels, mut by_reduced, mut by_label) =
            (Vec::new(), FxHashMap::default(), FxHashMap::default());
        let classes = policy.pairs.map(|pair| {
            *by_label.entry(&pair.label).or_insert_with(|| {
                let categories = pair.label.categories.without(&common);
                let reduced = Label { level: pair.label.level, categories };
                *by_reduced.entry(reduced).or_insert_with_key(|label| {
                    labels.push(label.clone());
                    LabelClass(labels.len() as u32 - 1)
                })
            })
        });
        Self {
            policy,
            outages,
            graph,
            levels: policy.switches.map(|switch| switch.clearance.level),
            classes,
            labels,
        }
    }

    pub fn hops(&self, from: SwitchId) -> impl Iterator<Item = DirectedLink> {
        self.graph[from].iter().copied()
    }

    /// The pairs that are not in quarantine.
    pub fn pairs(&self) -> impl Iterator<Item = PairId> {
        self.policy.pairs.ids().filter(|&pair| !self.is_quarantined(pair))
    }

    pub fn is_quarantined(&self, pair: PairId) -> bool {
        self.policy.pairs[pair].hosts.iter().any(|&host| self.outages.is_cut_off(self.policy, host))
    }

    /// The edge switches of the pair's two hosts.
    pub fn ends(&self, pair: PairId) -> [SwitchId; 2] {
        self.policy.pairs[pair].hosts.map(|host| self.policy.hosts[host].at.switch)
    }

    pub fn demand(&self, pair: PairId) -> Rate {
        self.policy.pairs[pair].demand
    }

    /// The pair's weight in an objective, which is its number of flows.
    pub fn weight(&self, pair: PairId) -> usize {
        self.policy.pairs[pair].flows.len()
    }

    pub fn flows(&self, pairs: &[PairId]) -> usize {
        pairs.iter().map(|&pair| self.weight(pair)).sum()
    }

    pub fn class(&self, pair: PairId) -> LabelClass {
        self.classes[pair]
    }

    /// What a switch must be cleared for to carry the pair.
    pub fn label(&self, pair: PairId) -> &Label {
        self.class_label(self.class(pair))
    }

    pub fn class_label(&self, class: LabelClass) -> &Label {
        &self.labels[class.0 as usize]
    }

    pub fn allows_conflicts(&self) -> bool {
        self.policy.routing.conflicts == Conflicts::Minimize
    }

    /// Whether the switch has the label's level and categories: flow control, equations 4 to 6.
    pub fn is_cleared(&self, switch: SwitchId, label: &Label) -> bool {
        self.levels[switch] >= label.level && self.has_categories(switch, label)
    }

    /// Whether the switch has the label's categories. Even a path with conflicts requires that.
    pub fn has_categories(&self, switch: SwitchId, label: &Label) -> bool {
        label.categories.is_empty()
            || label.categories.is_subset(&self.policy.switches[switch].clearance.categories)
    }

    /// How many levels the switch is below the label: `conf` of equation 12.
    pub fn gap(&self, switch: SwitchId, label: &Label) -> u8 {
        label.level.gap_to(self.levels[switch])
    }
}

/// The residual capacity of each link, in bits per second.
#[derive(Debug, Clone)]
pub struct Residual(IdVec<LinkId, u128>);

impl Residual {
    /// The capacity of a link without a limit. All the demands of a policy together cannot exhaust it.
    const UNLIMITED: u128 = u128::MAX;

    pub fn new(policy: &Policy) -> Self {
        Self(policy.links.map(|link| link.capacity.map_or(Self::UNLIMITED, |rate| rate.0.into())))
    }

    /// `None` for a link without a limit.
    pub fn left(&self, link: LinkId) -> Option<Rate> {
        self.0[link].try_into().ok().map(Rate)
    }

    pub fn fits(&self, link: LinkId, demand: Rate) -> bool {
        self.0[link] >= demand.0.into()
    }

    pub fn fits_all(&self, links: &[LinkId], demand: Rate) -> bool {
        links.iter().all(|&link| self.fits(link, demand))
    }

    /// Whether reserving the demand would change nothing: it is zero, or the links are all unlimited.
    pub fn is_unaffected(&self, links: &[LinkId], demand: Rate) -> bool {
        demand.0 == 0 || links.iter().all(|&link| self.left(link).is_none())
    }

    /// The demand must fit.
    pub fn reserve(&mut self, links: &[LinkId], demand: Rate) {
        links.iter().for_each(|&link| self.0[link] -= u128::from(demand.0));
    }

    pub fn release(&mut self, links: &[LinkId], demand: Rate) {
        links.iter().for_each(|&link| self.0[link] += u128::from(demand.0));
    }
}
