//! The audit log: one JSON object a line.
//!
//! A denial is written when it first occurs, and its repeats as one line with a count. The table of
//! repeats and the queue to the writer thread are both bounded, so a flood cannot fill the memory
//! and a slow disk cannot delay a revocation.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant, SystemTime};

use serde::Serialize;

use super::AuditFile;
use super::metrics::Metrics;
use crate::diff::Access;
use crate::policy::{Line, Port};

/// Repeats are summed up this often.
const WINDOW: Duration = Duration::from_secs(5);
/// How many different denials from one port are logged in one window. The rest are counted together.
const KINDS_A_PORT: usize = 32;
/// Lines that may wait for the writer: room for a large policy's first load.
const QUEUE: usize = 1 << 16;
/// How often an idle writer looks for a rotation, or tries a failed log again.
const RETRY: Duration = Duration::from_secs(1);

#[derive(Debug, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Event {
    Primary,
    Standby {
        reason: String,
        #[serde(skip)]
        help: Option<&'static str>,
    },
    Stopped,
    Reload {
        flows: usize,
        gained: Vec<Access>,
        revoked: Vec<Access>,
    },
    /// This many lines could not be written before this one.
    LinesLost {
        lines: u64,
    },
    ReloadFailed {
        errors: Vec<String>,
    },
    Admitted {
        #[serde(flatten)]
        pair: Pair,
        path: Vec<String>,
    },
    Rerouted {
        #[serde(flatten)]
        pair: Pair,
        was: Vec<String>,
        path: Vec<String>,
    },
    Conflict {
        #[serde(flatten)]
        pair: Pair,
        switch: String,
        gap: u8,
    },
    Deferred {
        #[serde(flatten)]
        pair: Pair,
        reason: String,
    },
    Unrouted {
        #[serde(flatten)]
        pair: Pair,
        reason: String,
    },
    Expired(Pair),
    Denied(Denied),
    /// A host was given its address by DHCP. Renewals within a minute are not logged again.
    Leased {
        host: String,
        ip: Ipv4Addr,
    },
    /// Small probes cross the link, and those as large as a full-size labelled frame do not.
    MtuTooSmall {
        link: String,
        needs: usize,
    },
    MtuRestored {
        link: String,
    },
    LinkDown {
        link: String,
        reason: String,
    },
    LinkUp {
        link: String,
    },
    Miscabled {
        link: String,
        reason: String,
    },
    SwitchDown {
        switch: String,
        address: String,
        reason: String,
        #[serde(skip)]
        help: Option<&'static str>,
    },
    NoCpuPort {
        switch: String,
    },
    SwitchUp {
        switch: String,
        blank: bool,
    },
    Drift {
        switch: String,
    },
    Error {
        message: String,
    },
}

