//! The HTML page: the drawing, and the plan as JSON for the page's script to show.

use askama::Template;
use ipnet::IpNet;
use serde::Serialize;
use serde_json::{Value, json};

use super::Report;
use super::columns::column;
use super::drawing::Drawing;
use super::palette::Swatch;
use crate::plan::Outcome;
use crate::policy::{Flow, FlowId, HostId, Id, Level, Policy};

#[derive(Template)]
#[template(path = "report/page.html")]
pub struct Page {
    drawing: Drawing,
    network: String,
    flows: String,
}

impl Page {
    pub fn new(report: &Report) -> Self {
        Self { drawing: Drawing::new(report), network: inert(&network(report)), flows: inert(&flows(report)) }
    }
}

/// JSON with no `<`, so that nothing in it can end the element that holds it.
fn inert(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default().replace('<', "\\u003c")
}

/// Hosts, links and rules are given by their index.
fn flows(report @ Report { policy, plan, .. }: &Report) -> Value {
    let flows = || policy.flows.values();
    let level = |flow: &Flow| policy.flow_label(flow).level.0;
    let reason = |flow: &Flow| match flow.pair {
        Some(pair) => plan.reason(policy, pair),
        None => policy.refusal(flow).map(|refusal| refusal.explain(policy)),
    };
    let columns = json!({
        "rule": column(flows().map(|flow| flow.spec.index())),
        "subject": column(flows().map(|flow| flow.subject.index())),
        "object": column(flows().map(|flow| flow.object.index())),
        "role": column(flows().map(|flow| flow.role)),
        "level": column(flows().map(level)),
        // The level that the path needs, which `declassify` may have lowered.
        "needs": column(flows().map(|flow| flow.pair.map_or(level(flow), |pair| policy.pairs[pair].label.level.0))),
        "categories": column(flows().map(|flow| policy.lattice.list(&policy.flow_categories(flow)))),
        "status": column(flows().map(|flow| plan.status(policy, flow).name())),
        "reason": column(flows().map(reason)),
        "links": column(flows().map(|flow| links(report, flow))),
        "reach": column(policy.flows.ids().map(|flow| reach(report, flow))),
    });
    json!({ "length": policy.flows.len(), "columns": columns })
}

/// The links of a flow's path from its subject to its object, if it has a path.
fn links(Report { policy, plan, .. }: &Report, flow: &Flow) -> Option<Vec<usize>> {
    let pair = flow.pair?;
    let mut links: Vec<_> = plan.pairs[pair].path()?.links.iter().map(|link| link.index()).collect();
    if policy.pairs[pair].hosts[0] != flow.subject {
        links.reverse();
    }
    Some(links)
}

fn rules(policy: &Policy) -> Value {
    let rules = || policy.specs.values();
    let columns = json!({
        "name": column(rules().map(|rule| &rule.name)),
        "demand": column(rules().map(|rule| rule.demand)),
        "limit": column(rules().map(|rule| policy.limit_of(rule))),
        "backChannel": column(rules().map(|rule| rule.back_channel.name())),
        "line": column(rules().map(|rule| rule.line)),
        "file": column(rules().map(|rule| policy.file_of(rule.line))),
    });
    json!({ "length": policy.specs.len(), "columns": columns })
}

fn network(Report { policy, marks, .. }: &Report) -> Value {
    let (lattice, all) = (&policy.lattice, policy.lattice.all_categories());
    let levels = lattice.levels.iter().zip(0..=u8::MAX).map(|(name, level)| {
        let Swatch { rank, fill, ink } = Swatch::of(lattice, Level(level));
        json!({ "name": name, "rank": rank, "fill": fill, "ink": ink })
    });
    let switches = policy.switches.iter().map(|(id, switch)| {
        json!({
            "name": switch.name,
            "level": switch.clearance.level.0,
            "categories": (switch.clearance.categories != all).then(|| lattice.list(&switch.clearance.categories)),
            "quarantined": switch.quarantined,
            "conflicts": marks.conflicts[id],
            "upgrade": marks.upgrades.get(&id).map(|level| level.0),
            "line": switch.line,
            "file": policy.file_of(switch.line),
        })
    });
    let texts = |nets: &[IpNet]| nets.iter().map(IpNet::to_string).collect::<Vec<_>>();
    let hosts = policy.hosts.values().map(|host| {
        json!({
            "name": host.name,
            "level": host.label.level.0,
            "categories": lattice.list(&host.label.categories),
            "quarantined": host.quarantined,
            "addresses": texts(&host.addresses),
            "prefixes": texts(&host.prefixes),
            "vlan": host.vlan,
            "dhcp": host.dhcp,
            "connections": host.connections,
            "switch": host.at.switch.index(),
            "port": host.at.port,
            "line": host.line,
            "file": policy.file_of(host.line),
        })
    });
    let links = policy.links.iter().map(|(id, link)| {
        json!({
            "name": policy.link_name(id),
            "ends": link.ends.map(|end| end.switch.index()),
            "capacity": link.capacity,
            "load": marks.loads[id],
            "full": marks.is_full[id],
            "line": link.line,
            "file": policy.file_of(link.line),
        })
    });
    json!({
        "levels": levels.collect::<Vec<_>>(),
        "switches": switches.collect::<Vec<_>>(),
        "hosts": hosts.collect::<Vec<_>>(),
        "links": links.collect::<Vec<_>>(),
        "rules": rules(policy),
        "stateful": policy.stateful,
        "refused": policy.refused_by_lattice.len(),
        "exceptions": policy.exceptions(),
    })
}

/// What gets through from the subject to the object and back, over all their flows. Only the first flow of
/// a pair has it, and a direction in which the policy permits no packet has `None`.
fn reach(Report { policy, plan, .. }: &Report, id: FlowId) -> [Option<&'static str>; 2] {
    let Flow { subject, object, pair, .. } = policy.flows[id];
    let Some(pair) = pair.filter(|&pair| policy.pairs[pair].flows[0] == id) else { return [None; 2] };
    let passes = |[from, to]: [HostId; 2]| {
        let kind = match plan.pairs[pair] {
            Outcome::Routed(_) | Outcome::OnDemand if policy.may_send_data(from, to) => return Some("data"),
            Outcome::Routed(_) | Outcome::OnDemand => "control",
            _ => "unrouted",
        };
        policy.may_send(from, to).then_some(kind)
    };
    [[subject, object], [object, subject]].map(passes)
}
