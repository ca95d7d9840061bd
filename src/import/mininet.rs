//! The JSON files from which p4lang/tutorials and p4-utils build Mininet networks.
//!
//! Where a file gives no port or address, it gets the one that its own tool would assign, so that
//! the policy fits the network that the tool starts. Commands are searched for a gateway, never run.

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::json::Json;
use super::raw::{End, Link, Node, RawTopology};
use super::{Format, ReadError};
use crate::policy::{Interface, Mac, Port, Rate, natural_order};

pub fn read(text: &str) -> Result<(Format, RawTopology), ReadError> {
    let top = Json::parse(text)?;
    let (format, body) = match top.get("topology") {
        Some(body) => (Format::P4Utils, body),
        // The first tutorials kept the same description inside a `p4app.json`.
        None => (Format::Tutorials, top.get("targets").and_then(|all| all.get("multiswitch")).unwrap_or(top)),
    };
    let mut reader = Reader::default();
    if body.get("switches").is_none() {
        let help = "a tutorials `topology.json` has it at the top, and a `p4app.json` under `topology`";
        return Err(body.error("the file is JSON, but has no `switches`").help(help));
    }
    for (name, options) in nodes(body, "switches")? {
        reader.switch(name, options)?;
    }
    for (name, options) in nodes(body, "hosts")? {
        reader.host(name, options)?;
    }
    reader.ignore_besides(body, &["switches", "hosts", "links", "default", "assignment_strategy"]);
    let defaults = body.get("default").and_then(|defaults| defaults.get("bw")).or(body.get("default_bw"));
    let default_capacity = defaults.and_then(|value| reader.megabits(value));
    if let Some(links) = body.get("links") {
        for link in links.items().ok_or_else(|| links.expected("a list of links"))? {
            reader.link(link, default_capacity)?;
        }
    }
    if format == Format::P4Utils {
        let strategy = body.get("assignment_strategy").and_then(Json::text).map(|name| name.to_lowercase());
        if let Some(unknown) =
            strategy.as_deref().filter(|name| !["l2", "l3", "mixed", "manual"].contains(name))
        {
            reader.raw.notes.add("left out the unknown assignment strategy", unknown);
        }
        reader.assign_as_p4_utils(strategy.as_deref());
    } else {
        reader.assign_as_tutorials();
    }
    if top.get("exec_scripts").is_some() {
        reader.raw.notes.add("did not run the commands of", "exec_scripts");
    }
    Ok((format, reader.raw))
}

/// Each node's name and its options, from an object or, in older files, a list of names.
fn nodes<'a>(body: Json<'a>, section: &str) -> Result<Vec<(Json<'a>, Json<'a>)>, ReadError> {
    match body.get(section) {
        None => Ok(Vec::new()),
        Some(nodes) if nodes.is_object() => Ok(nodes.members()),
        Some(nodes) => {
            let names = nodes.items().ok_or_else(|| nodes.expected("an object or a list of names"))?;
            Ok(names.into_iter().map(|name| (name, name)).collect())
        }
    }
}

#[derive(Default)]
struct Reader {
    raw: RawTopology,
    nodes: HashMap<String, Node>,
    device_ids: HashMap<usize, u16>,
}

impl Reader {
    fn define(
        &mut self,
        name: Json,
        add: impl FnOnce(&mut RawTopology, &str) -> Result<Node, ReadError>,
    ) -> Result<(), ReadError> {
        let text = name.text().ok_or_else(|| name.expected("a name"))?;
        if self.nodes.contains_key(&text) {
            return Err(name.error(format!("the name `{text}` is used twice")));
        }
        let node = add(&mut self.raw, &text)?;
        self.nodes.insert(text, node);
        Ok(())
    }

    fn ignore_besides(&mut self, options: Json, used: &[&str]) {
        let keys = options.members().into_iter().filter_map(|(key, _)| key.text());
        keys.filter(|key| !used.contains(&key.as_str())).for_each(|key| self.raw.notes.ignore(&key));
    }

    fn switch(&mut self, name: Json, options: Json) -> Result<(), ReadError> {
        let id = options.get("device_id").and_then(|id| id.text()?.parse::<u16>().ok());
        self.device_ids.extend(id.map(|id| (self.raw.switches.len(), id)));
        self.ignore_besides(options, &[]);
        self.define(name, |raw, text| raw.add_switch(text, name.span()))
    }

