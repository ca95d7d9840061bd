//! One switch's part in an update: its writes, and a new program where it needs one.

use super::{Fault, Member, Phase, Script, Tally};
use crate::pipeline::{Entries, P4cError, Program, Table};

/// The packets a second that one port may send the controller on one errand.
pub const REPORT_RATE: i64 = 100;

#[derive(Debug)]
pub struct Update<'a> {
    pub script: Script,
    /// The program to swap in, once the revocations are made.
    pub program: Option<Program>,
    desired: &'a Entries,
    /// Whether the installed entries mean the same to the new program.
    carries: bool,
    due: usize,
    done: Tally,
}

impl<'a> Update<'a> {
    pub(super) fn new(member: &Member, wanted: &Program, desired: &'a Entries) -> Result<Self, P4cError> {
        let nothing = Entries::new();
        let usable = member.loaded().filter(|loaded| loaded.codec.width == wanted.shape.width);
        let installed = usable.map_or(&nothing, |loaded| &loaded.entries);
        let script = Script::new(installed, desired);

        // BMv2 says nothing useful when a table fills, so room is counted beforehand.
        let mut shape = wanted.shape.clone();
        Table::ALL
            .into_iter()
            .zip(script.peak(installed))
            .for_each(|(table, peak)| shape.make_room(table, peak));
        let suffices = usable.is_some_and(|loaded| {
            loaded.is_current && Table::ALL.iter().all(|&table| loaded.codec.size(table) >= shape.size(table))
        });
        let program = if suffices { None } else { Some(wanted.resized(shape)?) };
        Ok(Self {
            due: script.changes().count(),
            script,
            program,
            desired,
            carries: usable.is_some(),
            done: Tally::default(),
        })
    }

    /// What it would do, before it has run.
    pub fn forecast(&self) -> Tally {
        let mut tally = Tally { pipelines_loaded: self.program.is_some().into(), ..Tally::default() };
        self.script.changes().for_each(|change| tally.count(change));
        tally
    }

    pub fn tally(&self) -> Tally {
        Tally { pending: self.due.saturating_sub(self.done.writes()), ..self.done }
    }

    pub(super) async fn run(&mut self, phase: Phase, member: &mut Member, force: bool) -> Result<(), Fault> {
        match phase {
            // Entries that cannot be carried over cannot be revoked one by one either.
            Phase::Revoke if !self.carries => self.swap(member, force).await?,
            Phase::Prepare => {
                self.swap(member, force).await?;
                if self.script.phase(phase).iter().any(|change| change.key.table == Table::Report) {
                    member.set_budgets(REPORT_RATE).await?;
                }
            }
            Phase::Confirm if !member.is_settled => self.settle(member).await?,
            _ => {}
        }
        member.write(self.script.phase(phase), &mut self.done).await
    }

    async fn swap(&mut self, member: &mut Member, force: bool) -> Result<(), Fault> {
        let Some(program) = self.program.take() else { return Ok(()) };
        let carried = member.loaded().filter(|_| self.carries).map(|loaded| loaded.entries.clone());
        member.swap(&program, carried.unwrap_or_default(), force).await?;
        self.done.pipelines_loaded += 1;
        if let Some(loaded) = member.loaded().filter(|_| self.carries) {
            self.script = Script::new(&loaded.entries, self.desired);
            self.due = self.done.writes() + self.script.changes().count();
        }
        Ok(())
    }

    /// Commits a stage that an earlier run may have left, in which case all that was read and
    /// written so far was the stage's.
    async fn settle(&mut self, member: &mut Member) -> Result<(), Fault> {
        if !member.loaded().is_some_and(|loaded| loaded.is_confirmed()) {
            // Pairs that look new may only be missing from the stage, and must not lose a packet.
            member.write(&std::mem::take(self.script.phase_mut(Phase::Grant)), &mut self.done).await?;
        }
        self.done.pipelines_loaded += usize::from(member.client.commit().await?);
        member.is_settled = true;
        Ok(())
    }
}
