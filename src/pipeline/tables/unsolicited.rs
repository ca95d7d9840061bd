//! The packets that need no conversation: a subject's ICMP messages, and an object's packets where
//! the subject cannot send their protocol.

use std::collections::BTreeMap;

use super::rules::whole_packets;
use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, RuleSetHash, Schedule};
use crate::rules::{BackChannel, Categories, Protocol, Traffic};
use crate::rules::{Grant, Terms};

record!(Match { rules: RuleSetHash, protocol: Protocol, categories: Categories });
record!(PermitDestinations { destinations: Categories });

/// These entries have no effect until an `admit` or `deliver` entry refers to their hash.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}

pub fn rows(rules: RuleSetHash, traffic: &Traffic, terms: &Terms) -> Vec<(Match, PermitDestinations)> {
    let mut by_source = BTreeMap::<_, Categories>::new();
    for (protocol, bands) in traffic.protocols() {
        let is_unsolicited = |grant: &&Grant| {
            if grant.is_subject {
                protocol.is_icmp()
            } else {
                grant.peer.for_protocol(protocol) == BackChannel::None
            }
        };
        for grant in terms.grants.iter().filter(is_unsolicited) {
            for ((.., destination), sources) in
                whole_packets(grant, protocol, bands, &traffic.categories(protocol))
            {
                for source in sources.iter() {
                    let destinations = by_source.entry((protocol, source)).or_default();
                    *destinations = destinations.union(&destination);
                }
            }
        }
    }
    let row = |((protocol, source), destinations)| {
        (
            Match { rules, protocol, categories: Categories::from_iter([source]) },
            PermitDestinations { destinations },
        )
    };
    by_source.into_iter().map(row).collect()
}
