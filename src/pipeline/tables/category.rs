//! The category of each TCP or UDP port, ICMP type, and other protocol.

use std::ops::RangeInclusive;

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, LatticeHash, Phase, Schedule};
use crate::rules::{Categories, Category, Protocol, Traffic};

record!(Match { lattice: LatticeHash, protocol: Protocol, fragment: bool, port: RangeInclusive<u16> });
record!(FallsIn { categories: Categories });

pub const ANY_PORT: RangeInclusive<u16> = 0..=u16::MAX;

/// The categories that a fragment needs without state: all that its protocol has. If categories cover every
/// port of TCP and UDP alike, TCP's also name `IP`, so that the rules can tell the two apart.
pub(super) fn of_fragment(traffic: &Traffic, protocol: Protocol) -> Categories {
    let all = traffic.categories(protocol);
    let is_ambiguous = protocol == Protocol::TCP && all == traffic.categories(Protocol::UDP);
    all.iter().chain(is_ambiguous.then_some(Category::IP)).collect()
}

pub fn rows(lattice: LatticeHash, traffic: &Traffic, stateful: bool) -> Vec<(Match, FallsIn)> {
    let mut rows = Vec::new();
    for (protocol, bands) in traffic.protocols() {
        let mut add = |fragment, port, categories| {
            rows.push((Match { lattice, protocol, fragment, port }, FallsIn { categories }))
        };
        add(
            true,
            ANY_PORT,
            if stateful { traffic.categories(protocol) } else { of_fragment(traffic, protocol) },
        );
        for band in bands {
            let (categories, mut ports) = (Categories::from_iter([band.category]), band.ports.clone());
            if looks_full(&ports) {
                add(false, 0..=0, categories.clone());
                ports = 1..=*ports.end();
            }
            add(false, ports, categories);
        }
    }
    rows
}

/// Whether BMv2 would take this range for the full one, and refuse it, from a client that
/// sends canonical bytes. It compares only as many bytes as the low bound has.
fn looks_full(ports: &RangeInclusive<u16>) -> bool {
    *ports.start() == 0 && matches!(ports.end(), 0xff | 0xff00..=0xfffe)
}

/// An old lattice's entries match only packets that carry its hash, so they can stay until the Retire phase.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    change.by_kind(Phase::Prepare, Phase::Prepare, Phase::Retire)
}
