//! Finds every direction in which a host can or should send, and follows one sample packet of each.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::Verifier;
use super::addresses::addresses_of;
use super::classes::{Allowance, number};
use super::journey::{End, Journey};
use super::simulator::Simulator;
use crate::packet::{Addresses, Probe};
use crate::pipeline::tables::{admit, deliver};
use crate::pipeline::{Action, Reason, Table};
use crate::policy::access::Packet;
use crate::policy::{Family, HostId, Id, Pair, SwitchId, SwitchPort, expected};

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
        let admit::Match { src_host, dst_host, .. } = self.key;
        let admit::PushLabel { pair, waiver, lattice, level, .. } = *push;
        deliver::Match {
            pair,
            src_host,
            dst_host,
            waiver,
            lattice,
            level,
            categories: push.categories.clone(),
        }
    }
}

/// An `admit` entry that a switch has, or lacks.
struct Admission<'a> {
    /// Its place in the order of the report.
    place: usize,
    switch: SwitchId,
    key: admit::Match,
    action: Option<&'a Action>,
}

/// Sends the samples of one pair. An answer needs an open conversation, which the sample of the other
/// direction has usually just opened.
struct Sampler<'a> {
    verifier: &'a Verifier<'a>,
    simulator: Simulator<'a>,
    /// The subject, object, family and opening of the one packet that the switches remember.
    opened: Option<([HostId; 2], Family, Packet)>,
}

impl Verifier<'_> {
    pub(super) fn senders(&self) -> Vec<Sender> {
        let (policy, mut admissions) = (self.policy, self.admissions());
        // Journeys that cross the same switches run one after another, while those tables are in the cache.
        // The two directions of a pair are neighbours, and an answer is the second.
        admissions.sort_by_cached_key(|Admission { switch, key, .. }| {
            let hosts = policy.host_of(key.src_host).zip(policy.host_of(key.dst_host));
            let last = hosts.map_or(*switch, |(_, to)| policy.hosts[to].at.switch);
            let is_answer =
                |(from, to)| self.classes.allowances(from, to).any(|allowance| allowance.is_answer);
            let (near, far) = ((*switch, key.src_host), (last, key.dst_host));
            (near.min(far).0.index() / 16, near.max(far), near.min(far), hosts.is_some_and(is_answer))
        });
        let sample_pair = |pair: &[Admission]| {
            let (mut sampler, mut senders) = (Sampler::new(self), Vec::with_capacity(pair.len()));
            for &family in policy.families() {
                senders.extend(
                    pair.iter()
                        .filter_map(|admission| Some((admission.place, sampler.sender(admission, family)?))),
                );
            }
            senders
        };
        let is_reverse = |one: &Admission, other: &Admission| {
            (one.key.src_host, one.key.dst_host) == (other.key.dst_host, other.key.src_host)
        };
        let mut senders: Vec<_> = admissions.par_chunk_by(is_reverse).flat_map_iter(sample_pair).collect();

        let mut known = FxHashMap::default();
        for (_, sender) in &mut senders {
            sender.case = self.case_key(sender).map(|case_key| number(&mut known, case_key));
        }
        senders.sort_by_cached_key(|&(place, _)| place);
        senders.into_iter().map(|(_, sender)| sender).collect()
    }

    fn admissions(&self) -> Vec<Admission<'_>> {
        let policy = self.policy;
        let installed = self.entries.iter().flat_map(|(switch, entries)| {
            let rows = Table::Admit.entries(entries);
            rows.filter_map(move |(key, action)| Some((switch, key.of(Table::Admit)?, Some(action))))
        });
        let directions = policy.pairs.values().flat_map(|&Pair { hosts: [a, b], .. }| [(a, b), (b, a)]);
        let lacking = directions.filter_map(|(from, to)| {
            let sender = &policy.hosts[from];
            let SwitchPort { switch, port } = sender.at;
            let key = admit::Match {
                port,
                src_mac: sender.mac,
                src_host: sender.uid,
                dst_host: policy.hosts[to].uid,
            };
            (self.classes.may_send(from, to) && !self.entries[switch].contains_key(&Table::Admit.key(&key)))
                .then_some((switch, key, None))
        });
        let all = installed.chain(lacking).enumerate();
        all.map(|(place, (switch, key, action))| Admission { place, switch, key, action }).collect()
    }

    /// Everything that decides which classes of packet arrive, for a sender whose sample packet
    /// does. Senders with equal keys have the same outcome for every class.
    fn case_key(&self, sender: &Sender) -> Option<impl std::hash::Hash + Eq + use<>> {
        let Status::Carried(journey, push) = &sender.status else { return None };
        let (first, last) = (sender.sample.at.switch, journey.last_switch());
        let hand_over: deliver::HandOver =
            self.entries[last].get(&Table::Deliver.key(&sender.delivery(push)))?.get()?;
        let mut classifiers: Vec<_> =
            journey.hops.iter().map(|hop| self.classes.classifier[hop.at.switch]).collect();
        classifiers.dedup();
        Some((
            self.classes.allowance(sender.from?, sender.to?, sender.sample.addresses.family())?.number,
            (push.lattice, push.categories.clone(), classifiers, first == last),
            self.classes.rules(first, false, push.rules),
            self.classes.rules(last, true, hand_over.rules),
            self.partitions_of([first, last], &sender.key),
            expected::common_mtu(&self.policy.hosts[sender.from?], &self.policy.hosts[sender.to?]),
        ))
    }
}

