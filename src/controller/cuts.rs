//! The flows whose open connections an update may cut, from what the switches hold and what they will.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use crate::pipeline::tables::{admit, category, terms};
use crate::pipeline::{Action, Entries, LatticeHash, PairHash, RuleSetHash, Table, Variant};
use crate::policy::{Flow, HostUid, Mac, Policy, Protocol};
use crate::rules::Mode;
use crate::runtime::{CompileError, DesiredState, Sessions};

/// What a switch lets one host send another.
#[derive(Clone, Copy)]
struct Admission<'a> {
    entries: &'a Entries,
    lattice: LatticeHash,
    pair: PairHash,
    rules: RuleSetHash,
}

/// What a subject may do in the conversations that it opens, by the protocol and the first port of each band.
/// It does not depend on how a lattice numbers the categories.
struct SubjectTerms(BTreeMap<(Protocol, u16), Option<terms::PermitMode>>);

impl SubjectTerms {
    fn at(&self, (protocol, port): (Protocol, u16)) -> Option<terms::PermitMode> {
        self.0.range((protocol, 0)..=(protocol, port)).next_back()?.1.clone()
    }
}

impl<'a> Admission<'a> {
    fn new(entries: &'a Entries, action: &Action) -> Option<Self> {
        let routed = action.get().map(|admit::PushLabel { lattice, pair, rules, .. }| (lattice, pair, rules));
        let waiting =
            || action.get().map(|admit::AskController { lattice, pair, rules, .. }| (lattice, pair, rules));
        let (lattice, pair, rules) = routed.or_else(waiting)?;
        Some(Self { entries, lattice, pair, rules })
    }

    fn terms(self) -> SubjectTerms {
        let rows = Table::SubjectTerms.rows::<terms::Match, terms::PermitMode>(self.entries);
        let own = rows.filter(|(key, _)| key.rules == self.rules);
        let permits = BTreeMap::from_iter(own.map(|(key, permit)| ((key.protocol, key.categories), permit)));
        let bands = Table::DestinationCategory.rows::<category::Match, category::FallsIn>(self.entries);
        let bands =
            bands.filter(|(key, _)| key.lattice == self.lattice && !key.fragment).map(|(key, band)| {
                ((key.protocol, *key.port.start()), permits.get(&(key.protocol, band.categories)).cloned())
            });
        SubjectTerms(bands.collect())
    }
}

/// The admissions of all the switches.
#[derive(Default)]
struct Admissions<'a> {
    by_hosts: FxHashMap<(HostUid, HostUid), Admission<'a>>,
    /// A host that changes its VLAN or its address gets a new id, but may keep its MAC.
    by_mac: FxHashMap<Mac, HostUid>,
}

impl<'a> Admissions<'a> {
    fn new(switches: impl Iterator<Item = &'a Entries>) -> Self {
        let mut all = Self::default();
        for entries in switches {
            for (key, action) in Table::Admit.entries(entries) {
                let Some(key) = key.of::<admit::Match>(Table::Admit) else { continue };
                all.by_mac.insert(key.src_mac, key.src_host);
                all.by_hosts
                    .extend(Admission::new(entries, action).map(|it| ((key.src_host, key.dst_host), it)));
            }
        }
        all
    }

    fn of(&self, policy: &Policy, flow: &Flow) -> Option<Admission<'a>> {
        let hosts = [flow.subject, flow.object].map(|host| &policy.hosts[host]);
        let [subject, object] = hosts.map(|host| [Some(host.uid), self.by_mac.get(&host.mac).copied()]);
        let mut candidates = subject.into_iter().flat_map(|subject| object.map(|object| subject.zip(object)));
        candidates.find_map(|hosts| self.by_hosts.get(&hosts?).copied())
    }
}

/// How the terms of a subject change.
#[derive(Clone, Copy)]
struct Change {
    /// Before or after, it has a connection through `control`, which cannot outlive its state.
    rebuilds: bool,
    /// Some conversation is no longer permitted, or no longer in the same way.
    breaks: bool,
}

impl Change {
    fn between(old: Admission, new: Admission) -> Self {
        let is_rebuilt = |permit: &terms::PermitMode| matches!(permit.mode, Mode::Upward | Mode::Downward);
        let survives = |old: &terms::PermitMode, new: &terms::PermitMode| match (old.mode, new.mode) {
            (Mode::OneWay, _) => true,
            // The two hosts have agreed on an MSS.
            _ => old.mode == new.mode && (!is_rebuilt(old) || old.mtu <= new.mtu),
        };
        let before = old.terms();
        let after = new.terms();
        let starts = || before.0.keys().chain(after.0.keys()).copied();
        let is_kept = |start| {
            before.at(start).is_none_or(|old| after.at(start).is_some_and(|new| survives(&old, &new)))
        };
        Self {
            rebuilds: before.0.values().chain(after.0.values()).flatten().any(is_rebuilt),
            breaks: !starts().all(is_kept),
        }
    }
}

/// Names each flow whose terms change under its conversations, and each with a `control` back channel whose
/// state is lost. Any other conversation is reopened by its subject's next packet.
pub fn cut_flows(
    policy: &Policy,
    sessions: &Sessions,
    desired: &DesiredState,
) -> Result<BTreeSet<String>, CompileError> {
    let installed = || sessions.by_switch.values().flatten().map(|session| &session.installed);
    let had_state =
        installed().any(|installed| installed.form().is_some_and(|(it, _)| it == Variant::Stateful));
    let before = Admissions::new(installed().filter_map(|installed| installed.entries()));
    if !(had_state || policy.stateful) || before.by_hosts.is_empty() {
        return Ok(BTreeSet::new());
    }
    let after = Admissions::new(desired.entries.values());
    let updates = sessions.updates(desired)?;
    let mut changes = FxHashMap::default();
    let mut is_cut = |flow: &Flow| {
        let Some(old) = before.of(policy, flow) else { return false };
        let edges = [flow.subject, flow.recipient()].map(|host| &updates[policy.hosts[host].at.switch]);
        let is_forgotten =
            edges.into_iter().flatten().any(|update| update.forgets(policy.hosts[flow.subject].uid));
        let Some(new) = after.of(policy, flow).filter(|_| had_state && policy.stateful) else {
            return is_forgotten && policy.has_control_channel(flow);
        };
        let key = (old.lattice, old.rules, new.lattice, new.rules);
        let change = *changes.entry(key).or_insert_with(|| Change::between(old, new));
        change.breaks || change.rebuilds && (is_forgotten || old.pair != new.pair)
    };
    let cut = policy.flows.values().filter(|flow| flow.pair.is_some() && is_cut(flow));
    Ok(cut.map(|flow| policy.flow_name(flow).into_owned()).collect())
}
