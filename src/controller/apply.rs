//! Bringing the switches to a policy once, as `apply` and `quarantine` do.

use std::collections::HashSet;
use std::sync::Arc;

use tokio::task::JoinSet;

use crate::pipeline::Program;
use crate::plan::Options;
use crate::policy::{IdVec, Policy, SwitchId};
use crate::runtime::{
    Fault, Fleet, Goal, GoalError, Member, Retire, Seat, Settings, Tally, Target, check_name, narrate,
};

/// How to go about an update.
#[derive(Debug, Clone)]
pub struct Request {
    pub planning: Options,
    /// Whether to plan afresh, instead of keeping the installed routes that still comply.
    pub replan: bool,
    /// A [`Seat::Reader`] writes nothing, and is told what an update would do.
    pub seat: Seat,
    pub settings: Settings,
    /// Whether to describe each change, which takes time on a large network.
    pub narrate: bool,
}

/// The switches after an update, and what it did to them.
pub struct Applied {
    pub fleet: Fleet,
    pub goal: Goal,
    pub tallies: IdVec<SwitchId, Tally>,
    pub changes: Vec<String>,
}

impl Request {
    pub fn new(planning: Options, seat: Seat, settings: Settings) -> Self {
        Self { planning, replan: false, seat, settings, narrate: false }
    }

    /// Reads the switches, plans, and writes the difference.
    ///
    /// A switch that stalls holds back no other: they are updated as if it were down. It still has
    /// its whole timeout in which to answer, and the update is run again as soon as it does.
    pub async fn run(&self, policy: &Policy) -> Result<Applied, GoalError> {
        let program = Arc::new(Program::for_lattice(&policy.lattice)?);
        let mut fleet = Fleet::join(policy, &program, self.seat, self.settings).await;
        let mut stalled = Stalled { request: self, policy, program: &program, joins: JoinSet::new() };
        let (mut tallies, mut changes) = (policy.switches.map(|_| Tally::default()), Vec::new());
        loop {
            stalled.await_them(&mut fleet);
            let goal =
                Goal::reusing(policy, fleet.plan(policy, self.planning.clone(), self.replan), &program)?;
            if self.narrate {
                let told: HashSet<String> = changes.iter().cloned().collect();
                let lines = narrate(policy, &goal, &fleet.updates(&goal)?);
                changes.extend(lines.into_iter().filter(|line| !told.contains(line)));
            }
            let done = if self.seat == Seat::Reader {
                fleet
                    .updates(&goal)?
                    .map(|update| update.as_ref().map(|update| update.forecast()).unwrap_or_default())
            } else {
                fleet.converge(policy, &goal, Retire::AfterDrain).await?
            };
            for (tally, done) in tallies.values_mut().zip(done.values()) {
                *tally = Tally { pending: done.pending, ..Tally::total([&*tally, done]) };
            }
            stalled.await_them(&mut fleet);
            if !stalled.any_returns(&mut fleet).await {
                return Ok(Applied { fleet, goal, tallies, changes });
            }
        }
    }
}

/// The switches that the update has gone on without, while their timeouts run.
struct Stalled<'a> {
    request: &'a Request,
    policy: &'a Policy,
    program: &'a Arc<Program>,
    joins: JoinSet<(SwitchId, Result<Member, Fault>)>,
}

impl Stalled<'_> {
    /// Connects again to each switch that has newly stalled.
    fn await_them(&mut self, fleet: &mut Fleet) {
        let (seat, timeout) = (self.request.seat, self.request.settings.timeout);
        for id in self.policy.switches.ids() {
            if matches!(fleet.members[id], Err(Fault::Stalled)) {
                fleet.members[id] = Err(Fault::Timeout(timeout));
                let (target, program) = (Target::of(&self.policy.switches[id]), self.program.clone());
                self.joins
                    .spawn(async move { (id, Member::join(&target, timeout, seat, None, &program).await) });
            }
        }
    }

    /// Waits until one of them is back, or all have timed out.
    async fn any_returns(&mut self, fleet: &mut Fleet) -> bool {
        let mut is_back = false;
        while let Some(Ok((id, member))) =
            if is_back { self.joins.try_join_next() } else { self.joins.join_next().await }
        {
            let force = self.request.settings.force;
            fleet.members[id] = member.and_then(|member| check_name(self.policy, id, member, force));
            if let Ok(member) = &mut fleet.members[id] {
                (member.is_awaited, is_back) = (true, true);
            }
        }
        is_back
    }
}
