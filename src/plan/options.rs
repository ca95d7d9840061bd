//! What a caller can ask of the planner.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::{Outages, Path};
use crate::policy::{PairId, Policy};

#[derive(Debug, Clone)]
pub struct Options {
    pub solver: Solver,
    pub effort: Effort,
    /// Limits the whole run, except that Algorithms 1 and 2 always finish. By default there is no limit.
    pub time_limit: Duration,
    /// Paths to leave in place if they are still valid and still fit. A path with conflicts is replaced if
    /// one with less conflict fits.
    pub keep: BTreeMap<PairId, Path>,
    /// On-demand pairs to route, besides those in `keep`.
    pub requested: BTreeSet<PairId>,
    pub outages: Outages,
    pub observer: Observer,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            solver: Solver::default(),
            effort: Effort::default(),
            time_limit: Duration::MAX,
            keep: BTreeMap::new(),
            requested: BTreeSet::new(),
            outages: Outages::default(),
            observer: Observer::default(),
        }
    }
}

impl Options {
    /// Whether the pair should get a path now, rather than at its first packet.
    pub(super) fn should_route(&self, policy: &Policy, pair: PairId) -> bool {
        !policy.pairs[pair].on_demand || self.keep.contains_key(&pair) || self.requested.contains(&pair)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Solver {
    /// The paper's Algorithms 1 and 2, with flows in file order
    Fast,
    /// Exact where capacity does not bind; elsewhere a search, with a proven upper bound
    #[default]
    Best,
    /// The paper's integer programs, to improve on `best` or to prove it optimal
    Ilp,
}

/// How much work a search may do, in percent of the default. Work is counted in links examined.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Effort(pub u32);

impl Default for Effort {
    fn default() -> Self {
        Self(100)
    }
}

impl Effort {
    pub(super) fn of(self, usual: u64) -> u64 {
        usual.saturating_mul(self.0.into()) / 100
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Progress {
    /// `share` of this stage is done, from 0 to 1.
    At {
        stage: &'static str,
        share: f64,
    },
    Finished,
}

/// A callback that receives progress reports, many times a second.
#[derive(Clone, Default)]
pub struct Observer(Option<Arc<dyn Fn(Progress) + Send + Sync>>);

impl Observer {
    pub fn new(observe: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(observe)))
    }

    pub fn report(&self, stage: &'static str, done: u64, total: u64) {
        self.notify(Progress::At { stage, share: (done as f64 / total.max(1) as f64).min(1.0) });
    }

    pub fn finish(&self) {
        self.notify(Progress::Finished);
    }

    /// Iterates over `items`, and reports progress every 256 of them.
    pub(super) fn track<T: Copy>(&self, stage: &'static str, items: &[T]) -> impl Iterator<Item = T> {
        items.iter().enumerate().map(move |(done, &item)| {
            if done % 256 == 255 {
                self.report(stage, done as u64, items.len() as u64);
            }
            item
        })
    }

    fn notify(&self, progress: Progress) {
        self.0.iter().for_each(|observe| observe(progress));
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Observer")
    }
}
