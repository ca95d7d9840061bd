//! Chooses the switches to upgrade so that the most flows have a compliant path, ignoring capacity.
//!
//! A [`Forecast`] then says what a plan gains from those upgrades, and which categories and links would help.

mod components;
mod forecast;
mod grants;
mod search;
mod shortlist;
mod widenings;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

pub use forecast::{Forecast, Routed};
pub use grants::Grant;
pub use widenings::Widening;

use super::Observer;
use super::network::Network;
use crate::policy::{Level, Policy, SwitchId};
use components::{Components, Scratch};
use search::Search;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Upgrade {
    pub switch: SwitchId,
    /// The lowest level that achieves the full gain.
    pub to: Level,
    /// How many flows it makes compliant, given the upgrades before it. Zero means that it helps only
    /// together with a later one.
    pub gain: usize,
}

#[derive(Debug, Clone)]
pub struct Advice {
    /// Upgrades that add nothing are left out, so there may be fewer than the budget.
    pub upgrades: Vec<Upgrade>,
    /// The flows that have a compliant path without any upgrade.
    pub compliant: usize,
    /// Whether it is proven that no other choice gains more.
    pub is_optimal: bool,
}

impl Advice {
    pub fn new(policy: &Policy, budget: usize, observer: &Observer) -> Self {
        let network = Network::new(policy, super::Outages::NONE);
        let mut by_class = BTreeMap::<_, Vec<_>>::new();
        network.pairs().for_each(|pair| by_class.entry(network.class(pair)).or_default().push(pair));
        let mut compliant = 0;
        let classes = by_class
            .iter()
            .map(|(&class, pairs)| Components::new(&network, network.class_label(class), pairs));
        let classes: Vec<_> = classes
            .inspect(|class| compliant += class.compliant)
            .filter(Components::has_blocked_flows)
            .collect();

        let is_low = |&switch: &SwitchId| classes.iter().any(|class| class.is_low(switch));
        let mut candidates: Vec<_> = policy.switches.ids().filter(is_low).collect();
        // Ties go to the first candidate, so put first the switches that need the smallest upgrade.
        candidates.sort_by_key(|&switch| Reverse(policy.switches[switch].clearance.level));
        let mut search = Search { classes: &classes, budget, scratch: Scratch::new(&network), observer };
        let exact = search.exhaustive(&candidates);
        let was_exhaustive = exact.is_some();
        let choice = exact.unwrap_or_else(|| search.local());

        let to_top = |switches: &[_]| switches.iter().map(|&switch| (switch, Level(u8::MAX))).collect();
        let mut list =
            UpgradeList { classes: &classes, scratch: search.scratch, raised: to_top(&candidates) };
        let is_optimal = was_exhaustive || list.gain() == choice.gain;
        list.raised = to_top(&choice.switches);
        list.trim(observer);
        let upgrades = list.into_upgrades(observer);
        observer.finish();
        Self { upgrades, compliant, is_optimal }
    }
}

/// Turns a choice of switches into an ordered list of upgrades, each with its level and gain.
struct UpgradeList<'a> {
    classes: &'a [Components],
    scratch: Scratch,
    raised: Vec<(SwitchId, Level)>,
}

impl UpgradeList<'_> {
    fn gain(&mut self) -> usize {
        let gains = self.classes.iter().map(|class| {
            let high_enough = self.raised.iter().filter(|&&(_, level)| level >= class.level);
            class.gain(&high_enough.map(|&(switch, _)| switch).collect::<Vec<_>>(), &mut self.scratch)
        });
        gains.sum()
    }

    /// The gain if the switch at `index` were raised only to `level`.
    fn gain_with(&mut self, index: usize, level: Level) -> usize {
        let before = std::mem::replace(&mut self.raised[index].1, level);
        let gain = self.gain();
        self.raised[index].1 = before;
        gain
    }

    /// Lowers each upgrade as far as it can without losing a flow, and drops those that are not needed.
    fn trim(&mut self, observer: &Observer) {
        let levels: BTreeSet<_> = self.classes.iter().map(|class| class.level).chain([Level(0)]).collect();
        let (levels, whole, count) = (Vec::from_iter(levels), self.gain(), self.raised.len());
        for index in (0..count).rev() {
            observer.report("lowering upgrades", (count - index) as u64, count as u64);
            match levels[levels.partition_point(|&level| self.gain_with(index, level) < whole)] {
                Level(0) => _ = self.raised.remove(index),
                level => self.raised[index].1 = level,
            }
        }
    }

    /// Orders the upgrades by repeatedly removing the one that gains least, and then reversing the list.
    fn into_upgrades(mut self, observer: &Observer) -> Vec<Upgrade> {
        let (mut upgrades, count) = (Vec::new(), self.raised.len());
        while !self.raised.is_empty() {
            observer.report("ordering upgrades", upgrades.len() as u64, count as u64);
            let mut indices: Vec<_> = (0..self.raised.len()).collect();
            indices.sort_by_cached_key(|&index| Reverse((self.gain_with(index, Level(0)), index)));
            // Remove several at a time from a long list, to save work.
            indices.truncate((indices.len() / 16).max(1));
            indices.sort_unstable();
            for index in indices.into_iter().rev() {
                let gain = self.gain() - self.gain_with(index, Level(0));
                let (switch, to) = self.raised.remove(index);
                upgrades.push(Upgrade { switch, to, gain });
            }
        }
        upgrades.reverse();
        upgrades
    }
}
