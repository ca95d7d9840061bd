//! The resident controller.
//!
//! Whatever happens (an edit, a first packet, a dead link, a restarted switch) only changes what
//! is known. One loop then plans again around the paths in place, and hands the result to the
//! same update as `apply`. Probes and readings run beside that loop, so neither delays the other.

mod audit;
mod cabling;
mod context;
mod demand;
mod inbox;
mod inspector;
mod metrics;
mod primary;
mod prober;
pub mod quarantine;
mod reports;
mod roster;
mod routing;
mod watch;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::sync::Notify;

use audit::Event;
pub use context::Config;
use context::Context;
use primary::Primary;
pub use watch::Watch;

use crate::pipeline::P4cError;
use crate::policy::Policy;
use crate::runtime::{Client, Fault, Target};

/// How often a standby looks whether the primary has gone.
const STANDBY_POLL: Duration = Duration::from_millis(200);

pub struct Controller {
    context: Context,
    primary: Option<Primary>,
}

impl Controller {
    pub fn new(policy: Policy, watch: Watch, config: Config) -> Result<Self, P4cError> {
        Ok(Self { context: Context::new(policy, watch, config)?, primary: None })
    }

    /// Notifying it reloads the policy, changed or not.
    pub fn reloader(&self) -> Arc<Notify> {
        self.context.watch.reloader()
    }

    /// Stands by until no other controller is primary, and then brings the switches to the policy.
    pub async fn take_charge(&mut self) {
        let (context, mut said) = (&mut self.context, None);
        while self.primary.is_none() {
            let obstacle = match context.obstacle().await {
                None => Primary::start(context).await.map(|primary| self.primary = Some(primary)).err(),
                obstacle => obstacle,
            };
            let Some(obstacle) = obstacle else { return };
            if said.replace(obstacle.is_rival()) != Some(obstacle.is_rival()) {
                context.audit.record(Event::Standby { reason: obstacle.to_string() });
            }
            context.metrics.set_standby(obstacle.is_rival());
            // Two standbys that looked at the same moment must not keep doing so.
            let pause = STANDBY_POLL.mul_f64(0.5 + rand::random::<f64>());
            if let Ok(read) = tokio::time::timeout(pause, context.watch.changed()).await {
                context.reload(read);
            }
        }
    }

    pub async fn run(&mut self) -> Infallible {
        loop {
            self.take_charge().await;
            if let Some(mut primary) = self.primary.take() {
                primary.serve(&mut self.context).await;
            }
        }
    }

    /// Writes out the audit log. The switches go on enforcing what they hold.
    pub fn stop(mut self) {
        self.context.audit.record(Event::Stopped);
    }
}

impl Context {
    /// Why not to take charge now: a rival, or no switch that answers.
    async fn obstacle(&self) -> Option<Fault> {
        let look = |switch| async move {
            Client::connect(&Target::of(switch), self.settings.timeout).await?.check_vacant().await
        };
        let looks = join_all(self.policy.switches.values().map(look)).await;
        if looks.iter().all(Result::is_err) {
            return looks.into_iter().filter_map(Result::err).max_by_key(Fault::is_rival);
        }
        roster::rival(&self.policy, looks.iter().map(|look| look.as_ref().err()))
    }
}
