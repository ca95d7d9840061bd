//! The values that are read alike wherever they stand: on a host or a switch, in its group, or in a flow.

use std::net::Ipv4Addr;

use super::reader::{Fields, Reader};
use super::value::Value;
use crate::policy::limits::{MAX_CONNECTIONS, MAX_NAME_SERVERS};
use crate::policy::{Host, Role, Tls, Vlan, keys};

pub fn tls(reader: &mut Reader, value: &Value) -> Option<Tls> {
    let fields = reader.fields(value, "`tls`", &keys::TLS)?;
    let folder = reader.folder(&value.span).to_owned();
    let server_name = fields.get("server_name").and_then(|value| reader.string(value)).map(str::to_owned);
    let mut path = |key| {
        fields.require(reader, key).and_then(|value| reader.string(value)).map(|path| folder.join(path))
    };
    let is_mutual = fields.get("cert").or(fields.get("key")).is_some();
    let identity = is_mutual.then(|| path("cert").zip(path("key"))).flatten();
    Some(Tls { ca: path("ca")?, identity, server_name })
}

/// A switch's own `tls`, which may be `false`.
pub fn own_tls(reader: &mut Reader, value: &Value) -> Option<Tls> {
    (value.as_bool() != Some(false)).then(|| tls(reader, value)).flatten()
}

pub fn device_id(reader: &mut Reader, fields: &Fields) -> Option<u64> {
    reader.integer(fields.get("device_id")?, "a device id", 0..=i64::MAX)
}

pub fn vlan(reader: &mut Reader, fields: &Fields) -> Option<Vlan> {
    reader.integer(fields.get("vlan")?, "a VLAN", 1..=Vlan::LAST.0.into()).map(Vlan)
}

pub fn connections(reader: &mut Reader, fields: &Fields) -> Option<u32> {
    reader.integer(fields.get("connections")?, "a number of connections", 1..=MAX_CONNECTIONS.into())
}

pub fn mtu(reader: &mut Reader, fields: &Fields) -> Option<u16> {
    reader.integer(fields.get("mtu")?, "an MTU", Host::LEAST_MTU.into()..=Host::MOST_MTU.into())
}

pub fn dns(reader: &mut Reader, fields: &Fields) -> Vec<Ipv4Addr> {
    let mut servers = Vec::new();
    for value in fields.items("dns") {
        if servers.len() == MAX_NAME_SERVERS {
            reader
                .error(value.span(), format!("DHCP can tell a host at most {MAX_NAME_SERVERS} name servers"));
            break;
        }
        match value.as_str().and_then(|text| text.parse::<Ipv4Addr>().ok()) {
            Some(server) => servers.push(server),
            None => _ = reader.expected::<()>(&value, "a name server's IPv4 address, such as `10.0.0.53`"),
        }
    }
    servers
}

pub fn role(reader: &mut Reader, fields: &Fields) -> Option<Role> {
    reader.choice(fields.get("role")?, "role", &Role::ALL.map(|role| (role.name(), role)))
}

/// Checks those values of a group that do not depend on the member that takes them.
pub fn check_defaults(reader: &mut Reader, fields: &Fields) {
    device_id(reader, fields);
    vlan(reader, fields);
    connections(reader, fields);
    mtu(reader, fields);
    dns(reader, fields);
    role(reader, fields);
    fields.flag(reader, "dhcp");
    fields.flag(reader, "quarantine");
    if let Some(value) = fields.get("tls") {
        own_tls(reader, value);
    }
}
