//! Labelled packets from links. Each switch is tried alone, against neighbours that send anything.

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::forgery::{Check, InUse, categories};
use super::gate::{Exit, Gate, Target};
use super::hosts::Sender;
use super::network::{End, Journey, Probe, Walker};
use super::report::{fate, note};
use super::{Finding, Kind, Verifier, check_alike};
use crate::pipeline::tables::{deliver, waiver};
use crate::pipeline::wire::LabelHeader;
use crate::pipeline::{LatticeName, RouteName, Table, WaiverName};
use crate::policy::access::Packet;
use crate::policy::{Categories, Category, Label, Level};

/// All that decides which classes of packet get through, once the clearances have passed a probe.
#[derive(PartialEq, Eq, Hash)]
struct Likeness {
    classifier: usize,
    lattice: LatticeName,
    label: Label,
    /// The policy's terms and the switch's rules, if the probe ends at a host.
    delivery: Option<(usize, Option<usize>)>,
}

/// The trial of one gate.
struct Trial<'a> {
    verifier: &'a Verifier<'a>,
    used: &'a InUse,
    gate: &'a Gate,
    walker: Walker<'a>,
    /// The last packet that got through, and so the first to try.
    favourite: Option<Packet>,
    findings: Vec<Finding>,
    sweeps: Vec<(Option<Likeness>, Probe)>,
}

impl Verifier<'_> {
    pub(super) fn links(&self, senders: &[Sender]) -> Vec<Finding> {
        let used = &InUse::by(senders);
        let try_gate = |gate: Gate| {
            let walker = self.network.walker();
            let mut trial = Trial {
                verifier: self,
                used,
                gate: &gate,
                walker,
                favourite: None,
                findings: Vec::new(),
                sweeps: Vec::new(),
            };
            trial.run();
            (trial.findings, trial.sweeps)
        };
        let gates = Vec::from_iter(self.entries.iter())
            .into_par_iter()
            .flat_map_iter(|(switch, entries)| Gate::all(switch, entries));
        let (findings, sweeps): (Vec<_>, Vec<_>) = gates.map(try_gate).unzip();
        let swept = check_alike(sweeps.into_iter().flatten(), |probe| self.sweep_labelled(used, probe));

        let mut said = FxHashSet::default();
        findings
            .into_iter()
            .flatten()
            .chain(swept)
            .filter(|finding| said.insert(finding.message.clone()))
            .collect()
    }

    /// Every class of packet under the probe's label, and in transit under that label less each
    /// category that the packet needs.
    fn sweep_labelled(&self, used: &InUse, probe: &Probe) -> Vec<Finding> {
        let (mut walker, mut findings) = (self.network.walker(), Vec::new());
        let Some(header) = &probe.header else { return findings };
        for &packet in &self.classes.packets {
            let needs = categories(&self.policy.lattice.traffic, packet).unwrap_or_default();
            let singly = needs.iter().chain([Category::IP]).map(|category| Categories::from_iter([category]));
            let losses = singly.chain([needs.clone()]).filter(|_| header.route != RouteName::ARRIVED);
            for loss in [Categories::default()].into_iter().chain(losses) {
                let label =
                    Label { level: header.label.level, categories: header.label.categories.without(&loss) };
                let probe =
                    Probe { packet: Some(packet), header: Some(LabelHeader { label, ..*header }), ..*probe };
                let journey = walker.step(&probe);
                note(&mut findings, self.judge_labelled(used, &probe, &journey), |fault| {
                    self.finding(fault, &probe, &journey)
                });
            }
        }
        findings
    }
}

