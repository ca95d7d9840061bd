//! Reading the switches back, beside the main loop, so that a slow one delays nothing else.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use crate::pipeline::{Key, Program};
use crate::policy::Policy;
use crate::runtime::{Fault, Fleet, Installed, Revision, Traffic};

/// A switch gets this many times as long to itself as it took to read.
const REST: u32 = 10;

pub struct Inspection {
    pub switch: String,
    /// What had been written to the switch when the reading began.
    pub revision: Revision,
    pub started: Instant,
    pub outcome: Result<(Installed, Vec<(Key, Traffic)>), Fault>,
}

#[derive(Default)]
pub struct Inspector {
    readings: JoinSet<Inspection>,
    /// When each switch is next due, by name; `None` while it is being read.
    due: HashMap<String, Option<Instant>>,
}

impl Inspector {
    /// Starts to read each switch that is due.
    pub fn start(&mut self, policy: &Policy, fleet: &Fleet, program: &Arc<Program>) {
        for (switch, member) in policy.switches.values().zip(fleet.members.values()) {
            let (Ok(member), started) = (member, Instant::now()) else { continue };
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
                (switch.name.clone(), member.revision(), member.client.clone(), program.clone());
            let read = async move {
                let installed = Installed::read(&client, &program).await?;
                let arrivals = match &installed {
                    Installed::Ours(loaded) => client.arrivals(&loaded.codec).await?,
                    _ => Vec::new(),
                };
                Ok((installed, arrivals))
            };
            self.readings.spawn(async move { Inspection { switch, revision, started, outcome: read.await } });
        }
    }

    /// Waits for a reading to end. That switch is next read after `period`, or later if it is large.
    pub async fn next(&mut self, period: Duration) -> Inspection {
        loop {
            match self.readings.join_next().await {
                Some(Ok(inspection)) => {
                    let rest =
                        if inspection.outcome.is_ok() { REST * inspection.started.elapsed() } else { period };
                    self.due.insert(inspection.switch.clone(), Some(inspection.started + period.max(rest)));
                    return inspection;
                }
                Some(Err(_)) => self.due.clear(),
                None => std::future::pending().await,
            }
        }
    }
}
