//! What changes for the hosts between two planned policies. Hosts are matched by name.

mod hosts;

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;

pub use hosts::HostChange;

use crate::pipeline::{self, Collision};
use crate::plan::{self, Options, Outages, Outcome, Plan};
use crate::policy::access::{Context, Packet};
use crate::policy::{Exception, Family, HostId, Policy, Protocol, Switch};
use crate::rules::{Rules, Terms};
use crate::runtime::Routes;

type Planned<'a> = (&'a Policy, &'a Plan);

#[derive(Debug, Serialize)]
pub struct Difference {
    #[serde(flatten)]
    pub access: AccessChange,
    pub new_conflicts: Vec<Conflict>,
    pub resolved_conflicts: Vec<Conflict>,
    /// All of the new policy's exceptions.
    pub exceptions: Vec<Exception>,
    pub new_exceptions: Vec<Exception>,
    pub removed_exceptions: Vec<Exception>,
    pub switches: Vec<SwitchChange>,
    /// Absent if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub hosts: Vec<HostChange>,
}

#[derive(Debug, Default, Serialize)]
pub struct AccessChange {
    pub gained: Vec<Access>,
    pub lost: Vec<Access>,
}

/// A switch that is added or removed, or whose `grpc` or `device_id` changes.
#[derive(Debug, Serialize)]
pub struct SwitchChange {
    pub name: String,
    pub old: Option<Server>,
    pub new: Option<Server>,
}

#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct Server {
    pub grpc: String,
    pub device_id: u64,
}

#[derive(Debug, Serialize)]
pub struct Access {
    pub from: String,
    pub to: String,
    /// For example `SSH connections` or `UDP data`.
    pub packets: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Conflict {
    pub hosts: [String; 2],
    pub switch: String,
    pub gap: u8,
}

/// One packet that represents a range of ports which both policies treat uniformly.
struct Sample {
    packet: Packet,
    context: Context,
    port: u16,
    kind: &'static str,
}

impl Difference {
    /// Plans the new policy around the old one's routes, exactly as `apply` would find them.
    pub fn new(old: Planned, new: &Policy, planning: Options) -> Result<Self, Collision> {
        let installed = pipeline::compile(Rules::new(old.0, old.1))?;
        let installed = new.switches.map(|switch| old.0.switch_named(&switch.name).map(|id| &installed[id]));
        let keep = Routes::new(new, Outages::NONE, installed).valid();
        Ok(Self::between(old, (new, &plan::plan(new, &Options { keep, ..planning }))))
    }

    fn between(old: Planned, new: Planned) -> Self {
        let (before, after) = (conflicts(old), conflicts(new));
        let (were, are) = (old.0.exceptions(), new.0.exceptions());
        Self {
            access: AccessChange::new((old.0, Some(old.1)), (new.0, Some(new.1))),
            new_conflicts: after.difference(&before).cloned().collect(),
            resolved_conflicts: before.difference(&after).cloned().collect(),
            new_exceptions: only_in(&are, &were),
            removed_exceptions: only_in(&were, &are),
            exceptions: are,
            switches: switch_changes(old.0, new.0),
            hosts: hosts::changes(old.0, new.0),
        }
    }
}

/// An exception that has only moved to another line is the same exception.
fn only_in(these: &[Exception], those: &[Exception]) -> Vec<Exception> {
    let those: BTreeSet<_> = those.iter().map(|exception| &exception.message).collect();
    these.iter().filter(|exception| !those.contains(&exception.message)).cloned().collect()
}

fn switch_changes(old: &Policy, new: &Policy) -> Vec<SwitchChange> {
    let server = |policy: &Policy, name| {
        let switch = &policy.switches[policy.switch_named(name)?];
        Some(Server { grpc: switch.grpc.clone(), device_id: switch.device_id })
    };
    let added = new.switches.values().filter(|switch| old.switch_named(&switch.name).is_none());
    (old.switches.values().chain(added))
        .map(|Switch { name, .. }| SwitchChange {
            name: name.clone(),
            old: server(old, name),
            new: server(new, name),
        })
        .filter(|change| change.old != change.new)
        .collect()
}

impl AccessChange {
    /// What the policies permit, whether or not there is a path for it.
    pub fn permitted(old: &Policy, new: &Policy) -> Self {
        Self::new((old, None), (new, None))
    }

