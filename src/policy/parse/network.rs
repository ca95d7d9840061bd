//! `[switches]`, `[hosts]` and `[tls]`.

use std::collections::HashMap;

use super::addresses::Addresses;
use super::attributes::{connections, device_id, own_tls, role, tls, vlan};
use super::cabling::Cabling;
use super::claims::Claims;
use super::document::Document;
use super::groups::Groups;
use super::lattice::Names;
use super::reader::{Fields, Reader};
use super::value::{Span, Value};
use crate::policy::limits::{MAX_NAME, MAX_NODES};
use crate::policy::spelling::node_name;
use crate::policy::{
    Categories, Host, HostId, HostUid, Id, Label, Mac, Peer, Policy, Port, Role, Switch, SwitchId,
    SwitchPort, Tls, Vlan, keys, natural_order,
};

/// One entry of `[switches]` or `[hosts]`.
struct Node<'a> {
    name: String,
    span: Span,
    value: &'a Value<'a>,
}

struct Builder<'a, 'g> {
    reader: &'a mut Reader,
    names: &'a Names,
    groups: &'a mut Groups<'g>,
    policy: &'a mut Policy,
    ports: Cabling,
    servers: Claims<String>,
    addresses: Addresses,
    /// The first host on each port and VLAN, and its `at`.
    segments: HashMap<(SwitchPort, Option<Vlan>), (HostId, Span)>,
}

/// False if the network was too large to read.
pub fn read(
    reader: &mut Reader,
    top: &Document,
    names: &Names,
    groups: &mut Groups,
    policy: &mut Policy,
) -> bool {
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
        (Cabling::new(), Claims::new(), Addresses::new(), HashMap::new());
    let mut builder = Builder { reader, names, groups, policy, ports, servers, addresses, segments };
    let tls = top.get("tls").and_then(|value| tls(builder.reader, value));
    switches.iter().for_each(|node| builder.switch(node, tls.as_ref()));
    builder.policy.tls = tls;
    hosts.iter().for_each(|node| builder.host(node));
    super::addresses::index(builder.reader, builder.policy);
    top.each(builder.reader, "links", |reader, value| {
        builder.ports.link(reader, builder.policy, value);
        true
    });
    true
}

fn nodes<'a>(reader: &mut Reader, top: &'a Document, section: &'static str) -> Vec<Node<'a>> {
    // A name this long is an error already, and every other message about the node would copy it.
    let cut = |name: &str| name[..name.floor_char_boundary(5 * MAX_NAME)].to_owned();
    let mut nodes: Vec<_> = (top.named(reader, section).into_iter())
        .map(|(key, value)| Node { name: cut(&node_name(&key.name)), span: key.span.clone(), value })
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

impl Builder<'_, '_> {
    /// The label of a host or switch, given the categories of its group.
    fn label(&mut self, fields: &Fields, inherited: Option<Categories>) -> Label {
        let level =
            fields.require(self.reader, "level").and_then(|value| self.names.level(self.reader, value));
        let own = fields.table.get("categories").map(|value| self.names.categories(self.reader, value));
        Label { level: level.unwrap_or_default(), categories: own.or(inherited).unwrap_or_default() }
    }

    fn switch(&mut self, node: &Node, default_tls: Option<&Tls>) {
        let index = self.policy.switches.len();
        let mut switch = Switch {
            name: node.name.clone(),
            clearance: Label::default(),
            grpc: default_server(index),
            device_id: index as u64,
            tls: default_tls.cloned(),
            quarantined: false,
            ports: Default::default(),
            line: self.reader.line(&node.span),
        };
        if let Some(mut fields) = self.reader.fields(node.value, "a switch", &keys::SWITCH) {
            let inherited =
                self.groups.join(self.reader, &mut fields).and_then(|group| group.categories.clone());
            switch.clearance = self.label(&fields, inherited);
            if fields.get("categories").is_none() {
                switch.clearance.categories = self.policy.lattice.all_categories();
            }
            if let Some(server) = fields.get("grpc").and_then(|value| self.server(value)) {
                switch.grpc = server;
            }
            let span = fields.get("grpc").map_or(node.span.clone(), Value::span);
            let server = switch.grpc.replace("localhost:", "127.0.0.1:");
            self.servers.claim(self.reader, server, span, || format!("the gRPC address `{}`", switch.grpc));
            switch.device_id = device_id(self.reader, &fields).unwrap_or(switch.device_id);
            if let Some(value) = fields.get("tls") {
                switch.tls = own_tls(self.reader, value);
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
            uid: HostUid::NONE,
            gateways: Vec::new(),
            dhcp: false,
            dns: Vec::new(),
            mtu: Host::DEFAULT_MTU,
            label: Label::default(),
            role: Role::default(),
            connections: Host::DEFAULT_CONNECTIONS,
            quarantined: false,
            line: self.reader.line(&node.span),
        };
        if let Some(mut fields) = self.reader.fields(node.value, "a host", &keys::HOST) {
            let inherited = self.groups.join(self.reader, &mut fields).and_then(|group| {
                group.hosts.push(id);
                group.categories.clone()
            });
            let plugged = fields.require(self.reader, "at").and_then(|value| {
                Some((self.ports.plug(self.reader, self.policy, value, Peer::Hosts)?, value.span()))
            });
            host.vlan = vlan(self.reader, &fields);
            let has_its_vlan = host.vlan.is_some() || fields.get("vlan").is_none();
            self.addresses.read(self.reader, &fields, &mut host);
            let errors = self.reader.errors();
            host.label = self.label(&fields, inherited);
            if let Some((at, span)) = plugged {
                host.at = at;
                if self.reader.errors() == errors && has_its_vlan && !fields.lacks_its_group {
                    self.share_segment(&host, id, span);
                }
                self.policy.index.ports.entry(at).or_default().push(id);
            }
            host.role = role(self.reader, &fields).unwrap_or_default();
            host.connections = connections(self.reader, &fields).unwrap_or(host.connections);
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
}
