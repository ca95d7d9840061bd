//! Turns events into lines, and writes them on a thread of its own. The queue to that thread is bounded,
//! so a slow disk cannot delay a revocation.

use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};

use super::{AuditFile, Event};
use crate::controller::metrics::Metrics;

/// Lines that may wait for the writer: room for a large policy's first load.
const QUEUE: usize = 1 << 16;
/// How often an idle writer looks for a rotation, or tries a failed log again.
const RETRY: Duration = Duration::from_secs(1);

/// The way to the writer thread. Dropping it waits a little for the last lines to be written.
pub struct Queue {
    lines: mpsc::SyncSender<String>,
    /// Disconnects when the writer has finished.
    finished: mpsc::Receiver<()>,
    metrics: Arc<Metrics>,
}

impl Queue {
    pub fn to(file: AuditFile, log: fn(String), metrics: Arc<Metrics>) -> Self {
        let (lines, queue) = mpsc::sync_channel(QUEUE);
        let (finishing, finished) = mpsc::channel();
        let writer = Writer { file, log, metrics: metrics.clone(), admitted: 0 };
        std::thread::spawn(move || {
            writer.run(&queue);
            drop(finishing);
        });
        Self { lines, finished, metrics }
    }

    pub fn push(&self, event: &Event, count: Option<u64>) {
        if self.lines.try_send(line(event, count, &self.metrics)).is_err() {
            self.metrics.count_lost_line();
            self.metrics.set_audit_error(Some("its lines are not written as fast as they come".to_owned()));
        }
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.lines = mpsc::sync_channel(0).0;
        let _ = self.finished.recv_timeout(Duration::from_secs(2));
    }
}

/// An event as a line of the log. The metrics count it, whether or not the line gets written.
fn line(event: &Event, count: Option<u64>, metrics: &Metrics) -> String {
    let mut line = serde_json::Map::new();
    line.insert("time".to_owned(), humantime::format_rfc3339_millis(SystemTime::now()).to_string().into());
    if let Ok(serde_json::Value::Object(fields)) = serde_json::to_value(event) {
        line.extend(fields);
    }
    line.extend(count.map(|count| ("count".to_owned(), count.into())));
    let name = line.get("event").and_then(|name| name.as_str()).unwrap_or_default();
    if !matches!(event, Event::LinesLost { .. }) {
        metrics.count_event(name, count.unwrap_or(1));
    }
    serde_json::Value::Object(line).to_string()
}

/// The thread that writes the lines, so that only it blocks on the disk.
struct Writer {
    file: AuditFile,
    log: fn(String),
    metrics: Arc<Metrics>,
    /// How many of the lost lines a `lines_lost` event has already reported.
    admitted: u64,
}

impl Writer {
    fn run(mut self, queue: &mpsc::Receiver<String>) {
        loop {
            let next = match queue.recv_timeout(RETRY) {
                Err(RecvTimeoutError::Disconnected) => return,
                next => next.ok(),
            };
            let error = self.write(next.as_deref()).err().map(|error| error.to_string());
            if error.is_some() && next.is_some() {
                self.metrics.count_lost_line();
            }
            match (self.metrics.set_audit_error(error.clone()), error) {
                (None, Some(error)) => (self.log)(format!("cannot write the audit log: {error}")),
                (Some(_), None) => (self.log)("the audit log is being written again".to_owned()),
                _ => {}
            }
        }
    }

    /// Writes the next line. If lines were lost before it, a `lines_lost` event is written first.
    fn write(&mut self, next: Option<&str>) -> std::io::Result<()> {
        let lost = self.metrics.lost_lines();
        if lost > self.admitted {
            self.file.append(&line(
                &Event::LinesLost { lines: lost - self.admitted },
                None,
                &self.metrics,
            ))?;
            self.admitted = lost;
        }
        match next {
            Some(line) => self.file.append(line),
            None => self.file.follow(),
        }
    }
}
