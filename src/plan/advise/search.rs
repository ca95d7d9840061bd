//! Chooses the switches to raise: by exhaustive search where that is affordable, else by local search.

use std::collections::BTreeSet;

use super::components::{Components, Scratch};
use crate::plan::Observer;
use crate::policy::SwitchId;

/// The work limit of the exhaustive search, and separately of the local search.
const WORK: u64 = 400_000_000;
/// How many of the most promising upgrade sets the local search restarts from.
const STARTS: usize = 40;

/// A set of switches, and how many flows become compliant if they are raised.
#[derive(Debug, Clone, Default)]
pub struct Choice {
    pub switches: Vec<SwitchId>,
    pub gain: usize,
}

pub struct Search<'a> {
    pub classes: &'a [Components],
    pub budget: usize,
    pub scratch: Scratch,
    pub observer: &'a Observer,
}

/// Sets of switches that together give some flow a path.
type UpgradeSets = BTreeSet<Vec<SwitchId>>;

impl Search<'_> {
    fn evaluate(&mut self, switches: Vec<SwitchId>) -> Choice {
        self.scratch.work += self.classes.len() as u64;
        let gain = self.classes.iter().map(|class| class.gain(&switches, &mut self.scratch)).sum();
        Choice { switches, gain }
    }

    /// The best `budget` switches among `candidates`, or `None` if there are too many choices to try.
    pub fn exhaustive(&mut self, candidates: &[SwitchId]) -> Option<Choice> {
        let (count, size) = (candidates.len(), self.budget.min(candidates.len()));
        let choices: f64 = (0..size).map(|taken| (count - taken) as f64 / (taken + 1) as f64).product();
        let (mut picks, mut best): (Vec<_>, _) = ((0..size).collect(), Choice::default());
        self.scratch.work = 0;
        for tried in 1u64.. {
            let choice = self.evaluate(picks.iter().map(|&pick| candidates[pick]).collect());
            if choice.gain > best.gain {
                best = choice;
            }
            let Some(turn) = (0..size).rfind(|&index| picks[index] < count - size + index) else { break };
            let first = picks[turn] + 1;
            picks[turn..].iter_mut().zip(first..).for_each(|(pick, next)| *pick = next);
            if tried % 256 == 0 {
                self.observer.report("trying every choice", tried, choices as u64);
                if self.scratch.work as f64 / tried as f64 * choices > WORK as f64 {
                    return None;
                }
            }
        }
        Some(best)
    }

    /// Greedily adds whole upgrade sets, so that it finds switches that help only together. It then restarts
    /// from other sets, and from the best choice with one or two switches removed.
    pub fn local(&mut self) -> Choice {
        self.scratch.work = 0;
        let mut upgrade_sets = UpgradeSets::new();
        let mut best = Choice::default();
        loop {
            self.observer.report("choosing upgrades", best.switches.len() as u64, self.budget as u64);
            if self.scratch.work < WORK {
                self.add_upgrade_sets(&best, &mut upgrade_sets);
            }
            let mut ranked = self.ranked(&best, &upgrade_sets).into_iter();
            let Some(larger) = ranked.next() else { break };
            best = larger;
            // Past the work limit, fill a third of the remaining budget from each ranking, to finish sooner.
            let batch = if self.scratch.work < WORK { 0 } else { (self.budget - best.switches.len()) / 3 };
            let enough = best.switches.len() + batch;
            for other in ranked {
                if best.switches.len() >= enough {
                    break;
                }
                best = self.enlarged(&best, &other.switches).unwrap_or(best);
            }
        }
        let mut starts = self.ranked(&Choice::default(), &upgrade_sets);
        starts.truncate(STARTS);
        starts.reverse();
        let mut smaller = Self::without_one_or_two(&best);
        while self.scratch.work < WORK {
            self.observer.report("improving the choice", self.scratch.work, WORK);
            let start = starts.pop().or_else(|| smaller.next().map(|switches| self.evaluate(switches)));
            let Some(mut choice) = start else { break };
            while let Some(larger) = self.ranked(&choice, &upgrade_sets).into_iter().next() {
                choice = larger;
            }
            if choice.gain > best.gain {
                smaller = Self::without_one_or_two(&choice);
                best = choice;
            }
        }
        best
    }

    fn add_upgrade_sets(&mut self, choice: &Choice, upgrade_sets: &mut UpgradeSets) {
        let most = self.budget - choice.switches.len();
        for class in self.classes.iter().filter(|_| most > 0) {
            class.upgrade_sets(&choice.switches, most, &mut self.scratch.work, |switches| {
                upgrade_sets.extend(switches.iter().map(|&switch| vec![switch]));
                upgrade_sets.insert(switches);
            });
        }
    }

    /// Adds `more` to the choice, if that fits the budget and increases the gain.
    fn enlarged(&mut self, choice: &Choice, more: &[SwitchId]) -> Option<Choice> {
        let new = more.iter().filter(|switch| !choice.switches.contains(switch));
        self.scratch.work += 1;
        let fits = (1..=self.budget - choice.switches.len()).contains(&new.clone().count());
        let larger = fits.then(|| self.evaluate(choice.switches.iter().chain(new).copied().collect()));
        larger.filter(|larger| larger.gain > choice.gain)
    }

    /// The choice enlarged by each upgrade set in turn, sorted by the gain per added switch, best first.
    fn ranked(&mut self, choice: &Choice, upgrade_sets: &UpgradeSets) -> Vec<Choice> {
        let mut larger: Vec<_> = upgrade_sets.iter().filter_map(|set| self.enlarged(choice, set)).collect();
        let rate = |larger: &Choice| {
            (larger.gain - choice.gain) as f64 / (larger.switches.len() - choice.switches.len()) as f64
        };
        larger.sort_by(|a, b| rate(b).total_cmp(&rate(a)));
        larger
    }

    fn without_one_or_two(choice: &Choice) -> impl Iterator<Item = Vec<SwitchId>> + use<> {
        let (switches, size) = (choice.switches.clone(), choice.switches.len());
        let dropped =
            (0..size).flat_map(move |apart| (0..size - apart).map(move |first| [first, first + apart]));
        dropped.map(move |dropped| {
            (0..size).filter(|index| !dropped.contains(index)).map(|index| switches[index]).collect()
        })
    }
}
