//! The packets that one host may send another: the union of what their flows permit.

use std::collections::BTreeMap;

use crate::pipeline::entry::record;
use crate::pipeline::{Action, ActionRecord, Record, RulesName, Values};
use crate::policy::{BackChannel, Band, Categories, Category, HostId, Pair, Policy, Protocol, Traffic};

record!(Match { rules: RulesName, fragment: bool, opens: bool, empty: bool, destination: Categories });
record!(Permit = "permit" { sources: Categories });

/// What one flow lets one of its hosts send.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Grant {
    is_subject: bool,
    /// Otherwise only TCP segments without payload.
    data: bool,
    categories: Categories,
}

/// What `sender` gets from the flows of its pair, in a form that is equal for equal terms.
pub fn grants(policy: &Policy, pair: &Pair, sender: HostId) -> Vec<Grant> {
    let mut grants: Vec<_> = (pair.flows.iter().map(|&flow| &policy.flows[flow]))
        .filter_map(|flow| {
            let channel =
                if flow.gives(sender) { BackChannel::Open } else { policy.rules[flow.rule].back_channel };
            let categories = policy.flow_categories(flow);
            (channel != BackChannel::None && categories.contains(Category::IP)).then(|| Grant {
                is_subject: sender == flow.subject,
                data: channel == BackChannel::Open,
                categories,
            })
        })
        .collect();
    grants.sort_unstable();
    grants.dedup();
    grants
}

/// The flags `fragment`, `opens` and `empty`, and the destination's categories.
type Class = (bool, bool, bool, Categories);

/// The name and the entries of the union of `grants`, or `None` if it permits nothing.
pub fn rows(traffic: &Traffic, grants: &[Grant]) -> Option<(RulesName, Vec<(Match, Permit)>)> {
    let mut sources = BTreeMap::<Class, Categories>::new();
    for (protocol, bands) in traffic.protocols() {
        let all = traffic.categories(protocol);
        for grant in grants {
            for (class, more) in
                grant.whole_packets(protocol, bands, &all).into_iter().chain(grant.fragments(protocol, &all))
            {
                let union = sources.entry(class).or_default();
                *union = union.union(&more);
            }
        }
    }
    let row = |rules, ((fragment, opens, empty, destination), sources): (&Class, &Categories)| {
        let key = Match {
            rules,
            fragment: *fragment,
            opens: *opens,
            empty: *empty,
            destination: destination.clone(),
        };
        (key, Permit { sources: sources.clone() })
    };
    let unnamed = sources.iter().map(|entry| row(RulesName(0), entry));
    let unnamed: Vec<(Values, Action)> = unnamed.map(|(key, permit)| (key.pack(), permit.action())).collect();
    let name = RulesName::of(&unnamed);
    (!sources.is_empty()).then(|| (name, sources.iter().map(|entry| row(name, entry)).collect()))
}

impl Grant {
    fn whole_packets(
        &self,
        protocol: Protocol,
        bands: &[Band],
        all: &Categories,
    ) -> Vec<(Class, Categories)> {
        let has_ports = matches!(protocol, Protocol::TCP | Protocol::UDP);
        let held: Categories = all.iter().filter(|&category| self.categories.contains(category)).collect();
        // The subject's own port needs no category unless it falls in a defined one.
        let at_subject: Categories =
            held.iter().chain(protocol.plain_category().filter(|_| has_ports)).collect();
        let (sources, destinations) =
            if self.is_subject { (&at_subject, &held) } else { (&held, &at_subject) };

        let mut classes = Vec::new();
        for band in bands.iter().filter(|band| !held.is_empty() && destinations.contains(band.category)) {
            let destination = Categories::from_iter([band.category]);
            let sources = if has_ports { sources } else { &destination };
            for (opens, empty) in kinds(protocol, band) {
                if (self.is_subject || !opens) && (self.data || empty) {
                    classes.push(((false, opens, empty, destination.clone()), sources.clone()));
                }
            }
        }
        classes
    }

    /// A fragment passes only where every packet of its protocol would.
    fn fragments(&self, protocol: Protocol, all: &Categories) -> Option<(Class, Categories)> {
        let could_open = matches!(protocol, Protocol::TCP | Protocol::ICMP);
        (self.data && all.is_subset(&self.categories) && (self.is_subject || !could_open))
            .then(|| ((true, false, false, all.clone()), all.clone()))
    }
}

/// The values of `opens` and `empty` that packets in a band can have.
fn kinds(protocol: Protocol, band: &Band) -> Vec<(bool, bool)> {
    const ECHO_REQUEST: u16 = 8;
    let types = band.ports.start() >> 8..=band.ports.end() >> 8;
    match protocol {
        Protocol::TCP => vec![(false, false), (false, true), (true, false), (true, true)],
        Protocol::ICMP if types == (ECHO_REQUEST..=ECHO_REQUEST) => vec![(true, false)],
        Protocol::ICMP if types.contains(&ECHO_REQUEST) => vec![(false, false), (true, false)],
        _ => vec![(false, false)],
    }
}
