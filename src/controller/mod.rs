//! The resident controller.
//!
//! Whatever happens (an edit, a first packet, a dead link, a restarted switch) only changes what
//! is known. One loop then plans again around the paths in place, and hands the result to the
//! same update as `apply`. Probes and readings run beside that loop, so neither delays the other.

mod audit;
mod cabling;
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
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::net::TcpListener;
use tokio::sync::Notify;

use audit::{Audit, Event};
use metrics::Metrics;
use primary::Primary;
pub use watch::Watch;

use crate::files::{FileError, Text};
use crate::pipeline::{P4cError, Program};
use crate::plan::Options;
use crate::policy::{Policy, PolicyError};
use crate::runtime::{Client, Fault, Settings, Target};

/// How often a standby looks whether the primary has gone.
const STANDBY_POLL: Duration = Duration::from_millis(200);

pub struct Config {
    pub planning: Options,
    pub settings: Settings,
    pub idle_timeout: Duration,
    pub audit: Box<dyn Write + Send>,
    pub metrics: TcpListener,
    /// Takes the lines that an operator should see.
    pub log: fn(String),
}

pub struct Controller {
    context: Context,
    primary: Option<Primary>,
}

/// What a controller has whether it is primary or not.
struct Context {
    /// As its file says, without what the probes have found.
    policy: Policy,
    program: Arc<Program>,
    watch: Watch,
    planning: Options,
    settings: Settings,
    idle_timeout: Duration,
    audit: Audit,
    metrics: Arc<Metrics>,
}

impl Controller {
    pub fn new(policy: Policy, watch: Watch, config: Config) -> Result<Self, P4cError> {
        let Config { planning, settings, idle_timeout, audit, metrics, log } = config;
        let program = Arc::new(Program::for_lattice(&policy.lattice)?);
        let metrics = Metrics::serve(metrics);
        let audit = Audit::new(audit, log, metrics.clone());
        Ok(Self {
            context: Context { policy, program, watch, planning, settings, idle_timeout, audit, metrics },
            primary: None,
        })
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

    /// Takes up a new policy and returns the old one. If it cannot be used, the old one stays.
    fn reload(&mut self, read: Result<Text, FileError>) -> Option<Policy> {
        let parse = |text| Policy::from_text(&text, self.watch.path()).map_err(PolicyError::from);
        let policy = read.map_err(PolicyError::from).and_then(parse).map_err(|error| error.lines());
        let with_program =
            |policy: Policy| match self.program.resized(crate::pipeline::Shape::holding(&policy.lattice, []))
            {
                Ok(program) => Ok((policy, program)),
                Err(error) => Err(vec![error.to_string()]),
            };
        match policy.and_then(with_program) {
            Ok((policy, program)) => {
                self.audit.record(Event::Reload { flows: policy.flows.len() });
                // Paths from `--keep` were numbered for the first policy.
                self.planning.keep.clear();
                self.program = Arc::new(program);
                Some(std::mem::replace(&mut self.policy, policy))
            }
            Err(errors) => {
                self.audit.record(Event::ReloadFailed { errors });
                None
            }
        }
    }
}
