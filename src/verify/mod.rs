//! Checks table entries against the policy, by running packets through the real pipeline.
//!
//! The entries determine which packets are sent, the embedded switch's engine runs them, and the
//! policy alone decides whether each outcome is right. Nothing here calls the planner or the
//! compiler of entries. `docs/verify.md` states what a clean report proves.

mod addresses;
mod arp;
mod assumptions;
mod bindings;
mod classes;
mod conversations;
mod forgery;
mod hosts;
mod journey;
mod limits;
mod links;
mod model;
mod network;
mod owners;
mod report;
mod senders;
mod simulator;
mod spoofs;
pub mod trace;
mod unrouted;

use std::hash::Hash;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

pub use crate::packet::Probe;
pub use assumptions::Assumption;
pub use network::NetworkError;
pub use report::{Conflict, Finding, Kind, Report, Unrouted, Why};

use crate::pipeline::{Entries, LatticeHash, Program};
use crate::policy::{IdVec, Policy, SwitchId};
use classes::Classes;
use network::Network;

pub fn verify(
    policy: &Policy,
    program: &Program,
    entries: &IdVec<SwitchId, Entries>,
) -> Result<Report, NetworkError> {
    let (network, classes) =
        rayon::join(|| Network::new(policy, program, entries), || Classes::new(policy, entries));
    let lattice = LatticeHash::of(&policy.lattice, program.parameters.width);
    let verifier = Verifier { policy, entries, network: network?, classes, lattice };

    let (senders, mut findings) = verifier.hosts();
    let routing = verifier.routing(&senders);
    findings.splice(0..0, verifier.owners(&senders).into_iter().chain(verifier.stations()));
    findings.extend(routing.lost);
    findings.extend(verifier.conversations(&senders));
    findings.extend(verifier.partitions());
    findings.extend(verifier.limits(&senders));
    findings.extend(verifier.spoofs(&senders));
    findings.extend(verifier.arp(&senders));
    findings.extend(verifier.links(&senders));
    findings.extend(verifier.ambiguities());
    findings.extend(verifier.assumptions(&program.parameters.capacity));
    findings.extend(verifier.wrongly_refused());
    // The entries after a break in a route are unused too. Listing them as stray would hide the real cause.
    if findings.iter().any(|finding| finding.kind != Kind::Stray) {
        findings.retain(|finding| finding.kind != Kind::Stray);
    }
    findings.sort_by_key(|finding| finding.kind);
    Ok(Report {
        verified: findings.is_empty(),
        switches: entries.len(),
        entries: entries.values().map(Entries::len).sum(),
        classes: verifier.classes.packets.len(),
        packets: verifier.network.packets(),
        pairs: routing.carried,
        findings,
        conflicts: routing.conflicts,
        unrouted: routing.unrouted,
        exceptions: policy.exceptions(),
        unchecked: Vec::new(),
    })
}

struct Verifier<'a> {
    policy: &'a Policy,
    entries: &'a IdVec<SwitchId, Entries>,
    network: Network<'a>,
    classes: Classes,
    /// The hash of the policy's lattice, which every label must carry.
    lattice: LatticeHash,
}

/// Runs `check` on the cases. Cases with the same key have the same outcome, so only the first of
/// each key is run, and the rest only if it has findings. A case without a key is always run.
fn check_distinct<L: Hash + Eq, T: Sync>(
    cases: impl IntoIterator<Item = (Option<L>, T)>,
    check: impl Fn(&T) -> Vec<Finding> + Sync,
) -> Vec<Finding> {
    let (mut groups, mut known) = (Vec::<Vec<T>>::new(), FxHashMap::default());
    for (case_key, case) in cases {
        let group = case_key.map_or(groups.len(), |case_key| *known.entry(case_key).or_insert(groups.len()));
        groups.resize_with(groups.len().max(group + 1), Vec::new);
        groups[group].push(case);
    }
    let check_group = |group: &Vec<T>| {
        let mut findings = check(&group[0]);
        if !findings.is_empty() {
            findings.par_extend(group[1..].par_iter().flat_map_iter(&check));
        }
        findings
    };
    groups.par_iter().flat_map_iter(check_group).collect()
}
