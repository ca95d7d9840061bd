//! `[[flows]]`, and the expansion of their globs.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::attributes::role;
use super::document::Document;
use super::groups::Groups;
use super::lattice::Names;
use super::reader::{Fields, Reader};
use super::selector::{Selector, Side};
use super::value::{Span, Value};
use super::{lint, lint_hosts};
use crate::policy::limits::MAX_FLOWS;
use crate::policy::spelling::node_name;
use crate::policy::{
    BackChannel, Categories, Category, Declassify, Flow, FlowId, FlowSpec, FlowSpecId, HostId, Id, IdVec,
    Policy, Role, keys,
};

/// A flow spec that is ready to expand.
struct Pending {
    spec: FlowSpecId,
    subjects: Side,
    objects: Side,
    role: Option<Role>,
    /// A list, since a set takes a bit for each category of the policy, and there may be millions of specs.
    only: Box<[Category]>,
    /// Whether a side is `*`, which asks for whatever the lattice permits.
    is_catch_all: bool,
    span: Span,
}

pub fn read(reader: &mut Reader, top: &Document, names: &Names, groups: &Groups, policy: &mut Policy) {
    let with_packets =
        policy.lattice.traffic.protocols().flat_map(|(_, bands)| bands).map(|band| band.category);
    let transport: Categories = with_packets.chain([Category::TCP, Category::UDP, Category::ICMP]).collect();
    let mut selector = Selector::new(policy, groups);
    let (mut specs, mut pending, mut name_spans, mut count) = (IdVec::default(), Vec::new(), Vec::new(), 0);

    top.each(reader, "flows", |reader, value| {
        let Some(fields) = reader.fields(value, "a flow", &keys::FLOW) else { return true };
        let sides = ["subject", "object"].map(|key| selector.select(reader, &fields, key));
        let is_whole = sides.iter().all(|side| !side.is_empty());
        let [subjects, objects] = sides.map(|side| if is_whole { selector.hosts(side) } else { Side::new() });
        let pairs = subjects.len() * objects.len()
            - subjects.iter().filter(|(host, _)| holds(&objects, *host)).count();
        count += pairs;
        if count > MAX_FLOWS {
            let message =
                format!("the flows up to here expand to {count}, more than the limit of {MAX_FLOWS}");
            reader.error(fields.span, message).help("narrow the globs");
            return false;
        }
        if pairs == 0 && is_whole {
            reader.error(fields.span.clone(), "the flow's subject and object are the same host");
        }
        let only = fields.get("only").map(|value| names.categories(reader, value));
        let spec = spec(reader, &fields, names, &transport, only.as_ref());
        name_spans.extend(fields.get("name").filter(|_| spec.name.is_some()).map(Value::span));
        let role = role(reader, &fields);
        pending.push(Pending {
            spec: specs.push(spec),
            subjects,
            objects,
            role,
            only: only.iter().flat_map(Categories::iter).collect(),
            is_catch_all: ["subject", "object"]
                .iter()
                .any(|key| fields.get(key).and_then(|value| value.as_str()).map(str::trim) == Some("*")),
            span: fields.span,
        });
        true
    });

    policy.specs = specs;
    check_names(reader, policy, &name_spans);
    if !reader.has_errors() {
        policy.index.pairs.reserve(pending.len());
        // Expand all specs before warning, since a later flow between the same hosts can permit
        // what an earlier one does not.
        let expanded: Vec<_> = pending.iter().map(|spec| expand(policy, spec)).collect();
        let services = lint::services(policy);
        for (spec, ranges) in pending.iter().zip(expanded) {
            warn(reader, policy, spec, ranges, &transport, &services);
        }
    }
}

/// Reports each name that an earlier flow has. `spans` holds the span of each name, in order.
fn check_names(reader: &mut Reader, policy: &Policy, spans: &[Span]) {
    let mut seen = FxHashMap::with_capacity_and_hasher(spans.len(), Default::default());
    for (name, span) in policy.specs.values().filter_map(|spec| spec.name.as_deref()).zip(spans) {
        if let Some(other) = seen.insert(name, span) {
            let help = format!("it is also used on {}", reader.cite(other, span));
            reader.error(span.clone(), format!("the flow name `{name}` is used twice")).help(help);
        }
    }
}

fn holds(side: &Side, host: HostId) -> bool {
    side.binary_search_by_key(&host, |&(host, _)| host).is_ok()
}

