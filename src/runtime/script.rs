//! The difference between what a switch holds and what it should, sorted into phases.

use std::collections::HashSet;
use std::fmt;

use crate::pipeline::tables::{admit, attachment, clearance, deliver};
use crate::pipeline::{Action, ActionRecord, Codec, Entries, Key, Table};
use crate::policy::Label;
use crate::proto::p4;

/// Every switch finishes a phase before any starts the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// Pairs that lose access lose it at both ends, so that either switch is enough.
    Revoke,
    /// New routes and rules go in beside the old, and clearances widen to cover both.
    Prepare,
    /// The switch is marked as running its program for certain.
    Confirm,
    /// Pairs move to their new routes, labels and rules.
    Redirect,
    /// New pairs are admitted.
    Grant,
    /// Once packets in flight have landed, old routes go and clearances narrow.
    Retire,
}

impl Phase {
    pub const ALL: [Self; 6] =
        [Self::Revoke, Self::Prepare, Self::Confirm, Self::Redirect, Self::Grant, Self::Retire];
}

/// One write: an insert has no `old`, and a delete has no `new`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    pub key: Key,
    pub old: Option<Action>,
    pub new: Option<Action>,
}

impl Change {
    pub fn kind(&self) -> p4::update::Type {
        match (&self.old, &self.new) {
            (None, _) => p4::update::Type::Insert,
            (_, None) => p4::update::Type::Delete,
            _ => p4::update::Type::Modify,
        }
    }

    pub fn encode(&self, codec: &Codec) -> p4::Update {
        let entry = p4::entity::Entity::TableEntry(codec.encode(&self.key, self.new.as_ref()));
        p4::Update { r#type: self.kind().into(), entity: Some(p4::Entity { entity: Some(entry) }) }
    }

    /// The action before and after, if both are an `A`.
    pub fn modified<A: ActionRecord>(&self) -> Option<(A, A)> {
        self.old.as_ref()?.get().zip(self.new.as_ref()?.get())
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {}",
            self.kind().as_str_name().to_lowercase(),
            self.key.describe(self.new.as_ref().or(self.old.as_ref()))
        )
    }
}

/// The writes that take one switch from `installed` to `desired`.
#[derive(Debug, Clone, Default)]
pub struct Script([Vec<Change>; Phase::ALL.len()]);

impl Script {
    pub fn new(installed: &Entries, desired: &Entries) -> Self {
        let mut script = Self::default();
        let (mut gone, mut old) = (Vec::new(), installed.iter().peekable());
        for (key, new) in desired {
            gone.extend(std::iter::from_fn(|| old.next_if(|(old, _)| *old < key)));
            match old.next_if(|(old, _)| *old == key) {
                Some((_, old)) if old == new => {}
                Some((_, old)) => script.modify(key, old, new),
                None => script.add(insert_phase(key.table), key, None, Some(new)),
            }
        }
        gone.extend(old);
        if !gone.is_empty() {
            let staying = Staying::of(desired);
            gone.into_iter()
                .for_each(|(key, old)| script.add(staying.delete_phase(key, old), key, Some(old), None));
        }
        script
    }

    fn add(&mut self, phase: Phase, key: &Key, old: Option<&Action>, new: Option<&Action>) {
        self.0[phase as usize].push(Change { key: key.clone(), old: old.cloned(), new: new.cloned() });
    }

    fn modify(&mut self, key: &Key, old: &Action, new: &Action) {
        if let Some((before, after)) = old.get::<clearance::Cleared>().zip(new.get::<clearance::Cleared>()) {
            let both = clearance::Cleared::from(Label::from(before).join(&after.into())).action();
            for (phase, from, to) in [(Phase::Prepare, old, &both), (Phase::Retire, &both, new)] {
                if from != to {
                    self.add(phase, key, Some(from), Some(to));
                }
            }
            return;
        }
        let phase = match key.table {
            Table::Admit if old.name == new.name => Phase::Redirect,
            Table::Admit if new.name == admit::AskController::NAME => Phase::Revoke,
            Table::Admit => Phase::Grant,
            Table::Deliver | Table::Arp => Phase::Redirect,
            Table::Identity => Phase::Confirm,
            _ => Phase::Prepare,
        };
        self.add(phase, key, Some(old), Some(new));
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

    /// The most entries that each table holds on the way, in the order of [`Table::ALL`].
    pub fn peak(&self, installed: &Entries) -> [usize; Table::ALL.len()] {
        let mut peak = Table::ALL.map(|table| table.entries(installed).count());
        self.changes()
            .filter(|change| change.old.is_none())
            .for_each(|change| peak[change.key.table as usize] += 1);
        let revoked = self.phase(Phase::Revoke).iter().filter(|change| change.new.is_none());
        revoked.for_each(|change| peak[change.key.table as usize] -= 1);
        peak
    }
}

fn insert_phase(table: Table) -> Phase {
    match table {
        Table::Admit | Table::Arp => Phase::Grant,
        Table::Identity => Phase::Confirm,
        _ => Phase::Prepare,
    }
}

/// What lives on under another key, and so tells a replaced entry from a revoked one.
struct Staying<'a> {
    desired: &'a Entries,
    pairs: HashSet<(u32, std::net::Ipv4Addr, std::net::Ipv4Addr)>,
    peers: HashSet<(u16, std::net::Ipv4Addr)>,
}

impl<'a> Staying<'a> {
    fn of(desired: &'a Entries) -> Self {
        let pairs = Table::Deliver
            .rows(desired)
            .map(|(key, _): (deliver::Match, deliver::HandOver)| (key.pair.0, key.src_ip, key.dst_ip));
        let peers = Table::NextClearance
            .rows(desired)
            .map(|(key, _): (clearance::Match, clearance::Cleared)| (key.port.0, key.host_ip));
        Self { desired, pairs: pairs.collect(), peers: peers.collect() }
    }

    fn delete_phase(&self, key: &Key, old: &Action) -> Phase {
        let is_revocation = match key.table {
            Table::Admit | Table::Arp | Table::Report => true,
            Table::Attachment => old.name == attachment::Host::NAME,
            Table::Deliver => key.of(key.table).is_none_or(|key: deliver::Match| {
                !self.pairs.contains(&(key.pair.0, key.src_ip, key.dst_ip))
            }),
            // A port that stays in use without its old peer has been recabled or has failed. A
            // link that is only leaving the policy may carry its traffic until that has moved.
            Table::SourceClearance | Table::NextClearance => {
                key.of(key.table).is_none_or(|clearance::Match { port, host_ip, .. }| {
                    self.desired.contains_key(&Table::Attachment.key(&attachment::Match { port }))
                        && !self.peers.contains(&(port.0, host_ip))
                })
            }
            _ => false,
        };
        if is_revocation { Phase::Revoke } else { Phase::Retire }
    }
}