    fn new(old: (&Policy, Option<&Plan>), new: (&Policy, Option<&Plan>)) -> Self {
        let (mut difference, samples) = (Self::default(), samples(old.0, new.0));
        // Cache the result by terms, since most pairs have the same terms as many others.
        let mut known = HashMap::<[(Terms, Vec<Family>); 2], [Vec<String>; 2]>::new();
        for (from, to) in BTreeSet::from_iter(directions(old.0).chain(directions(new.0))) {
            let (was, is) = (Direction::find(old, from, to), Direction::find(new, from, to));
            let terms =
                [&was, &is].map(|direction| direction.as_ref().map(Direction::terms).unwrap_or_default());
            let [gained, lost] = known
                .entry(terms)
                .or_insert_with(|| [beyond(&is, &was, &samples), beyond(&was, &is, &samples)]);
            for (list, packets) in [(&mut difference.gained, gained), (&mut difference.lost, lost)] {
                if !packets.is_empty() {
                    list.push(Access { from: from.to_owned(), to: to.to_owned(), packets: packets.clone() });
                }
            }
        }
        difference
    }
}

fn directions(policy: &Policy) -> impl Iterator<Item = (&str, &str)> {
    let names = policy.pairs.values().map(|pair| pair.hosts.map(|host| policy.hosts[host].name.as_str()));
    names.flat_map(|[a, b]| [(a, b), (b, a)])
}

/// A sender and a receiver that have a path, or would be given one on demand.
struct Direction<'a> {
    policy: &'a Policy,
    from: HostId,
    to: HostId,
}

