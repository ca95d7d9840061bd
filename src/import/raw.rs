//! A network as a file describes it, and its conversion to a topology that is valid in a policy.

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

use unicode_normalization::UnicodeNormalization;

use super::notes::{Note, Notes};
use super::{ReadError, Span, sanitize_name};
use crate::generate::{self, Topology};
use crate::policy::{Id, Interface, MAX_NODES, Mac, Port, Rate, SwitchId, SwitchPort};

/// Not yet validated: names may repeat, ports may be missing, and a link may join any two nodes.
#[derive(Default)]
pub struct RawTopology {
    /// The name of each switch.
    pub switches: Vec<String>,
    pub hosts: Vec<Host>,
    /// Links without port numbers get free ports in this order.
    pub links: Vec<Link>,
    pub notes: Notes,
}

pub struct Host {
    pub name: String,
    pub address: Option<Interface>,
    pub mac: Option<Mac>,
    pub gateway: Option<Ipv4Addr>,
    span: Span,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Node {
    Switch(usize),
    Host(usize),
}

#[derive(Clone, Copy)]
pub struct End {
    pub node: Node,
    pub port: Option<Port>,
}

pub struct Link {
    pub ends: [End; 2],
    pub capacity: Option<Rate>,
    pub span: Span,
}

impl Link {
    /// The indices of the host and the switch, if the link joins one of each.
    pub fn host(&self) -> Option<(usize, usize)> {
        match self.ends.map(|end| end.node) {
            [Node::Host(host), Node::Switch(switch)] | [Node::Switch(switch), Node::Host(host)] => {
                Some((host, switch))
            }
            _ => None,
        }
    }
}

impl RawTopology {
    pub fn add_switch(&mut self, name: &str, span: Span) -> Result<Node, ReadError> {
        self.check_node_limit(&span)?;
        self.switches.push(name.to_owned());
        Ok(Node::Switch(self.switches.len() - 1))
    }

    pub fn add_host(&mut self, name: &str, span: Span) -> Result<Node, ReadError> {
        self.check_node_limit(&span)?;
        self.hosts.push(Host { name: name.to_owned(), address: None, mac: None, gateway: None, span });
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
            Node::Switch(switch) => &self.switches[switch],
            Node::Host(host) => &self.hosts[host].name,
        }
    }

    pub fn link_name(&self, link: &Link) -> String {
        link.ends.map(|end| self.name(end.node)).join(" - ")
    }

    pub fn sort_links_by<K: Ord>(&mut self, key: impl Fn(&Self, &Link) -> K) {
        let mut links = std::mem::take(&mut self.links);
        links.sort_by_cached_key(|link| key(self, link));
        self.links = links;
    }

    /// The index of each attached host, with that of the first switch that it is linked to.
    pub fn attachments(&self) -> Vec<(usize, usize)> {
        let mut seen = HashSet::new();
        self.links.iter().filter_map(Link::host).filter(|&(host, _)| seen.insert(host)).collect()
    }

