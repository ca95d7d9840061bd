//! The difference between what a switch holds and what it should, sorted into phases.

use crate::pipeline::{Action, Change, Entries, Key, Phase, Schedule, Table};

/// The writes that take one switch from `installed` to `desired`.
#[derive(Debug, Clone, Default)]
pub struct PhasedWrites([Vec<Change>; Phase::ALL.len()]);

impl PhasedWrites {
    pub fn new(installed: &Entries, desired: &Entries) -> Self {
        let mut writes = Self::default();
        let (mut gone, mut old) = (Vec::new(), installed.iter().peekable());
        for (key, new) in desired {
            gone.extend(std::iter::from_fn(|| old.next_if(|(old, _)| *old < key)));
            match old.next_if(|(old, _)| *old == key) {
                Some((_, old)) if old == new => {}
                old => writes.add(key, old.map(|(_, old)| old), Some(new), desired),
            }
        }
        gone.into_iter().chain(old).for_each(|(key, old)| writes.add(key, Some(old), None, desired));
        writes
    }

    /// The writes for these keys alone.
    pub fn of_keys<'k>(
        installed: &Entries,
        desired: &Entries,
        keys: impl IntoIterator<Item = &'k Key>,
    ) -> Self {
        let mut writes = Self::default();
        for (key, old, new) in keys.into_iter().map(|key| (key, installed.get(key), desired.get(key))) {
            if old != new {
                writes.add(key, old, new, desired);
            }
        }
        writes
    }

    fn add(&mut self, key: &Key, old: Option<&Action>, new: Option<&Action>, desired: &Entries) {
        let change = Change { key: key.clone(), old: old.cloned(), new: new.cloned() };
        match key.table.schedule(&change, desired) {
            Schedule::In(phase) => self.phase_mut(phase).push(change),
            Schedule::Via(early, between, late) => {
                let first = Change { new: Some(between.clone()), ..change.clone() };
                for (phase, step) in [(early, first), (late, Change { old: Some(between), ..change })] {
                    if step.old != step.new {
                        self.phase_mut(phase).push(step);
                    }
                }
            }
        }
    }

    pub fn phase(&self, phase: Phase) -> &[Change] {
        &self.0[phase as usize]
    }

    pub(super) fn phase_mut(&mut self, phase: Phase) -> &mut Vec<Change> {
        &mut self.0[phase as usize]
    }

    /// In the order in which they are written.
    pub fn changes(&self) -> impl Iterator<Item = &Change> {
        self.0.iter().flatten()
    }

    /// The most entries that each table holds at any point of the update, in the order of [`Table::ALL`].
    /// `installed` has the number that each holds now.
    pub fn peak(&self, installed: [usize; Table::ALL.len()]) -> [usize; Table::ALL.len()] {
        let mut peak = installed;
        self.changes()
            .filter(|change| change.old.is_none())
            .for_each(|change| peak[change.key.table as usize] += 1);
        let revoked = self.phase(Phase::Revoke).iter().filter(|change| change.new.is_none());
        revoked.for_each(|change| peak[change.key.table as usize] -= 1);
        peak
    }
}
