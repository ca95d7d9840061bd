//! Generated or imported topologies, which can be given random levels, flows and capacities and then be
//! written as a policy file. The paper's experiments run on these.

mod experiment;
mod fat_tree;
mod paper;
mod random;
mod render;

use std::collections::BTreeSet;
use std::net::IpAddr;

pub use experiment::{Experiment, Results, Shares};
pub use fat_tree::{MAX_K, fat_tree};
use ipnet::IpNet;
pub use paper::published;
pub use random::{Rates, Seed};

use crate::files::MAX_POLICY;
use crate::policy::{
    HostId, IdVec, Level, MAX_FLOWS, MAX_NODES, Mac, Port, Problems, Rate, Role, Routing, SwitchId,
    SwitchPort,
};

/// A network that [`Display`](std::fmt::Display) prints as a commented policy. Names may contain any
/// character, but must be distinct.
#[derive(Debug, Clone, Default)]
pub struct Topology {
    /// The comments at the top of the file.
    pub header: Vec<String>,
    pub routing: Routing,
    pub switches: IdVec<SwitchId, Switch>,
    pub hosts: IdVec<HostId, Host>,
    pub links: Vec<Link>,
    pub flows: Vec<Flow>,
}

#[derive(Debug, Clone)]
pub struct Switch {
    pub name: String,
    pub level: Level,
    /// The TCP port of its P4Runtime server on the loopback address, unless it is the default.
    pub grpc_port: Option<u16>,
    pub device_id: Option<u64>,
    taken: BTreeSet<Port>,
}

#[derive(Debug, Clone)]
pub struct Host {
    pub name: String,
    pub at: SwitchPort,
    /// The addresses with their prefix lengths. A host without any gets a free address in 10.0.0.0/8.
    pub ips: Vec<IpNet>,
    pub mac: Option<Mac>,
    pub gateways: Vec<IpAddr>,
    pub level: Level,
}

#[derive(Debug, Clone)]
pub struct Link {
    pub ends: [SwitchPort; 2],
    pub capacity: Option<Rate>,
}

#[derive(Debug, Clone)]
pub struct Flow {
    pub subject: HostId,
    pub object: HostId,
    pub role: Role,
    pub demand: Rate,
}

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum GenerateError {
    #[error("switch `{0}` needs more than the {last} ports that a switch can have", last = Port::LAST)]
    NoFreePort(String),
    #[error("{0} hosts and switches are more than the limit of {MAX_NODES}")]
    TooManyNodes(usize),
    #[error("cannot draw {wanted} flows: {hosts} hosts allow at most {most}")]
    #[diagnostic(help("each flow joins a different pair of hosts, and a policy holds at most {MAX_FLOWS}"))]
    TooManyFlows { wanted: usize, hosts: usize, most: usize },
    #[error("the policy would be larger than the limit of {} MiB", MAX_POLICY >> 20)]
    TooLarge,
    #[error(transparent)]
    #[diagnostic(transparent)]
    Invalid(#[from] Problems),
}

impl Host {
    pub fn new(name: impl Into<String>, at: SwitchPort) -> Self {
        Self { name: name.into(), at, ips: Vec::new(), mac: None, gateways: Vec::new(), level: Level(0) }
    }

    /// The MAC address that the host has in the policy, if its own addresses decide it.
    pub fn effective_mac(&self) -> Option<Mac> {
        self.mac.or_else(|| self.ips.iter().map(IpNet::addr).min_by_key(IpAddr::is_ipv6).map(Mac::of_host))
    }
}

impl Topology {
    pub fn add_switch(&mut self, name: impl Into<String>) -> SwitchId {
        let (name, taken) = (name.into(), BTreeSet::new());
        self.switches.push(Switch { name, level: Level(0), grpc_port: None, device_id: None, taken })
    }

    /// Reserves `port`. Returns `None` if it is already in use or is not a data port.
    pub fn take_port(&mut self, switch: SwitchId, port: Port) -> Option<SwitchPort> {
        let is_free = (Port(1)..=Port::LAST).contains(&port) && self.switches[switch].taken.insert(port);
        is_free.then_some(SwitchPort { switch, port })
    }

    /// Reserves the lowest free port.
    pub fn free_port(&mut self, switch: SwitchId) -> Result<SwitchPort, GenerateError> {
        (1..=Port::LAST.0)
            .find_map(|port| self.take_port(switch, Port(port)))
            .ok_or_else(|| GenerateError::NoFreePort(self.switches[switch].name.clone()))
    }

    /// Joins two switches by their lowest free ports.
    pub fn connect(&mut self, a: SwitchId, b: SwitchId, capacity: Option<Rate>) -> Result<(), GenerateError> {
        let ends = [self.free_port(a)?, self.free_port(b)?];
        self.links.push(Link { ends, capacity });
        Ok(())
    }

    /// Gives each switch that has no host one, named `h1`, `h2` and so on where those names are free.
    pub fn add_hosts(&mut self) -> Result<(), GenerateError> {
        let names = self.switches.values().map(|switch| switch.name.clone());
        let taken: BTreeSet<_> = names.chain(self.hosts.values().map(|host| host.name.clone())).collect();
        let free_names = (1usize..).map(|number| format!("h{number}")).filter(|name| !taken.contains(name));
        let served: BTreeSet<_> = self.hosts.values().map(|host| host.at.switch).collect();
        for (switch, name) in self.switches.ids().filter(|switch| !served.contains(switch)).zip(free_names) {
            let at = self.free_port(switch)?;
            self.hosts.push(Host::new(name, at));
        }
        Ok(())
    }

    /// The text of the policy file, or an error if it would exceed the limit on nodes or file size.
    pub fn to_policy(&self) -> Result<String, GenerateError> {
        let nodes = self.switches.len() + self.hosts.len();
        if nodes > MAX_NODES {
            return Err(GenerateError::TooManyNodes(nodes));
        }
        Some(self.to_string()).filter(|text| text.len() as u64 <= MAX_POLICY).ok_or(GenerateError::TooLarge)
    }
}
