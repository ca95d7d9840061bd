//! The resident controller.
//!
//! An event, such as a policy edit, a first packet, a dead link or a restarted switch, only updates
//! the controller's state. One loop then plans and compiles the pairs that the event concerns, and
//! writes them with the same update as `apply`. Link probes, read-backs and long searches run beside
//! the loop, so that neither delays the other.

pub mod apply;
mod audit;
mod cabling;
mod connections;
mod context;
mod cpu_ports;
mod cuts;
mod denials;
mod dhcp;
pub mod isolation;
mod metrics;
mod mtu;
mod on_demand;
mod packet_in;
mod planning;
mod poller;
mod primary;
mod prober;
mod route_log;
pub mod routing;
mod search;
mod standby;
pub mod status;
mod watch;
mod writers;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

pub use audit::{AuditFile, Event};
pub use context::Config;
use context::Context;
use primary::Primary;
use standby::Standby;
pub use watch::Watch;

use crate::pipeline::P4cError;
use crate::policy::Policy;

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

    /// Notifying the result reloads the policy, even if the file has not changed.
    pub fn reloader(&self) -> Arc<Notify> {
        self.context.watch.reloader()
    }

    /// Stands by until no live controller is primary, and then brings the switches to the policy.
    pub async fn become_primary(&mut self) {
        let (context, mut standby, mut said) = (&mut self.context, Standby::default(), None);
        while self.primary.is_none() {
            let obstacle = match standby.obstacle(&context.policy, context.settings).await {
                None => Primary::start(context).await.map(|primary| self.primary = Some(primary)).err(),
                obstacle => obstacle,
            };
            let Some(obstacle) = obstacle else { return };
            if said.replace(obstacle.is_rival()) != Some(obstacle.is_rival()) {
                context.audit.record(Event::Standby {
                    reason: obstacle.to_string(),
                    help: obstacle.help().filter(|_| !obstacle.is_rival()),
                });
            }
            context.metrics.set_standby(obstacle.is_rival());
            // The pause is random, so that two standbys that checked at the same moment do not collide again.
            let pause = STANDBY_POLL.mul_f64(0.5 + rand::random::<f64>());
            if let Ok(read) = tokio::time::timeout(pause, context.watch.changed()).await {
                context.reload(read);
            }
        }
    }

    pub async fn run(&mut self) -> Infallible {
        loop {
            self.become_primary().await;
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
