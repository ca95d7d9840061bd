//! What a host may do in a conversation of each category, as its subject and as its object.

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, RuleSetHash, Schedule};
use crate::rules::{Categories, Protocol, Traffic};
use crate::rules::{Mode, Terms};

record!(Match { rules: RuleSetHash, protocol: Protocol, categories: Categories });
record!(PermitMode { mode: Mode, mtu: u16 });

/// These entries have no effect until an `admit` or `deliver` entry refers to their hash.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}

pub fn rows(
    rules: RuleSetHash,
    traffic: &Traffic,
    terms: &Terms,
    is_subject: bool,
) -> Vec<(Match, PermitMode)> {
    let mut rows = Vec::new();
    for (protocol, _) in traffic.protocols() {
        for category in traffic.categories(protocol).iter() {
            let key = Match { rules, protocol, categories: Categories::from_iter([category]) };
            rows.extend(
                terms
                    .mode(is_subject, protocol, category)
                    .map(|mode| (key, PermitMode { mode, mtu: terms.mtu })),
            );
        }
    }
    rows
}
