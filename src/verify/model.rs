//! A model of one switch, read from its entries: where a labelled packet can enter and leave, and
//! the clearances on the way.
//!
//! The model only chooses the packets to send, and judges nothing. A clearance that passes a label
//! also passes every lower one. So if any label gets through wrongly, the highest label that the
//! entries allow does too.

use rustc_hash::FxHashMap;

use super::addresses::{addresses_of, placeholders};
use crate::packet::{Addresses, Probe};
use crate::pipeline::tables::{clearance, deliver, forward, waiver};
use crate::pipeline::wire::LabelHeader;
use crate::pipeline::{Entries, LatticeHash, PairHash, RouteHash, Table, WaiverHash};
use crate::policy::access::has_categories;
use crate::policy::{Family, HostUid, Label, Level, Policy, Port, SwitchId, SwitchPort};

/// How one switch treats the labels that carry one lattice hash, on packets of one family.
pub struct SwitchModel {
    pub switch: SwitchId,
    pub lattice: LatticeHash,
    pub family: Family,
    pub ingresses: Vec<Ingress>,
    pub egresses: Vec<Egress>,
    waivers: FxHashMap<waiver::Match, waiver::Waive>,
    own: Label,
}

/// A port that accepts labels.
pub struct Ingress {
    pub port: Port,
    pub clearance: Label,
}

pub struct Egress {
    pub port: Port,
    pub target: Target,
    addresses: Addresses,
    pub clearance: Label,
}

pub enum Target {
    Route(RouteHash),
    Host(deliver::Match, deliver::HandOver),
}

fn clearances(table: Table, entries: &Entries) -> impl Iterator<Item = (clearance::Match, Label)> {
    table.rows::<_, clearance::Cleared>(entries).map(|(key, cleared)| (key, cleared.into()))
}

fn is_switch(key: &clearance::Match) -> bool {
    key.vlan.is_none() && key.host == HostUid::NONE
}

/// One port for each clearance that no other port's is above.
pub fn most_cleared<'a, T>(ports: &[&'a T], clearance: impl Fn(&T) -> &Label) -> Vec<&'a T> {
    let covers = |high: &T, low: &T| {
        clearance(high).level >= clearance(low).level && has_categories(clearance(high), clearance(low))
    };
    let mut chosen = Vec::<&T>::new();
    for &port in ports {
        if !chosen.iter().any(|other| covers(other, port)) {
            chosen.retain(|other| !covers(port, other));
            chosen.push(port);
        }
    }
    chosen
}

impl SwitchModel {
    pub fn all(policy: &Policy, switch: SwitchId, entries: &Entries) -> impl Iterator<Item = Self> {
        let own =
            clearances(Table::OwnClearance, entries).filter(|(key, _)| key.port == Port(0) && is_switch(key));
        own.flat_map(move |(key, own)| {
            policy
                .families()
                .iter()
                .map(move |&family| Self::new(policy, switch, entries, (key.lattice, family), own.clone()))
        })
    }

    fn new(
        policy: &Policy,
        switch: SwitchId,
        entries: &Entries,
        (lattice, family): (LatticeHash, Family),
        own: Label,
    ) -> Self {
        let ingresses = clearances(Table::SourceClearance, entries)
            .filter(|(key, _)| key.lattice == lattice && is_switch(key))
            .map(|(key, clearance)| Ingress { port: key.port, clearance });
        let next: FxHashMap<_, _> = clearances(Table::NextClearance, entries).collect();
        let egress = |port, vlan, host, addresses, target| {
            Some(Egress {
                port,
                target,
                addresses,
                clearance: next.get(&clearance::Match { lattice, port, vlan, host })?.clone(),
            })
        };
        let routes = (Table::Forward.rows::<forward::Match, forward::PassOn>(entries))
            .filter(|(key, _)| key.route != RouteHash::ARRIVED)
            .filter_map(|(key, pass_on)| {
                egress(pass_on.port, None, HostUid::NONE, placeholders(family), Target::Route(key.route))
            });
        let hosts = Table::Deliver.entries(entries).filter_map(|(key, action)| {
            let key = key.of(Table::Deliver).filter(|key: &deliver::Match| key.lattice == lattice)?;
            let (hand_over, addresses) = action.get::<deliver::HandOver>().zip(addresses_of(
                policy,
                key.src_host,
                key.dst_host,
                family,
            ))?;
            egress(hand_over.port, hand_over.vlan, key.dst_host, addresses, Target::Host(key, hand_over))
        });
        let (ingresses, egresses) = (ingresses.collect(), routes.chain(hosts).collect());
        Self {
            switch,
            lattice,
            family,
            ingresses,
            egresses,
            waivers: Table::Waiver.rows(entries).collect(),
            own,
        }
    }

    /// A probe with the highest label that the entries let pass from `ingress` to `egress`, if any
    /// passes. The caller fills in its packet. If `egress` is a delivery, the label and the waiver
    /// are those in its key.
    pub fn highest(
        &self,
        ingress: &Ingress,
        egress: &Egress,
        waiver: Option<&waiver::Match>,
    ) -> Option<Probe> {
        let (waiver, categories) = match &egress.target {
            Target::Route(_) => (waiver.cloned(), None),
            Target::Host(key, _) => {
                (Some(waiver::Match { waiver: key.waiver, level: key.level }), Some(&key.categories))
            }
        };
        let waive = waiver.as_ref().and_then(|waiver| self.waivers.get(waiver));
        let checks = [
            (&ingress.clearance, waive.is_some_and(|waive| waive.in_port == ingress.port)),
            (&self.own, waive.is_some_and(|waive| waive.here)),
            (&egress.clearance, waive.is_some_and(|waive| waive.out_port == egress.port)),
        ];
        let ceiling = checks
            .iter()
            .filter(|(_, waived)| !waived)
            .map(|(label, _)| label.level)
            .min()
            .unwrap_or(Level(u8::MAX));
        let (name, level) = waiver.map_or((WaiverHash::NONE, ceiling), |key| (key.waiver, key.level));
        let is_shared = |&category: &_| checks.iter().all(|(label, _)| label.categories.contains(category));
        let categories =
            categories.cloned().unwrap_or_else(|| self.own.categories.iter().filter(is_shared).collect());
        let fits = level <= ceiling && categories.iter().all(|category| is_shared(&category));
        fits.then(|| self.probe(ingress, egress, name, Label { level, categories }))
    }

    pub fn probe(&self, ingress: &Ingress, egress: &Egress, waiver: WaiverHash, label: Label) -> Probe {
        let (route, pair) = match &egress.target {
            Target::Route(route) => (*route, PairHash(0)),
            Target::Host(key, _) => (RouteHash::ARRIVED, key.pair),
        };
        let header = LabelHeader { lattice: self.lattice, label, pair, waiver, route, links_left: u16::MAX };
        let at = SwitchPort { switch: self.switch, port: ingress.port };
        Probe { header: Some(header), ..Probe::bare(at, egress.addresses, None) }
    }

    /// A probe that the entries let reach `egress` from some ingress, without a waiver if that is possible.
    pub fn reaching(&self, egress: &Egress) -> Option<Probe> {
        let lent = self.waivers.keys().filter(|_| matches!(egress.target, Target::Route(_)));
        let mut waivers = [None].into_iter().chain(lent.map(Some));
        waivers.find_map(|waiver| {
            self.ingresses.iter().find_map(|ingress| self.highest(ingress, egress, waiver))
        })
    }
}
