//! containerlab's `.clab.yml`: nodes of many kinds, and links between their interfaces.

use std::collections::HashMap;

use super::{Container, Hint, Interface, Lab, Segment};
use crate::import::notes::Notes;
use crate::import::raw::{Addresses, RawTopology};
use crate::import::yaml::Yaml;
use crate::import::{ReadError, data_port, host_address, lines};

/// The kinds that may be hosts. All others are bridges or network operating systems.
const GENERAL_KINDS: [&str; 11] = [
    "linux",
    "ext-container",
    "host",
    "generic_vm",
    "freebsd",
    "openbsd",
    "k8s-kind",
    "border0",
    "keysight_ixia-c-one",
    "spirent_stc",
    "ostinato",
];

/// In place of a node's name, these lead to the machine that runs the lab.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];

pub fn recognises(text: &str) -> bool {
    lines(text).any(|line| line.starts_with("topology:"))
}

pub fn read(text: &str) -> Result<RawTopology, ReadError> {
    read_yaml(text).map_err(|error| match text.contains("{{") {
        true => error
            .help("the file seems to be a template; import the topology that containerlab renders from it"),
        false => error,
    })
}

fn read_yaml(text: &str) -> Result<RawTopology, ReadError> {
    let top = Yaml::parse(text)?;
    let topology = top.get("topology").ok_or_else(|| top.error("the file has no `topology`"))?;
    let defaults = Defaults::of(topology)?;
    let (mut lab, mut indices) = (Lab::default(), HashMap::new());
    for (key, node) in topology.map("nodes")? {
        let name = key.text().ok_or_else(|| key.error("expected the name of a node"))?;
        indices.insert(name, lab.containers.len());
        let container = Container::new(name, key.span.clone(), Hint::None);
        lab.containers.push(describe(container, &defaults.layers(node), &mut lab.notes)?);
    }
    for link in topology.list("links")? {
        ignore_besides(link, &["type", "endpoints", "endpoint", "ipv4", "ipv6"], &mut lab.notes)?;
        let endpoints = match (link.list("endpoints")?, link.get("endpoint")) {
            (both @ [_, _], _) => both,
            ([], Some(only)) => std::slice::from_ref(only),
            _ => return Err(link.error("expected a link with two `endpoints`")),
        };
        let (mut members, mut names) = (Vec::new(), Vec::new());
        for (side, endpoint) in endpoints.iter().enumerate() {
            let (node, interface) = self::endpoint(link, side, endpoint)?;
            match indices.get(node) {
                _ if OUTSIDE.contains(&node) => continue,
                Some(&index) => members.push(lab.plug(index, interface, endpoint.span.clone())?),
                None => return Err(endpoint.error(format!("the link leads to `{node}`, which is no node"))),
            }
            names.push(node);
        }
        if !members.is_empty() {
            lab.segments.push(Segment { name: names.join("-"), span: link.span.clone(), members });
        }
    }
    lab.finish()
}

/// The settings that nodes inherit.
struct Defaults<'a> {
    groups: HashMap<&'a str, &'a Yaml>,
    kinds: HashMap<&'a str, &'a Yaml>,
    all: Option<&'a Yaml>,
}

impl<'a> Defaults<'a> {
    fn of(topology: &'a Yaml) -> Result<Self, ReadError> {
        let named = |key| -> Result<_, ReadError> {
            Ok(topology.map(key)?.iter().filter_map(|(name, value)| Some((name.text()?, value))).collect())
        };
        Ok(Self { groups: named("groups")?, kinds: named("kinds")?, all: topology.get("defaults") })
    }

    /// Where a node's settings are looked up, in order: itself, its group, its kind and the defaults.
    fn layers(&self, node: &'a Yaml) -> Vec<&'a Yaml> {
        let mut layers: Vec<_> = std::iter::once(node).chain(self.all).collect();
        let mut next = 1;
        for (key, named) in [("group", &self.groups), ("kind", &self.kinds)] {
            if let Some(layer) = setting(&layers, key).and_then(|name| named.get(name)) {
                layers.insert(next, layer);
                next += 1;
            }
        }
        layers
    }
}

fn setting<'a>(layers: &[&'a Yaml], key: &str) -> Option<&'a str> {
    layers.iter().find_map(|layer| layer.get(key)?.text())
}

/// Fills in what a node's settings say about it. The commands of all layers run, the node's own last.
fn describe(mut container: Container, layers: &[&Yaml], notes: &mut Notes) -> Result<Container, ReadError> {
    container.hint = match setting(layers, "kind") {
        Some(kind) if !GENERAL_KINDS.iter().any(|general| general.eq_ignore_ascii_case(kind)) => {
            notes.add_once("made switches of the nodes of these kinds", kind);
            Hint::Switch
        }
        _ => setting(layers, "image").map_or(Hint::None, Hint::of_image),
    };
    for layer in layers.iter().rev() {
        ignore_besides(layer, &["kind", "group", "image", "exec", "cmd", "sysctls"], notes)?;
        for command in layer.get("cmd").into_iter().chain(layer.list("exec")?).filter_map(Yaml::text) {
            container.setup.read(command);
            notes.add_once("did not run the commands of", &container.name);
        }
        for (name, value) in
            layer.map("sysctls")?.iter().filter_map(|(name, value)| name.text().zip(value.text()))
        {
            container.setup.sysctl(&format!("{name}={value}"));
        }
    }
    Ok(container)
}

/// The node and the interface of `"NODE:INTERFACE"`, or of a mapping with those two keys. In the first form
/// the link has the addresses, in a list with an item for each `side`.
fn endpoint<'a>(link: &Yaml, side: usize, endpoint: &'a Yaml) -> Result<(&'a str, Interface), ReadError> {
    let text_of = |key| endpoint.get(key)?.text();
    let names = endpoint
        .text()
        .map_or_else(|| text_of("node").zip(text_of("interface")), |text| text.split_once(':'));
    let (node, name) = names.ok_or_else(|| endpoint.error("expected an endpoint such as `leaf1:eth1`"))?;
    let mut addresses = Addresses::default();
    for family in ["ipv4", "ipv6"] {
        if let Some(value) = endpoint.get(family).or(link.list(family)?.get(side))
            && let Some(text) = value.text().filter(|text| !text.is_empty())
        {
            addresses.ips.push(host_address(text, value.span.clone())?);
        }
    }
    if let Some(value) = endpoint.get("mac") {
        let text = value.text().unwrap_or_default();
        let refuse = |help: &str| value.error(format!("`{text}` is not a host's MAC address")).help(help);
        addresses.mac = Some(text.parse().map_err(refuse)?);
    }
    // The port is the number at the end of the name, as in `eth3`, `e1-3` and `Ethernet1/3`.
    let port = name.trim().rsplit(|c: char| !c.is_ascii_digit()).next().and_then(data_port);
    Ok((node.trim(), Interface { name: name.trim().to_owned(), port, addresses }))
}

fn ignore_besides(mapping: &Yaml, used: &[&str], notes: &mut Notes) -> Result<(), ReadError> {
    let keys = mapping.members()?.iter().filter_map(|(key, _)| key.text());
    keys.filter(|key| !used.contains(key)).for_each(|key| notes.ignore(key));
    Ok(())
}
