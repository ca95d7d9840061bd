//! The sessions with all of a policy's switches, which are brought to the desired state together.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use futures::future::join_all;
use tokio::time::Instant;

use super::update::Update;
use super::{
    Arbitration, Backlog, CompileError, DesiredState, Fault, Grace, LastKnown, Lockstep, Routes, Session,
    SwitchError, Target,
};
use crate::pipeline::tables::admit;
use crate::pipeline::{Change, Phase, Program, SwitchHash, Table};
use crate::plan::{Outages, Path};
use crate::policy::{IdVec, PairId, Policy, SwitchId};
use crate::proto::p4::update::Type;

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// How long to wait for a switch to answer.
    pub timeout: Duration,
    /// How long packets on an old route may take to land.
    pub drain: Duration,
    /// Accept a switch that identifies itself by another name, or that has another tool's program staged.
    pub force: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { timeout: Duration::from_secs(5), drain: Duration::from_millis(500), force: false }
    }
}

/// When to run the Retire phase.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Retire {
    AfterDrain,
    /// Only if the drain time has already passed. Otherwise its writes are left pending for a later call.
    IfDrained,
}

/// What an update did to one switch, or to all.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct WriteCounts {
    pub inserted: usize,
    pub modified: usize,
    pub deleted: usize,
    pub pipelines_loaded: usize,
    /// Writes that were due and were not made, or not acknowledged.
    pub pending: usize,
}

impl WriteCounts {
    pub fn count(&mut self, change: &Change) {
        *match change.kind() {
            Type::Insert => &mut self.inserted,
            Type::Delete => &mut self.deleted,
            _ => &mut self.modified,
        } += 1;
    }

    pub fn writes(&self) -> usize {
        self.inserted + self.modified + self.deleted
    }

    pub fn total<'a>(write_counts: impl IntoIterator<Item = &'a Self>) -> Self {
        write_counts.into_iter().fold(Self::default(), |sum, one| Self {
            inserted: sum.inserted + one.inserted,
            modified: sum.modified + one.modified,
            deleted: sum.deleted + one.deleted,
            pipelines_loaded: sum.pipelines_loaded + one.pipelines_loaded,
            pending: sum.pending + one.pending,
        })
    }
}

#[derive(Debug)]
pub struct Sessions {
    /// A switch that fails is left out of the rest of the update, and does not delay the others.
    pub by_switch: IdVec<SwitchId, Result<Session, Fault>>,
    pub settings: Settings,
    /// For each switch that has failed, to compare with what it holds when it is back.
    pub last_known: HashMap<Target, LastKnown>,
    /// When traffic was last moved to new routes. The old routes may carry packets for
    /// `settings.drain` after it.
    redirected: Instant,
}

impl Sessions {
    pub fn new(by_switch: IdVec<SwitchId, Result<Session, Fault>>, settings: Settings) -> Self {
        // An earlier run may have been stopped just after it moved traffic.
        Self { by_switch, settings, last_known: HashMap::new(), redirected: Instant::now() }
    }

    /// Connects to every switch at once, and reads it. A reader waits the whole timeout for each. A writer
    /// must not delay revocations, so it marks a switch that hangs as [`Fault::Stalled`] and goes on.
    pub async fn join(
        policy: &Policy,
        program: &Program,
        arbitration: Arbitration,
        settings: Settings,
    ) -> Self {
        let grace = if arbitration == Arbitration::Reader { Grace::Unlimited } else { Grace::Brief };
        let lockstep = &Lockstep::default();
        let join = |id| async move {
            let target = Target::of(&policy.switches[id]);
            let join = Session::join(&target, settings.timeout, arbitration, None, program);
            let session = lockstep.run(&target, grace, join).await;
            check_name(policy, id, session?, settings.force)
        };
        Self::new(join_all(policy.switches.ids().map(join)).await.into_iter().collect(), settings)
    }

    /// Closes the session with a switch that has failed.
    pub fn fail(&mut self, policy: &Policy, id: SwitchId, fault: Fault) {
        let session = std::mem::replace(&mut self.by_switch[id], Err(fault));
        if let Some(last_known) = session.ok().and_then(Session::close) {
            self.last_known.insert(Target::of(&policy.switches[id]), last_known);
        }
    }

    pub fn errors<'a>(&'a self, policy: &'a Policy) -> impl Iterator<Item = SwitchError> + 'a {
        let by_switch = policy.switches.values().zip(self.by_switch.values());
        by_switch.filter_map(|(switch, session)| {
            Some(SwitchError::new(&Target::of(switch), session.as_ref().err()?.clone()))
        })
    }

