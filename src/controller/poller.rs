//! Reads each switch's entries and counters periodically. The reads run outside the main loop, so a
//! slow switch delays nothing else.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use crate::pipeline::{Key, Program};
use crate::policy::Policy;
use crate::runtime::{Conversations, Fault, Installed, Revision, Sessions, Traffic};

/// The interval between reads of a switch is at least this many times as long as its last read took.
const POLL_SPACING: u32 = 10;

pub struct ReadBack {
    pub switch: String,
    /// The session's revision when the read began.
    pub revision: Revision,
    pub started: Instant,
    pub outcome: Result<(Installed, Counters), Fault>,
}

#[derive(Default)]
pub struct Counters {
    pub arrivals: Vec<(Key, Traffic)>,
    pub conversations: Option<Conversations>,
}

#[derive(Default)]
pub struct Poller {
    readings: JoinSet<ReadBack>,
    /// When each switch is next due, by name; `None` while it is being read.
    due: HashMap<String, Option<Instant>>,
}

impl Poller {
    /// Starts to read each switch that is due.
    pub fn start(&mut self, policy: &Policy, sessions: &Sessions, program: &Arc<Program>) {
        for (switch, session) in policy.switches.values().zip(sessions.by_switch.values()) {
            let (Ok(session), started) = (session, Instant::now()) else { continue };
            if self
                .due
                .entry(switch.name.clone())
                .or_insert(Some(started))
                .take_if(|due| *due <= started)
                .is_none()
            {
                continue;
            }
            let (switch, revision, client, program) =
                (switch.name.clone(), session.revision(), session.client.clone(), program.clone());
            let read = async move {
                let installed = Installed::read(&client, &program).await?;
                let counters = match &installed {
                    Installed::Ours(loaded) => Counters {
                        arrivals: client.arrivals(&loaded.codec).await?,
                        conversations: client.conversations(&loaded.codec).await?,
                    },
                    _ => Counters::default(),
                };
                Ok((installed, counters))
            };
            self.readings.spawn(async move { ReadBack { switch, revision, started, outcome: read.await } });
        }
    }

    /// Waits for a reading to end. That switch is next read after `period`, or later if it is large.
    pub async fn next(&mut self, period: Duration) -> ReadBack {
        loop {
            match self.readings.join_next().await {
                Some(Ok(read_back)) => {
                    let rest = if read_back.outcome.is_ok() {
                        POLL_SPACING * read_back.started.elapsed()
                    } else {
                        period
                    };
                    self.due.insert(read_back.switch.clone(), Some(read_back.started + period.max(rest)));
                    return read_back;
                }
                Some(Err(_)) => self.due.clear(),
                None => std::future::pending().await,
            }
        }
    }
}
