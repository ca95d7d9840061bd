//! A network as a file describes it, and how it becomes one that a policy can hold.

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

use unicode_normalization::UnicodeNormalization;

use super::notes::{Note, Notes};
use super::{Slip, Span};
use crate::generate::{self, Link, Topology};
use crate::policy::{Endpoint, Id, Interface, MAX_NAME, MAX_NODES, Mac, Port, Rate, SwitchId, is_text};

/// Names may repeat, ports may be missing, and a cable may join anything to anything.
#[derive(Default)]
pub struct Sketch {
    pub switches: Vec<Switch>,
    pub hosts: Vec<Host>,
    /// In the order in which free ports are handed out.
    pub cables: Vec<Cable>,
    pub notes: Notes,
}

pub struct Switch {
    pub name: String,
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

pub struct Cable {
    pub ends: [End; 2],
    pub capacity: Option<Rate>,
    pub span: Span,
}

impl Cable {
    /// The host and the switch, if it joins one of each.
    pub fn host(&self) -> Option<(usize, usize)> {
        match self.ends.map(|end| end.node) {
            [Node::Host(host), Node::Switch(switch)] | [Node::Switch(switch), Node::Host(host)] => {
                Some((host, switch))
            }
            _ => None,
        }
    }
}

impl Sketch {
    pub fn add_switch(&mut self, name: &str, span: Span) -> Result<Node, Slip> {
        self.make_room(&span)?;
        self.switches.push(Switch { name: name.to_owned() });
        Ok(Node::Switch(self.switches.len() - 1))
    }

    pub fn add_host(&mut self, name: &str, span: Span) -> Result<Node, Slip> {
        self.make_room(&span)?;
        self.hosts.push(Host { name: name.to_owned(), address: None, mac: None, gateway: None, span });
        Ok(Node::Host(self.hosts.len() - 1))
    }

    fn make_room(&self, span: &Span) -> Result<(), Slip> {
        if self.switches.len() + self.hosts.len() < MAX_NODES {
            return Ok(());
        }
        Err(Slip::new(span.clone(), format!("the file has more nodes than the limit of {MAX_NODES}")))
    }

    pub fn name(&self, node: Node) -> &str {
        match node {
            Node::Switch(switch) => &self.switches[switch].name,
            Node::Host(host) => &self.hosts[host].name,
        }
    }

    pub fn cable_name(&self, cable: &Cable) -> String {
        cable.ends.map(|end| self.name(end.node)).join(" - ")
    }

    pub fn sort_cables_by<K: Ord>(&mut self, key: impl Fn(&Self, &Cable) -> K) {
        let mut cables = std::mem::take(&mut self.cables);
        cables.sort_by_cached_key(|cable| key(self, cable));
        self.cables = cables;
    }

    /// Each host that has a switch, with the first of them.
    pub fn attachments(&self) -> Vec<(usize, usize)> {
        let mut seen = HashSet::new();
        self.cables.iter().filter_map(Cable::host).filter(|&(host, _)| seen.insert(host)).collect()
    }

    pub fn finish(mut self) -> Result<(Topology, Vec<Note>), Slip> {
        if self.switches.is_empty() {
            return Err(Slip::new(0..0, "the file describes no switch"));
        }
        self.settle_names();
        let mut topology = Topology::default();
        self.switches.iter().for_each(|switch| _ = topology.add_switch(&switch.name));
        let ports = self.plug_in(&mut topology)?;

        let (mut attached, mut linked) = (HashMap::new(), HashSet::new());
        for (cable, ends) in self.cables.iter().zip(ports) {
            let what = match (cable.host(), ends) {
                (Some((host, _)), _) if attached.contains_key(&host) => "left out the further links of hosts",
                (Some((host, _)), [Some(at), _] | [_, Some(at)]) => {
                    attached.insert(host, at);
                    linked.insert(at.switch);
                    let Some(_) = cable.capacity else { continue };
                    "left out the speeds of links to hosts"
                }
                (_, [Some(a), Some(b)]) if a.switch == b.switch => "left out self-loops",
                (_, [Some(a), Some(b)]) => {
                    topology.links.push(Link { ends: [a, b], capacity: cable.capacity });
                    linked.extend([a.switch, b.switch]);
                    let None = cable.capacity else { continue };
                    "found no speed, and set no capacity, for"
                }
                _ => "left out links between two hosts",
            };
            self.notes.add(what, self.cable_name(cable));
        }
        for (_, switch) in topology.switches.iter().filter(|(id, _)| !linked.contains(id)) {
            self.notes.add("kept switches that have no link", &switch.name);
        }
        self.place_hosts(&mut topology, &attached)?;
        Ok((topology, self.notes.finish()))
    }

