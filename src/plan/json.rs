//! A plan flow by flow, as `plan --json` prints it.

use std::borrow::Cow;
use std::fmt;

use rayon::prelude::*;
use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::{Outcome, Plan, Solver};
use crate::policy::{Flow, IdVec, LinkId, Policy, Rate, Role};

pub(super) const VERSION: u32 = 1;
/// One thread writes this many flows at a time, and this many such batches are in memory at once.
const BATCH: usize = 128;
const BATCHES: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// On a compliant path.
    Routed,
    Conflict,
    OnDemand,
    Denied,
    NoPath,
    NoCapacity,
    Quarantined,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Routed => "routed",
            Self::Conflict => "conflict",
            Self::OnDemand => "on_demand",
            Self::Denied => "denied",
            Self::NoPath => "no_path",
            Self::NoCapacity => "no_capacity",
            Self::Quarantined => "quarantined",
        }
    }
}

/// How many flows have each status, and how good the plan is.
#[derive(Debug, Clone, Default, serde::Serialize)]
pub struct Summary {
    pub flows: usize,
    pub routed: usize,
    pub conflict: usize,
    pub on_demand: usize,
    pub denied: usize,
    pub no_path: usize,
    pub no_capacity: usize,
    pub quarantined: usize,
    pub refused_by_lattice: usize,
    pub upper_bound: usize,
    pub optimal: bool,
    pub solver: Solver,
}

impl Summary {
    /// The flows that have no path and are not waiting for a first packet.
    pub fn unrouted(&self) -> usize {
        self.flows - self.routed - self.conflict - self.on_demand
    }
}

impl Plan {
    pub fn status(&self, policy: &Policy, flow: &Flow) -> Status {
        let Some(pair) = flow.pair else { return Status::Denied };
        match &self.pairs[pair] {
            Outcome::Routed(path) if path.is_compliant(policy, pair) => Status::Routed,
            Outcome::Routed(_) => Status::Conflict,
            Outcome::OnDemand => Status::OnDemand,
            Outcome::NoPath => Status::NoPath,
            Outcome::NoCapacity => Status::NoCapacity,
            Outcome::Quarantined => Status::Quarantined,
        }
    }

    pub fn summary(&self, policy: &Policy) -> Summary {
        let mut summary = Summary {
            flows: policy.flows.len(),
            refused_by_lattice: policy.refused_by_lattice.len(),
            upper_bound: self.upper_bound,
            optimal: self.is_optimal,
            solver: self.solver,
            ..Summary::default()
        };
        for flow in policy.flows.values() {
            *match self.status(policy, flow) {
                Status::Routed => &mut summary.routed,
                Status::Conflict => &mut summary.conflict,
                Status::OnDemand => &mut summary.on_demand,
                Status::Denied => &mut summary.denied,
                Status::NoPath => &mut summary.no_path,
                Status::NoCapacity => &mut summary.no_capacity,
                Status::Quarantined => &mut summary.quarantined,
            } += 1;
        }
        summary
    }
}

/// Describes a few flows at a time, so that a large plan is never held twice.
#[derive(Debug)]
pub struct PlanJson<'a> {
    policy: &'a Policy,
    plan: &'a Plan,
    ends: IdVec<LinkId, [String; 2]>,
}

#[derive(Debug, serde::Serialize)]
pub struct FlowJson<'a> {
    pub name: Cow<'a, str>,
    pub subject: &'a str,
    pub object: &'a str,
    pub role: Role,
    pub level: &'a str,
    /// The level that the path needs, where that is lower.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub declassified_to: Option<&'a str>,
    pub demand_bps: Rate,
    pub status: &'static str,
    /// From the subject to the object.
    pub path: Vec<&'a str>,
    /// The two ports of each link between switches, in the order of `path`.
    pub links: Vec<[&'a str; 2]>,
    pub conflicts: Vec<ConflictJson<'a>>,
    pub reason: Option<String>,
}

#[derive(Debug, serde::Serialize)]
pub struct ConflictJson<'a> {
    pub switch: &'a str,
    pub gap: u8,
}

impl<'a> PlanJson<'a> {
    pub fn new(policy: &'a Policy, plan: &'a Plan) -> Self {
        Self { policy, plan, ends: policy.links.map(|link| link.ends.map(|end| policy.port_name(end))) }
    }

