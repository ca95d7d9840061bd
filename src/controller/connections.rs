//! The controller's sessions with the switches: reconnecting them, and noticing drift.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use futures::future::join_all;
use tokio::task::JoinSet;

use super::Context;
use super::audit::Event;
use super::packet_in::PacketInSender;
use super::prober::Senders;
use crate::pipeline::tables::clearance;
use crate::pipeline::wire::PuntReason;
use crate::pipeline::{Entries, Phase, Table};
use crate::policy::{Policy, Port, Switch, SwitchId, SwitchPort};
use crate::proto::p4;
use crate::runtime::{
    Arbitration, Epoch, Fault, Grace, Installed, Lockstep, PhasedWrites, Revision, Session, Sessions, Target,
    WriteCounts, check_name,
};

const FIRST_RETRY: Duration = Duration::from_millis(100);
const SLOWEST_RETRY: Duration = Duration::from_secs(1);

type Attempt = (Target, Result<Session, Fault>);

pub struct Connections {
    pub sessions: Sessions,
    epoch: Epoch,
    sender: PacketInSender,
    attempts: JoinSet<Attempt>,
    attempting: HashSet<String>,
    /// For each disconnected switch, by name: the wait before the next attempt, and the last fault reported.
    away: HashMap<String, (Duration, Option<Fault>)>,
}

impl Connections {
    pub async fn connect(context: &Context, sender: PacketInSender) -> Self {
        let mut connections = Self {
            sessions: Sessions::new(Default::default(), context.settings),
            epoch: Epoch::now(),
            sender,
            attempts: JoinSet::new(),
            attempting: HashSet::new(),
            away: HashMap::new(),
        };
        connections.fill(context, HashMap::new()).await;
        connections
    }

    fn join(&self, context: &Context, target: Target) -> impl Future<Output = Attempt> + use<> {
        let (arbitration, listener) = (
            Arbitration::InEpoch(self.epoch),
            self.sender.listener(&target.name, context.program.codec.credit),
        );
        let (program, timeout) = (context.program.clone(), context.settings.timeout);
        async move {
            let session = Session::join(&target, timeout, arbitration, Some(listener), &program).await;
            (target, session)
        }
    }

    /// Gives each switch of the policy its session or fault from `known`, or else connects to it.
    /// Returns the sessions in `known` that no switch needed.
    async fn fill(
        &mut self,
        context: &Context,
        mut known: HashMap<Target, Result<Session, Fault>>,
    ) -> Vec<Session> {
        let lockstep = &Lockstep::default();
        let slot = |(id, switch)| {
            let known = known.remove(&Target::of(switch));
            if matches!(known, Some(Ok(_))) {
                lockstep.one_is_waiting();
            }
            let fresh = known.is_none().then(|| self.join(context, Target::of(switch)));
            async move {
                match fresh {
                    Some(fresh) => {
                        let joined =
                            lockstep.run(&Target::of(switch), Grace::Brief, async { fresh.await.1 }).await;
                        check_identity(context, id, joined)
                    }
                    None => known.unwrap_or(Err(Fault::Blank)),
                }
            }
        };
        self.sessions.by_switch =
            join_all(context.policy.switches.iter().map(slot)).await.into_iter().collect();
        known.into_values().flatten().collect()
    }

    /// Matches the sessions to a new policy. A switch that has left the policy has its flows revoked.
    pub async fn follow(&mut self, context: &Context, old: &Policy) {
        let slots =
            self.sessions.by_switch.values_mut().map(|slot| std::mem::replace(slot, Err(Fault::Blank)));
        let mut known: HashMap<_, _> = old.switches.values().map(Target::of).zip(slots).collect();
        // If a switch keeps its address but has a new name, device id or TLS settings, close the
        // old session before opening a new one.
        let reused = |target: &Target| {
            context
                .policy
                .switches
                .values()
                .any(|switch| switch.grpc == target.address && Target::of(switch) != *target)
        };
        known.retain(|target, _| !reused(target));
        let is_kept =
            |target: &Target| context.policy.switches.values().any(|switch| Target::of(switch) == *target);
        self.sessions.last_known.retain(|target, _| is_kept(target));
        let revoke = |mut session: Session| async move {
            let writes = PhasedWrites::new(&session.loaded()?.entries, &Entries::new());
            session.write(writes.phase(Phase::Revoke), &mut WriteCounts::default()).await.ok()
        };
        tokio::spawn(join_all(self.fill(context, known).await.into_iter().map(revoke)));
    }

    pub fn rival(&self, policy: &Policy) -> Option<Fault> {
        let faults = self.sessions.by_switch.values().map(|slot| match slot {
            Ok(session) => session.primary_stream.as_ref()?.ended(),
            Err(fault) => Some(fault.clone()),
        });
        rival(policy, faults)
    }

    /// Whether the installed entries let traffic out of a port. `None` if the switch is down or not loaded.
    pub fn is_open(&self, at: SwitchPort) -> Option<bool> {
        let entries = self.sessions.by_switch[at.switch].as_ref().ok()?.installed.entries()?;
        Some(
            Table::NextClearance
                .rows(entries)
                .any(|(key, _): (clearance::Match, clearance::Cleared)| key.port == at.port),
        )
    }

