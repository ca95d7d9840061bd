//! Reads each switch's entries and counters periodically. The reads run outside the main loop, so a
//! slow switch delays nothing else.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use super::Context;
use crate::pipeline::Key;
use crate::runtime::{Conversations, Fault, Installed, Revision, Session, Sessions, Traffic};

/// How often a small network is read back. A short idle timeout makes it more often.
const SHORTEST_INTERVAL: Duration = Duration::from_secs(2);
/// A large network is read back at about this many entries a second, so that the reading takes little of a core.
const ENTRIES_A_SECOND: f64 = 10_000.0;

pub struct ReadBack {
    pub switch: String,
    /// The session's revision when the read began.
    pub revision: Revision,
    pub started: Instant,
    pub outcome: Result<(Installed, Counters), Fault>,
}

#[derive(Default)]
pub struct Counters {
    /// Read only while there are on-demand pairs that could be idle.
    pub arrivals: Option<Vec<(Key, Traffic)>>,
    pub conversations: Option<Conversations>,
}

#[derive(Default)]
pub struct Poller {
    readings: JoinSet<ReadBack>,
    /// When each switch's last read began, by name; `None` while it is being read.
    last_read: HashMap<String, Option<Instant>>,
}

impl Poller {
    /// Starts to read each switch that is due.
    pub fn start(&mut self, context: &Context, sessions: &mut Sessions, with_arrivals: bool) {
        let entries: usize = sessions
            .by_switch
            .values()
            .flatten()
            .filter_map(Session::loaded)
            .map(|loaded| loaded.entries.len())
            .sum();
        let interval = SHORTEST_INTERVAL
            .min(context.idle_timeout / 4)
            .max(Duration::from_secs_f64(entries as f64 / ENTRIES_A_SECOND));
        for (switch, session) in context.policy.switches.values().zip(sessions.by_switch.values_mut()) {
            let (Ok(session), started) = (session, Instant::now()) else { continue };
            // A switch has just been read when it is connected.
            let last_read = self.last_read.entry(switch.name.clone()).or_insert(Some(started));
            if last_read.take_if(|last| *last + interval <= started).is_none() {
                continue;
            }
            let (switch, revision, client, program) = (
                switch.name.clone(),
                session.begin_read_back(),
                session.client.clone(),
                context.program.clone(),
            );
            let read = async move {
                let installed = Installed::read(&client, &program).await?;
                let counters = match &installed {
                    Installed::Ours(loaded) => Counters {
                        arrivals: if with_arrivals {
                            Some(client.arrivals(&loaded.codec).await?)
                        } else {
                            None
                        },
                        conversations: Some(client.conversations(&loaded.codec).await?),
                    },
                    _ => Counters::default(),
                };
                Ok((installed, counters))
            };
            self.readings.spawn(async move { ReadBack { switch, revision, started, outcome: read.await } });
        }
    }

    /// Waits for a reading to end.
    pub async fn next(&mut self) -> ReadBack {
        loop {
            match self.readings.join_next().await {
                Some(Ok(read_back)) => {
                    self.last_read.insert(read_back.switch.clone(), Some(read_back.started));
                    return read_back;
                }
                Some(Err(_)) => self.last_read.clear(),
                None => std::future::pending().await,
            }
        }
    }
}
