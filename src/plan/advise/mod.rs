//! Which switches to raise, so that the most flows have a compliant path, capacity aside.

mod regions;
mod search;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::Observer;
use super::network::Network;
use crate::policy::{Level, Policy, SwitchId};
use regions::{Regions, Scratch};
use search::Search;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Upgrade {
    pub switch: SwitchId,
    /// The lowest level that gains as much.
    pub to: Level,
    /// The flows that it makes compliant, after the upgrades before it. Zero means that it helps
    /// only together with a later one.
    pub gain: usize,
}

#[derive(Debug, Clone)]
pub struct Advice {
    /// Each is needed for the whole gain, so there may be fewer than the budget.
    pub upgrades: Vec<Upgrade>,
    /// The flows that have a compliant path without any upgrade.
    pub compliant: usize,
    /// Whether it is proven that no other choice gains more.
    pub is_optimal: bool,
}

pub fn advise(policy: &Policy, budget: usize) -> Vec<Upgrade> {
    Advice::new(policy, budget, &Observer::default()).upgrades
}

impl Advice {
    pub fn new(policy: &Policy, budget: usize, observer: &Observer) -> Self {
        let network = Network::new(policy);
        let mut by_class = BTreeMap::<_, Vec<_>>::new();
        network.pairs().for_each(|pair| by_class.entry(network.class(pair)).or_default().push(pair));
        let mut compliant = 0;
        let classes =
            by_class.iter().map(|(&class, pairs)| Regions::new(&network, network.need(class), pairs));
        let classes: Vec<_> = classes
            .inspect(|class| compliant += class.compliant)
            .filter(Regions::has_waiting_flows)
            .collect();

        let is_low = |&switch: &SwitchId| classes.iter().any(|class| class.is_low(switch));
        let mut candidates: Vec<_> = policy.switches.ids().filter(is_low).collect();
        // Of equal choices the first is taken, and a higher switch has less far to go.
        candidates.sort_by_key(|&switch| Reverse(policy.switches[switch].clearance.level));
        let mut search = Search { classes: &classes, budget, scratch: Scratch::new(&network), observer };
        let exact = search.exhaustive(&candidates);
        let was_exhaustive = exact.is_some();
        let choice = exact.unwrap_or_else(|| search.local());

        let mut ledger = Ledger { classes: &classes, scratch: search.scratch, raised: Vec::new() };
        ledger.raised = candidates.iter().map(|&switch| (switch, Level(u8::MAX))).collect();
        let is_optimal = was_exhaustive || ledger.gain() == choice.gain;
        ledger.raised = choice.switches.iter().map(|&switch| (switch, Level(u8::MAX))).collect();
        ledger.trim(observer);
        let upgrades = ledger.into_upgrades(observer);
        observer.finish();
        Self { upgrades, compliant, is_optimal }
    }
}

/// Works out what each switch of a choice is needed for.
struct Ledger<'a> {
    classes: &'a [Regions],
    scratch: Scratch,
    raised: Vec<(SwitchId, Level)>,
}

impl Ledger<'_> {
    fn gain(&mut self) -> usize {
        let gains = self.classes.iter().map(|class| {
            let high_enough = self.raised.iter().filter(|&&(_, level)| level >= class.level);
            class.gain(&high_enough.map(|&(switch, _)| switch).collect::<Vec<_>>(), &mut self.scratch)
        });
        gains.sum()
    }

    /// The gain if the switch at `place` were raised only to `level`.
    fn gain_with(&mut self, place: usize, level: Level) -> usize {
        let before = std::mem::replace(&mut self.raised[place].1, level);
        let gain = self.gain();
        self.raised[place].1 = before;
        gain
    }

    /// Lowers each switch as far as no flow is lost, and drops those that are not needed at all.
    fn trim(&mut self, observer: &Observer) {
        let levels: BTreeSet<_> = self.classes.iter().map(|class| class.level).chain([Level(0)]).collect();
        let (levels, whole, count) = (Vec::from_iter(levels), self.gain(), self.raised.len());
        for place in (0..count).rev() {
            observer.report("lowering upgrades", (count - place) as u64, count as u64);
            match levels[levels.partition_point(|&level| self.gain_with(place, level) < whole)] {
                Level(0) => _ = self.raised.remove(place),
                level => self.raised[place].1 = level,
            }
        }
    }

    /// Takes away the switch that is missed least, again and again, and lists them in reverse.
    fn into_upgrades(mut self, observer: &Observer) -> Vec<Upgrade> {
        let (mut upgrades, count) = (Vec::new(), self.raised.len());
        while !self.raised.is_empty() {
            observer.report("ordering upgrades", upgrades.len() as u64, count as u64);
            let mut places: Vec<_> = (0..self.raised.len()).collect();
            places.sort_by_cached_key(|&place| Reverse((self.gain_with(place, Level(0)), place)));
            // From a long list, several go at a time.
            places.truncate((places.len() / 16).max(1));
            places.sort_unstable();
            for place in places.into_iter().rev() {
                let gain = self.gain() - self.gain_with(place, Level(0));
                let (switch, to) = self.raised.remove(place);
                upgrades.push(Upgrade { switch, to, gain });
            }
        }
        upgrades.reverse();
        upgrades
    }
}