    pub fn flows(&self) -> impl Iterator<Item = FlowJson<'_>> {
        self.policy.flows.values().map(|flow| self.flow(flow))
    }

    /// Each flow on a line of its own, after a comma.
    fn lines(&self, flows: &[Flow]) -> Option<String> {
        let mut text = Vec::with_capacity(400 * flows.len());
        for flow in flows {
            text.extend(b",\n    ");
            serde_json::to_writer(&mut text, &self.flow(flow)).ok()?;
        }
        String::from_utf8(text).ok()
    }

    fn flow(&self, flow: &Flow) -> FlowJson<'_> {
        let Self { policy, plan, .. } = *self;
        let level = policy.flow_label(flow).level;
        let path_level = flow.pair.map(|pair| policy.pairs[pair].label.level);
        let mut json = FlowJson {
            name: policy.flow_name(flow),
            subject: &policy.hosts[flow.subject].name,
            object: &policy.hosts[flow.object].name,
            role: flow.role,
            level: policy.lattice.level_name(level),
            declassified_to: path_level.filter(|&to| to < level).map(|to| policy.lattice.level_name(to)),
            demand_bps: policy.specs[flow.spec].demand,
            status: plan.status(policy, flow).name(),
            path: Vec::new(),
            links: Vec::new(),
            conflicts: Vec::new(),
            reason: match flow.pair {
                Some(pair) => plan.reason(policy, pair),
                None => policy.refusal(flow).map(|refusal| refusal.explain(policy)),
            },
        };
        if let Some(pair) = flow.pair
            && let Some(path) = plan.pairs[pair].path()
        {
            let is_forward = policy.pairs[pair].hosts[0] == flow.subject;
            let path = if is_forward { Cow::Borrowed(path) } else { Cow::Owned(path.reversed()) };
            let name = |switch| policy.switches[switch].name.as_str();
            let switches = path.switches.iter().map(|&switch| name(switch));
            json.path = [json.subject].into_iter().chain(switches).chain([json.object]).collect();
            json.links.extend(path.links.iter().zip(&path.switches).map(|(&link, &from)| {
                let [a, b] = self.ends[link].each_ref().map(String::as_str);
                if policy.links[link].ends[0].switch == from { [a, b] } else { [b, a] }
            }));
            let conflicts = path.conflicts(policy, pair);
            json.conflicts.extend(conflicts.map(|at| ConflictJson { switch: name(at.switch), gap: at.gap }));
        }
        json
    }
}

/// The JSON with a flow to a line, which suits `grep` and `diff`.
impl fmt::Display for PlanJson<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn line(value: &impl Serialize) -> Result<String, fmt::Error> {
            serde_json::to_string(value).map_err(|_| fmt::Error)
        }

        write!(f, "{{\n  \"version\": {VERSION},\n  \"flows\": [")?;
        let mut is_first = true;
        for flows in self.policy.flows.values().as_slice().chunks(BATCH * BATCHES) {
            for lines in flows.par_chunks(BATCH).map(|flows| self.lines(flows)).collect::<Vec<_>>() {
                let comma = usize::from(std::mem::take(&mut is_first));
                f.write_str(&lines.ok_or(fmt::Error)?[comma..])?;
            }
        }
        write!(f, "\n  ],\n  \"exceptions\": [")?;
        for (index, exception) in self.policy.each_exception().enumerate() {
            write!(f, "{}\n    {}", if index > 0 { "," } else { "" }, line(&exception)?)?;
        }
        write!(f, "\n  ],\n  \"summary\": {}\n}}\n", line(&self.plan.summary(self.policy))?)
    }
}

impl Serialize for PlanJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        struct Flows<'a>(&'a PlanJson<'a>);

        impl Serialize for Flows<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_seq(self.0.flows())
            }
        }

        let mut json = serializer.serialize_struct("Plan", 4)?;
        json.serialize_field("version", &VERSION)?;
        json.serialize_field("flows", &Flows(self))?;
        json.serialize_field("exceptions", &self.policy.exceptions())?;
        json.serialize_field("summary", &self.plan.summary(self.policy))?;
        json.end()
    }
}
