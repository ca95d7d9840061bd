//! Bringing the switches to a policy once, as `apply` and `quarantine` do.

use std::collections::HashSet;
use std::sync::Arc;

use tokio::task::JoinSet;

use super::cuts::cut_flows;
use crate::pipeline::Program;
use crate::plan::{self, Options, Outcome, Plan};
use crate::policy::{IdVec, PairId, Policy, SwitchId};
use crate::rules::Scheme;
use crate::runtime::{
    Arbitration, CompileError, DesiredState, Fault, Retire, Session, Sessions, Settings, Target, WriteCounts,
    check_name, describe,
};

/// The options of one update.
#[derive(Debug, Clone)]
pub struct Request {
    pub planning: Options,
    /// Whether to plan afresh, instead of keeping the installed routes that still comply.
    pub replan: bool,
    /// With [`Arbitration::Reader`] nothing is written, and the result says what an update would do.
    pub arbitration: Arbitration,
    pub settings: Settings,
    /// Whether to describe each change, which takes time on a large network.
    pub describe: bool,
    /// Told, before anything is written, of the flows whose open connections the update may cut.
    pub warn_of_cuts: fn(&[String]),
}

/// The switches after an update, and what it did to them.
pub struct Applied {
    pub sessions: Sessions,
    pub desired: DesiredState,
    pub write_counts: IdVec<SwitchId, WriteCounts>,
    pub changes: Vec<String>,
    /// The flows whose open connections may be cut.
    pub cuts: Vec<String>,
}

impl Request {
    pub fn new(planning: Options, arbitration: Arbitration, settings: Settings) -> Self {
        Self { planning, replan: false, arbitration, settings, describe: false, warn_of_cuts: |_| {} }
    }

    /// Reads the switches, plans, and writes the difference.
    ///
    /// If a switch stalls, the others are updated as if it were down. The stalled switch still gets
    /// its whole timeout to answer, and the update is run again as soon as it does.
    pub async fn run(&self, policy: &Policy) -> Result<Applied, CompileError> {
        let program = Arc::new(Program::smallest(Scheme::of(policy))?);
        let mut sessions = Sessions::join(policy, &program, self.arbitration, self.settings).await;
        let mut stalled = Stalled { request: self, policy, program: &program, joins: JoinSet::new() };
        let (mut write_counts, mut changes) = (policy.switches.map(|_| WriteCounts::default()), Vec::new());
        let mut cuts = Vec::new();
        loop {
            stalled.wait_for_switches(&mut sessions);
            let desired = DesiredState::reusing(
                policy,
                plan_around(policy, &sessions, self.planning.clone(), self.replan),
                &program,
            )?;
            if self.describe {
                let logged: HashSet<String> = changes.iter().cloned().collect();
                let lines = describe(policy, &desired, &sessions.updates(&desired)?);
                changes.extend(lines.into_iter().filter(|line| !logged.contains(line)));
            }
            let new_cuts = Vec::from_iter(
                cut_flows(policy, &sessions, &desired)?.into_iter().filter(|flow| !cuts.contains(flow)),
            );
            if !new_cuts.is_empty() {
                (self.warn_of_cuts)(&new_cuts);
                cuts.extend(new_cuts);
            }
            let done = if self.arbitration == Arbitration::Reader {
                sessions
                    .updates(&desired)?
                    .map(|update| update.as_ref().map(|update| update.forecast()).unwrap_or_default())
            } else {
                sessions.converge(policy, &desired, Retire::AfterDrain).await?
            };
            for (counts, done) in write_counts.values_mut().zip(done.values()) {
                *counts = WriteCounts { pending: done.pending, ..WriteCounts::total([&*counts, done]) };
            }
            stalled.wait_for_switches(&mut sessions);
            if !stalled.any_reconnects(&mut sessions).await {
                return Ok(Applied { sessions, desired, write_counts, changes, cuts });
            }
        }
    }
}

/// Plans, keeping the installed paths unless `afresh`. Either way, an on-demand pair that has a
/// path now is given one again.
pub fn plan_around(policy: &Policy, sessions: &Sessions, mut options: Options, afresh: bool) -> Plan {
    for (pair, path) in sessions.paths(policy) {
        if afresh {
            options.requested.extend(policy.pairs[pair].on_demand.then_some(pair));
        } else {
            options.keep.entry(pair).or_insert(path);
        }
    }
    let mut plan = plan::plan(policy, &options);
    let is_new = |&pair: &PairId| plan.pairs[pair].path() != options.keep.get(&pair);
    for pair in plan::displaced(policy, &plan, policy.pairs.ids().filter(is_new)) {
        plan.pairs[pair] = Outcome::NoCapacity;
    }
    plan
}

/// The switches that stalled and were left out of the update, but whose timeouts have not run out yet.
struct Stalled<'a> {
    request: &'a Request,
    policy: &'a Policy,
    program: &'a Arc<Program>,
    joins: JoinSet<(SwitchId, Result<Session, Fault>)>,
}

impl Stalled<'_> {
    /// Connects again to each switch that has newly stalled.
    fn wait_for_switches(&mut self, sessions: &mut Sessions) {
        let (arbitration, timeout) = (self.request.arbitration, self.request.settings.timeout);
        for id in self.policy.switches.ids() {
            if matches!(sessions.by_switch[id], Err(Fault::Stalled)) {
                sessions.by_switch[id] = Err(Fault::Timeout(timeout));
                let (target, program) = (Target::of(&self.policy.switches[id]), self.program.clone());
                self.joins.spawn(async move {
                    (id, Session::join(&target, timeout, arbitration, None, &program).await)
                });
            }
        }
    }

    /// Waits until a stalled switch answers again, and returns false if they all time out.
    async fn any_reconnects(&mut self, sessions: &mut Sessions) -> bool {
        let mut is_back = false;
        while let Some(Ok((id, session))) =
            if is_back { self.joins.try_join_next() } else { self.joins.join_next().await }
        {
            let force = self.request.settings.force;
            sessions.by_switch[id] = session.and_then(|session| check_name(self.policy, id, session, force));
            if let Ok(session) = &mut sessions.by_switch[id] {
                (session.is_awaited, is_back) = (true, true);
            }
        }
        is_back
    }
}