    fn host(&mut self, name: Json, options: Json) -> Result<(), ReadError> {
        let host = self.raw.hosts.len();
        self.define(name, |raw, text| raw.add_host(text, name.span()))?;
        self.ignore_besides(options, &["ip", "mac", "gw", "defaultRoute", "commands"]);
        self.addresses(host, options.get("ip"), options.get("mac"))?;

        let commands = options.get("commands").and_then(Json::items).unwrap_or_default();
        if !commands.is_empty() {
            self.raw.notes.add("did not run the commands of", &self.raw.hosts[host].name);
        }
        let routes = commands.into_iter().filter_map(Json::text).filter(|command| {
            let has = |wanted: &[&str]| command.split_whitespace().any(|word| wanted.contains(&word));
            has(&["default", "0.0.0.0/0"]) && has(&["add", "replace"])
        });
        let mut routes = routes.chain(options.get("defaultRoute").and_then(Json::text));
        let named = options.get("gw").and_then(|gateway| gateway.text()?.parse().ok());
        self.raw.hosts[host].gateway =
            named.or_else(|| routes.find_map(|route| gateway_of(&route))).map(|Interface(net)| net.addr());
        Ok(())
    }

    fn addresses(&mut self, host: usize, ip: Option<Json>, mac: Option<Json>) -> Result<(), ReadError> {
        let host = &mut self.raw.hosts[host];
        if let Some(value) = ip.filter(|ip| ip.text().as_deref() != Some("auto")) {
            host.address = Some(parsed(value, "a host's IPv4 address")?);
        }
        if let Some(value) = mac {
            match parsed(value, "a host's MAC address") {
                Ok(mac) => host.mac = Some(mac),
                Err(_) => self.raw.notes.add("left out MAC addresses that no host can use, of", &host.name),
            }
        }
        Ok(())
    }

    /// `[A, B, LATENCY, MEGABITS]` in the tutorials, and `[A, B, OPTIONS]` in p4-utils.
    fn link(&mut self, link: Json, default_capacity: Option<Rate>) -> Result<(), ReadError> {
        let items = link.items().unwrap_or_default();
        let [a, b, rest @ ..] = &items[..] else { return Err(link.expected("a list of a link's two ends")) };
        let mut ends = [self.end(*a)?, self.end(*b)?];
        let mut bandwidth = rest.get(1).copied();
        match rest.first() {
            Some(&options) if options.is_object() => {
                let used = ["bw", "port1", "port2", "params1", "params2", "addr1", "addr2"];
                self.ignore_besides(options, &used);
                bandwidth = options.get("bw");
                for (side, end) in (1..).zip(&mut ends) {
                    let option = |name: &str| options.get(&format!("{name}{side}"));
                    if let Node::Host(host) = end.node {
                        let ip = option("params").and_then(|params| params.get("ip"));
                        self.addresses(host, ip, option("addr"))?;
                    } else if let Some(value) = option("port") {
                        end.port = Some(port(&value.text().unwrap_or_default(), value)?);
                    }
                }
            }
            Some(_) => self.raw.notes.ignore("latency"),
            None => {}
        }
        let capacity = bandwidth.map_or(default_capacity, |value| self.megabits(value));
        self.raw.links.push(Link { ends, capacity, span: link.span() });
        Ok(())
    }

    fn megabits(&mut self, value: Json) -> Option<Rate> {
        let text = value.text()?;
        let rate =
            text.parse().map_or_else(|_| text.parse().ok(), |megabits: f64| super::rate(megabits * 1e6));
        if rate.is_none() {
            self.raw.notes.add("left out speeds that are not rates", text);
        }
        rate.filter(|&rate| rate > Rate(0))
    }

    /// `h1`, `s1`, or `s1-p2` with its port.
    fn end(&self, value: Json) -> Result<End, ReadError> {
        let text = value.text().ok_or_else(|| value.expected("the name of a host or switch"))?;
        if let Some(&node) = self.nodes.get(&text) {
            return Ok(End { node, port: None });
        }
        let (name, number) = text.rsplit_once('-').unwrap_or((&text, ""));
        match self.nodes.get(name) {
            Some(&node @ Node::Host(_)) => Ok(End { node, port: None }),
            Some(&node) => Ok(End { node, port: Some(port(number.trim_start_matches(['p', 'P']), value)?) }),
            None => Err(value.error(format!("the link leads to `{text}`, which is no host or switch"))),
        }
    }

