//! Checks labelled packets that arrive on links. Each switch is tested alone, assuming that its
//! neighbours may send anything.

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::forgery::{Check, UsedEntries, categories};
use super::journey::{End, Journey};
use super::model::{Egress, Ingress, SwitchModel, Target, most_cleared};
use super::report::{fate, host_name, note};
use super::senders::Sender;
use super::simulator::Simulator;
use super::{Finding, Kind, Verifier, check_distinct};
use crate::packet::{Addresses, Probe};
use crate::pipeline::tables::{deliver, waiver};
use crate::pipeline::wire::{LabelHeader, REBUILT};
use crate::pipeline::{LatticeHash, RouteHash, Table, WaiverHash};
use crate::policy::access::Packet;
use crate::policy::{Categories, Category, Family, Label, Level};

/// Everything that decides which classes of packet get through, once a probe has passed the clearance checks.
#[derive(Clone, PartialEq, Eq, Hash)]
struct CaseKey {
    classifier: usize,
    lattice: LatticeHash,
    family: Family,
    label: Label,
    /// The policy's allowance and the switch's rules, if the probe ends at a host.
    delivery: Option<(usize, Option<usize>)>,
}

/// The state of the checks on one [`SwitchModel`].
struct SwitchCheck<'a> {
    verifier: &'a Verifier<'a>,
    used: &'a UsedEntries,
    model: &'a SwitchModel,
    simulator: Simulator<'a>,
    /// The last packet that got through, and so the first to try.
    last_passed: Option<Packet>,
    /// The kinds of delivery that have been tried from every ingress, each with its waiver.
    delivered: FxHashSet<(CaseKey, WaiverHash)>,
    findings: Vec<Finding>,
    sweeps: Vec<(Option<CaseKey>, Probe)>,
}

impl Verifier<'_> {
    pub(super) fn links(&self, senders: &[Sender]) -> Vec<Finding> {
        let used = &UsedEntries::by(senders);
        let check_switch = |model: SwitchModel| {
            let simulator = self.network.simulator();
            let mut check = SwitchCheck {
                verifier: self,
                used,
                model: &model,
                simulator,
                last_passed: None,
                delivered: FxHashSet::default(),
                findings: Vec::new(),
                sweeps: Vec::new(),
            };
            check.run();
            (check.findings, check.sweeps)
        };
        let models = Vec::from_iter(self.entries.iter())
            .into_par_iter()
            .flat_map_iter(|(switch, entries)| SwitchModel::all(self.policy, switch, entries));
        let (findings, sweeps): (Vec<_>, Vec<_>) = models.map(check_switch).unzip();
        let swept = check_distinct(sweeps.into_iter().flatten(), |probe| self.sweep_labelled(used, probe));

        let mut said = FxHashSet::default();
        findings
            .into_iter()
            .flatten()
            .chain(swept)
            .filter(|finding| said.insert(finding.message.clone()))
            .collect()
    }

    /// Sends every class of packet under the probe's label. On a transit route, it also sends each
    /// with a category that it needs removed from the label.
    fn sweep_labelled(&self, used: &UsedEntries, probe: &Probe) -> Vec<Finding> {
        let (mut simulator, mut findings) = (self.network.simulator(), Vec::new());
        let Some(header) = &probe.header else { return findings };
        let marked = Addresses { dst_mac: REBUILT, ..probe.addresses };
        for packet in self.classes.packets_in(probe.addresses.family()) {
            if self.policy.stateful && header.route == RouteHash::ARRIVED {
                let probe = Probe { packet: Some(packet), addresses: marked, ..probe.clone() };
                let journey = simulator.step(&probe);
                note(&mut findings, self.judge_labelled(used, &probe, &journey), |fault| {
                    self.finding(fault, &probe, &journey)
                });
            }
            let needs = categories(&self.policy.lattice.traffic, packet).unwrap_or_default();
            let singly = needs.iter().chain([Category::IP]).map(|category| Categories::from_iter([category]));
            let losses = singly.chain([needs.clone()]).filter(|_| header.route != RouteHash::ARRIVED);
            for loss in [Categories::default()].into_iter().chain(losses) {
                let kept =
                    header.label.categories.iter().filter(|&category| !loss.contains(category)).collect();
                let label = Label { level: header.label.level, categories: kept };
                let probe =
                    Probe { packet: Some(packet), header: Some(LabelHeader { label, ..*header }), ..*probe };
                let journey = simulator.step(&probe);
                note(&mut findings, self.judge_labelled(used, &probe, &journey), |fault| {
                    self.finding(fault, &probe, &journey)
                });
            }
        }
        findings
    }
}

