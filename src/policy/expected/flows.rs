//! Which way a flow carries information, and what the flows between two hosts ask of their path.

use crate::policy::{Flow, FlowSpec, HostId, Label, Pair, Policy, Role};

/// Whether the flow is meant to carry information from `sender`. If not, that host has only the back channel.
pub fn carries_from(flow: &Flow, sender: HostId) -> bool {
    match flow.role {
        Role::Provider => sender == flow.object,
        Role::Receiver => sender == flow.subject,
        Role::Both => true,
    }
}

/// Equation 10: a flow has the label of the host that its information comes from.
pub fn label_of<'a>(policy: &'a Policy, flow: &Flow) -> &'a Label {
    let source = if carries_from(flow, flow.object) { flow.object } else { flow.subject };
    &policy.hosts[source].label
}

/// The label with which a pair's packets travel: the lowest that is enough for each of its flows.
pub fn path_label(policy: &Policy, pair: &Pair) -> Label {
    let mut label = Label::default();
    for &flow in &pair.flows {
        let flow = &policy.flows[flow];
        let own = label_of(policy, flow);
        let needed = match &policy.specs[flow.spec].declassify {
            Some(declassify) if declassify.to < own.level => declassify.to,
            _ => own.level,
        };
        label.level = label.level.max(needed);
        // Every permitted flow between two hosts has the categories of the lower one.
        if label.categories.is_empty() {
            label.categories = own.categories.clone();
        }
    }
    label
}

fn specs<'a>(policy: &'a Policy, pair: &Pair) -> impl Iterator<Item = &'a FlowSpec> {
    pair.flows.iter().map(|&flow| &policy.specs[policy.flows[flow].spec])
}

/// The bits a second that the pair takes on each link of its path.
pub fn demand(policy: &Policy, pair: &Pair) -> u64 {
    specs(policy, pair).map(|spec| spec.demand.0).fold(0, u64::saturating_add)
}

/// Whether the pair gets its path only at its first packet.
pub fn is_on_demand(policy: &Policy, pair: &Pair) -> bool {
    specs(policy, pair).all(|spec| spec.on_demand)
}
