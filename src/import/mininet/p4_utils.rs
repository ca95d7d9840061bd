//! p4-utils: the `p4app.json` that describes a network, and the `topology.json` in which p4-utils saves a
//! network that it has started.

use std::collections::{HashMap, HashSet};
use std::str::FromStr;

use super::reader::{Reader, nodes};
use super::strategy;
use crate::import::ReadError;
use crate::import::json::Json;
use crate::import::raw::{Link, Node, RawTopology};
use crate::policy::natural_order;

/// The bridge to which every switch with `cpu_port` has a link. Its name decides the link's port.
const CPU_BRIDGE: Node = Node::External("sw-cpu");
const FIRST_THRIFT_PORT: u16 = 9090;
const FIRST_GRPC_PORT: u16 = 9559;

/// The class of a node that becomes a switch. p4-utils hands out more numbers to those further up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    /// Gets a device id, a Thrift port and a gRPC port.
    P4Runtime,
    /// Gets a device id and a Thrift port.
    Thrift,
    /// Gets a datapath id, from the same series as the device ids.
    Bridge,
    Router,
}

impl Class {
    /// The class that `switch_node` names in these options, if it is there.
    fn named_in(options: Json) -> Option<Self> {
        let name = options.get("switch_node")?.text_of("object_name")?;
        Some(match name.as_str() {
            _ if name.contains("P4Runtime") => Self::P4Runtime,
            _ if name.starts_with("OVS") => Self::Bridge,
            "LinuxBridge" | "UserSwitch" => Self::Bridge,
            _ => Self::Thrift,
        })
    }
}

/// Numbers of which no two switches may have the same.
#[derive(Default)]
struct Series {
    taken: HashSet<u64>,
    /// For each first number, the lowest one from there that may still be free.
    next: HashMap<u64, u64>,
}

impl Series {
    /// Takes the number that the file gives, if it gives one.
    fn claim<T: FromStr + Copy + Into<u64>>(
        &mut self,
        value: Option<Json>,
        what: &str,
    ) -> Result<Option<T>, ReadError> {
        let Some(value) = value else { return Ok(None) };
        let number: T = value
            .text()
            .and_then(|text| text.parse().ok())
            .ok_or_else(|| value.expected(&format!("a {what}")))?;
        if !self.taken.insert(number.into()) {
            return Err(value.error(format!("the {what} `{}` is used twice", number.into())));
        }
        Ok(Some(number))
    }

    /// Takes the lowest free number that is at least `first`.
    fn take_from(&mut self, first: u64) -> u64 {
        let next = self.next.entry(first).or_insert(first);
        while !self.taken.insert(*next) {
            *next += 1;
        }
        *next
    }
}

#[derive(Default)]
struct Network {
    reader: Reader,
    /// For each switch, its class and whether the file gives its Thrift port.
    switches: Vec<(Class, bool)>,
    device_ids: Series,
    tcp_ports: Series,
}

pub fn read(top: Json, body: Json) -> Result<RawTopology, ReadError> {
    let mut network = Network::default();
    let default_class = Class::named_in(top).unwrap_or(Class::Thrift);
    for (name, options) in nodes(body, "switches")? {
        let class = Class::named_in(options).unwrap_or(default_class);
        let switch = network.switch(name, options, class)?;
        if class != Class::Bridge && options.is_set("cpu_port") {
            network.reader.raw.links.push(Link::new([switch, CPU_BRIDGE], name.span()));
        }
    }
    for (name, options) in nodes(body, "routers")? {
        network.switch(name, options, Class::Router)?;
    }
    for (name, options) in nodes(body, "hosts")? {
        network.reader.host(name, options)?;
    }
    network.reader.links(body)?;
    let mut raw = network.number_switches();
    let used = ["switches", "routers", "hosts", "links", "default", "assignment_strategy"];
    body.ignore_besides(&used, &mut raw.notes);
    if top.get("exec_scripts").is_some() {
        raw.notes.add("did not run the commands of", "exec_scripts");
    }
    strategy::apply(body.text_of("assignment_strategy").as_deref(), &mut raw);
    sort_links(&mut raw);
    strategy::fill_in(&mut raw);
    Ok(raw)
}

