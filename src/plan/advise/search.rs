//! Choosing the switches to raise: every choice where that is affordable, else a local search.

use std::collections::BTreeSet;

use super::components::{Components, Scratch};
use crate::plan::Observer;
use crate::policy::SwitchId;

/// For each of the two ways of choosing.
const WORK: u64 = 400_000_000;
/// How many of the most promising remedies each get a run of their own.
const STARTS: usize = 40;

/// Switches, and the flows that raising them gains.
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

    /// The best `budget` of `candidates`, unless there are too many choices to try.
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

    /// Grows a choice by whole remedies, so that switches that help only together come together.
    /// Then it starts again from other remedies, and from the best choice less one or two switches.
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
            // With the work used up, one ranking has to serve for a third of what is left.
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

    /// The choice with these switches too, if that fits the budget and gains.
    fn enlarged(&mut self, choice: &Choice, more: &[SwitchId]) -> Option<Choice> {
        let new = more.iter().filter(|switch| !choice.switches.contains(switch));
        self.scratch.work += 1;
        let fits = (1..=self.budget - choice.switches.len()).contains(&new.clone().count());
        let larger = fits.then(|| self.evaluate(choice.switches.iter().chain(new).copied().collect()));
        larger.filter(|larger| larger.gain > choice.gain)
    }

    /// The choice enlarged by each remedy, in order of the gain for each switch added.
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
