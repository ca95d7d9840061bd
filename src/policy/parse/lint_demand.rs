//! The warning that on-demand pairs can signal to each other through a link's capacity.

use std::collections::HashMap;

use super::reader::Reader;
use crate::policy::{Conflicts, Label, Link, Pair, Policy, Rate};

/// The pairs of one label that reserve capacity.
struct Demand<'a> {
    total: Rate,
    on_demand: Option<&'a Pair>,
}

/// Warns once, of the first link that on-demand pairs of two labels may use and that has no room for all.
pub fn check(reader: &mut Reader, policy: &Policy) {
    if !policy.pairs.values().any(|pair| pair.on_demand && pair.demand.0 > 0) {
        return;
    }
    let mut by_label = HashMap::<&Label, Demand>::new();
    for pair in policy.pairs.values().filter(|pair| pair.demand.0 > 0) {
        let demand = by_label.entry(&pair.label).or_insert(Demand { total: Rate(0), on_demand: None });
        demand.total = demand.total.saturating_add(pair.demand);
        demand.on_demand = demand.on_demand.or(pair.on_demand.then_some(pair));
    }
    let rivals = |link: &Link| {
        let capacity = link.capacity?;
        let users =
            by_label.iter().filter(|(label, _)| may_cross(policy, label, link)).map(|(_, demand)| demand);
        let total = users.clone().fold(Rate(0), |total, demand| total.saturating_add(demand.total));
        let mut rivals = Vec::from_iter(users.filter_map(|demand| Some(demand.on_demand?.flows[0])));
        rivals.sort();
        rivals.first_chunk::<2>().copied().filter(|_| total > capacity)
    };
    if let Some((link, flows)) = policy.links.values().find_map(|link| Some((link, rivals(link)?))) {
        let [one, other] = flows.map(|flow| policy.flow_name(&policy.flows[flow]));
        let [near, far] = link.ends.map(|end| policy.port_name(end));
        reader
            .warning_on(
                link.line,
                format!("on-demand flows of different labels, such as `{one}` and `{other}`, can compete for link {near} - {far}"),
            )
            .help("one can then signal to the other by taking the capacity: give the link room for all, or route them in advance");
    }
}

fn may_cross(policy: &Policy, label: &Label, link: &Link) -> bool {
    link.ends.iter().all(|end| {
        let clearance = &policy.switches[end.switch].clearance;
        label.categories.is_subset(&clearance.categories)
            && (label.level <= clearance.level || policy.routing.conflicts == Conflicts::Minimize)
    })
}
