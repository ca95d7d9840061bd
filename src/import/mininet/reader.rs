//! The lists of switches, hosts and links, which the tutorials and p4-utils write in much the same way.

use std::collections::HashMap;

use crate::import::commands::Setup;
use crate::import::json::Json;
use crate::import::raw::{Addresses, End, Link, Node, RawTopology};
use crate::import::{ReadError, data_port, host_address, rate};
use crate::policy::{Port, Rate};

#[derive(Default)]
pub struct Reader {
    pub raw: RawTopology,
    nodes: HashMap<String, Node>,
}

/// Each node's name and its options, from an object or, in older files, a list of names.
pub fn nodes<'a>(body: Json<'a>, section: &str) -> Result<Vec<(Json<'a>, Json<'a>)>, ReadError> {
    match body.get(section) {
        None => Ok(Vec::new()),
        Some(nodes) if nodes.is_object() => Ok(nodes.members()),
        Some(nodes) => {
            let names = nodes.items().ok_or_else(|| nodes.expected("an object or a list of names"))?;
            Ok(names.into_iter().map(|name| (name, name)).collect())
        }
    }
}

/// The two ends of a link that is written as a list, and the items that follow them.
pub fn link_items(link: Json) -> Result<([Json; 2], Vec<Json>), ReadError> {
    match &link.items().unwrap_or_default()[..] {
        [a, b, rest @ ..] => Ok(([*a, *b], rest.to_vec())),
        _ => Err(link.expected("a list of a link's two ends")),
    }
}

impl Reader {
    fn define(&mut self, name: Json, node: Node) -> Result<Node, ReadError> {
        let text = self.raw.name(node);
        match self.nodes.insert(text.to_owned(), node) {
            None => Ok(node),
            Some(_) => Err(name.error(format!("the name `{text}` is used twice"))),
        }
    }

    pub fn switch(&mut self, name: Json) -> Result<Node, ReadError> {
        let node = self.raw.add_switch(&name.name()?, name.span())?;
        self.define(name, node)
    }

    pub fn host(&mut self, name: Json, options: Json) -> Result<(), ReadError> {
        let (index, node) = (self.raw.hosts.len(), self.raw.add_host(&name.name()?, name.span())?);
        self.define(name, node)?;
        options.ignore_besides(&["ip", "mac", "gw", "defaultRoute", "commands"], &mut self.raw.notes);
        let mut addresses = self.addresses(node, options.get("ip"), options.get("mac"))?;

        let mut setup = Setup::default();
        options
            .text_of("gw")
            .iter()
            .for_each(|gateway| setup.read(&format!("route add default gw {gateway}")));
        let commands = options.get("commands").and_then(Json::items).unwrap_or_default();
        if !commands.is_empty() {
            self.raw.notes.add("did not run the commands of", &self.raw.hosts[index].name);
        }
        commands.into_iter().filter_map(Json::text).for_each(|command| setup.read(&command));
        options
            .text_of("defaultRoute")
            .iter()
            .for_each(|route| setup.read(&format!("ip route add default {route}")));
        // The tutorials rename a host's first interface, which Mininet names after the host.
        for interface in ["eth0".to_owned(), format!("{}-eth0", self.raw.name(node))] {
            addresses = setup.configure(&interface, addresses);
        }
        self.raw.hosts[index].addresses = addresses;
        Ok(())
    }

    fn addresses(&mut self, host: Node, ip: Option<Json>, mac: Option<Json>) -> Result<Addresses, ReadError> {
        let mut addresses = Addresses::default();
        if let Some(value) = ip.filter(|ip| ip.text().as_deref() != Some("auto")) {
            let text = value.text().ok_or_else(|| value.expected("a host's IP address"))?;
            addresses.ips.push(host_address(&text, value.span())?);
        }
        addresses.mac = mac.and_then(|value| value.text()?.parse().ok());
        if mac.is_some() && addresses.mac.is_none() {
            let name = self.raw.name(host).to_owned();
            self.raw.notes.add("left out MAC addresses that no host can use, of", name);
        }
        Ok(addresses)
    }

    /// Each link is `[A, B, LATENCY, MEGABITS]` in the tutorials, and `[A, B, OPTIONS]` in p4-utils.
    pub fn links(&mut self, body: Json) -> Result<(), ReadError> {
        let default = body.get("default").and_then(|defaults| defaults.get("bw")).or(body.get("default_bw"));
        let default = default.and_then(|value| self.megabits(value));
        for value in body.list("links")? {
            let (names, rest) = link_items(value)?;
            let ends = [self.end(names[0])?, self.end(names[1])?];
            let capacity = rest.get(1).map_or(default, |&value| self.megabits(value));
            let mut link = Link { ends, capacity, span: value.span() };
            match rest.first() {
                Some(&options) if options.is_object() => self.link_options(&mut link, options)?,
                Some(_) => self.raw.notes.ignore("latency"),
                None => {}
            }
            self.raw.links.push(link);
        }
        Ok(())
    }

    /// Reads Mininet's options for a link, in which a final 1 or 2 names the end.
    pub fn link_options(&mut self, link: &mut Link, options: Json) -> Result<(), ReadError> {
        let used =
            ["bw", "node1", "node2", "port1", "port2", "params1", "params2", "addr1", "addr2", "ip1", "ip2"];
        options.ignore_besides(&used, &mut self.raw.notes);
        link.capacity = options.get("bw").map_or(link.capacity, |value| self.megabits(value));
        for (side, end) in (1..).zip(&mut link.ends) {
            let option = |name: &str| options.get(&format!("{name}{side}"));
            if let Node::Host(_) = end.node {
                let ip = option("params").and_then(|params| params.get("ip")).or(option("ip"));
                end.addresses = self.addresses(end.node, ip, option("addr"))?;
            } else if let Some(value) = option("port") {
                end.port = Some(port(&value.text().unwrap_or_default(), value)?);
            }
        }
        Ok(())
    }

    fn megabits(&mut self, value: Json) -> Option<Rate> {
        let text = value.text()?;
        let rate = text.parse().map_or_else(|_| text.parse().ok(), |megabits: f64| rate(megabits * 1e6));
        if rate.is_none() {
            self.raw.notes.add("left out speeds that are not rates", text);
        }
        rate.filter(|&rate| rate > Rate(0))
    }

    /// `h1`, `s1`, or `s1-p2` with its port.
    pub fn end(&self, value: Json) -> Result<End, ReadError> {
        let text = value.text().ok_or_else(|| value.expected("the name of a host or switch"))?;
        if let Some(&node) = self.nodes.get(&text) {
            return Ok(node.into());
        }
        let (name, number) = text.rsplit_once('-').unwrap_or((&text, ""));
        match self.nodes.get(name) {
            Some(&node @ Node::Host(_)) => Ok(node.into()),
            Some(&node) => {
                Ok(End { port: Some(port(number.trim_start_matches(['p', 'P']), value)?), ..node.into() })
            }
            None => Err(value.error(format!("the link leads to `{text}`, which is no host or switch"))),
        }
    }
}

fn port(number: &str, at: Json) -> Result<Port, ReadError> {
    data_port(number).ok_or_else(|| {
        at.error(format!("`{number}` is not a data port")).help(format!("data ports are 1 to {}", Port::LAST))
    })
}
