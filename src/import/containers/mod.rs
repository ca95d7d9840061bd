//! Labs of containers, as containerlab and Kathará describe them.
//!
//! Neither tool says which containers are switches, and both name interfaces where a policy numbers ports.
//! Their readers fill a [`Lab`], and this module decides both.

pub mod containerlab;
pub mod kathara;

use std::collections::HashSet;

use super::commands::Setup;
use super::notes::Notes;
use super::raw::{Addresses, End, Link, Node, RawTopology};
use super::{ReadError, Span};
use crate::policy::Port;

/// Words in the names of images that switch packets, and of those that route them.
const SWITCH_IMAGES: [&str; 9] =
    ["bmv2", "behavioral", "p4", "stratum", "ovs", "openvswitch", "sdn", "sonic", "cumulus"];
const ROUTER_IMAGES: [&str; 8] = ["frr", "frrouting", "quagga", "bird", "bird2", "openbgpd", "vyos", "vpp"];

/// What a file reveals about the purpose of a container.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Hint {
    /// It is a host, unless it has several links and one of them leads to another such container. A host
    /// may well have links to two switches, but has no reason for a link to another host.
    None,
    /// It routes, so it is a switch if it has several links.
    Router,
    Switch,
}

impl Hint {
    fn of_image(image: &str) -> Self {
        let name = image.rsplit('/').next().unwrap_or(image).to_lowercase();
        let has = |known: &[&str]| name.split(['-', '_', ':', '.']).any(|word| known.contains(&word));
        match (has(&SWITCH_IMAGES), has(&ROUTER_IMAGES)) {
            (true, _) => Self::Switch,
            (_, true) => Self::Router,
            _ => Self::None,
        }
    }
}

struct Container {
    name: String,
    span: Span,
    hint: Hint,
    setup: Setup,
    interfaces: Vec<Interface>,
}

struct Interface {
    name: String,
    /// The port that the name suggests, should the container be a switch.
    port: Option<Port>,
    /// The addresses that the topology file itself gives.
    addresses: Addresses,
}

/// Interfaces that are joined to each other.
struct Segment {
    name: String,
    span: Span,
    /// The index of each container, and of its interface.
    members: Vec<(usize, usize)>,
}

#[derive(Default)]
struct Lab {
    containers: Vec<Container>,
    segments: Vec<Segment>,
    notes: Notes,
}

impl Container {
    fn new(name: &str, span: Span, hint: Hint) -> Self {
        Self { name: name.to_owned(), span, hint, setup: Setup::default(), interfaces: Vec::new() }
    }

    /// The hint, with what the commands add to it.
    fn full_hint(&self) -> Hint {
        match (self.setup.ports.is_empty(), self.setup.forwards) {
            (false, _) => Hint::Switch,
            (_, true) => self.hint.max(Hint::Router),
            _ => self.hint,
        }
    }

    /// The port of each interface: as BMv2 is started with, or else as the names suggest if no two clash.
    fn ports(&self) -> Vec<Option<Port>> {
        let port = |interface: &Interface| match self.setup.ports.is_empty() {
            true => interface.port,
            false => self.setup.ports.get(&interface.name).copied(),
        };
        let (ports, mut seen) = (self.interfaces.iter().map(port).collect::<Vec<_>>(), HashSet::new());
        if ports.iter().flatten().all(|port| seen.insert(port)) { ports } else { vec![None; ports.len()] }
    }

    /// Adds the container to `raw`, and returns a link's end for each of its interfaces.
    fn add_to(self, raw: &mut RawTopology, is_switch: bool) -> Result<Vec<End>, ReadError> {
        if is_switch {
            let node = raw.add_switch(&self.name, self.span.clone())?;
            return Ok(self.ports().into_iter().map(|port| End { port, ..node.into() }).collect());
        }
        let node = raw.add_host(&self.name, self.span)?;
        let linked: HashSet<_> = self.interfaces.iter().map(|interface| interface.name.as_str()).collect();
        for name in self.setup.addressed_interfaces().filter(|name| !linked.contains(name)) {
            raw.notes.add_once(
                "left out the addresses of interfaces without a link",
                format!("{}:{name}", self.name),
            );
        }
        let addresses = self.interfaces.into_iter().map(|it| self.setup.configure(&it.name, it.addresses));
        Ok(addresses.map(|addresses| End { addresses, ..node.into() }).collect())
    }
}

impl Lab {
    /// Gives a container an interface, and returns it as a member for a segment.
    fn plug(
        &mut self,
        container: usize,
        interface: Interface,
        span: Span,
    ) -> Result<(usize, usize), ReadError> {
        let Container { name, interfaces, .. } = &mut self.containers[container];
        if interfaces.iter().any(|other| other.name == interface.name) {
            return Err(ReadError::new(
                span,
                format!("the interface `{name}:{}` is used twice", interface.name),
            ));
        }
        if interfaces.len() == usize::from(Port::LAST.0) {
            return Err(ReadError::new(span, format!("`{name}` has more than {} interfaces", Port::LAST)));
        }
        interfaces.push(interface);
        Ok((container, interfaces.len() - 1))
    }

    /// Whether each container is a switch.
    fn switches(&mut self) -> Vec<bool> {
        let hints: Vec<_> = self.containers.iter().map(Container::full_hint).collect();
        let mut has_plain_peer = vec![false; hints.len()];
        for segment in &self.segments {
            if let [(a, _), (b, _)] = segment.members[..] {
                has_plain_peer[a] |= hints[b] == Hint::None;
                has_plain_peer[b] |= hints[a] == Hint::None;
            }
        }
        let decide = |(index, container): (usize, &Container)| {
            let forwards = hints[index] == Hint::Router || has_plain_peer[index];
            let is_guess = hints[index] != Hint::Switch && container.interfaces.len() > 1 && forwards;
            if is_guess {
                self.notes.add(
                    "made switches of containers that seem to route between their links",
                    &container.name,
                );
            }
            is_guess || hints[index] == Hint::Switch
        };
        self.containers.iter().enumerate().map(decide).collect()
    }

    /// A segment with one switch puts all its hosts on that switch's port. Any other segment that is more
    /// than a link between two switches needs a switch in its middle.
    fn finish(mut self) -> Result<RawTopology, ReadError> {
        let is_switch = self.switches();
        let mut raw = RawTopology { notes: self.notes, ..RawTopology::default() };
        let containers = self.containers.into_iter().zip(is_switch);
        let ends = containers.map(|(container, is_switch)| container.add_to(&mut raw, is_switch));
        let ends = ends.collect::<Result<Vec<_>, _>>()?;
        for Segment { name, span, members } in self.segments {
            let mut members: Vec<_> = members
                .into_iter()
                .map(|(container, interface)| ends[container][interface].clone())
                .collect();
            let switches: Vec<_> =
                (0..members.len()).filter(|&index| matches!(members[index].node, Node::Switch(_))).collect();
            let middle = match (members.len(), &switches[..]) {
                (1, _) => Node::External("outside").into(),
                (2, [_, ..]) => members.remove(1),
                (_, &[switch]) if members[switch].port.is_some() => members.remove(switch),
                _ => {
                    raw.notes
                        .add("added a switch, which the lab does not have, to join the members of", &name);
                    raw.add_switch(&name, span.clone())?.into()
                }
            };
            let link = |end| Link { ends: [end, middle.clone()], capacity: None, span: span.clone() };
            raw.links.extend(members.into_iter().map(link));
        }
        Ok(raw)
    }
}
