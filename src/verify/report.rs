//! The result of `verify`, and the wording of its findings.

use serde::Serialize;

use super::journey::{End, Journey};
use super::{Probe, Verifier};
use crate::packet::vlan_of;
use crate::pipeline::wire::LabelHeader;
use crate::policy::{
    Categories, Exception, HostId, HostUid, Label, Lattice, Peer, Policy, SwitchId, SwitchPort,
};
use crate::proto::hexadecimal;

#[derive(Debug, Serialize)]
pub struct Report {
    /// Whether every switch was checked, with no findings.
    pub verified: bool,
    pub switches: usize,
    pub entries: usize,
    /// The kinds of IP packet that the policy or the tables tell apart.
    pub classes: usize,
    pub packets: usize,
    /// The pairs of hosts whose packets arrive.
    pub pairs: usize,
    /// The gravest first.
    pub findings: Vec<Finding>,
    pub conflicts: Vec<Conflict>,
    pub unrouted: Vec<Unrouted>,
    pub exceptions: Vec<Exception>,
    /// The switches whose entries could not be read.
    pub unchecked: Vec<String>,
}

impl Report {
    /// Marks switches as unchecked. They could not be read and were simulated with the desired entries, so
    /// `Lost` and `Stray` findings at them say nothing about the real switches and are removed.
    pub fn leave_out(&mut self, switches: Vec<String>) {
        self.findings.retain(|finding| {
            !(matches!(finding.kind, Kind::Lost | Kind::Stray) && switches.contains(&finding.at))
        });
        self.verified &= switches.is_empty();
        self.unchecked = switches;
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A packet that the policy forbids gets past a switch, or a packet reaches the wrong host.
    Leak,
    /// A switch is shown a packet that it is not cleared for.
    LowSwitch,
    /// A switch accepts an address or a label from someone who may not use it.
    Forgery,
    /// A packet travels under a label that is not its own.
    Mislabelled,
    /// Two entries of equal priority match a packet, so its fate depends on the order of past writes.
    Ambiguous,
    Loop,
    /// A pair's rate or a host's partition for conversations is not what the policy says.
    Limit,
    /// A permitted packet does not arrive.
    Lost,
    /// The entries are not as the proofs of the program assume.
    Unsound,
    /// An entry passes packets, and no flow uses it.
    Stray,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Leak => "leak",
            Self::LowSwitch => "low switch",
            Self::Forgery => "forgery",
            Self::Mislabelled => "mislabelled",
            Self::Ambiguous => "ambiguous",
            Self::Loop => "loop",
            Self::Limit => "limit",
            Self::Lost => "lost",
            Self::Unsound => "unsound",
            Self::Stray => "stray",
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub kind: Kind,
    /// The switch at which it shows.
    pub at: String,
    pub message: String,
    /// The port at which the packet enters, such as `s1:2`.
    pub enters: String,
    pub packet: String,
    /// The label that it enters with.
    pub label: Option<String>,
    /// Its bytes, in hexadecimal.
    pub frame: String,
    /// The switches that it went through.
    pub path: Vec<String>,
    #[serde(skip)]
    pub probe: Probe,
}

/// A switch below the level of a pair that crosses it, as `conflicts = "minimize"` allows.
#[derive(Debug, Serialize)]
pub struct Conflict {
    pub hosts: [String; 2],
    pub switch: String,
    pub gap: u8,
}

/// A permitted pair that has no route, and for a reason that the policy accepts.
#[derive(Debug, Serialize)]
pub struct Unrouted {
    pub hosts: [String; 2],
    pub why: Why,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Why {
    OnDemand,
    NoPath,
    NoCapacity,
    Quarantined,
}

/// A finding's kind, switch and message.
pub type Fault = (Kind, SwitchId, String);

impl Verifier<'_> {
    pub(super) fn finding(&self, (kind, at, message): Fault, probe: &Probe, journey: &Journey) -> Finding {
        let name = |switch: SwitchId| self.policy.switches[switch].name.clone();
        let label = |header: &LabelHeader| describe(&self.policy.lattice, &header.label);
        Finding {
            kind,
            at: name(at),
            message,
            enters: self.policy.port_name(probe.at),
            packet: probe.describe(),
            label: probe.header.as_ref().map(label),
            frame: hexadecimal(&probe.frame(self.network.width)),
            path: journey.hops.iter().map(|hop| name(hop.at.switch)).collect(),
            probe: probe.clone(),
        }
    }
}

/// Keeps the first finding of each kind.
pub fn note(findings: &mut Vec<Finding>, fault: Option<Fault>, finding: impl FnOnce(Fault) -> Finding) {
    findings.extend(fault.filter(|fault| findings.iter().all(|known| known.kind != fault.0)).map(finding));
}

/// The name of the host or switch that is plugged into a port.
pub fn party(policy: &Policy, at: SwitchPort) -> String {
    match policy.peer_at(at) {
        Some(Peer::Hosts) => names(policy, policy.hosts_at(at).iter().copied()),
        Some(Peer::Link(link)) => {
            format!("`{}`", policy.switches[policy.links[link].from(at.switch)[1].switch].name)
        }
        None => format!("the unused port {}", policy.port_name(at)),
    }
}

/// Whoever hears a frame that leaves by a port.
pub fn receivers(policy: &Policy, at: SwitchPort, frame: &[u8]) -> String {
    match (names(policy, policy.hosts_on(at, vlan_of(frame))), vlan_of(frame)) {
        (hosts, _) if !hosts.is_empty() => hosts,
        _ if policy.hosts_at(at).is_empty() => party(policy, at),
        (_, Some(vlan)) => format!("VLAN {vlan} of {}", policy.port_name(at)),
        (_, None) => format!("{} without a tag", policy.port_name(at)),
    }
}

fn names(policy: &Policy, hosts: impl Iterator<Item = HostId>) -> String {
    Vec::from_iter(hosts.map(|host| format!("`{}`", policy.hosts[host].name))).join(" and ")
}

/// For example ``reaches `desk` ``.
pub fn fate(policy: &Policy, journey: &Journey) -> String {
    let name = |switch: SwitchId| &policy.switches[switch].name;
    match journey.end {
        End::Left(at, ref frame) => format!("reaches {}", receivers(policy, at, frame)),
        End::Returned(switch) => format!("comes back to `{}`", name(switch)),
        End::Dropped(_) => format!("gets as far as `{}`", name(journey.last_switch())),
    }
}

/// A level's name, or its number if the entries hold a level that the policy does not define.
pub fn level_name(lattice: &Lattice, level: u8) -> String {
    lattice.levels.get(usize::from(level)).cloned().unwrap_or_else(|| format!("level {level}"))
}

pub fn category_names(lattice: &Lattice, categories: &Categories) -> Vec<String> {
    let name = |bit: u16| {
        lattice
            .categories
            .get(usize::from(bit))
            .map_or_else(|| format!("bit {bit}"), |(name, _)| name.clone())
    };
    categories.iter().map(|category| name(category.0)).collect()
}

pub fn describe(lattice: &Lattice, label: &Label) -> String {
    format!(
        "{} [{}]",
        level_name(lattice, label.level.0),
        category_names(lattice, &label.categories).join(", ")
    )
}

/// A host's name in backticks, or its id if the policy has no such host.
pub fn host_name(policy: &Policy, uid: HostUid) -> String {
    policy.name_of(uid).map_or_else(|| format!("the unknown host {uid}"), |name| format!("`{name}`"))
}