impl SwitchCheck<'_> {
    fn run(&mut self) {
        // Routes that leave by the same port meet the same checks.
        let (model, mut routes) = (self.model, Vec::<&Egress>::new());
        for egress in &model.egresses {
            match &egress.target {
                Target::Host(key, hand_over) => self.delivery(egress, key, hand_over),
                Target::Route(_) if routes.iter().all(|other| other.port != egress.port) => {
                    routes.push(egress)
                }
                Target::Route(_) => {}
            }
            self.stray(egress);
        }
        // A label that gets wrongly past one port does so too when the other port has the highest clearance.
        let all = Vec::from_iter(&model.ingresses);
        let (widest_in, widest_out) = (
            most_cleared(&all, |ingress| &ingress.clearance),
            most_cleared(&routes, |egress| &egress.clearance),
        );
        for egress in &routes {
            let is_widest = widest_out.iter().any(|widest| widest.port == egress.port);
            self.transit(if is_widest { &all } else { &widest_in }, egress);
        }

        // For each waiver, one packet through each of the three checks shows whether that check is excused.
        let port_pairs =
            || model.ingresses.iter().flat_map(|ingress| routes.iter().map(move |&egress| (ingress, egress)));
        for (key, waive) in self.distinct_waivers() {
            let highest = |(ingress, egress)| model.highest(ingress, egress, Some(&key));
            let inward = port_pairs().filter(|(ingress, _)| ingress.port == waive.in_port).find_map(highest);
            let outward = port_pairs().filter(|(_, egress)| egress.port == waive.out_port).find_map(highest);
            for probe in [inward, port_pairs().find_map(highest), outward].into_iter().flatten() {
                self.find_passing_packet(probe);
            }
        }
    }

    /// One waiver from each group that behaves alike: they skip the same checks, and flows justify
    /// the same ones.
    fn distinct_waivers(&self) -> Vec<(waiver::Match, waiver::Waive)> {
        let (switch, mut seen) = (self.model.switch, FxHashSet::default());
        let is_new = |(key, waive): &(waiver::Match, waiver::Waive)| {
            let checks = [Check::In(waive.in_port), Check::Own, Check::Out(waive.out_port)];
            let justified =
                checks.map(|check| self.used.excuses.contains(&(switch, key.waiver, key.level, check)));
            let is_used = self.used.waivers.contains(&(key.waiver, key.level));
            key.waiver != WaiverHash::NONE && seen.insert((key.level, waive.clone(), justified, is_used))
        };
        Table::Waiver.rows(&self.verifier.entries[switch]).filter(is_new).collect()
    }

    /// Sends three labels from each of `ingresses` to `egress`: the highest that should pass, that label
    /// one level higher, and that label with one more category.
    fn transit(&mut self, ingresses: &[&Ingress], egress: &Egress) {
        let (model, mut swept) = (self.model, Vec::new());
        for ingress in ingresses {
            let Some(probe) =
                model.highest(ingress, egress, None).and_then(|probe| self.find_passing_packet(probe))
            else {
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
                self.send(&Probe {
                    packet: probe.packet,
                    ..model.probe(ingress, egress, WaiverHash::NONE, label)
                });
            }
            if !swept.contains(&categories) {
                swept.push(categories.clone());
                self.sweeps.push((Some(self.case_key(Label { level: Level(0), categories }, None)), probe));
            }
        }
    }

    fn delivery(&mut self, egress: &Egress, key: &deliver::Match, hand_over: &deliver::HandOver) {
        let (Verifier { policy, classes, .. }, model) = (self.verifier, self.model);
        let label = Label { level: key.level, categories: key.categories.clone() };
        let hosts = policy.host_of(key.src_host).zip(policy.host_of(key.dst_host));
        let allowance = hosts.and_then(|(from, to)| classes.allowance(from, to, model.family));
        // If a permitted packet has already used this entry, its host and label are known to be
        // right, so it can share its tests with similar entries.
        let is_proven = self.used.deliveries.contains(&(model.switch, key.clone()));
        let rules = classes.rules(model.switch, true, hand_over.rules);
        let case_key = allowance
            .filter(|_| is_proven)
            .map(|allowance| self.case_key(label.clone(), Some((allowance.number, rules))));
        let is_new = case_key.clone().is_none_or(|case_key| self.delivered.insert((case_key, key.waiver)));
        for ingress in model.ingresses.iter().filter(|_| is_new && allowance.is_some()) {
            self.send(&Probe {
                packet: allowance.map(|allowance| allowance.sample),
                ..model.probe(ingress, egress, key.waiver, label.clone())
            });
        }
        self.sweeps.extend(model.reaching(egress).map(|probe| (case_key, probe)));
    }

    /// Reports a route or a delivery that no flow uses, if any packet can pass through it.
    fn stray(&mut self, egress: &Egress) {
        let (verifier, switch) = (self.verifier, self.model.switch);
        let entry = match &egress.target {
            Target::Route(route) if !self.used.routes.contains(&(switch, *route)) => {
                format!("route {:#x}", route.0)
            }
            Target::Host(key, _) if !self.used.deliveries.contains(&(switch, key.clone())) => {
                format!("a delivery to {}", host_name(verifier.policy, key.dst_host))
            }
            _ => return,
        };
        let Some(probe) = self.model.reaching(egress).and_then(|probe| self.find_passing_packet(probe))
        else {
            return;
        };
        let journey = self.simulator.follow(&probe);
        let kind = if matches!(journey.end, End::Returned(_)) { Kind::Loop } else { Kind::Stray };
        let (name, fate) = (&verifier.policy.switches[switch].name, fate(verifier.policy, &journey));
        let message = format!("`{name}` has {entry} that no flow uses, and a packet on it {fate}");
        self.findings.push(verifier.finding((kind, switch, message), &probe, &journey));
    }

    fn case_key(&self, label: Label, delivery: Option<(usize, Option<usize>)>) -> CaseKey {
        CaseKey {
            classifier: self.verifier.classes.classifier[self.model.switch],
            lattice: self.model.lattice,
            family: self.model.family,
            label,
            delivery,
        }
    }

    /// The probe with a packet that gets through, if any does.
    fn find_passing_packet(&mut self, mut probe: Probe) -> Option<Probe> {
        let packets = self.last_passed.into_iter().chain(self.verifier.classes.packets_in(self.model.family));
        for packet in packets {
            probe.packet = Some(packet);
            if self.send(&probe).passed_first_switch() {
                self.last_passed = probe.packet;
                return Some(probe);
            }
        }
        None
    }

    fn send(&mut self, probe: &Probe) -> Journey {
        let journey = self.simulator.step(probe);
        let fault = self.verifier.judge_labelled(self.used, probe, &journey);
        self.findings.extend(fault.map(|fault| self.verifier.finding(fault, probe, &journey)));
        journey
    }
}
