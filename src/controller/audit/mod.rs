//! The audit log: one JSON object a line.
//!
//! A denial is written when it first occurs, and its repeats as one line with a count.

mod event;
mod file;
mod repeats;
mod writer;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use event::{Denied, Event, Pair};
pub use file::AuditFile;
use repeats::Repeats;
use writer::Queue;

use super::metrics::Metrics;

/// Repeats are summed up this often.
const WINDOW: Duration = Duration::from_secs(5);

pub struct Audit {
    queue: Queue,
    log: fn(String),
    repeats: Repeats,
    window: Instant,
}

impl Audit {
    pub fn new(file: AuditFile, log: fn(String), metrics: Arc<Metrics>) -> Self {
        Self {
            queue: Queue::to(file, log, metrics),
            log,
            repeats: Repeats::default(),
            window: Instant::now(),
        }
    }

    pub fn record(&mut self, event: Event) {
        tracing::debug!(?event);
        if let Some(notice) = event.notice() {
            (self.log)(notice);
        }
        let Event::Denied(denied) = event else { return self.queue.push(&event, None) };
        if let Some(first) = self.repeats.count(denied) {
            self.queue.push(&Event::Denied(first), Some(1));
        }
    }

    /// Writes the counts of repeated denials, if the window is over.
    pub fn fold(&mut self) {
        if self.window.elapsed() >= WINDOW {
            self.write_repeats();
        }
    }

    fn write_repeats(&mut self) {
        self.window = Instant::now();
        for (denied, count) in self.repeats.end_window() {
            self.queue.push(&Event::Denied(denied), Some(count));
        }
    }
}

impl Drop for Audit {
    fn drop(&mut self) {
        self.write_repeats();
    }
}