    pub fn finish(mut self) -> Result<(Topology, Vec<Note>), ReadError> {
        if self.switches.is_empty() {
            return Err(ReadError::new(0..0, "the file describes no switch"));
        }
        self.make_names_unique();
        let mut topology = Topology::default();
        self.switches.iter().for_each(|name| _ = topology.add_switch(name));
        let ports = self.assign_ports(&mut topology)?;

        let (mut attached, mut linked) = (HashMap::new(), HashSet::new());
        for (link, ends) in self.links.iter().zip(ports) {
            let what = match (link.host(), ends) {
                (Some((host, _)), _) if attached.contains_key(&host) => "left out the further links of hosts",
                (Some((host, _)), [Some(at), _] | [_, Some(at)]) => {
                    attached.insert(host, at);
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
                _ => "left out links between two hosts",
            };
            self.notes.add(what, self.link_name(link));
        }
        for (_, switch) in topology.switches.iter().filter(|(id, _)| !linked.contains(id)) {
            self.notes.add("kept switches that have no link", &switch.name);
        }
        self.add_hosts(&mut topology, &attached)?;
        Ok((topology, self.notes.finish()))
    }

    /// Makes every name valid and unique. Where names repeat, the first node keeps its name.
    fn make_names_unique(&mut self) {
        let switches = self.switches.iter_mut();
        let names: Vec<_> = switches.chain(self.hosts.iter_mut().map(|host| &mut host.name)).collect();
        let wanted: Vec<_> = names
            .iter()
            .map(|name| Some(sanitize_name(name)).filter(|name| !name.is_empty()).unwrap_or("node".into()))
            .collect();
        let reserved: HashSet<_> = wanted.iter().collect();
        let mut uses = HashMap::new();
        for (name, wanted) in names.into_iter().zip(&wanted) {
            let number = uses.entry(wanted).or_insert(0);
            let unique = loop {
                *number += 1;
                match format!("{wanted}_{number}") {
                    _ if *number == 1 => break wanted.clone(),
                    numbered if !reserved.contains(&numbered) => break numbered,
                    _ => {}
                }
            };
            if unique != name.trim().nfc().collect::<String>() {
                self.notes.add("renamed nodes whose names repeat or do not fit, to", &unique);
            }
            *name = unique;
        }
    }

    /// Assigns each link its switch ports: first those that the file gives, then the lowest free ones. Links
    /// that are dropped later take ports too, so that the rest are numbered as in the real network.
    fn assign_ports(&mut self, topology: &mut Topology) -> Result<Vec<[Option<SwitchPort>; 2]>, ReadError> {
        let mut ports = vec![[None; 2]; self.links.len()];
        for is_given in [true, false] {
            for (link, ports) in self.links.iter().zip(&mut ports) {
                for (end, at) in link.ends.iter().zip(ports).filter(|(end, _)| end.port.is_some() == is_given)
                {
                    let Node::Switch(switch) = end.node else { continue };
                    let (id, name) = (SwitchId::new(switch), &self.switches[switch]);
                    let taken = match end.port {
                        Some(port) => topology
                            .take_port(id, port)
                            .ok_or_else(|| format!("port `{name}:{port}` is used twice")),
                        None => topology.free_port(id).map_err(|error| error.to_string()),
                    };
                    *at = Some(taken.map_err(|message| ReadError::new(link.span.clone(), message))?);
                }
            }
        }
        for (link, ports) in self.links.iter().zip(&ports) {
            if link.ends.iter().zip(ports).any(|(end, at)| end.port.is_none() && at.is_some()) {
                self.notes.add("chose ports, which must match the real cabling, for", self.link_name(link));
            }
        }
        Ok(ports)
    }

    fn add_hosts(
        &mut self,
        topology: &mut Topology,
        attached: &HashMap<usize, SwitchPort>,
    ) -> Result<(), ReadError> {
        let mut owners = HashMap::new();
        for (index, host) in self.hosts.iter().enumerate() {
            let Some(&at) = attached.get(&index) else {
                self.notes.add("left out hosts that are on no switch", &host.name);
                continue;
            };
            let ip = host.address.map(|Interface(net)| net.addr());
            let addresses =
                [ip.map(|ip| ip.to_string()), host.mac.or(ip.map(Mac::of_host)).map(|mac| mac.to_string())];
            for address in addresses.into_iter().flatten() {
                if let Some(first) = owners.insert(address.clone(), &host.name) {
                    let twice =
                        ReadError::new(host.span.clone(), format!("the address `{address}` is used twice"));
                    return Err(twice.help(format!("`{first}` has it too")));
                }
            }
            if ip.is_none() {
                self.notes.add("chose free addresses for", &host.name);
            }
            let gateway = host.gateway.filter(|&gateway| Some(gateway) != ip);
            if gateway != host.gateway {
                self.notes.add("left out gateways that are the host itself, of", &host.name);
            }
            let ip = host.address.map(|Interface(net)| (net.addr(), net.prefix_len()));
            let unaddressed = generate::Host::new(&host.name, at);
            topology.hosts.push(generate::Host { ip, mac: host.mac, gateway, ..unaddressed });
        }
        Ok(())
    }
}
