//! A rule set: the entries that say which packets one host may send another, under a hash of them all.

use super::tables::{rules, terms, unsolicited};
use super::{Action, ActionRecord, Key, RuleSetHash, Table};
use crate::rules::{Scheme, Terms};

#[derive(Debug)]
pub struct RuleSet {
    pub hash: RuleSetHash,
    entries: Vec<(Key, Action)>,
}

impl RuleSet {
    pub fn new(scheme: Scheme, terms: &Terms) -> Self {
        let content = entries(scheme, terms, RuleSetHash(0)).into_iter().map(|(mut key, action)| {
            // With state there are three tables, whose entries could otherwise be taken for each other's.
            if scheme.stateful {
                key.fields.push(key.table.short_name().as_bytes());
            }
            (key.fields, action)
        });
        let hash = RuleSetHash::of(&Vec::from_iter(content));
        Self { hash, entries: entries(scheme, terms, hash) }
    }

    /// The entries for the sender's switch, or for the receiver's. With state the two are the same.
    pub fn entries(&self, is_receiver: bool) -> impl Iterator<Item = (Key, Action)> {
        self.entries.iter().cloned().map(move |(key, action)| match key.table {
            Table::SendRules if is_receiver => (Key { table: Table::ReceiveRules, ..key }, action),
            _ => (key, action),
        })
    }
}

fn entries(scheme: Scheme, terms: &Terms, hash: RuleSetHash) -> Vec<(Key, Action)> {
    fn of<A: ActionRecord>(table: Table, rows: Vec<(A::Match, A)>) -> Vec<(Key, Action)> {
        rows.iter().map(|(key, action)| table.entry(key, action)).collect()
    }
    let traffic = &scheme.lattice.traffic;
    if !scheme.stateful {
        return of(Table::SendRules, rules::rows(hash, traffic, terms));
    }
    [
        of(Table::SubjectTerms, terms::rows(hash, traffic, terms, true)),
        of(Table::ObjectTerms, terms::rows(hash, traffic, terms, false)),
        of(Table::Unsolicited, unsolicited::rows(hash, traffic, terms)),
    ]
    .concat()
}
