//! The rules without state: the terms of a pair, worked out for each kind of packet and each destination category.

use std::collections::BTreeMap;

use super::category;
use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, RuleSetHash, Schedule};
use crate::rules::{BackChannel, Band, Categories, Protocol, Traffic};
use crate::rules::{Grant, Terms};

record!(Match { rules: RuleSetHash, fragment: bool, opens: bool, empty: bool, destination: Categories });
record!(PermitSources { sources: Categories });

/// A rule set has no effect until an `admit` or `deliver` entry refers to its hash.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}

/// The flags `fragment`, `opens` and `empty`, and the destination's categories.
type Class = (bool, bool, bool, Categories);

pub fn rows(rules: RuleSetHash, traffic: &Traffic, terms: &Terms) -> Vec<(Match, PermitSources)> {
    let mut sources = BTreeMap::<Class, Categories>::new();
    for (protocol, bands) in traffic.protocols() {
        let all = traffic.categories(protocol);
        for grant in &terms.grants {
            for (class, more) in whole_packets(grant, protocol, bands, &all)
                .into_iter()
                .chain(fragments(grant, traffic, protocol))
            {
                let union = sources.entry(class).or_default();
                *union = union.union(&more);
            }
        }
    }
    let row = |((fragment, opens, empty, destination), sources)| {
        (Match { rules, fragment, opens, empty, destination }, PermitSources { sources })
    };
    sources.into_iter().map(row).collect()
}

/// Each class that a grant permits, with the categories that its source port may have.
pub(super) fn whole_packets(
    grant: &Grant,
    protocol: Protocol,
    bands: &[Band],
    all: &Categories,
) -> Vec<(Class, Categories)> {
    let has_ports = matches!(protocol, Protocol::TCP | Protocol::UDP);
    let held: Categories = all.iter().filter(|&category| grant.categories.contains(category)).collect();
    // The subject's own port needs no category unless it falls in a defined one.
    let at_subject: Categories = held.iter().chain(protocol.plain_category().filter(|_| has_ports)).collect();
    let (sources, destinations) = if grant.is_subject { (&at_subject, &held) } else { (&held, &at_subject) };

    let mut classes = Vec::new();
    for band in bands.iter().filter(|band| !held.is_empty() && destinations.contains(band.category)) {
        let destination = Categories::from_iter([band.category]);
        let sources = if has_ports { sources } else { &destination };
        classes.extend(
            grant
                .flags(protocol, band)
                .map(|(opens, empty)| ((false, opens, empty, destination.clone()), sources.clone())),
        );
    }
    classes
}

/// A fragment passes only where every packet of its protocol would.
fn fragments(grant: &Grant, traffic: &Traffic, protocol: Protocol) -> Option<(Class, Categories)> {
    let (all, could_open) =
        (category::of_fragment(traffic, protocol), protocol == Protocol::TCP || protocol.is_icmp());
    (grant.own == BackChannel::Open && all.is_subset(&grant.categories) && (grant.is_subject || !could_open))
        .then(|| ((true, false, false, all.clone()), all.clone()))
}
