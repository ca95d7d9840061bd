//! The time limit of one run of the planner, and how far a search has come within it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

#[derive(Debug, Clone)]
pub struct Deadline {
    start: Instant,
    limit: Duration,
    /// Shared with every deadline that is derived from this one.
    has_hurried: Arc<AtomicBool>,
}

impl Deadline {
    pub fn after(limit: Duration) -> Self {
        Self { start: Instant::now(), limit, has_hurried: Arc::default() }
    }

    /// `None` once the deadline has passed.
    pub fn left(&self) -> Option<Duration> {
        self.limit.checked_sub(self.start.elapsed()).filter(|left| !left.is_zero())
    }

    /// The deadline of a stage that starts now, and must leave `reserve` for the stages after it.
    pub fn leaving(&self, reserve: Duration) -> Self {
        let limit = self.left().unwrap_or_default().saturating_sub(reserve);
        Self { start: Instant::now(), limit, has_hurried: Arc::clone(&self.has_hurried) }
    }

    /// The deadline of a stage that starts now, and may take half of the time that is left.
    pub fn halved(&self) -> Self {
        self.leaving(self.left().unwrap_or_default() / 2)
    }

    /// Whether a search that has work left must stop.
    pub fn interrupts(&self) -> bool {
        let has_passed = self.left().is_none();
        self.has_hurried.fetch_or(has_passed, Ordering::Relaxed);
        has_passed
    }

    /// How far a search is through its schedule, from 0 to 1, when it has done this share of its work.
    ///
    /// The clock plays no part in the first half of the time, so an ample limit does not change the plan. In
    /// the second half it pushes a search that is behind, so that the schedule ends at the deadline.
    pub fn progress(&self, work_done: f64) -> f64 {
        let by_clock = self.left().map_or(1.0, |left| 1.0 - 2.0 * left.div_duration_f64(self.limit));
        self.has_hurried.fetch_or(by_clock > work_done, Ordering::Relaxed);
        work_done.max(by_clock)
    }

    /// Whether the clock has stopped or pushed any search, so that another run may give another plan.
    pub fn has_hurried(&self) -> bool {
        self.has_hurried.load(Ordering::Relaxed)
    }
}