impl Trial<'_> {
    fn run(&mut self) {
        // Routes that leave by the same port meet the same checks.
        let (gate, mut routes) = (self.gate, Vec::<&Exit>::new());
        for exit in &gate.exits {
            match &exit.target {
                Target::Host(key, hand_over) => self.delivery(exit, key, hand_over),
                Target::Route(_) if routes.iter().all(|other| other.port != exit.port) => routes.push(exit),
                Target::Route(_) => {}
            }
            self.stray(exit);
        }
        routes.iter().for_each(|exit| self.transit(exit));

        // One passage for each check shows whether a waiver excuses it.
        let passages = || gate.doors.iter().flat_map(|door| routes.iter().map(move |&exit| (door, exit)));
        for (key, waive) in self.distinct_waivers() {
            let highest = |(door, exit)| gate.highest(door, exit, Some(&key));
            let inward = passages().filter(|(door, _)| door.port == waive.in_port).find_map(highest);
            let outward = passages().filter(|(_, exit)| exit.port == waive.out_port).find_map(highest);
            for probe in [inward, passages().find_map(highest), outward].into_iter().flatten() {
                self.get_through(probe);
            }
        }
    }

    /// One of each set of waivers that excuse the same checks, with the same right to.
    fn distinct_waivers(&self) -> Vec<(waiver::Match, waiver::Waive)> {
        let (switch, mut seen) = (self.gate.switch, FxHashSet::default());
        let is_new = |(key, waive): &(waiver::Match, waiver::Waive)| {
            let checks = [Check::In(waive.in_port), Check::Own, Check::Out(waive.out_port)];
            let justified =
                checks.map(|check| self.used.excuses.contains(&(switch, key.waiver, key.level, check)));
            let is_used = self.used.waivers.contains(&(key.waiver, key.level));
            key.waiver != WaiverName::NONE && seen.insert((key.level, waive.clone(), justified, is_used))
        };
        Table::Waiver.rows(&self.verifier.entries[switch]).filter(is_new).collect()
    }

    /// From each door: the highest label that should pass, one a level higher, and one with a category more.
    fn transit(&mut self, exit: &Exit) {
        let (gate, mut swept) = (self.gate, Vec::new());
        for door in &gate.doors {
            let Some(probe) = gate.highest(door, exit, None).and_then(|probe| self.get_through(probe)) else {
                continue;
            };
            let Some(Label { level, categories }) = probe.header.as_ref().map(|header| header.label.clone())
            else {
                continue;
            };
            let missing = (0..self.verifier.network.width as u16)
                .map(Category)
                .find(|&category| !categories.contains(category));
            let higher = Label { level: Level(level.0.saturating_add(1)), categories: categories.clone() };
            for label in [higher, Label { level, categories: categories.iter().chain(missing).collect() }] {
                self.send(&Probe { packet: probe.packet, ..gate.probe(door, exit, WaiverName::NONE, label) });
            }
            if !swept.contains(&categories) {
                swept.push(categories.clone());
                self.sweeps.push((Some(self.likeness(Label { level: Level(0), categories }, None)), probe));
            }
        }
    }

    fn delivery(&mut self, exit: &Exit, key: &deliver::Match, hand_over: &deliver::HandOver) {
        let (Verifier { policy, classes, .. }, gate) = (self.verifier, self.gate);
        let label = Label { level: key.level, categories: key.categories.clone() };
        let hosts = policy.host_with(key.src_ip).zip(policy.host_with(key.dst_ip));
        let terms = hosts.and_then(|(from, to)| classes.terms(from, to));
        for door in gate.doors.iter().filter(|_| terms.is_some()) {
            self.send(&Probe {
                packet: terms.map(|terms| terms.pilot),
                ..gate.probe(door, exit, key.waiver, label.clone())
            });
        }
        if let Some(probe) = gate.reaching(exit) {
            // An entry that a permitted packet has come through leads to the right host under the right label.
            let is_proven = self.used.deliveries.contains(&(gate.switch, key.clone()));
            let rules = classes.rules(gate.switch, Table::ReceiveRules, hand_over.rules);
            let likeness =
                terms.filter(|_| is_proven).map(|terms| self.likeness(label, Some((terms.number, rules))));
            self.sweeps.push((likeness, probe));
        }
    }

    /// Follows an exit that no flow uses, if anything can get there.
    fn stray(&mut self, exit: &Exit) {
        let (verifier, switch) = (self.verifier, self.gate.switch);
        let entry = match &exit.target {
            Target::Route(route) if !self.used.routes.contains(&(switch, *route)) => {
                format!("route {:#x}", route.0)
            }
            Target::Host(key, _) if !self.used.deliveries.contains(&(switch, key.clone())) => {
                format!("a delivery to {}", key.dst_ip)
            }
            _ => return,
        };
        let Some(probe) = self.gate.reaching(exit).and_then(|probe| self.get_through(probe)) else {
            return;
        };
        let journey = self.walker.follow(&probe);
        let kind = if matches!(journey.end, End::Returned(_)) { Kind::Loop } else { Kind::Stray };
        let (name, fate) = (&verifier.policy.switches[switch].name, fate(verifier.policy, &journey));
        let message = format!("`{name}` has {entry} that no flow uses, and a packet on it {fate}");
        self.findings.push(verifier.finding((kind, switch, message), &probe, &journey));
    }

    fn likeness(&self, label: Label, delivery: Option<(usize, Option<usize>)>) -> Likeness {
        Likeness {
            classifier: self.verifier.classes.classifier[self.gate.switch],
            lattice: self.gate.lattice,
            label,
            delivery,
        }
    }

    /// The probe with a packet that gets through, if any does.
    fn get_through(&mut self, mut probe: Probe) -> Option<Probe> {
        let packets = self.favourite.into_iter().chain(self.verifier.classes.packets.iter().copied());
        for packet in packets {
            probe.packet = Some(packet);
            if self.send(&probe).passed_first_switch() {
                self.favourite = probe.packet;
                return Some(probe);
            }
        }
        None
    }

    fn send(&mut self, probe: &Probe) -> Journey {
        let journey = self.walker.step(probe);
        let fault = self.verifier.judge_labelled(self.used, probe, &journey);
        self.findings.extend(fault.map(|fault| self.verifier.finding(fault, probe, &journey)));
        journey
    }
}
