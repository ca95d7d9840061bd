//! One switch's part in an update: its writes, and a new program where it needs one.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::{DesiredState, Fault, Installed, PhasedWrites, Session, WriteCounts};
use crate::pipeline::tables::partition;
use crate::pipeline::{Entries, Key, P4cError, Phase, Program, ProgramParameters, Table, Variant};
use crate::policy::{HostUid, SwitchId};

/// The packets a second that one port, or one VLAN of a port, may send the controller for one punt reason.
pub const REPORT_RATE: i64 = 100;

#[derive(Debug)]
pub struct Update<'a> {
    pub writes: PhasedWrites,
    /// The program to swap in.
    pub program: Option<Program>,
    desired: Cow<'a, Entries>,
    /// Whether the installed entries mean the same to the new program.
    keeps_entries: bool,
    /// Whether the switch will forget conversations, or start or stop rebuilding segments.
    loses_state: bool,
    due: usize,
    done: WriteCounts,
}

impl<'a> Update<'a> {
    pub fn new(session: &Session, state: &'a DesiredState, switch: SwitchId) -> Result<Self, P4cError> {
        let wanted = &state.program.parameters;
        let form = session.installed.form();
        let keeps_entries = form.is_some_and(|(_, width)| width == wanted.width);
        let nothing = Entries::new();
        let installed = session.installed.entries().filter(|_| keeps_entries).unwrap_or(&nothing);
        let desired = partition::keep_in_place(installed, &state.entries[switch]);
        let writes = PhasedWrites::new(installed, &desired);

        // BMv2 gives no useful error for a full table, so check beforehand that the tables are large enough.
        let mut needs = state.needs[switch].clone();
        let counts = match session.loaded() {
            Some(loaded) if keeps_entries => loaded.counts,
            _ => Table::ALL.map(|table| table.entries(installed).count()),
        };
        for (table, peak) in Table::ALL.into_iter().zip(writes.peak(counts)) {
            needs.make_room(table, peak);
        }
        needs.hold_partitions(installed);
        needs.hold_partitions(&desired);
        // A resident controller's policy may have come to need the other variant since the switch was read.
        let suffices = form == Some((wanted.variant, wanted.width))
            && session.loaded().is_some_and(|loaded| {
                loaded.is_current && loaded.codec.capacity.covers(&needs, wanted.variant)
            });
        let resized =
            || state.program.resized(ProgramParameters { capacity: needs.with_headroom(), ..*wanted });
        let program = (!suffices).then(resized).transpose()?;
        let has_state =
            form.is_some_and(|(variant, _)| [variant, wanted.variant].contains(&Variant::Stateful));
        Ok(Self {
            loses_state: !suffices && has_state,
            due: writes.changes().count(),
            writes,
            program,
            desired,
            keeps_entries,
            done: WriteCounts::default(),
        })
    }

    /// An update of some keys, on a switch whose program and other entries are known to be right. `None` if
    /// a table has no room for it.
    pub(super) fn of_keys(session: &Session, desired: &'a Entries, keys: &BTreeSet<Key>) -> Option<Self> {
        let loaded = session.loaded()?;
        let writes = PhasedWrites::of_keys(&loaded.entries, desired, keys);
        let peak = writes.peak(loaded.counts);
        loaded.codec.tables().all(|table| peak[table as usize] <= loaded.codec.size(table)).then(|| Self {
            due: writes.changes().count(),
            writes,
            program: None,
            desired: Cow::Borrowed(desired),
            keeps_entries: true,
            loses_state: false,
            done: WriteCounts::default(),
        })
    }

    /// The writes that the update would make. Call it before the update has run.
    pub fn forecast(&self) -> WriteCounts {
        let mut counts =
            WriteCounts { pipelines_loaded: self.program.is_some().into(), ..WriteCounts::default() };
        self.writes.changes().for_each(|change| counts.count(change));
        counts
    }

    /// Whether the switch will lose the conversations that a host has opened. Call it before the update has run.
    pub fn forgets(&self, subject: HostUid) -> bool {
        let key = Table::SenderPartition.key(&partition::Match { host: subject });
        let is_moved = |(old, new): (partition::PartitionAt, partition::PartitionAt)| old.stamp != new.stamp;
        let mut changes =
            self.writes.phase(Phase::Prepare).iter().filter(|change| change.key.table == key.table);
        self.loses_state || changes.any(|change| change.key == key && change.modified().is_some_and(is_moved))
    }

    pub fn counts(&self) -> WriteCounts {
        WriteCounts { pending: self.due.saturating_sub(self.done.writes()), ..self.done }
    }

    /// Runs every phase without waiting for other switches. That is safe only while no switch holds older entries.
    pub async fn run_alone(mut self, session: &mut Session) -> Result<(), Fault> {
        for phase in Phase::ALL {
            self.run(phase, session, false).await?;
        }
        Ok(())
    }

    pub(super) async fn run(
        &mut self,
        phase: Phase,
        session: &mut Session,
        force: bool,
    ) -> Result<(), Fault> {
        match phase {
            // The old entries cannot be revoked one by one, so revoke them all by replacing the program now.
            // Only today's program is written to, so an earlier one is also replaced before the revocations.
            Phase::Revoke if !self.keeps_entries || matches!(session.installed, Installed::Earlier(..)) => {
                self.swap(session, force).await?
            }
            Phase::Prepare => {
                self.swap(session, force).await?;
                if self.writes.phase(phase).iter().any(|change| change.key.table == Table::Report) {
                    session.set_budgets(REPORT_RATE).await?;
                }
            }
            Phase::Confirm if !session.nothing_staged => self.commit_leftover_stage(session).await?,
            _ => {}
        }
        session.write(self.writes.phase(phase), &mut self.done).await
    }

    async fn swap(&mut self, session: &mut Session, force: bool) -> Result<(), Fault> {
        let Some(program) = self.program.take() else { return Ok(()) };
        let carried = session.installed.entries().filter(|_| self.keeps_entries).cloned().unwrap_or_default();
        session.swap(&program, carried, force).await?;
        self.done.pipelines_loaded += 1;
        if let Some(loaded) = session.loaded().filter(|_| self.keeps_entries) {
            self.writes = PhasedWrites::new(&loaded.entries, &self.desired);
            self.due = self.done.writes() + self.writes.changes().count();
        }
        Ok(())
    }

    /// Commits a program that an interrupted run may have left staged. If there is one, all reads
    /// and writes so far went to it and not to the live program.
    async fn commit_leftover_stage(&mut self, session: &mut Session) -> Result<(), Fault> {
        if !session.loaded().is_some_and(|loaded| loaded.is_confirmed()) {
            // A pair that looks new may be live already and only missing from the staged program.
            // Grant it before the commit, so that it loses no packet.
            session.write(&std::mem::take(self.writes.phase_mut(Phase::Grant)), &mut self.done).await?;
        }
        self.done.pipelines_loaded += usize::from(session.client.commit().await?);
        session.nothing_staged = true;
        Ok(())
    }
}
