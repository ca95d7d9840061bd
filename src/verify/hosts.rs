//! Checks packets from hosts, following each until it is delivered or dropped.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::classes::number;
use super::network::{End, Journey, Probe, addresses_of};
use super::report::{Fault, describe, fate, note, party};
use super::{Finding, Kind, Verifier, check_distinct};
use crate::packet::{Addresses, OPENING_WINDOW, Segment, tagged, vlan_of};
use crate::pipeline::tables::{admit, deliver};
use crate::pipeline::wire::LabelHeader;
use crate::pipeline::{Action, Reason, Table, WaiverHash};
use crate::policy::access::{Denial, Packet, has_categories};
use crate::policy::{Conflicts, Family, Host, HostId, Id, Label, Mac, Pair, Policy, SwitchId, SwitchPort};
use crate::rules;

/// A port, source MAC, source host and destination host to test, in one family. They come from an `admit` entry, or
/// from a direction that the policy permits.
pub struct Sender {
    pub key: admit::Match,
    /// A packet that the policy permits, if there is one.
    pub sample: Probe,
    /// `None` unless the addresses are those of the port's host.
    pub from: Option<HostId>,
    pub to: Option<HostId>,
    pub status: Status,
    /// Senders with the same number have the same outcome for every class of packet.
    pub case: Option<usize>,
}

pub enum Status {
    /// The sample packet arrives as it should.
    Carried(Journey, admit::PushLabel),
    /// The flow is on demand, and the controller is asked.
    Waiting,
    /// The policy permits packets, but the first switch has no `admit` entry for them.
    Absent(Journey),
    /// The sample packet is mishandled, or the policy permits no packet at all.
    Suspect,
}

impl Sender {
    /// The `deliver` entry that its packets need.
    pub fn delivery(&self, push: &admit::PushLabel) -> deliver::Match {
        let admit::Match { src_ip, dst_ip, .. } = self.key;
        let admit::PushLabel { pair, waiver, lattice, level, .. } = *push;
        deliver::Match { pair, src_ip, dst_ip, waiver, lattice, level, categories: push.categories.clone() }
    }
}