fn spec(
    reader: &mut Reader,
    fields: &Fields,
    names: &Names,
    transport: &Categories,
    only: Option<&Categories>,
) -> FlowSpec {
    let name = fields.get("name").and_then(|value| {
        let name = node_name(reader.string(value)?).into_owned();
        reader.name(value.span(), &name);
        Some(name)
    });
    let mut excluded = only.map(|only| transport.without(only)).unwrap_or_default();
    for value in fields.items("except") {
        match names.category(reader, &value) {
            Some(category) if transport.contains(category) => excluded.insert(category),
            // Excluding this category would have no effect, so accepting it would suggest a
            // restriction that does not exist.
            Some(_) => reader.expected(&value, "a category of protocols or ports").unwrap_or(()),
            None => {}
        }
    }
    let channels = BackChannel::ALL.map(|channel| (channel.name(), channel));
    let declassify = fields.get("declassify").and_then(|value| {
        let fields = reader.fields(value, "`declassify`", &keys::DECLASSIFY)?;
        let reason = fields.require(reader, "reason").and_then(|value| {
            let reason = reader.string(value)?;
            if reason.is_empty() {
                reader.error(value.span(), "`declassify` needs a reason that says what protects the flow");
            }
            Some(reason.to_owned())
        });
        let to = fields.require(reader, "to").and_then(|value| names.level(reader, value));
        Some(Declassify { to: to?, reason: reason? })
    });
    let limit = fields.get("limit").and_then(|value| {
        let limit = reader.rate(value)?;
        if limit.0 >= 8 { Some(limit) } else { reader.expected(value, "a rate of at least 8bps") }
    });
    FlowSpec {
        name,
        limit,
        demand: fields.get("demand").and_then(|value| reader.rate(value)).unwrap_or_default(),
        excluded,
        back_channel: fields
            .get("back_channel")
            .and_then(|value| reader.choice(value, "back channel", &channels))
            .unwrap_or_default(),
        declassify,
        on_demand: fields.flag(reader, "on_demand"),
        line: reader.line(&fields.span),
    }
}

/// Expands a spec, and returns the ranges that its flows take in `flows` and in `refused_by_lattice`.
fn expand(policy: &mut Policy, pending: &Pending) -> [Range<usize>; 2] {
    let (first, first_refused) = (policy.flows.len(), policy.refused_by_lattice.len());
    for &(subject, subject_named) in &pending.subjects {
        for &(object, object_named) in pending.objects.iter().filter(|&&(object, _)| object != subject) {
            let role = pending.role.unwrap_or(policy.hosts[object].role);
            if (subject_named && object_named)
                || role.allows(&policy.hosts[subject].label, &policy.hosts[object].label)
            {
                policy.add_flow(pending.spec, subject, object, role);
            } else {
                policy.refused_by_lattice.push(Flow {
                    spec: pending.spec,
                    subject,
                    object,
                    role,
                    pair: None,
                });
            }
        }
    }
    [first..policy.flows.len(), first_refused..policy.refused_by_lattice.len()]
}

fn warn(
    reader: &mut Reader,
    policy: &Policy,
    pending: &Pending,
    [flows, refused]: [Range<usize>; 2],
    transport: &Categories,
    services: &[lint::Service],
) {
    let flows = || flows.clone().map(|index| &policy.flows[FlowId::new(index)]);
    let none_has = |category| flows().all(|flow| !policy.flow_label(flow).categories.contains(category));
    let excluded = &policy.specs[pending.spec].excluded;
    let warning = if let Some(refusal) =
        flows().filter(|flow| flow.pair.is_none()).find_map(|flow| policy.refusal(flow))
    {
        format!("the flow is denied: {}", refusal.explain(policy))
    } else if flows().next().is_none() {
        "the lattice refuses every pair of this flow".to_owned()
    } else if none_has(Category::IP) {
        "the flow permits no packet, because its label lacks `IP`".to_owned()
    } else if let Some(category) = pending.only.iter().copied().find(|&category| none_has(category)) {
        format!("`only` names `{}`, which the flow's label lacks", policy.lattice.category_name(category))
    } else if transport.iter().all(|category| excluded.contains(category) || none_has(category)) {
        "the flow permits no packet, because it has no category of protocols or ports".to_owned()
    } else {
        let refused = if pending.is_catch_all { &[] } else { &policy.refused_by_lattice[refused] };
        lint::left_out(reader, policy, &pending.span, flows(), refused);
        lint_hosts::families(reader, policy, &pending.span, flows());
        lint::unrequested_services(reader, policy, &pending.span, flows(), services, &pending.only);
        return;
    };
    reader.warning(pending.span.clone(), warning);
}
