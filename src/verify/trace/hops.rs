//! A journey's table lookups, with the policy's names in place of numbers.

use std::net::{Ipv4Addr, Ipv6Addr};

use serde::Serialize;
use serde_json::{Map, Value};

use crate::pipeline::Table;
use crate::pipeline::wire::{MODES, mode_code};
use crate::policy::{Categories, HostUid, Mac, Policy};
use crate::proto::{hexadecimal, padded};
use crate::switch::engine::KeyField;
use crate::verify::journey::{self, Crossing, Journey};
use crate::verify::network::Network;
use crate::verify::report::{category_names, level_name};

#[derive(Debug, Serialize)]
pub struct TracedSwitch {
    pub switch: String,
    pub in_port: u16,
    pub out_port: Option<u16>,
    /// The label that the switch checks against its clearances.
    pub label: Option<Label>,
    pub tables: Vec<Lookup>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Label {
    pub level: Value,
    pub categories: Value,
}

#[derive(Debug, Serialize)]
pub struct Lookup {
    pub table: String,
    pub key: Map<String, Value>,
    pub hit: bool,
    pub action: Option<String>,
    pub params: Map<String, Value>,
}

pub fn hops(network: &Network, journey: &Journey) -> Vec<TracedSwitch> {
    let mut label = None;
    let hop = |hop: &Crossing| {
        let tables: Vec<_> = hop.lookups.iter().map(|lookup| Lookup::new(network, lookup)).collect();
        // The first switch makes the label, and may remove it again.
        let pushed =
            tables.iter().find(|lookup| lookup.table == Table::Admit.short_name()).and_then(|admit| {
                Some(Label {
                    level: admit.params.get("level")?.clone(),
                    categories: admit.params.get("categories")?.clone(),
                })
            });
        label = pushed.or(label.take());
        let switch = network.policy.switches[hop.at.switch].name.clone();
        TracedSwitch {
            switch,
            in_port: hop.at.port.0,
            out_port: hop.out.map(|port| port.0),
            label: label.clone(),
            tables,
        }
    };
    journey.hops.iter().map(hop).collect()
}

impl Lookup {
    fn new(network: &Network, lookup: &journey::Lookup) -> Self {
        let (policy, table) = (network.policy, &network.code.tables[lookup.table]);
        let member = |name: &String, bytes: Vec<u8>| (name.clone(), value(policy, name, &bytes));
        let field = |field: &KeyField| {
            member(
                &field.name,
                field.place.get(if field.is_range() { &lookup.ranged } else { &lookup.exact }),
            )
        };
        let call = lookup.hit.as_ref().map(|call| (&network.code.actions[call.action], &call.arguments));
        let params = call.iter().flat_map(|(action, words)| {
            action.parameters.iter().map(|(name, place)| member(name, place.get(words)))
        });
        Self {
            table: Table::named(&table.name).map_or(&*table.name, |table| table.short_name()).to_owned(),
            key: table.key.iter().map(field).collect(),
            hit: call.is_some(),
            action: call.and_then(|(action, _)| action.name.rsplit('.').next()).map(str::to_owned),
            params: params.collect(),
        }
    }
}

/// A field's name tells what kind of value it has.
fn value(policy: &Policy, name: &str, bytes: &[u8]) -> Value {
    let lattice = &policy.lattice;
    let named = match name.rsplit('_').next().unwrap_or(name) {
        "ip" => padded(bytes).map(|octets| Ipv4Addr::from(octets).to_string().into()),
        "host" | "uid" => match padded(bytes).map(|uid| HostUid(u64::from_be_bytes(uid))) {
            Some(HostUid::NONE) => Some(Value::Null),
            uid => uid.and_then(|uid| policy.name_of(uid)).map(Value::from),
        },
        "prefix" => padded(bytes).map(|octets| Ipv6Addr::from(octets).to_canonical().to_string().into()),
        "ipv6" if name != "ipv6" => padded(bytes).map(|octets| Ipv6Addr::from(octets).to_string().into()),
        "mac" => padded(bytes).map(|octets| Mac(octets).to_string().into()),
        "level" => padded(bytes).map(|[level]| level_name(lattice, level).into()),
        "mode" => MODES
            .iter()
            .find(|(mode, ..)| bytes == [mode_code(*mode)])
            .map(|(_, name, _)| name.to_lowercase().into()),
        "second" | "burst" | "connections" | "interval" => {
            padded(bytes).map(|number| u64::from_be_bytes(number).into())
        }
        "categories" | "destination" | "destinations" | "sources" => {
            Some(category_names(lattice, &Categories::from_be_bytes(bytes)).into())
        }
        "lattice" | "pair" | "route" | "rules" | "waiver" | "stamp" | "cell" | "mask" => None,
        _ => padded(bytes).map(|number| u16::from_be_bytes(number).into()),
    };
    named.unwrap_or_else(|| format!("0x{}", hexadecimal(bytes)).into())
}
