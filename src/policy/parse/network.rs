//! `[switches]`, `[hosts]`, `[[links]]` and `[tls]`.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::path::Path;

use super::addresses::Addresses;
use super::claims::Claims;
use super::lattice::Names;
use super::reader::{Fields, Reader, Span, Value};
use super::{MAX_NODES, node_name};
use crate::policy::{
    Host, HostId, Id, Label, Link, LinkId, Mac, Peer, Policy, Port, Role, Switch, SwitchId, SwitchPort, Tls,
    Vlan, natural_order,
};

const SWITCH_KEYS: &[&str] = &["level", "categories", "grpc", "device_id", "tls", "quarantine"];
const HOST_KEYS: &[&str] = &[
    "at",
    "ip",
    "mac",
    "gateway",
    "prefixes",
    "vlan",
    "dhcp",
    "level",
    "categories",
    "role",
    "connections",
    "quarantine",
];

/// One entry of `[switches]` or `[hosts]`.
struct Node<'a> {
    name: String,
    span: Span,
    value: &'a Value<'a>,
}

struct Builder<'a> {
    reader: &'a mut Reader,
    names: &'a Names,
    folder: &'a Path,
    policy: &'a mut Policy,
    ports: Claims<SwitchPort>,
    servers: Claims<String>,
    addresses: Addresses,
    /// The first host on each port and VLAN, and its `at`.
    segments: HashMap<(SwitchPort, Option<Vlan>), (HostId, Span)>,
}

/// False if the network was too large to read.
pub fn read(reader: &mut Reader, top: &Fields, names: &Names, folder: &Path, policy: &mut Policy) -> bool {
    let (switches, hosts) = (nodes(reader, top, "switches"), nodes(reader, top, "hosts"));
    if let Some(excess) = switches.iter().chain(&hosts).nth(MAX_NODES) {
        let count = switches.len() + hosts.len();
        reader.error(
            excess.span.clone(),
            format!("{count} hosts and switches are more than the limit of {MAX_NODES}"),
        );
        return false;
    }
    if switches.is_empty() {
        reader.error(top.get("switches").map_or(0..0, Value::span), "the policy has no switches");
    }
    let mut taken = Claims::new();
    for node in switches.iter().chain(&hosts) {
        reader.name(node.span.clone(), &node.name);
        taken.claim(reader, &node.name, node.span.clone(), || format!("the name `{}`", node.name));
    }

    let (ports, servers, addresses, segments) =
        (Claims::new(), Claims::new(), Addresses::new(), HashMap::new());
    let mut builder = Builder { reader, names, folder, policy, ports, servers, addresses, segments };
    let tls = top.get("tls").and_then(|value| builder.tls(value));
    switches.iter().for_each(|node| builder.switch(node, tls.as_ref()));
    builder.policy.tls = tls;
    hosts.iter().for_each(|node| builder.host(node));
    super::addresses::index(builder.reader, builder.policy);
    if let Some(links) = top.get("links") {
        for link in builder.reader.list(links, "`[[links]]` tables") {
            builder.link(link);
        }
    }
    true
}

fn nodes<'a>(reader: &mut Reader, top: &Fields<'a>, section: &str) -> Vec<Node<'a>> {
    let entries = top.get(section).and_then(|value| reader.table(value)).into_iter().flatten();
    let mut nodes: Vec<_> = entries
        .map(|(key, value)| Node { name: node_name(key.get_ref()).into_owned(), span: key.span(), value })
        .collect();
    nodes.sort_by(|a, b| natural_order(&a.name, &b.name));
    nodes
}

/// The p4lang/tutorials convention, continued on further loopback addresses when ports run out.
fn default_server(index: usize) -> String {
    const FIRST: usize = 50051;
    const PORTS: usize = (1 << 16) - FIRST;
    format!("127.0.0.{}:{}", 1 + index / PORTS, FIRST + index % PORTS)
}