impl Verifier<'_> {
    /// Sends one sample packet from every sender. Then sends every class of packet, from one sender
    /// for each case key.
    pub(super) fn hosts(&self) -> (Vec<Sender>, Vec<Finding>) {
        let policy = self.policy;
        let mut keys: Vec<_> = (self.entries.iter())
            .flat_map(|(switch, entries)| {
                Table::Admit.entries(entries).map(move |(key, action)| (switch, key, action))
            })
            .filter_map(|(switch, key, action)| Some((switch, key.of(Table::Admit)?, Some(action))))
            .collect();
        for (from, to) in policy.pairs.values().flat_map(|&Pair { hosts: [a, b], .. }| [(a, b), (b, a)]) {
            let (switch, key) = (
                policy.hosts[from].at.switch,
                admit::Match::between(
                    &rules::Endpoint::of(&policy.hosts[from]),
                    &rules::Endpoint::of(&policy.hosts[to]),
                ),
            );
            if Family::ALL.iter().any(|&family| self.classes.terms(from, to, family).is_some())
                && !self.entries[switch].contains_key(&Table::Admit.key(&key))
            {
                keys.push((switch, key, None));
            }
        }
        // Journeys that cross the same switches run one after another, while those tables are in the cache.
        let mut keys = Vec::from_iter(keys.into_iter().enumerate());
        keys.sort_by_cached_key(|(_, (first, key, _))| {
            (first.index() / 16, policy.host_keyed(key.dst_ip).map(|to| policy.hosts[to].at.switch))
        });
        let mut senders: Vec<_> = keys
            .par_iter()
            .flat_map_iter(|(place, (switch, key, action))| {
                let senders =
                    policy.families().iter().map(|&family| self.sender(*switch, key, *action, family));
                senders.flatten().map(|sender| (*place, sender))
            })
            .collect();
        senders.sort_by_cached_key(|&(place, _)| place);
        let mut senders = Vec::from_iter(senders.into_iter().map(|(_, sender)| sender));

        let mut known = FxHashMap::default();
        for sender in &mut senders {
            sender.case = self.case_key(sender).map(|case_key| number(&mut known, case_key));
        }
        let active =
            senders.iter().filter(|sender| matches!(sender.status, Status::Carried(..) | Status::Suspect));
        let cases = active.map(|sender| (sender.case, sender));
        let findings = check_distinct(cases, |sender| self.sweep(sender));
        (senders, findings)
    }

    fn sender(
        &self,
        switch: SwitchId,
        key: &admit::Match,
        action: Option<&Action>,
        family: Family,
    ) -> Option<Sender> {
        let (policy, at) = (self.policy, SwitchPort { switch, port: key.port });
        let from = policy
            .host_keyed(key.src_ip)
            .filter(|&host| (policy.hosts[host].at, policy.hosts[host].mac) == (at, key.src_mac));
        let to = policy.host_keyed(key.dst_ip);
        let terms = from.zip(to).and_then(|(from, to)| self.classes.terms(from, to, family));
        let addresses =
            Addresses { src_mac: key.src_mac, ..addresses_of(policy, key.src_ip, key.dst_ip, family)? };
        let vlan = from.map_or(Host::vlan_of(key.src_ip).filter(|_| policy.has_endpoints()), |from| {
            policy.hosts[from].vlan
        });
        let sample = Probe { at, vlan, addresses, packet: terms.map(|terms| terms.sample), header: None };
        let mut sender = Sender { key: key.clone(), sample, from, to, status: Status::Suspect, case: None };
        if let Some(terms) = terms {
            let answer = from
                .zip(to)
                .filter(|_| terms.is_answer)
                .and_then(|(from, to)| self.answer(from, to, family, terms.sample));
            let is_answered = answer.as_ref().map(|(_, fault)| fault.is_none());
            let journey = answer
                .map_or_else(|| self.network.simulator().follow(&sender.sample), |(journey, _)| journey);
            let on_demand = from
                .zip(to)
                .and_then(|(from, to)| policy.pair_of(from, to))
                .is_some_and(|pair| policy.pairs[pair].on_demand);
            sender.status = match (action.map(Action::get), &journey.end) {
                (None, End::Dropped(_)) if !journey.passed_first_switch() => Status::Absent(journey),
                (_, End::Dropped(Some(Reason::OnDemand))) if on_demand => Status::Waiting,
                // Nothing can be answered before the subject's side of the pair has a route.
                (Some(None), End::Dropped(_)) if on_demand && terms.is_answer => Status::Waiting,
                (Some(Some(push)), _)
                    if is_answered
                        .unwrap_or_else(|| self.judge(&sender, terms.sample, &journey).is_none()) =>
                {
                    Status::Carried(journey, push)
                }
                _ => Status::Suspect,
            };
        }
        Some(sender)
    }

    /// Everything that decides which classes of packet arrive, for a sender whose sample packet
    /// does. Senders with equal keys have the same outcome for every class.
    fn case_key(&self, sender: &Sender) -> Option<impl std::hash::Hash + Eq + use<>> {
        let Status::Carried(journey, push) = &sender.status else { return None };
        let (first, last) = (sender.sample.at.switch, journey.last_switch());
        let hand_over: deliver::ToHost =
            self.entries[last].get(&Table::Deliver.key(&sender.delivery(push)))?.get()?;
        let mut classifiers: Vec<_> =
            journey.hops.iter().map(|hop| self.classes.classifier[hop.at.switch]).collect();
        classifiers.dedup();
        Some((
            self.classes.terms(sender.from?, sender.to?, sender.sample.addresses.family())?.number,
            (push.lattice, push.categories.clone(), classifiers, first == last),
            self.classes.rules(first, false, push.rules),
            self.classes.rules(last, true, hand_over.rules),
            self.rooms_of([first, last], &sender.key),
        ))
    }

    fn sweep(&self, sender: &Sender) -> Vec<Finding> {
        let (mut simulator, mut findings) = (self.network.simulator(), Vec::new());
        for packet in self.classes.packets_in(sender.sample.addresses.family()) {
            let probe = Probe { packet: Some(packet), ..sender.sample.clone() };
            let journey = simulator.follow(&probe);
            note(&mut findings, self.judge(sender, packet, &journey), |fault| {
                self.finding(fault, &probe, &journey)
            });
        }
        findings
    }

    fn judge(&self, sender: &Sender, packet: Packet, journey: &Journey) -> Option<Fault> {
        let (policy, at, addresses) = (self.policy, sender.sample.at, sender.sample.addresses);
        let Some(from) = sender.from else {
            let claim =
                || format!("{} can send as {} ({})", party(policy, at), addresses.src_ip, addresses.src_mac);
            return journey.passed_first_switch().then(|| (Kind::Forgery, at.switch, claim()));
        };
        let subject = || format!("a packet from `{}`", policy.hosts[from].name);
        match sender.to.ok_or(Denial::NoFlow).and_then(|to| Ok((to, policy.permits(from, to, packet)?))) {
            Ok((to, _)) => {
                let (kind, switch, what) = self.judge_permitted(
                    from,
                    to,
                    Some(&self.arrival(from, to, addresses.family(), packet)),
                    journey,
                )?;
                Some((kind, switch, format!("{} to `{}` {what}", subject(), policy.hosts[to].name)))
            }
            // With state, a possible answer may travel to the subject's switch, but must end there.
            Err(_)
                if !matches!(journey.end, End::Left(..))
                    && sender.to.is_some_and(|to| policy.may_leave(from, to, packet).is_some()) =>
            {
                let (kind, switch, what) = self.judge_permitted(from, sender.to?, None, journey)?;
                Some((kind, switch, format!("{} {what}", subject())))
            }
            // A higher subject's SYN opens its connection, whatever payload is cut from it.
            Err(_)
                if matches!(packet, Packet::Tcp { opens: true, payload: true, .. })
                    && sender.to.is_some_and(|to| policy.rebuilt_host(from, to, packet) == Some(from)) =>
            {
                self.judge(sender, packet.with_flags(true, false), journey)
            }
            // A forbidden packet must be dropped at the first switch, since its label does not
            // describe its content.
            Err(denial) if journey.passed_first_switch() => Some((
                Kind::Leak,
                at.switch,
                format!("{} {}, though {}", subject(), fate(policy, journey), denial.explain(policy).0),
            )),
            Err(_)
                if sender.sample.packet.is_none()
                    && matches!(journey.end, End::Dropped(Some(Reason::OnDemand))) =>
            {
                Some((
                    Kind::Stray,
                    at.switch,
                    format!("{} asks the controller for a flow that the policy lacks", subject()),
                ))
            }
            Err(_) => None,
        }
    }

    /// The frame in which a permitted packet must arrive when no conversation is open.
    fn arrival(&self, from: HostId, to: HostId, family: Family, packet: Packet) -> Vec<u8> {
        let (sender, receiver) = (&self.policy.hosts[from], &self.policy.hosts[to]);
        let probe = Probe::bare(sender.at, Addresses::in_family(sender, receiver, family), Some(packet));
        let frame = match (packet, self.policy.rebuilt_host(from, to, packet)) {
            (Packet::Tcp { src, dst, opens: true, .. }, Some(higher)) => {
                let (seq, window) = if higher == from { (0, OPENING_WINDOW) } else { (1, u16::MAX) };
                probe.addresses.rebuilt(Segment {
                    src,
                    dst,
                    seq,
                    ack: 0,
                    flags: Segment::SYN,
                    window,
                    payload: &[],
                })
            }
            _ => probe.frame(0),
        };
        tagged(frame, receiver.vlan)
    }

    /// Judges a packet that may cross its pair's route. It must end as the frame `expected`, or else be dropped.
    pub(super) fn judge_permitted(
        &self,
        from: HostId,
        to: HostId,
        expected: Option<&[u8]>,
        journey: &Journey,
    ) -> Option<Fault> {
        let (policy, last) = (self.policy, journey.last_switch());
        let label = &policy.pairs[policy.pair_of(from, to)?].label;
        let is_waived =
            journey.hops[0].header.as_ref().is_none_or(|header| header.waiver != WaiverHash::NONE);
        // A host's own switch sees its packets anyway. It matters only if it passes them on.
        for hop in journey.hops.iter().filter(|_| journey.passed_first_switch()) {
            let switch = &policy.switches[hop.at.switch];
            if !may_carry(policy, hop.at.switch, label)
                || (switch.clearance.level < label.level && !is_waived)
            {
                let what = format!(
                    "crosses `{}`, which is not cleared for {}",
                    switch.name,
                    policy.lattice.describe(label)
                );
                return Some((Kind::LowSwitch, hop.at.switch, what));
            }
        }
        let wrong = journey.hops.iter().find_map(|hop| {
            let header = hop
                .header
                .as_ref()
                .filter(|header| header.lattice != self.lattice || header.label != *label)?;
            Some((Kind::Mislabelled, hop.at.switch, self.mislabelled(header, label)))
        });
        match &journey.end {
            End::Left(at, frame)
                if expected.is_none() || policy.hosts_on(*at, vlan_of(frame)).all(|host| host != to) =>
            {
                Some((Kind::Leak, last, fate(policy, journey)))
            }
            _ if wrong.is_some() => wrong,
            End::Left(_, frame) if expected == Some(frame) => None,
            End::Left(_, frame) => {
                let mac = Mac(frame.first_chunk().copied().unwrap_or_default());
                let how = if mac == policy.hosts[to].mac {
                    "altered".to_owned()
                } else {
                    format!("addressed to {mac}")
                };
                Some((Kind::Lost, last, format!("arrives {how}")))
            }
            End::Returned(_) => Some((Kind::Loop, last, fate(policy, journey))),
            End::Dropped(reason) => expected.map(|_| (Kind::Lost, last, dropped(policy, last, *reason))),
        }
    }

    fn mislabelled(&self, header: &LabelHeader, label: &Label) -> String {
        let lattice = &self.policy.lattice;
        if header.lattice == self.lattice {
            format!("travels as {}, not as {}", describe(lattice, &header.label), lattice.describe(label))
        } else {
            "is labelled for other levels or categories than the policy's".to_owned()
        }
    }
}

/// Equations 4 to 6. Conflicts excuse a switch's level, never its categories.
pub fn may_carry(policy: &Policy, switch: SwitchId, label: &Label) -> bool {
    let switch = &policy.switches[switch];
    (switch.clearance.level >= label.level || policy.routing.conflicts == Conflicts::Minimize)
        && has_categories(&switch.clearance, label)
        && !switch.quarantined
}

pub fn dropped(policy: &Policy, at: SwitchId, reason: Option<Reason>) -> String {
    let because = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
    format!("is dropped at `{}`{because}", policy.switches[at].name)
}
