//! A network as a file describes it, and its conversion to a topology that is valid in a policy.

mod flows;
mod hosts;
mod names;
mod ports;

use std::collections::HashSet;
use std::net::IpAddr;

use ipnet::IpNet;

use super::notes::{Note, Notes};
use super::{ReadError, Span};
use crate::generate::{self, Topology};
use crate::policy::{MAX_NODES, Mac, Port, Rate};

/// Not yet validated: names may repeat, ports may be missing, and a link may join any two nodes.
#[derive(Default)]
pub struct RawTopology {
    pub switches: Vec<Switch>,
    pub hosts: Vec<Host>,
    /// Links without port numbers get free ports in this order.
    pub links: Vec<Link>,
    pub demands: Vec<Demand>,
    pub notes: Notes,
}

pub struct Switch {
    pub name: String,
    /// The TCP port of its P4Runtime server, which is on the loopback address.
    pub grpc_port: Option<u16>,
    pub device_id: Option<u64>,
}

pub struct Host {
    pub name: String,
    /// What the host's first link does not say itself is taken from here.
    pub addresses: Addresses,
    span: Span,
}

/// The addresses of one network interface of a host.
#[derive(Clone, Default)]
pub struct Addresses {
    pub ips: Vec<IpNet>,
    pub mac: Option<Mac>,
    pub gateways: Vec<IpAddr>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Node {
    Switch(usize),
    Host(usize),
    /// Something that a policy has no place for, such as a management network. A link to it still
    /// occupies a port.
    External(&'static str),
}

#[derive(Clone)]
pub struct End {
    pub node: Node,
    /// Only a switch's port matters.
    pub port: Option<Port>,
    /// Only a host's addresses matter.
    pub addresses: Addresses,
}

pub struct Link {
    pub ends: [End; 2],
    pub capacity: Option<Rate>,
    pub span: Span,
}

/// An entry of a traffic matrix.
pub struct Demand {
    /// The indices of the switches where the traffic enters and leaves.
    pub ends: [usize; 2],
    pub rate: Rate,
}

impl From<Node> for End {
    fn from(node: Node) -> Self {
        Self { node, port: None, addresses: Addresses::default() }
    }
}

impl Link {
    pub fn new(nodes: [Node; 2], span: Span) -> Self {
        Self { ends: nodes.map(End::from), capacity: None, span }
    }

    pub fn nodes(&self) -> [Node; 2] {
        [self.ends[0].node, self.ends[1].node]
    }

    /// The indices of the host and the switch, if the link joins one of each.
    pub fn host(&self) -> Option<(usize, usize)> {
        match self.nodes() {
            [Node::Host(host), Node::Switch(switch)] | [Node::Switch(switch), Node::Host(host)] => {
                Some((host, switch))
            }
            _ => None,
        }
    }

    /// The end at the host, of a link for which [`Self::host`] finds one.
    pub fn host_end(&mut self) -> &mut End {
        &mut self.ends[usize::from(matches!(self.ends[1].node, Node::Host(_)))]
    }
}

impl RawTopology {
    pub fn add_switch(&mut self, name: &str, span: Span) -> Result<Node, ReadError> {
        self.check_node_limit(&span)?;
        self.switches.push(Switch { name: name.to_owned(), grpc_port: None, device_id: None });
        Ok(Node::Switch(self.switches.len() - 1))
    }

    pub fn add_host(&mut self, name: &str, span: Span) -> Result<Node, ReadError> {
        self.check_node_limit(&span)?;
        self.hosts.push(Host { name: name.to_owned(), addresses: Addresses::default(), span });
        Ok(Node::Host(self.hosts.len() - 1))
    }

    fn check_node_limit(&self, span: &Span) -> Result<(), ReadError> {
        if self.switches.len() + self.hosts.len() < MAX_NODES {
            return Ok(());
        }
        Err(ReadError::new(span.clone(), format!("the file has more nodes than the limit of {MAX_NODES}")))
    }

    pub fn name(&self, node: Node) -> &str {
        match node {
            Node::Switch(switch) => &self.switches[switch].name,
            Node::Host(host) => &self.hosts[host].name,
            Node::External(name) => name,
        }
    }

    pub fn link_name(&self, link: &Link) -> String {
        link.nodes().map(|node| self.name(node)).join(" - ")
    }

    pub fn sort_links_by<K: Ord>(&mut self, key: impl Fn(&Self, &Link) -> K) {
        let mut links = std::mem::take(&mut self.links);
        links.sort_by_cached_key(|link| key(self, link));
        self.links = links;
    }

    pub fn finish(mut self) -> Result<(Topology, Vec<Note>), ReadError> {
        if self.switches.is_empty() {
            let empty = ReadError::new(0..0, "the file describes no switch");
            return Err(match self.hosts.len() {
                0 => empty,
                _ => empty.help("every node was taken for a host"),
            });
        }
        let first_added = self.hosts.len();
        self.give_each_link_its_own_host()?;
        self.make_names_unique(first_added);
        let mut topology = Topology::default();
        for switch in &self.switches {
            let id = topology.add_switch(&switch.name);
            topology.switches[id].grpc_port = switch.grpc_port;
            topology.switches[id].device_id = switch.device_id;
        }
        let ports = self.assign_ports(&mut topology)?;

        let (mut attachments, mut linked) = (vec![None; self.hosts.len()], HashSet::new());
        for (link, ends) in self.links.iter().zip(ports) {
            let what = match (link.host(), ends) {
                (Some((host, _)), [Some(at), _] | [_, Some(at)]) => {
                    attachments[host] = Some(at);
                    linked.insert(at.switch);
                    let Some(_) = link.capacity else { continue };
                    "left out the speeds of links to hosts"
                }
                (_, [Some(a), Some(b)]) if a.switch == b.switch => "left out self-loops",
                (_, [Some(a), Some(b)]) => {
                    topology.links.push(generate::Link { ends: [a, b], capacity: link.capacity });
                    linked.extend([a.switch, b.switch]);
                    let None = link.capacity else { continue };
                    "found no speed, and set no capacity, for"
                }
                _ if matches!(link.nodes(), [Node::Host(_), Node::Host(_)]) => {
                    "left out links between two hosts"
                }
                _ => "left out links that lead out of the network",
            };
            self.notes.add(what, self.link_name(link));
        }
        for (_, switch) in topology.switches.iter().filter(|(id, _)| !linked.contains(id)) {
            self.notes.add("kept switches that have no link", &switch.name);
        }
        self.add_hosts(&mut topology, &attachments)?;
        self.add_flows(&mut topology)?;
        Ok((topology, self.notes.finish()))
    }
}
