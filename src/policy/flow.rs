//! Flows, access control (equations 1 to 3), and the pairs of hosts that share a path.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::{Categories, FlowId, FlowSpecId, HostId, Label, Level, Line, PairId, Policy, Rate};

/// Which way information goes, named for the object's part in it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// From the object to the subject.
    Provider,
    /// From the subject to the object.
    Receiver,
    #[default]
    Both,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Provider, Self::Receiver, Self::Both];

    pub fn name(self) -> &'static str {
        match self {
            Self::Provider => "provider",
            Self::Receiver => "receiver",
            Self::Both => "both",
        }
    }

    /// Equations 1 to 3: the side that gets information must dominate the side that gives it.
    pub fn allows(self, subject: &Label, object: &Label) -> bool {
        match self {
            Self::Provider => subject.dominates(object),
            Self::Receiver => object.dominates(subject),
            Self::Both => subject == object,
        }
    }
}

/// What may travel in the reverse direction of a one-way flow, from least to most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum BackChannel {
    None,
    /// TCP segments without payload.
    #[default]
    Control,
    Open,
}

impl BackChannel {
    pub const ALL: [Self; 3] = [Self::Control, Self::None, Self::Open];

    /// `Control` passes nothing but TCP.
    pub fn for_protocol(self, protocol: super::Protocol) -> Self {
        if self == Self::Control && protocol != super::Protocol::TCP { Self::None } else { self }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Control => "control",
            Self::Open => "open",
        }
    }
}

/// The settings of one `[[flows]]` table, shared by every flow that it expands to.
#[derive(Debug, Clone)]
pub struct FlowSpec {
    pub name: Option<String>,
    pub demand: Rate,
    pub limit: Option<Rate>,
    /// The categories that `only` and `except` take away.
    pub excluded: Categories,
    pub back_channel: BackChannel,
    pub declassify: Option<Declassify>,
    pub on_demand: bool,
    pub line: Line,
}

/// A lower level that is enough for the switches on a flow's path, and the reason why that is safe.
#[derive(Debug, Clone)]
pub struct Declassify {
    pub to: Level,
    pub reason: String,
}

#[derive(Debug, Clone, Copy)]
pub struct Flow {
    pub spec: FlowSpecId,
    pub subject: HostId,
    pub object: HostId,
    pub role: Role,
    /// `None` if access control denies the flow.
    pub pair: Option<PairId>,
}

impl Flow {
    /// The host whose label the flow carries: `orig` of equation 10.
    pub fn origin(&self) -> HostId {
        if self.role == Role::Receiver { self.subject } else { self.object }
    }

    /// The other host, whose label dominates the origin's.
    pub fn recipient(&self) -> HostId {
        if self.role == Role::Receiver { self.object } else { self.subject }
    }

    /// Whether `sender`'s packets travel in the direction of the information, and not on the back channel.
    pub fn gives(&self, sender: HostId) -> bool {
        self.role == Role::Both || sender == self.origin()
    }
}

/// The permitted flows between two hosts, which share one path.
#[derive(Debug, Clone)]
pub struct Pair {
    /// The subject and the object of the first flow.
    pub hosts: [HostId; 2],
    pub flows: SmallVec<[FlowId; 2]>,
    /// The label that every switch on the path must dominate. It is the lower host's label.
    /// `declassify` lowers its level only as far as all the pair's flows allow.
    pub label: Label,
    pub demand: Rate,
    /// Whether all the flows wait for a first packet.
    pub on_demand: bool,
}

/// Why access control denies a flow.
#[derive(Debug, Clone, Copy)]
pub struct Refusal {
    pub from: HostId,
    /// The host that does not dominate `from`.
    pub to: HostId,
}

impl Refusal {
    pub fn explain(self, policy: &Policy) -> String {
        let (from, to, lattice) = (&policy.hosts[self.from], &policy.hosts[self.to], &policy.lattice);
        let shortfall = if to.label.level < from.label.level {
            format!(
                "{} is below {}",
                lattice.level_name(to.label.level),
                lattice.level_name(from.label.level)
            )
        } else {
            format!(
                "`{}` lacks {}",
                to.name,
                lattice.list(&from.label.categories.without(&to.label.categories))
            )
        };
        format!("information may not flow from `{}` to `{}`: {shortfall}", from.name, to.name)
    }
}

impl Policy {
    /// The name of its flow spec, or else `subject->object`.
    pub fn flow_name(&self, flow: &Flow) -> Cow<'_, str> {
        match &self.specs[flow.spec].name {
            Some(name) => name.into(),
            None => format!("{}->{}", self.hosts[flow.subject].name, self.hosts[flow.object].name).into(),
        }
    }

    pub fn flow_label(&self, flow: &Flow) -> &Label {
        &self.hosts[flow.origin()].label
    }

    /// The categories that the flow's packets may use.
    pub fn flow_categories(&self, flow: &Flow) -> Categories {
        self.flow_label(flow).categories.without(&self.specs[flow.spec].excluded)
    }

    /// The rate to which each direction of a pair is held. A switch cannot tell the pair's flows apart,
    /// so it is the sum of their limits, with each `[[flows]]` table counted once.
    pub fn limit(&self, pair: &Pair) -> Option<Rate> {
        let mut specs: SmallVec<[_; 2]> = pair.flows.iter().map(|&flow| self.flows[flow].spec).collect();
        specs.dedup();
        specs.into_iter().filter_map(|spec| self.limit_of(&self.specs[spec])).reduce(Rate::saturating_add)
    }

    pub fn has_limits(&self) -> bool {
        self.specs.values().any(|spec| self.limit_of(spec).is_some())
    }

    pub fn limit_of(&self, spec: &FlowSpec) -> Option<Rate> {
        spec.limit.or((self.routing.police && spec.demand.0 > 0).then_some(spec.demand))
    }

    /// Why access control denies the flow, if it does.
    pub fn refusal(&self, flow: &Flow) -> Option<Refusal> {
        [(flow.object, flow.subject), (flow.subject, flow.object)]
            .into_iter()
            .find(|&(from, to)| flow.gives(from) && !self.hosts[to].label.dominates(&self.hosts[from].label))
            .map(|(from, to)| Refusal { from, to })
    }

    /// Adds a flow, and joins it to its pair if access control permits it.
    pub(super) fn add_flow(&mut self, spec: FlowSpecId, subject: HostId, object: HostId, role: Role) {
        let flow = Flow { spec, subject, object, role, pair: None };
        let id = self.flows.push(flow);
        let key = (subject.min(object), subject.max(object));
        if self.refusal(&flow).is_some() {
            self.index.denied.entry(key).or_insert(id);
            return;
        }
        let (spec, label) = (&self.specs[spec], &self.hosts[flow.origin()].label);
        let level = spec.declassify.as_ref().map_or(label.level, |declassify| declassify.to.min(label.level));
        let pair = *self.index.pairs.entry(key).or_insert_with(|| {
            self.pairs.push(Pair {
                hosts: [subject, object],
                flows: SmallVec::new(),
                label: Label { level, categories: label.categories.clone() },
                demand: Rate(0),
                on_demand: true,
            })
        });
        self.flows[id].pair = Some(pair);
        let pair = &mut self.pairs[pair];
        pair.flows.push(id);
        pair.label.level = pair.label.level.max(level);
        pair.demand = pair.demand.saturating_add(spec.demand);
        pair.on_demand &= spec.on_demand;
    }
}