/// Whether the nodes of a node-link file are those that p4-utils saves.
pub fn is_saved(nodes: &[Json]) -> bool {
    nodes.iter().any(|node| node.is_set("isHost") || node.is_set("isP4Switch"))
}

/// Reads a saved network, which has every port and address written out.
pub fn read_saved(nodes: &[Json], links: &[Json]) -> Result<RawTopology, ReadError> {
    let mut network = Network::default();
    let classes =
        [("isP4RuntimeSwitch", Class::P4Runtime), ("isP4Switch", Class::Thrift), ("isSwitch", Class::Bridge)];
    for &node in nodes {
        let name = node.require("id")?;
        if node.is_set("isHost") {
            network.reader.host(name, node)?;
        } else {
            let class = classes.iter().find(|(flag, _)| node.is_set(flag));
            network.switch(name, node, class.map_or(Class::Router, |&(_, class)| class))?;
        }
    }
    for &options in links {
        let end = |key| network.reader.end(options.require(key)?);
        let mut link = Link { ends: [end("node1")?, end("node2")?], capacity: None, span: options.span() };
        network.reader.link_options(&mut link, options)?;
        network.reader.raw.links.push(link);
    }
    Ok(network.number_switches())
}

impl Network {
    fn switch(&mut self, name: Json, options: Json, class: Class) -> Result<Node, ReadError> {
        let node = self.reader.switch(name)?;
        let raw = &mut self.reader.raw;
        let switch = &mut raw.switches[self.switches.len()];
        switch.device_id = self.device_ids.claim(options.get("device_id"), "device id")?;
        let grpc_port = self.tcp_ports.claim(options.get("grpc_port"), "TCP port")?;
        switch.grpc_port = grpc_port.filter(|&port| port > 0);
        let thrift_port = self.tcp_ports.claim::<u16>(options.get("thrift_port"), "TCP port")?;
        self.switches.push((class, thrift_port.is_some()));
        let used = ["device_id", "grpc_port", "thrift_port", "cpu_port", "switch_node"];
        options.ignore_besides(&used, &mut raw.notes);
        Ok(node)
    }

    /// Hands out device ids and gRPC ports in the natural order of the names, as p4-utils does. Nodes that
    /// would get none from p4-utils come last, so that they do not move the numbers of the others.
    fn number_switches(mut self) -> RawTopology {
        let mut raw = self.reader.raw;
        let mut in_order: Vec<_> = raw.switches.iter_mut().zip(self.switches).collect();
        in_order.sort_by(|(a, _), (b, _)| natural_order(&a.name, &b.name));
        in_order.sort_by_key(|&(_, (class, _))| class == Class::Router);
        let mut take_port = |first: u16| self.tcp_ports.take_from(first.into()).try_into().ok();
        for (switch, (class, has_thrift_port)) in &mut in_order {
            switch.device_id.get_or_insert_with(|| self.device_ids.take_from(1));
            if *class <= Class::Thrift && !*has_thrift_port {
                take_port(FIRST_THRIFT_PORT);
            }
            if *class == Class::P4Runtime {
                switch.grpc_port = switch.grpc_port.or_else(|| take_port(FIRST_GRPC_PORT));
            }
        }
        for (switch, (class, _)) in in_order {
            let what = match class {
                Class::P4Runtime => continue,
                Class::Router => "made routers into switches",
                _ => {
                    "chose gRPC ports for switches that have none until their `switch_node` is `P4RuntimeSwitch`"
                }
            };
            switch.grpc_port = switch.grpc_port.or_else(|| take_port(FIRST_GRPC_PORT));
            raw.notes.add(what, &switch.name);
        }
        raw
    }
}

/// p4-utils assigns ports in the natural order of the names of each link's first end, and then its second.
fn sort_links(raw: &mut RawTopology) {
    let mut nodes: Vec<_> = raw.links.iter().flat_map(Link::nodes).collect();
    nodes.sort_by(|&a, &b| natural_order(raw.name(a), raw.name(b)));
    let ranks: HashMap<_, _> = nodes.into_iter().zip(0usize..).collect();
    raw.sort_links_by(|_, link| link.nodes().map(|node| ranks[&node]));
}