impl<'a> Sampler<'a> {
    fn new(verifier: &'a Verifier<'a>) -> Self {
        let mut simulator = verifier.network.simulator();
        simulator.remembers = true;
        Self { verifier, simulator, opened: None }
    }

    fn sender(
        &mut self,
        Admission { switch, key, action, .. }: &Admission,
        family: Family,
    ) -> Option<Sender> {
        let (policy, at) = (self.verifier.policy, SwitchPort { switch: *switch, port: key.port });
        let from = policy
            .host_of(key.src_host)
            .filter(|&host| (policy.hosts[host].at, policy.hosts[host].mac) == (at, key.src_mac));
        let to = policy.host_of(key.dst_host);
        let allowance = from.zip(to).and_then(|(from, to)| self.verifier.classes.allowance(from, to, family));
        let addresses =
            Addresses { src_mac: key.src_mac, ..addresses_of(policy, key.src_host, key.dst_host, family)? };
        let vlan = policy.host_of(key.src_host).and_then(|host| policy.hosts[host].vlan);
        let sample =
            Probe { at, vlan, addresses, packet: allowance.map(|allowance| allowance.sample), header: None };
        let mut sender = Sender { key: key.clone(), sample, from, to, status: Status::Suspect, case: None };
        let (Some(from), Some(to), Some(allowance)) = (from, to, allowance) else { return Some(sender) };

        let (journey, is_right) = self
            .converse([from, to], family, allowance)
            .unwrap_or_else(|| self.send_alone(&sender, allowance.sample));
        let on_demand =
            policy.pair_of(from, to).is_some_and(|pair| expected::is_on_demand(policy, &policy.pairs[pair]));
        sender.status = match (action.map(Action::get), &journey.end) {
            (None, End::Dropped(_)) if !journey.passed_first_switch() => Status::Absent(journey),
            (_, End::Dropped(Some(Reason::OnDemand))) if on_demand => Status::Waiting,
            // Nothing can be answered before the subject's side of the pair has a route.
            (Some(None), End::Dropped(_)) if on_demand && allowance.is_answer => Status::Waiting,
            (Some(Some(push)), _) if is_right => Status::Carried(journey, push),
            _ => Status::Suspect,
        };
        Some(sender)
    }

    /// Sends a sample that opens or answers a conversation, and says whether it fared as it should.
    fn converse(
        &mut self,
        [from, to]: [HostId; 2],
        family: Family,
        allowance: Allowance,
    ) -> Option<(Journey, bool)> {
        let (hosts, packet) = if allowance.is_answer {
            ([to, from], allowance.sample.request()?)
        } else {
            ([from, to], allowance.sample)
        };
        let [opening, answer] = self.verifier.conversation(hosts, family, packet)?.opening_and_answer();
        let this = Some((hosts, family, packet));
        let (journey, fault) = if allowance.is_answer {
            if self.opened.take() != this {
                self.simulator.forget();
                self.verifier.play(&mut self.simulator, &opening);
            }
            self.verifier.play(&mut self.simulator, &answer)
        } else {
            self.simulator.forget();
            self.opened = this;
            self.verifier.play(&mut self.simulator, &opening)
        };
        Some((journey, fault.is_none()))
    }

    fn send_alone(&mut self, sender: &Sender, packet: Packet) -> (Journey, bool) {
        self.simulator.forget();
        self.opened = None;
        let journey = self.simulator.follow(&sender.sample);
        let is_right = self.verifier.judge(sender, packet, &journey).is_none();
        (journey, is_right)
    }
}