impl<'a> Direction<'a> {
    fn find((policy, plan): (&'a Policy, Option<&Plan>), from: &str, to: &str) -> Option<Self> {
        let (from, to) = policy.host_named(from).zip(policy.host_named(to))?;
        let pair = policy.pair_of(from, to).filter(|_| !policy.is_cut_off(from) && !policy.is_cut_off(to))?;
        plan.is_none_or(|plan| matches!(plan.pairs[pair], Outcome::Routed(_) | Outcome::OnDemand))
            .then_some(Self { policy, from, to })
    }

    /// All that decides which packets it permits.
    fn terms(&self) -> (Terms, Vec<Family>) {
        let families = self.policy.hosts[self.from].families_with(&self.policy.hosts[self.to]).collect();
        let pair = self.policy.pair_of(self.from, self.to);
        (
            pair.map(|pair| Terms::new(self.policy, &self.policy.pairs[pair], self.from)).unwrap_or_default(),
            families,
        )
    }

    fn permits(&self, sample: &Sample) -> bool {
        self.policy.permits_in(sample.context, self.from, self.to, sample.packet).is_ok()
    }

    /// Whether it permits the sample because of the sample's port. With state, a subject may send from
    /// any port, and that says nothing of the port's category.
    fn grants(&self, sample: &Sample) -> bool {
        let is_from_port =
            matches!(sample.packet, Packet::Tcp { dst, .. } | Packet::Udp { dst, .. } if dst != sample.port);
        let is_incidental = || is_from_port && self.policy.opens(self.from, self.to, sample.packet);
        self.permits(sample) && !(self.policy.stateful && is_incidental())
    }
}

/// The packets that `this` permits and `other` does not, named by the categories of `this`.
fn beyond(this: &Option<Direction>, other: &Option<Direction>, samples: &[Sample]) -> Vec<String> {
    let Some(this) = this else { return Vec::new() };
    let lattice = &this.policy.lattice;
    let only_here = samples
        .iter()
        .filter(|sample| this.grants(sample) && !other.as_ref().is_some_and(|other| other.permits(sample)));
    let found: BTreeSet<_> = only_here
        .filter_map(|sample| {
            Some((lattice.traffic.category(sample.packet.protocol(), sample.port)?, sample.kind))
        })
        .collect();
    let is_implied = |&&(category, kind): &&(_, _)| {
        let wider: &[_] = match kind {
            "acknowledgements" | "unasked data" => &["data"],
            "unasked acknowledgements" => &["acknowledgements", "unasked data", "data"],
            "unasked messages" => &["messages"],
            _ => &[],
        };
        wider.iter().any(|&kind| found.contains(&(category, kind)))
    };
    found
        .iter()
        .filter(|found| !is_implied(found))
        .map(|&(category, kind)| format!("{} {kind}", lattice.category_name(category)))
        .collect()
}

fn samples(old: &Policy, new: &Policy) -> Vec<Sample> {
    let traffics = [&old.lattice.traffic, &new.lattice.traffic];
    let starts = traffics
        .iter()
        .flat_map(|traffic| traffic.protocols())
        .flat_map(|(protocol, bands)| bands.iter().map(move |band| (protocol, *band.ports.start())));
    let icmpv6 = [0x8000, 0x8100].map(|port| (Protocol::ICMPV6, port));
    // Echo requests differ from the ICMP types on either side of them.
    let starts: BTreeSet<_> =
        starts.chain([(Protocol::ICMP, 0x0800), (Protocol::ICMP, 0x0900)]).chain(icmpv6).collect();
    let mut samples = Vec::new();
    for &(protocol, port) in &starts {
        let is_plain = |&&(other, port): &&(Protocol, u16)| {
            other == protocol
                && traffics
                    .iter()
                    .all(|traffic| traffic.category(protocol, port) == protocol.plain_category())
        };
        let client = starts.iter().find(is_plain).map_or(port, |&(_, port)| port);
        for (src, dst, context) in
            [(client, port, Context::OpenedBySender), (port, client, Context::OpenedByReceiver)]
        {
            let mut add = |packet, kind| {
                let is_answer = context == Context::OpenedByReceiver || kind == "messages";
                let context = if is_answer { Context::OpenedByReceiver } else { context };
                samples.push(Sample { packet, context, port, kind });
                let unasked = match kind {
                    "acknowledgements" => "unasked acknowledgements",
                    "data" => "unasked data",
                    "messages" => "unasked messages",
                    _ => return,
                };
                samples.extend(is_answer.then_some(Sample {
                    packet,
                    context: Context::Alone,
                    port,
                    kind: unasked,
                }));
            };
            for packet in Packet::all(protocol, src, dst) {
                match packet {
                    Packet::Tcp { opens: true, payload: false, .. } if dst == port => {
                        add(packet, "connections")
                    }
                    Packet::Tcp { opens: true, .. } => {}
                    Packet::Tcp { payload: false, .. } => add(packet, "acknowledgements"),
                    Packet::Icmp { .. } | Packet::Icmpv6 { .. } if dst != port => {}
                    Packet::Icmp { kind, .. } | Packet::Icmpv6 { kind, .. } => add(
                        packet,
                        if protocol.echo_request() == Some(kind) { "requests" } else { "messages" },
                    ),
                    _ => add(packet, "data"),
                }
            }
        }
    }
    samples
}

fn conflicts((policy, plan): Planned) -> BTreeSet<Conflict> {
    let mut found = BTreeSet::new();
    for (pair, path) in plan.pairs.iter().filter_map(|(pair, outcome)| Some((pair, outcome.path()?))) {
        for conflict in path.conflicts(policy, pair) {
            let mut hosts = policy.pairs[pair].hosts.map(|host| policy.hosts[host].name.clone());
            hosts.sort();
            found.insert(Conflict {
                hosts,
                switch: policy.switches[conflict.switch].name.clone(),
                gap: conflict.gap,
            });
        }
    }
    found
}
