//! The controller's policy, settings and records, which last from one epoch as primary to the next.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;

use super::audit::{Audit, Event};
use super::metrics::Metrics;
use super::{AuditFile, Watch};
use crate::diff::AccessChange;
use crate::pipeline::{Capacity, P4cError, Program, ProgramParameters};
use crate::plan::Options;
use crate::policy::{Policy, PolicyError};
use crate::rules::Scheme;
use crate::runtime::Settings;

pub struct Config {
    pub planning: Options,
    pub settings: Settings,
    pub idle_timeout: Duration,
    /// The longest that a dead link may go unnoticed.
    pub detection: Duration,
    pub audit: AuditFile,
    pub metrics: TcpListener,
    /// Takes the lines that an operator should see.
    pub log: fn(String),
}

/// What a controller has whether it is primary or not.
pub struct Context {
    /// The policy as written in the file. Outages that the probes find are kept apart from it.
    pub policy: Policy,
    pub program: Arc<Program>,
    pub watch: Watch,
    pub planning: Options,
    pub settings: Settings,
    pub idle_timeout: Duration,
    pub detection: Duration,
    pub audit: Audit,
    pub metrics: Arc<Metrics>,
}

impl Context {
    pub fn new(policy: Policy, watch: Watch, config: Config) -> Result<Self, P4cError> {
        let Config { planning, settings, idle_timeout, detection, audit, metrics, log } = config;
        let program = Arc::new(Program::smallest(Scheme::of(&policy))?);
        let metrics = Metrics::serve(metrics);
        let audit = Audit::new(audit, log, metrics.clone());
        Ok(Self { policy, program, watch, planning, settings, idle_timeout, detection, audit, metrics })
    }

    /// Reads the policy if any of its files has changed since the last read. Gives up if a writer has not
    /// finished within the timeout.
    pub async fn unread_policy(&mut self) -> Option<Result<Policy, PolicyError>> {
        if !self.watch.is_stale() {
            return None;
        }
        tokio::time::timeout(self.settings.timeout, self.watch.changed()).await.ok()
    }

    /// Switches to a new policy and returns the old one. If the new one cannot be used, the old one stays.
    pub fn reload(&mut self, read: Result<Policy, PolicyError>) -> Option<Policy> {
        let policy = read.map_err(|error| error.lines());
        let with_program = |policy: Policy| match self
            .program
            .resized(ProgramParameters::new(Scheme::of(&policy), &Capacity::NONE))
        {
            Ok(program) => Ok((policy, program)),
            Err(error) => Err(vec![error.to_string()]),
        };
        match policy.and_then(with_program) {
            Ok((policy, program)) => {
                let AccessChange { gained, lost } = AccessChange::permitted(&self.policy, &policy);
                self.audit.record(Event::Reload { flows: policy.flows.len(), gained, revoked: lost });
                self.metrics.set_reload_errors(None);
                // The paths from `--keep` use the ids of the first policy, which are no longer valid.
                self.planning.keep.clear();
                self.program = Arc::new(program);
                Some(std::mem::replace(&mut self.policy, policy))
            }
            Err(errors) => {
                self.metrics.set_reload_errors(Some(errors.clone()));
                self.audit.record(Event::ReloadFailed { errors });
                None
            }
        }
    }
}