    /// Notices broken connections, and starts to reconnect to each switch that is disconnected.
    /// Says whether any is.
    pub fn reconnect(&mut self, context: &mut Context) -> bool {
        for id in context.policy.switches.ids() {
            let session = self.sessions.by_switch[id].as_ref().ok();
            if let Some(fault) = session.and_then(|session| session.primary_stream.as_ref()?.ended()) {
                self.sessions.fail(&context.policy, id, fault);
            }
            let Err(fault) = &self.sessions.by_switch[id] else { continue };
            let target = Target::of(&context.policy.switches[id]);
            if !self.attempting.insert(target.name.clone()) {
                continue;
            }
            let (wait, reported) = self.away.entry(target.name.clone()).or_insert((FIRST_RETRY / 2, None));
            if reported.replace(fault.clone()).is_none_or(|old| is_news(&old, fault)) {
                context.audit.record(Event::SwitchDown {
                    switch: target.name.clone(),
                    address: target.address.clone(),
                    reason: fault.to_string(),
                    help: fault.help().filter(|_| !fault.is_rival()),
                });
            }
            *wait = SLOWEST_RETRY.min(*wait * 2);
            let (wait, attempt) = (*wait, self.join(context, target));
            self.attempts.spawn(async move {
                tokio::time::sleep(wait).await;
                attempt.await
            });
        }
        !self.attempting.is_empty()
    }

    /// Waits until an attempt to reconnect succeeds or fails.
    pub async fn next_attempt(&mut self) -> Attempt {
        loop {
            match self.attempts.join_next().await {
                Some(Ok(arrival)) => return arrival,
                Some(Err(_)) => self.attempting.clear(),
                None => std::future::pending().await,
            }
        }
    }

    /// Records the outcome of an attempt to reconnect, and returns the switch's name if it succeeded.
    pub fn accept(&mut self, context: &mut Context, (target, session): Attempt) -> Option<String> {
        self.attempting.remove(&target.name);
        let is_wanted = |&id: &SwitchId| {
            Target::of(&context.policy.switches[id]) == target && self.sessions.by_switch[id].is_err()
        };
        let id = context.policy.switch_named(&target.name).filter(is_wanted)?;
        self.sessions.by_switch[id] = check_identity(context, id, session);
        let session = self.sessions.by_switch[id].as_ref().ok()?;
        let blank = session.installed.entries().is_none();
        context.audit.record(Event::SwitchUp { switch: target.name.clone(), blank });
        // No read-back will see a change that was made during the outage, or that caused it.
        let last_known = self.sessions.last_known.remove(&target);
        if last_known.is_some_and(|last_known| last_known.has_drifted(&session.installed)) {
            context.audit.record(Event::Drift { switch: target.name.clone() });
        }
        Some(target.name)
    }

    /// Compares what was read from a switch with what was written to it, and returns true if it has
    /// drifted. The reading is ignored if the program or the connection has changed since it began.
    pub fn compare(
        &mut self,
        policy: &Policy,
        id: SwitchId,
        revision: Revision,
        read: Result<Installed, Fault>,
    ) -> bool {
        let slot = &mut self.sessions.by_switch[id];
        let Some(session) = slot.as_mut().ok().filter(|session| session.revision() == revision) else {
            return false;
        };
        match read {
            Ok(installed) => {
                // The back-off is reset here and not on connecting, so a switch that keeps failing
                // is retried slowly.
                self.away.remove(&policy.switches[id].name);
                session.correct(installed)
            }
            Err(fault) => {
                self.sessions.fail(policy, id, fault);
                false
            }
        }
    }

    /// Sends a frame through a switch's pipeline, as if it had arrived on a port.
    pub fn send(&self, at: SwitchPort, punt_reason: PuntReason, frame: Vec<u8>) {
        if let Some(primary_stream) = self.sessions.by_switch[at.switch]
            .as_ref()
            .ok()
            .and_then(|session| session.primary_stream.as_ref())
        {
            primary_stream.sender()(packet_out(punt_reason, at.port, frame));
        }
    }

    pub fn senders(&self, policy: &Policy) -> Senders {
        let sender = |(switch, session): (&Switch, &Result<Session, Fault>)| {
            let send = session.as_ref().ok()?.primary_stream.as_ref()?.sender();
            Some((
                switch.name.clone(),
                Box::new(move |port, frame| send(packet_out(PuntReason::Probe, port, frame))) as _,
            ))
        };
        policy.switches.values().zip(self.sessions.by_switch.values()).filter_map(sender).collect()
    }
}

/// The rival controller, if it is primary on more switches than are ours or vacant. Otherwise its switches
/// just count as down, so that losing one switch does not stop revocations on all the others.
pub fn rival(policy: &Policy, faults: impl Iterator<Item = Option<Fault>>) -> Option<Fault> {
    let votes = policy.switches.values().zip(faults).filter(|(switch, _)| !switch.quarantined);
    let (against, with): (Vec<_>, Vec<_>) = votes
        .map(|(_, fault)| fault)
        .filter(|fault| matches!(fault, None | Some(Fault::OtherPrimary(_))))
        .partition(Option::is_some);
    against.into_iter().nth(with.len())?
}

/// Whether a switch is now away for another reason. A connection to a dead switch breaks in several ways at
/// random, and a rival's election id keeps rising.
fn is_news(old: &Fault, new: &Fault) -> bool {
    match (old, new) {
        (Fault::Unreachable(_), Fault::Unreachable(_)) | (Fault::OtherPrimary(_), Fault::OtherPrimary(_)) => {
            false
        }
        _ => old.to_string() != new.to_string(),
    }
}

fn check_identity(
    context: &Context,
    id: SwitchId,
    session: Result<Session, Fault>,
) -> Result<Session, Fault> {
    check_name(&context.policy, id, session?, context.settings.force)
}

/// The metadata are numbered in the order of the fields of `packet_out_h`.
fn packet_out(punt_reason: PuntReason, port: Port, payload: Vec<u8>) -> p4::PacketOut {
    let values = [vec![punt_reason as u8], port.0.to_be_bytes().to_vec()];
    p4::PacketOut {
        payload,
        metadata: (1..)
            .zip(values)
            .map(|(metadata_id, value)| p4::PacketMetadata { metadata_id, value })
            .collect(),
    }
}