    /// Older tutorials number the ports of host links first and switch links second, each in alphabetical
    /// order. They give host `hN` on switch `sM` the address 10.0.M.N.
    fn assign_as_tutorials(&mut self) {
        self.raw.sort_links_by(|raw, link| {
            let [a, b] = link.ends.map(|end| raw.name(end.node));
            (link.host().is_none(), format!("{}{}", a.min(b), a.max(b)))
        });
        for (host, switch) in self.raw.attachments() {
            let (switch, host) = (number::<u8>(&self.raw.switches[switch]), &mut self.raw.hosts[host]);
            if let (None, Some(switch), Some(number @ 1..=253)) = (host.address, switch, number(&host.name)) {
                host.address = Ipv4Net::new(Ipv4Addr::new(10, 0, switch, number), 24).ok().map(Interface);
                host.mac = host.mac.or(Some(Mac([0, 0, 0, 0, switch, number])));
                host.gateway = host.gateway.or(Some(Ipv4Addr::new(10, 0, number, 254)));
                self.raw.notes.add("chose addresses as the tutorials do, for", &host.name);
            }
        }
    }

    /// p4-utils assigns ports in the natural sort order of the links' ends, and device ids from 1.
    fn assign_as_p4_utils(&mut self, strategy: Option<&str>) {
        let Self { raw, device_ids, nodes } = self;
        let mut in_order: Vec<_> = nodes.values().copied().collect();
        in_order.sort_by(|&a, &b| natural_order(raw.name(a), raw.name(b)));
        let ranks: HashMap<_, _> = in_order.iter().copied().zip(0usize..).collect();
        raw.sort_links_by(|_, link| link.ends.map(|end| ranks[&end.node]));

        let taken: HashSet<u16> = device_ids.values().copied().collect();
        let mut free = (1..=u16::MAX).filter(|id| !taken.contains(id));
        for node in in_order {
            if let Node::Switch(switch) = node {
                device_ids.entry(switch).or_insert_with(|| free.next().unwrap_or_default());
            }
        }
        for (host, switch) in raw.attachments() {
            let host = &mut raw.hosts[host];
            let Some(number) = number::<u16>(&host.name) else { continue };
            let (ip, prefix_len, gateway) =
                match (strategy, device_ids[&switch].to_be_bytes(), number.to_be_bytes()) {
                    (_, _, [0, 0]) => continue,
                    (Some("l2"), _, [high, low]) => ([10, 0, high, low], 16, None),
                    (Some("mixed"), [a, b], [0, n @ ..254]) => ([10, a, b, n], 24, Some([10, a, b, 254])),
                    (Some("l3"), [0, id], [0, n]) => ([10, id, n, 2], 24, Some([10, id, n, 1])),
                    _ => continue,
                };
            host.address = Ipv4Net::new(ip.into(), prefix_len).ok().map(Interface);
            host.mac = Some(Mac([0, 0, ip[0], ip[1], ip[2], ip[3]]));
            host.gateway = gateway.map(Ipv4Addr::from).or(host.gateway);
            raw.notes.add("chose addresses as p4-utils does, for", &host.name);
        }
    }
}

/// The number in a name, such as 12 for `h12`.
fn number<T: std::str::FromStr>(name: &str) -> Option<T> {
    name.get(1..)?.parse().ok()
}

/// The address after `gw` or `via`.
fn gateway_of(route: &str) -> Option<Interface> {
    route.split_whitespace().skip_while(|word| !matches!(*word, "gw" | "via")).nth(1)?.parse().ok()
}

fn parsed<T: std::str::FromStr<Err = &'static str>>(value: Json, what: &str) -> Result<T, ReadError> {
    let text = value.text().ok_or_else(|| value.expected(what))?;
    text.parse().map_err(|help| value.error(format!("`{text}` is not {what}")).help(help))
}

fn port(number: &str, at: Json) -> Result<Port, ReadError> {
    let whole = number.strip_suffix(".0").unwrap_or(number);
    whole.parse().ok().map(Port).filter(|port| (Port(1)..=Port::LAST).contains(port)).ok_or_else(|| {
        at.error(format!("`{number}` is not a data port")).help(format!("data ports are 1 to {}", Port::LAST))
    })
}
