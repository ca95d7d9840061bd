//! The experiments of the paper's "Accommodating Network Flows", on one network.

use rayon::prelude::*;
use serde::Serialize;

use super::{GenerateError, Rates, Seed, Topology};
use crate::plan::{self, Effort, Options, Solver};
use crate::policy::{Conflicts, Policy};

pub struct Experiment<'a> {
    pub topology: &'a Topology,
    pub levels: usize,
    pub flows: usize,
    /// The capacity of each link in the congested runs.
    pub capacity: Rates,
    pub effort: Effort,
}

#[derive(Debug, Clone, Serialize)]
pub struct Results {
    /// The `best` solver, or in published results the paper's linear program (LP).
    pub optimizer: Shares,
    /// The `fast` solver, or in published results the paper's heuristic algorithm (HA).
    pub heuristic: Shares,
    /// An upper bound on the `congested` share.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upper_bound: Option<f64>,
}

/// In percent of the flows.
#[derive(Debug, Clone, Serialize)]
pub struct Shares {
    /// The flows on compliant paths, with unlimited links here and with limited links in `congested`.
    pub uncongested: f64,
    pub congested: f64,
    /// With conflicts minimised and unlimited links: the flows whose largest gap is 0, 1, 2 and so on.
    pub by_largest_gap: Vec<f64>,
}

/// One solver's results for one seed, as numbers of flows.
struct Counts {
    uncongested: usize,
    congested: usize,
    upper_bound: usize,
    by_largest_gap: Vec<usize>,
}

impl Experiment<'_> {
    /// Averages the results of the seeds from 1 to `seeds`, and calls `on_run` after each seed.
    pub fn run(&self, seeds: u64, on_run: impl Fn() + Sync) -> Result<Results, GenerateError> {
        let run = |seed| {
            let policy = self.draw(Seed(seed))?;
            let counts = (self.count(&policy, Solver::Best), self.count(&policy, Solver::Fast));
            on_run();
            Ok(counts)
        };
        let (best, fast): (Vec<_>, Vec<_>) =
            (1..=seeds).into_par_iter().map(run).collect::<Result<_, GenerateError>>()?;
        let percent = |runs: &[Counts], part: &dyn Fn(&Counts) -> usize| {
            100.0 * runs.iter().map(part).sum::<usize>() as f64 / (runs.len() * self.flows) as f64
        };
        let shares = |runs: &[Counts]| Shares {
            uncongested: percent(runs, &|run| run.uncongested),
            congested: percent(runs, &|run| run.congested),
            by_largest_gap: (0..self.levels)
                .map(|gap| percent(runs, &|run| run.by_largest_gap[gap]))
                .collect(),
        };
        let upper_bound = Some(percent(&best, &|run| run.upper_bound));
        Ok(Results { optimizer: shares(&best), heuristic: shares(&fast), upper_bound })
    }

    fn draw(&self, seed: Seed) -> Result<Policy, GenerateError> {
        let mut topology = self.topology.clone();
        seed.draw_levels(&mut topology, self.levels);
        seed.draw_flows(&mut topology, self.flows, Rates::DEMANDS)?;
        seed.draw_capacities(&mut topology, self.capacity);
        Ok(Policy::parse(&topology.to_policy()?)?)
    }

    fn count(&self, congested: &Policy, solver: Solver) -> Counts {
        let options = Options { solver, effort: self.effort, ..Options::default() };
        let summary = |policy| plan::plan(policy, &options).summary(policy);
        let mut unlimited = congested.clone();
        unlimited.links.values_mut().for_each(|link| link.capacity = None);
        let (congested, uncongested) = (summary(congested), summary(&unlimited).routed);

        unlimited.routing.conflicts = Conflicts::Minimize;
        let mut by_largest_gap = vec![0; self.levels];
        for (pair, outcome) in plan::plan(&unlimited, &options).pairs.iter() {
            if let Some(path) = outcome.path() {
                let largest = path.conflicts(&unlimited, pair).map(|conflict| conflict.gap).max();
                by_largest_gap[usize::from(largest.unwrap_or(0))] += unlimited.pairs[pair].flows.len();
            }
        }
        Counts {
            uncongested,
            congested: congested.routed,
            upper_bound: congested.upper_bound,
            by_largest_gap,
        }
    }
}