impl Builder<'_> {
    fn label(&mut self, fields: &Fields) -> Label {
        let level =
            fields.require(self.reader, "level").and_then(|value| self.names.level(self.reader, value));
        let categories = fields.get("categories").map(|value| self.names.categories(self.reader, value));
        Label { level: level.unwrap_or_default(), categories: categories.unwrap_or_default() }
    }

    fn switch(&mut self, node: &Node, tls: Option<&Tls>) {
        let index = self.policy.switches.len();
        let mut switch = Switch {
            name: node.name.clone(),
            clearance: Label::default(),
            grpc: default_server(index),
            device_id: index as u64,
            tls: tls.cloned(),
            quarantined: false,
            ports: Default::default(),
            line: self.reader.line(&node.span),
        };
        if let Some(fields) = self.reader.fields(node.value, "a switch", SWITCH_KEYS) {
            switch.clearance = self.label(&fields);
            if fields.get("categories").is_none() {
                switch.clearance.categories = self.policy.lattice.all_categories();
            }
            if let Some(server) = fields.get("grpc").and_then(|value| self.server(value)) {
                switch.grpc = server;
            }
            let span = fields.get("grpc").map_or(node.span.clone(), Value::span);
            let server = switch.grpc.replace("localhost:", "127.0.0.1:");
            self.servers.claim(self.reader, server, span, || format!("the gRPC address `{}`", switch.grpc));
            if let Some(id) = fields
                .get("device_id")
                .and_then(|value| self.reader.integer(value, "a device id", 0..=i64::MAX))
            {
                switch.device_id = id;
            }
            if let Some(value) = fields.get("tls") {
                switch.tls = (value.get_ref().as_bool() != Some(false)).then(|| self.tls(value)).flatten();
            }
            switch.quarantined = fields.flag(self.reader, "quarantine");
        }
        self.policy.index.switches.insert(node.name.clone(), self.policy.switches.push(switch));
    }

    fn server(&mut self, value: &Value) -> Option<String> {
        let text = self.reader.string(value)?;
        let is_name = |host: &str| {
            !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
        };
        let is_ipv6 = || text.parse::<std::net::SocketAddrV6>().is_ok();
        match text.rsplit_once(':').map(|(host, port)| (host, port.parse::<u16>())) {
            Some((host, Ok(port @ 1..))) if is_name(host) || is_ipv6() => {
                Some(format!("{}:{port}", host.to_lowercase()))
            }
            _ => self.reader.expected(value, "an address such as `127.0.0.1:50051`"),
        }
    }

    fn tls(&mut self, value: &Value) -> Option<Tls> {
        let fields = self.reader.fields(value, "`tls`", &["ca", "cert", "key", "server_name"])?;
        let server_name =
            fields.get("server_name").and_then(|value| self.reader.string(value)).map(str::to_owned);
        let mut path = |key| {
            fields
                .require(self.reader, key)
                .and_then(|value| self.reader.string(value))
                .map(|path| self.folder.join(path))
        };
        let is_mutual = fields.get("cert").or(fields.get("key")).is_some();
        let identity = is_mutual.then(|| path("cert").zip(path("key"))).flatten();
        Some(Tls { ca: path("ca")?, identity, server_name })
    }

    fn host(&mut self, node: &Node) {
        let id = HostId::new(self.policy.hosts.len());
        let mut host = Host {
            name: node.name.clone(),
            at: SwitchPort { switch: SwitchId::new(0), port: Port(0) },
            vlan: None,
            mac: Mac([0; 6]),
            addresses: Vec::new(),
            prefixes: Vec::new(),
            behind: Vec::new(),
            key: Ipv4Addr::UNSPECIFIED,
            gateways: Vec::new(),
            dhcp: false,
            label: Label::default(),
            role: Role::default(),
            connections: Host::DEFAULT_CONNECTIONS,
            quarantined: false,
            line: self.reader.line(&node.span),
        };
        if let Some(fields) = self.reader.fields(node.value, "a host", HOST_KEYS) {
            let plugged = fields
                .require(self.reader, "at")
                .and_then(|value| Some((self.plug(value, Peer::Hosts)?, value.span())));
            self.addresses.read(self.reader, &fields, &mut host);
            let errors = self.reader.errors();
            let tags = 1..=Vlan::LAST.0.into();
            host.vlan =
                fields.get("vlan").and_then(|value| self.reader.integer(value, "a VLAN", tags)).map(Vlan);
            host.label = self.label(&fields);
            if let Some((at, span)) = plugged {
                host.at = at;
                if self.reader.errors() == errors {
                    self.share_segment(&host, id, span);
                }
                self.policy.index.ports.entry(at).or_default().push(id);
            }
            host.role = fields.get("role").and_then(|value| role(self.reader, value)).unwrap_or_default();
            let range = 1..=super::MAX_CONNECTIONS.into();
            let connections = fields
                .get("connections")
                .and_then(|value| self.reader.integer(value, "a number of connections", range));
            host.connections = connections.unwrap_or(host.connections);
            host.quarantined = fields.flag(self.reader, "quarantine");
        }
        self.policy.index.hosts.insert(node.name.clone(), id);
        self.policy.hosts.push(host);
    }

    /// Hosts on one port and one VLAN can hear and impersonate each other, so their labels must be equal.
    fn share_segment(&mut self, host: &Host, id: HostId, span: Span) {
        let (first, first_span) =
            self.segments.entry((host.at, host.vlan)).or_insert((id, span.clone())).clone();
        let Some(other) =
            (first != id).then(|| &self.policy.hosts[first]).filter(|other| other.label != host.label)
        else {
            return;
        };
        let (port, lattice) = (self.policy.port_name(host.at), &self.policy.lattice);
        let vlan = host.vlan.map(|vlan| format!(" in VLAN {vlan}")).unwrap_or_default();
        let [ours, theirs] =
            [host, other].map(|host| format!("`{}` is {}", host.name, lattice.describe(&host.label)));
        let later = if first_span.start > span.start { first_span } else { span };
        self.reader
            .error(later, format!("port `{port}` is used twice{vlan}, by hosts with different labels"))
            .help(format!(
                "{theirs} and {ours}; hosts that can hear each other need equal labels, or else a `vlan` each"
            ));
    }

    /// Reads `switch:port`, and gives that port to `peer`. Only hosts may share a port.
    fn plug(&mut self, value: &Value, peer: Peer) -> Option<SwitchPort> {
        let text = self.reader.string(value)?;
        let Some((name, port)) = text.rsplit_once(':') else {
            let help = match text.rsplit_once("-p").filter(|(_, port)| port.parse::<u16>().is_ok()) {
                Some((switch, port)) => format!("write `{switch}:{port}`"),
                None => format!("write `{text}:PORT`; a guess about cabling could leak"),
            };
            self.reader.error(value.span(), format!("`{text}` names no port")).help(help);
            return None;
        };
        let Some(switch) = self.policy.switch_named(name) else {
            if self.policy.host_named(name).is_some() {
                self.reader
                    .error(value.span(), format!("`{}` is a host, not a switch", name.trim()))
                    .help("a host needs no link: its `at` plugs it in");
                return None;
            }
            let known = self.policy.switches.values().map(|switch| switch.name.as_str());
            self.reader.unknown(value.span(), "switch", name.trim(), known);
            return None;
        };
        let Some(port) =
            port.trim().parse().ok().map(Port).filter(|port| (Port(1)..=Port::LAST).contains(port))
        else {
            let help = format!("data ports are 1 to {}; {} is the CPU port", Port::LAST, Port::CPU);
            self.reader.error(value.span(), format!("`{}` is not a data port", port.trim())).help(help);
            return None;
        };
        let at = SwitchPort { switch, port };
        let earlier = self.policy.switches[switch].ports.insert(port, peer);
        if (earlier, peer) != (Some(Peer::Hosts), Peer::Hosts) {
            self.ports
                .claim(self.reader, at, value.span(), || format!("port `{}`", self.policy.port_name(at)));
        }
        Some(at)
    }

    fn link(&mut self, value: &Value) -> Option<LinkId> {
        let fields = self.reader.fields(value, "a link", &["between", "capacity"])?;
        let is_limited = |value: &&Value| {
            !value.get_ref().as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case("unlimited"))
        };
        let capacity = fields.get("capacity").filter(is_limited).and_then(|value| self.reader.rate(value));
        let between = fields.require(self.reader, "between")?;
        let [a, b] = Reader::one_or_many(between) else {
            return self.reader.expected(between, r#"two ends such as `["s1:2", "s2:2"]`"#);
        };
        let peer = Peer::Link(LinkId::new(self.policy.links.len()));
        let (a, b) = self.plug(a, peer).zip(self.plug(b, peer))?;
        if a.switch == b.switch {
            self.reader.error(
                between.span(),
                format!("the link joins `{}` to itself", self.policy.switches[a.switch].name),
            );
        }
        let line = self.reader.line(&between.span());
        Some(self.policy.links.push(Link { ends: [a, b], capacity, line }))
    }
}

pub fn role(reader: &mut Reader, value: &Value) -> Option<Role> {
    reader.choice(value, "role", &Role::ALL.map(|role| (role.name(), role)))
}