    /// Makes every name fit for a policy. Of nodes with one name, the first keeps it.
    fn settle_names(&mut self) {
        let switches = self.switches.iter_mut().map(|switch| &mut switch.name);
        let names: Vec<_> = switches.chain(self.hosts.iter_mut().map(|host| &mut host.name)).collect();
        let wanted: Vec<_> = names
            .iter()
            .map(|name| Some(tidy(name)).filter(|name| !name.is_empty()).unwrap_or("node".into()))
            .collect();
        let reserved: HashSet<_> = wanted.iter().collect();
        let mut uses = HashMap::new();
        for (name, wanted) in names.into_iter().zip(&wanted) {
            let number = uses.entry(wanted).or_insert(0);
            let settled = loop {
                *number += 1;
                match format!("{wanted}_{number}") {
                    _ if *number == 1 => break wanted.clone(),
                    numbered if !reserved.contains(&numbered) => break numbered,
                    _ => {}
                }
            };
            if settled != name.trim().nfc().collect::<String>() {
                self.notes.add("renamed nodes whose names repeat or do not fit, to", &settled);
            }
            *name = settled;
        }
    }

    /// The switch ports of each cable: those that the file gives, and then the lowest free ones.
    /// A cable that is left out keeps its ports too, so that the others have the numbers that they
    /// have in the network.
    fn plug_in(&mut self, topology: &mut Topology) -> Result<Vec<[Option<Endpoint>; 2]>, Slip> {
        let mut ports = vec![[None; 2]; self.cables.len()];
        for is_given in [true, false] {
            for (cable, ports) in self.cables.iter().zip(&mut ports) {
                for (end, at) in
                    cable.ends.iter().zip(ports).filter(|(end, _)| end.port.is_some() == is_given)
                {
                    let Node::Switch(switch) = end.node else { continue };
                    let (id, name) = (SwitchId::new(switch), &self.switches[switch].name);
                    let taken = match end.port {
                        Some(port) => topology
                            .take_port(id, port)
                            .ok_or_else(|| format!("port `{name}:{port}` is used twice")),
                        None => topology.free_port(id).map_err(|error| error.to_string()),
                    };
                    *at = Some(taken.map_err(|message| Slip::new(cable.span.clone(), message))?);
                }
            }
        }
        for (cable, ports) in self.cables.iter().zip(&ports) {
            if cable.ends.iter().zip(ports).any(|(end, at)| end.port.is_none() && at.is_some()) {
                self.notes.add("chose ports, which must match the real cabling, for", self.cable_name(cable));
            }
        }
        Ok(ports)
    }

    fn place_hosts(
        &mut self,
        topology: &mut Topology,
        attached: &HashMap<usize, Endpoint>,
    ) -> Result<(), Slip> {
        let mut owners = HashMap::new();
        for (index, host) in self.hosts.iter().enumerate() {
            let Some(&at) = attached.get(&index) else {
                self.notes.add("left out hosts that are on no switch", &host.name);
                continue;
            };
            let ip = host.address.map(|Interface(ip, _)| ip);
            let addresses =
                [ip.map(|ip| ip.to_string()), host.mac.or(ip.map(Mac::of_host)).map(|mac| mac.to_string())];
            for address in addresses.into_iter().flatten() {
                if let Some(first) = owners.insert(address.clone(), &host.name) {
                    let twice =
                        Slip::new(host.span.clone(), format!("the address `{address}` is used twice"));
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
            let ip = host.address.map(|Interface(ip, prefix_len)| (ip, prefix_len));
            topology.hosts.push(generate::Host {
                ip,
                mac: host.mac,
                gateway,
                ..generate::Host::new(&host.name, at)
            });
        }
        Ok(())
    }
}

/// Text on one line, short enough to be a name with a number after it.
pub fn tidy(text: &str) -> String {
    let words = text.split(|c: char| c.is_whitespace() || !is_text(c)).filter(|word| !word.is_empty());
    let short: String = words.collect::<Vec<_>>().join(" ").nfc().take(MAX_NAME - 10).collect();
    short.trim_end().to_owned()
}
