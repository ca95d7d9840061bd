//! The HTML page: the drawing, and the plan as JSON for the page's script to show.

use askama::Template;
use serde::Serialize;
use serde_json::json;

use super::Report;
use super::drawing::Drawing;
use super::palette::Swatch;
use crate::plan::Outcome;
use crate::policy::{Flow, HostId, Id, Level, Policy, Role};

#[derive(Template)]
#[template(path = "report/page.html")]
pub struct Page {
    drawing: Drawing,
    network: String,
    flows: String,
}

/// Hosts, switches, links and rules are given by their index.
#[derive(Serialize)]
struct FlowRow {
    rule: usize,
    subject: usize,
    object: usize,
    role: Role,
    level: u8,
    /// The level that the path needs, which `declassify` may have lowered.
    needs: u8,
    categories: String,
    status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
    /// From the subject to the object.
    switches: Vec<usize>,
    links: Vec<usize>,
}

impl Page {
    pub fn new(report: &Report) -> Self {
        let flows: Vec<_> = report.policy.flows.values().map(|flow| FlowRow::new(report, flow)).collect();
        Self { drawing: Drawing::new(report), network: inert(&network(report)), flows: inert(&flows) }
    }
}

/// JSON with no `<`, so that nothing in it can end the element that holds it.
fn inert(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default().replace('<', "\\u003c")
}

impl FlowRow {
    fn new(Report { policy, plan, .. }: &Report, flow: &Flow) -> Self {
        let level = policy.flow_label(flow).level.0;
        let mut row = Self {
            rule: flow.spec.index(),
            subject: flow.subject.index(),
            object: flow.object.index(),
            role: flow.role,
            level,
            needs: flow.pair.map_or(level, |pair| policy.pairs[pair].label.level.0),
            categories: policy.lattice.list(&policy.flow_categories(flow)),
            status: plan.status(policy, flow).name(),
            reason: match flow.pair {
                Some(pair) => plan.reason(policy, pair),
                None => policy.refusal(flow).map(|refusal| refusal.explain(policy)),
            },
            switches: Vec::new(),
            links: Vec::new(),
        };
        if let Some((pair, path)) = flow.pair.and_then(|pair| Some((pair, plan.pairs[pair].path()?))) {
            let path =
                if policy.pairs[pair].hosts[0] == flow.subject { path.clone() } else { path.reversed() };
            row.switches = path.switches.into_iter().map(Id::index).collect();
            row.links = path.links.into_iter().map(Id::index).collect();
        }
        row
    }
}

fn network(report @ Report { policy, marks, .. }: &Report) -> serde_json::Value {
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
        })
    });
    let hosts = policy.hosts.values().map(|host| {
        json!({
            "name": host.name,
            "level": host.label.level.0,
            "categories": lattice.list(&host.label.categories),
            "quarantined": host.quarantined,
            "ip": host.ip(),
            "connections": host.connections,
            "switch": host.at.switch.index(),
            "port": host.at.port,
            "line": host.line,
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
        })
    });
    let rules = policy.specs.values().map(|rule| {
        json!({ "name": rule.name, "demand": rule.demand, "limit": policy.limit_of(rule), "backChannel": rule.back_channel.name(), "line": rule.line })
    });
    json!({
        "levels": levels.collect::<Vec<_>>(),
        "switches": switches.collect::<Vec<_>>(),
        "hosts": hosts.collect::<Vec<_>>(),
        "links": links.collect::<Vec<_>>(),
        "rules": rules.collect::<Vec<_>>(),
        "reach": reach(report),
        "stateful": policy.stateful,
        "refused": policy.refused_by_lattice.len(),
        "exceptions": policy.exceptions(),
    })
}

/// Each sender and receiver between which the policy permits any packet, and what gets through.
fn reach(Report { policy, plan, .. }: &Report) -> Vec<(usize, usize, &'static str)> {
    fn passes(policy: &Policy, outcome: &Outcome, [from, to]: [HostId; 2]) -> Option<&'static str> {
        let kind = match outcome {
            Outcome::Routed(_) | Outcome::OnDemand if policy.may_send_data(from, to) => return Some("data"),
            Outcome::Routed(_) | Outcome::OnDemand => "control",
            _ => "unrouted",
        };
        policy.may_send(from, to).then_some(kind)
    }
    let directions = policy.pairs.iter().flat_map(|(id, pair)| {
        let [a, b] = pair.hosts;
        [(id, [a, b]), (id, [b, a])]
    });
    directions
        .filter_map(|(pair, hosts)| {
            Some((hosts[0].index(), hosts[1].index(), passes(policy, &plan.pairs[pair], hosts)?))
        })
        .collect()
}