#[derive(Debug, Serialize)]
pub struct Pair {
    /// The name of the first flow between the two hosts.
    pub flow: String,
    pub subject: String,
    pub object: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
pub struct Denied {
    pub switch: String,
    pub port: Port,
    pub from: Option<String>,
    pub to: Option<String>,
    /// The packet's destination, if that is not the first address of the host `to`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to_address: Option<IpAddr>,
    pub packet: Option<String>,
    pub rule: &'static str,
    pub reason: String,
    pub line: Option<Line>,
    /// The included file that has that line, unless the policy's own file does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
}

impl Event {
    /// The message to show on the terminal for this event, if it needs one.
    fn notice(&self) -> Option<String> {
        let advice = |help: &Option<&str>| help.map(|help| format!("\n  help: {help}")).unwrap_or_default();
        Some(match self {
            Self::Primary => "in charge of the switches".to_owned(),
            Self::Standby { reason, help } => format!("standing by: {reason}{}", advice(help)),
            Self::Reload { .. } => "the policy is reloaded".to_owned(),
            Self::ReloadFailed { errors } => format!(
                "the policy file cannot be used, so the running policy stays:\n  {}",
                errors.join("\n  ")
            ),
            Self::LinkDown { link, reason } => format!("link {link} is down: {reason}"),
            Self::NoCpuPort { switch } => format!(
                "switch `{switch}` exchanges no packets with the controller: start it with `--cpu-port {}`",
                Port::CPU
            ),
            Self::MtuTooSmall { link, needs } => format!(
                "link {link} loses full-size packets: with their label, they need an MTU of {needs} at both ends"
            ),
            Self::MtuRestored { link } => format!("link {link} carries full-size packets again"),
            Self::LinkUp { link } => format!("link {link} is back"),
            Self::Miscabled { link, reason } => format!("link {link} is shut: {reason}"),
            Self::SwitchDown { switch, address, reason, help } => {
                format!("switch `{switch}` at {address}: {reason}{}", advice(help))
            }
            Self::SwitchUp { switch, .. } => format!("switch `{switch}` is back"),
            Self::Drift { switch } => {
                format!("switch `{switch}` was changed by something else, and is being repaired")
            }
            Self::Error { message } => message.clone(),
            _ => return None,
        })
    }
}

pub struct Audit {
    lines: mpsc::SyncSender<String>,
    /// Disconnects when the writer has finished.
    finished: mpsc::Receiver<()>,
    log: fn(String),
    metrics: Arc<Metrics>,
    /// For each port, the denials of this window, with the repeats that are not yet written.
    repeats: HashMap<(String, Port), HashMap<Denied, u64>>,
    window: Instant,
}

impl Audit {
    pub fn new(file: AuditFile, log: fn(String), metrics: Arc<Metrics>) -> Self {
        let ((lines, queue), (finishing, finished)) = (mpsc::sync_channel(QUEUE), mpsc::channel());
        let writer = Writer { file, log, metrics: metrics.clone(), admitted: 0 };
        std::thread::spawn(move || {
            writer.run(&queue);
            drop(finishing);
        });
        Self { lines, finished, log, metrics, repeats: HashMap::new(), window: Instant::now() }
    }

    pub fn record(&mut self, event: Event) {
        tracing::debug!(?event);
        let Event::Denied(mut denied) = event else {
            event.notice().into_iter().for_each(self.log);
            return self.write(&event, None);
        };
        let kinds = self.repeats.entry((denied.switch.clone(), denied.port)).or_default();
        if kinds.len() >= KINDS_A_PORT && !kinds.contains_key(&denied) {
            let reason = "too many different denials from this port to list".to_owned();
            denied = Denied {
                from: None,
                to: None,
                to_address: None,
                packet: None,
                rule: "various",
                reason,
                line: None,
                file: None,
                ..denied
            };
        }
        match kinds.get_mut(&denied) {
            Some(repeats) => *repeats += 1,
            None => {
                kinds.insert(denied.clone(), 0);
                self.write(&Event::Denied(denied), Some(1));
            }
        }
    }

    /// Writes the counts of repeated denials, if the window is over.
    pub fn fold(&mut self) {
        if self.window.elapsed() >= WINDOW {
            self.write_repeats();
        }
    }

    /// A denial that was repeated stays in the table, so while it continues it costs one line per window.
    fn write_repeats(&mut self) {
        self.window = Instant::now();
        let mut repeats = std::mem::take(&mut self.repeats);
        repeats.retain(|_, kinds| {
            kinds.retain(|_, count| *count > 0);
            kinds.iter_mut().for_each(|(denied, count)| {
                self.write(&Event::Denied(denied.clone()), Some(std::mem::take(count)))
            });
            !kinds.is_empty()
        });
        self.repeats = repeats;
    }

    fn write(&self, event: &Event, count: Option<u64>) {
        if self.lines.try_send(line(event, count, &self.metrics)).is_err() {
            self.metrics.count_lost_line();
            self.metrics.set_audit_error(Some("its lines are not written as fast as they come".to_owned()));
        }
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

impl Drop for Audit {
    fn drop(&mut self) {
        self.write_repeats();
        self.lines = mpsc::sync_channel(0).0;
        let _ = self.finished.recv_timeout(Duration::from_secs(2));
    }
}
