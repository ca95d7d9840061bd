//! What is known of the most flows that fit, shared between the search and the proof while both run.
//!
//! Each stops as soon as the two bounds meet. When that happens depends on the threads, but the result does
//! not: the search cannot beat a proven bound, and no proof can go below a plan that exists.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub struct Bounds {
    lower: AtomicUsize,
    upper: AtomicUsize,
}

impl Bounds {
    pub fn new(lower: usize, upper: usize) -> Self {
        Self { lower: lower.into(), upper: upper.into() }
    }

    /// Records that a plan routes this many flows.
    pub fn achieve(&self, flows: usize) {
        self.lower.fetch_max(flows, Relaxed);
    }

    /// Records that no plan routes more. The bound is rounded down, with a margin for floating-point error.
    pub fn prove(&self, bound: f64) {
        if bound.is_finite() {
            self.upper.fetch_min((bound * (1.0 + 1e-9) + 1e-6) as usize, Relaxed);
        }
    }

    pub fn upper(&self) -> usize {
        self.upper.load(Relaxed)
    }

    pub fn have_met(&self) -> bool {
        self.lower.load(Relaxed) >= self.upper()
    }
}
