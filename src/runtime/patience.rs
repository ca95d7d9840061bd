//! How long to wait for a switch. A busy switch is not a dead one, and neither is a switch whose answer
//! we were too busy to read.

use std::time::Duration;

use tokio::sync::watch;

use super::client::PING_INTERVAL;
use super::{Client, DEAD_INTERVAL, Fault, Target};

/// The most that one pause of this task counts against a switch.
const STEP: Duration = Duration::from_millis(50);

/// Waits for `call`, but no longer than `timeout`. The time is counted in short steps and not by the clock, so
/// it does not run out while this process is starved, frozen or busy with other work.
pub async fn within<T>(timeout: Duration, call: impl Future<Output = T>) -> Result<T, Fault> {
    let countdown = async {
        let mut left = timeout;
        while !left.is_zero() {
            let step = left.min(STEP);
            tokio::time::sleep(step).await;
            left -= step;
        }
    };
    tokio::select! {
        biased;
        output = call => Ok(output),
        () = countdown => Err(Fault::Timeout(timeout)),
    }
}

/// How long other switches wait for one that answers no ping.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grace {
    /// Briefly, since their revocations must not be delayed.
    Brief,
    /// Longer, since a switch may answer nothing while it parses a program.
    Loading,
    /// Until its own calls time out.
    Unlimited,
}

/// One step that several switches take at the same time. A silent switch is given up only once another is
/// waiting for it. Before that, giving up would gain nothing, and the cause is more likely a busy machine.
#[derive(Default)]
pub struct Lockstep {
    is_any_waiting: watch::Sender<bool>,
}

impl Lockstep {
    /// Notes that a switch has finished the step, or has no part in it.
    pub fn one_is_waiting(&self) {
        self.is_any_waiting.send_replace(true);
    }

    /// Runs one switch's part of the step, and gives it up if the switch stalls.
    pub async fn run<T>(
        &self,
        target: &Target,
        grace: Grace,
        work: impl Future<Output = Result<T, Fault>>,
    ) -> Result<T, Fault> {
        let outcome = tokio::select! {
            biased;
            outcome = work => outcome,
            () = self.until_stalled(target, grace) => Err(Fault::Stalled),
        };
        if !outcome.as_ref().is_err_and(Fault::is_unreachable) {
            self.one_is_waiting();
        }
        outcome
    }

    /// Returns once the switch has kept another waiting, and has left a new connection or a ping unanswered.
    async fn until_stalled(&self, target: &Target, grace: Grace) {
        let grace = match grace {
            Grace::Brief => Duration::from_millis(500),
            Grace::Loading => DEAD_INTERVAL,
            Grace::Unlimited => return std::future::pending().await,
        };
        let _ = self.is_any_waiting.subscribe().wait_for(|&is_any_waiting| is_any_waiting).await;
        tokio::time::sleep(PING_INTERVAL).await;
        let fault = match Client::connect(target, grace).await {
            Ok(client) => client.until_silent(grace).await,
            Err(fault) => fault,
        };
        // Any other fault is for the main connection to report.
        if !matches!(fault, Fault::Timeout(_)) {
            std::future::pending().await
        }
    }
}