    fn routes<'a>(&'a self, policy: &'a Policy, outages: &'a Outages) -> Routes<'a> {
        Routes::new(policy, outages, self.by_switch.map(|session| session.as_ref().ok()?.installed.entries()))
    }

    /// The installed paths that the policy still allows.
    pub fn paths(&self, policy: &Policy) -> BTreeMap<PairId, Path> {
        self.routes(policy, Outages::NONE).valid()
    }

    /// What [`converge`](Self::converge) would do to each switch that can be reached.
    pub fn updates<'a>(
        &self,
        desired: &'a DesiredState,
    ) -> Result<IdVec<SwitchId, Option<Update<'a>>>, CompileError> {
        let update = |(id, session): (_, &Result<_, _>)| {
            session.as_ref().ok().map(|session| Update::new(session, desired, id))
        };
        self.by_switch.iter().map(|session| Ok(update(session).transpose()?)).collect()
    }

    /// Brings every switch that can be reached to the desired state.
    pub async fn converge(
        &mut self,
        policy: &Policy,
        desired: &DesiredState,
        retire: Retire,
    ) -> Result<IdVec<SwitchId, WriteCounts>, CompileError> {
        let updates = self.updates(desired)?;
        Ok(self.run(policy, desired, updates, retire).await)
    }

    /// Does the same, but compares only the entries in the backlog. What it could not write stays there.
    /// `before_load` is called if any switch is to get a new program.
    pub async fn catch_up(
        &mut self,
        policy: &Policy,
        desired: &DesiredState,
        backlog: &mut Backlog,
        retire: Retire,
        before_load: impl FnOnce(),
    ) -> Result<IdVec<SwitchId, WriteCounts>, CompileError> {
        let mut updates = self.by_switch.map(|_| None);
        for (id, session) in self.by_switch.iter() {
            let (Ok(session), false) = (session, backlog.keys(id).is_some_and(BTreeSet::is_empty)) else {
                continue;
            };
            let few = backlog.keys(id).and_then(|keys| Update::of_keys(session, &desired.entries[id], keys));
            updates[id] = Some(few.map_or_else(|| Update::new(session, desired, id), Ok)?);
        }
        updates
            .iter()
            .for_each(|(id, update)| update.iter().for_each(|update| backlog.narrow_to(id, update)));
        if updates.values().flatten().any(|update| update.program.is_some()) {
            before_load();
        }
        let counts = self.run(policy, desired, updates, retire).await;
        self.by_switch
            .iter()
            .for_each(|(id, session)| backlog.settle(id, session.as_ref().ok(), &desired.entries[id]));
        Ok(counts)
    }

    async fn run(
        &mut self,
        policy: &Policy,
        desired: &DesiredState,
        mut updates: IdVec<SwitchId, Option<Update<'_>>>,
        retire: Retire,
    ) -> IdVec<SwitchId, WriteCounts> {
        for phase in Phase::ALL {
            if self.by_switch.values().any(Result::is_err) {
                self.hold_back(policy, &desired.plan.outages, phase, &mut updates);
            }
            let is_due = updates.values().flatten().any(|update| !update.writes.phase(phase).is_empty());
            if phase == Phase::Retire && is_due {
                let drained = self.redirected + self.settings.drain;
                if retire == Retire::IfDrained && Instant::now() < drained {
                    break;
                }
                tokio::time::sleep_until(drained).await;
            }
            self.run_phase(policy, phase, &mut updates).await;
            if phase == Phase::Redirect && is_due {
                self.redirected = Instant::now();
            }
        }
        updates.map(|update| update.as_ref().map(Update::counts).unwrap_or_default())
    }

    /// Runs one phase on all the switches at once. A switch that fails is left out from then on.
    async fn run_phase(
        &mut self,
        policy: &Policy,
        phase: Phase,
        updates: &mut IdVec<SwitchId, Option<Update<'_>>>,
    ) {
        let force = self.settings.force;
        let lockstep = &Lockstep::default();
        let mut parts = Vec::new();
        let slots = self.by_switch.values_mut().zip(updates.values_mut());
        for ((slot, update), (id, switch)) in slots.zip(policy.switches.iter()) {
            let Ok(session) = slot else { continue };
            let Some(update) = update else {
                lockstep.one_is_waiting();
                continue;
            };
            if let writes @ 1.. = update.writes.phase(phase).len() {
                tracing::debug!(switch = switch.name, ?phase, writes, "writing");
            }
            let grace = match update.program {
                _ if session.is_awaited => Grace::Unlimited,
                Some(_) => Grace::Loading,
                None => Grace::Brief,
            };
            parts.push(async move {
                (id, lockstep.run(&Target::of(switch), grace, update.run(phase, session, force)).await)
            });
        }
        for (id, outcome) in join_all(parts).await {
            if let Err(fault) = outcome {
                tracing::debug!(switch = policy.switches[id].name, ?phase, %fault, "left out of the update");
                self.fail(policy, id, fault);
            }
        }
    }

    /// Removes the writes that could lose packets while a switch is missing, when a new route may
    /// be incomplete and an old one still in use. A pair whose old route is still valid stays on
    /// it, and no route is deleted. Clearances are still narrowed.
    fn hold_back(
        &self,
        policy: &Policy,
        outages: &Outages,
        phase: Phase,
        updates: &mut IdVec<SwitchId, Option<Update>>,
    ) {
        let mut routes = self.routes(policy, outages);
        let mut may_stay = |change: &Change| {
            let (old, new) = change.modified::<admit::PushLabel>()?;
            let key: admit::Match = change.key.of(Table::Admit)?;
            let (sender, receiver) = policy.host_of(key.src_host).zip(policy.host_of(key.dst_host))?;
            routes.sent_by(policy.pair_of(sender, receiver)?, sender)?;
            Some(old == admit::PushLabel { route: old.route, links: old.links, ..new })
        };
        for update in updates.values_mut().flatten() {
            update.writes.phase_mut(phase).retain(|change| match phase {
                Phase::Redirect => may_stay(change) != Some(true),
                Phase::Retire => change.key.table != Table::Forward,
                _ => true,
            });
        }
    }
}

/// Unless forced, refuses a switch whose `identity` entry has the hash of another name, since its
/// address has probably been mixed up.
pub fn check_name(policy: &Policy, id: SwitchId, session: Session, force: bool) -> Result<Session, Fault> {
    let Some(identity) = session.installed.identity() else { return Ok(session) };
    if force || identity.name == SwitchHash::of(&policy.switches[id].name) {
        return Ok(session);
    }
    let other = policy.switches.values().find(|switch| SwitchHash::of(&switch.name) == identity.name);
    Err(Fault::WrongName(
        other.map_or("a switch that is not in this policy".to_owned(), |other| format!("`{}`", other.name)),
    ))
}
