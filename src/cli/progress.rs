//! Progress on standard error, for work that takes over a second.

use std::io::{self, IsTerminal};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::output;
use crate::plan::{Observer, Progress};

const PATIENCE: Duration = Duration::from_secs(1);

/// Shows a bar on a terminal, and elsewhere a line now and then.
pub fn observer() -> Observer {
    let meter = Mutex::new(None);
    Observer::new(move |progress| {
        let mut meter = meter.lock().unwrap_or_else(PoisonError::into_inner);
        match progress {
            Progress::At { stage, share } => meter.get_or_insert_with(Meter::new).show(stage, share),
            Progress::Finished => *meter = None,
        }
    })
}

struct Meter {
    start: Instant,
    /// When to say something next.
    due: Duration,
    bar: Option<ProgressBar>,
}

impl Meter {
    fn new() -> Self {
        Self { start: Instant::now(), due: PATIENCE, bar: None }
    }

    fn show(&mut self, stage: &'static str, share: f64) {
        let (elapsed, percent) = (self.start.elapsed(), (share * 100.0) as u64);
        if elapsed < self.due {
            return;
        }
        if io::stderr().is_terminal() {
            let bar = self.bar.get_or_insert_with(|| {
                let style = ProgressStyle::with_template("{msg} {bar:30} {pos}%");
                ProgressBar::new(100).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            });
            bar.set_message(stage);
            bar.set_position(percent);
        } else {
            output::note(format_args!("{stage}: {percent}%"));
            self.due = elapsed + elapsed.min(10 * PATIENCE);
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
