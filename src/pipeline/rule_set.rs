//! A rule set: the entries that say which packets one host may send another, under a hash of them all.

use super::tables::{rules, terms, unasked};
use super::{Action, ActionRecord, Key, Record, RuleSetHash, Table};
use crate::policy::Policy;
use crate::rules::Terms;

#[derive(Debug)]
pub struct RuleSet {
    pub hash: RuleSetHash,
    entries: Vec<(Key, Action)>,
}

impl RuleSet {
    pub fn new(policy: &Policy, terms: &Terms) -> Self {
        let content = entries(policy, terms, RuleSetHash(0)).into_iter().map(|(mut key, action)| {
            // With state there are three tables, whose entries could otherwise be taken for each other's.
            if policy.stateful {
                key.fields.push(key.table.name().as_bytes());
            }
            (key.fields, action)
        });
        let hash = RuleSetHash::of(&Vec::from_iter(content));
        Self { hash, entries: entries(policy, terms, hash) }
    }

    /// The entries for the sender's switch, or for the receiver's. With state the two are the same.
    pub fn entries(&self, is_receiver: bool) -> impl Iterator<Item = (Key, Action)> {
        self.entries.iter().cloned().map(move |(key, action)| match key.table {
            Table::SendRules if is_receiver => (Key { table: Table::ReceiveRules, ..key }, action),
            _ => (key, action),
        })
    }
}

fn entries(policy: &Policy, terms: &Terms, hash: RuleSetHash) -> Vec<(Key, Action)> {
    fn of(table: Table, rows: Vec<(impl Record, impl ActionRecord)>) -> Vec<(Key, Action)> {
        rows.iter().map(|(key, action)| (table.key(key), action.action())).collect()
    }
    let traffic = &policy.lattice.traffic;
    if !policy.stateful {
        return of(Table::SendRules, rules::rows(hash, traffic, terms));
    }
    [
        of(Table::SubjectTerms, terms::rows(hash, traffic, terms, true)),
        of(Table::ObjectTerms, terms::rows(hash, traffic, terms, false)),
        of(Table::Unasked, unasked::rows(hash, traffic, terms)),
    ]
    .concat()
}
