//! The rules as JSON, in the policy's names, for `compile --rules`.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::{Categories, Direction, Endpoint, Hop, Label, Neighbour, PairRules, Rules, SwitchRules};

impl Rules<'_> {
    /// Writes one switch or pair to a line, so that the rules of a large network need little memory.
    pub fn write_json(self, out: &mut dyn Write) -> io::Result<()> {
        write!(out, "{{\n  \"stateful\": {},\n  \"switches\": ", self.scheme().stateful)?;
        write_list(out, &mut self.switches().map(|switch| self.switch_json(&switch)))?;
        write!(out, ",\n  \"pairs\": ")?;
        write_list(out, &mut self.pairs().map(|pair| self.pair_json(&pair)))?;
        writeln!(out, "\n}}")
    }

    fn switch_json(self, switch: &SwitchRules) -> Value {
        let endpoints = switch.host_ports.iter().flat_map(|port| &port.endpoints);
        let hosts = endpoints.map(|&Endpoint { name, uid, at, vlan, mac, clearance }| {
            json!({
                "name": name, "uid": uid.to_string(), "port": at.port.0, "vlan": vlan.map(|vlan| vlan.0),
                "mac": mac.to_string(), "clearance": self.label_json(clearance),
            })
        });
        let links = switch.links.iter().map(|link| {
            json!({ "port": link.port.0, "clearance": self.label_json(link.clearance), "open": link.is_open })
        });
        let gateways = (switch.gateways.iter())
            .map(|(host, gateway)| json!({ "host": host.name, "answer": neighbour_json(gateway) }));
        let dhcp =
            switch.dhcp.iter().map(|(host, mac)| json!({ "host": host.name, "server_mac": mac.to_string() }));
        let owners = switch.owners.iter().map(|owner| {
            let host = owner.host.map(|host| host.name);
            json!({ "prefix": owner.prefix.to_string(), "host": host })
        });
        let partitions = switch.partitions.iter().map(|partition| {
            json!({
                "subject": partition.subject.name, "connections": partition.connections,
                "syn_bits": partition.syn_bits,
            })
        });
        json!({
            "name": switch.name,
            "clearance": switch.clearance.map(|label| self.label_json(label)),
            "hosts": Value::from_iter(hosts),
            "links": Value::from_iter(links),
            "gateways": Value::from_iter(gateways),
            "dhcp": Value::from_iter(dhcp),
            "owners": Value::from_iter(owners),
            "partitions": Value::from_iter(partitions),
        })
    }

    fn pair_json(self, pair: &PairRules) -> Value {
        json!({
            "label": self.label_json(pair.label),
            "limit_bps": pair.limit.map(|rate| rate.0),
            "directions": Value::from_iter(pair.directions.iter().map(|direction| self.direction_json(direction))),
        })
    }

    fn direction_json(self, Direction { from, to, terms, neighbours, route }: &Direction) -> Value {
        let grants = terms.grants.iter().map(|grant| {
            json!({
                "is_subject": grant.is_subject, "own": grant.own.name(), "peer": grant.peer.name(),
                "categories": self.categories_json(&grant.categories),
            })
        });
        let hop = |&Hop { switch, cable, waiver }: &Hop| {
            let [in_port, out_port] = [waiver.in_port, waiver.out_port].map(|port| port.map(|port| port.0));
            json!({
                "switch": self.switch_name(switch), "port": cable.map(|cable| cable.near.port.0),
                "waiver": { "in_port": in_port, "here": waiver.here, "out_port": out_port },
            })
        };
        json!({
            "from": from.name,
            "to": to.name,
            "terms": Value::from_iter(grants),
            "mtu": terms.mtu,
            "neighbours": Value::from_iter(neighbours.iter().map(neighbour_json)),
            "route": route.as_ref().map(|route| Value::from_iter(route.0.iter().map(hop))),
        })
    }

    fn label_json(self, label: &Label) -> Value {
        let level = self.scheme().lattice.level_name(label.level);
        json!({ "level": level, "categories": self.categories_json(&label.categories) })
    }

    fn categories_json(self, categories: &Categories) -> Value {
        categories.iter().map(|category| self.scheme().lattice.category_name(category)).collect()
    }
}

fn neighbour_json(neighbour: &Neighbour) -> Value {
    json!({ "ip": neighbour.ip.to_string(), "mac": neighbour.mac.to_string(), "router": neighbour.is_router })
}

fn write_list(out: &mut dyn Write, items: &mut dyn Iterator<Item = Value>) -> io::Result<()> {
    write!(out, "[")?;
    for (index, item) in items.enumerate() {
        write!(out, "{}\n    {item}", if index > 0 { "," } else { "" })?;
    }
    write!(out, "\n  ]")
}
