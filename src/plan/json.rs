//! A plan as `plan --json` prints it.

use std::borrow::Cow;

use serde::Serialize;

use super::{Outcome, Plan};
use crate::policy::{Flow, Policy, Rate, Role};

#[derive(Debug, Serialize)]
pub struct PlanJson<'a> {
    version: u32,
    flows: Vec<FlowJson<'a>>,
}

#[derive(Debug, Serialize)]
struct FlowJson<'a> {
    name: Cow<'a, str>,
    subject: &'a str,
    object: &'a str,
    role: Role,
    level: &'a str,
    demand_bps: Rate,
    status: &'static str,
    path: Vec<&'a str>,
    reason: Option<String>,
}

impl<'a> PlanJson<'a> {
    pub fn new(policy: &'a Policy, plan: &Plan) -> Self {
        Self {
            version: 1,
            flows: policy.flows.values().map(|flow| FlowJson::new(policy, plan, flow)).collect(),
        }
    }
}

impl<'a> FlowJson<'a> {
    fn new(policy: &'a Policy, plan: &Plan, flow: &Flow) -> Self {
        let [subject, object] = [flow.subject, flow.object].map(|host| policy.hosts[host].name.as_str());
        let mut path = Vec::new();
        let status = match flow.pair.map(|pair| (pair, &plan.pairs[pair])) {
            None => "denied",
            Some((pair, Outcome::Routed(route))) => {
                path.extend(route.switches.iter().map(|&switch| policy.switches[switch].name.as_str()));
                if policy.pairs[pair].hosts[0] != flow.subject {
                    path.reverse();
                }
                path = [&[subject], &path[..], &[object]].concat();
                "routed"
            }
            Some((_, Outcome::OnDemand)) => "on_demand",
            Some((_, Outcome::NoPath)) => "no_path",
            Some((_, Outcome::NoCapacity)) => "no_capacity",
            Some((_, Outcome::Quarantined)) => "quarantined",
        };
        let reason = match flow.pair {
            Some(pair) => plan.reason(policy, pair),
            None => policy.refusal(flow).map(|refusal| refusal.explain(policy)),
        };
        let level = policy.lattice.level_name(policy.flow_label(flow).level);
        let demand_bps = policy.rules[flow.rule].demand;
        Self {
            name: policy.flow_name(flow),
            subject,
            object,
            role: flow.role,
            level,
            demand_bps,
            status,
            path,
            reason,
        }
    }
}
