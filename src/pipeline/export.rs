//! The network and its entries in the formats of p4lang/tutorials.

use std::collections::HashSet;
use std::fmt::Write;

use serde_json::{Map, Value, json};

use super::entry::address;
use super::tables::category::{self, ANY_PORT};
use super::tables::owner;
use super::{Codec, Entries};
use crate::policy::{Family, Host, HostId, IdVec, Mac, Policy, Port, SwitchId, SwitchPort};

pub const SOURCE_FILE: &str = "mlsnet.p4";
pub const JSON_FILE: &str = "mlsnet.json";
pub const P4INFO_FILE: &str = "mlsnet.p4info.txtpb";

/// What the nodes are called in `topology.json` and in file names.
pub struct Aliases {
    pub switches: IdVec<SwitchId, String>,
    pub hosts: IdVec<HostId, String>,
}

impl Aliases {
    /// The tutorials' runner tells hosts from switches by a first letter `h` or `s`, splits link ends at `-`,
    /// builds interface names from node names, and numbers the switches in natural order. If any switch's
    /// name would break that, all switches become `s1`, `s2` and so on. Likewise the hosts.
    pub fn for_tutorials(policy: &Policy) -> Self {
        fn names<'a>(
            names: impl Iterator<Item = &'a String> + Clone,
            letter: char,
            longest: usize,
        ) -> Vec<String> {
            let suits = |name: &String| name.starts_with(letter) && name.len() <= longest && is_plain(name);
            let keep = names.clone().all(suits);
            names
                .enumerate()
                .map(|(index, name)| if keep { name.clone() } else { format!("{letter}{}", index + 1) })
                .collect()
        }
        let switches = policy.switches.values().map(|switch| &switch.name);
        let has_numbers = switches.clone().all(|name| name.contains(|c: char| c.is_ascii_digit()));
        Self {
            switches: names(switches, 's', if has_numbers { 8 } else { 0 }).into_iter().collect(),
            hosts: names(policy.hosts.values().map(|host| &host.name), 'h', 10).into_iter().collect(),
        }
    }
}

fn is_plain(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// `SWITCH-runtime.json` for each switch. Whatever could leave the folder or upset a shell is
/// replaced, and names that then coincide, if only in letter case, are numbered.
pub fn runtime_files(policy: &Policy) -> IdVec<SwitchId, String> {
    let mut taken = HashSet::new();
    policy.switches.map(|switch| {
        let is_safe =
            |(at, c): (usize, char)| c.is_alphanumeric() || c == '_' || (at > 0 && matches!(c, '-' | '.'));
        let stem: String = switch
            .name
            .char_indices()
            .take_while(|&(at, _)| at < 200)
            .map(|c| if is_safe(c) { c.1 } else { '_' })
            .collect();
        let mut name = stem.clone();
        while !taken.insert(name.to_lowercase()) {
            name = format!("{stem}.{}", taken.len() + name.len());
        }
        format!("{name}-runtime.json")
    })
}

pub fn topology(policy: &Policy) -> Value {
    let (aliases, files) = (Aliases::for_tutorials(policy), runtime_files(policy));
    let end = |at: SwitchPort| format!("{}-p{}", aliases.switches[at.switch], at.port);
    let hosts = policy.hosts.iter().map(|(id, host)| {
        let mut commands = setup_commands(host);
        // The runner leaves the links between switches at an MTU of 1500, with no room for a label.
        let mtu = 1500 - super::wire::LabelHeader::size(super::ProgramParameters::width_for(&policy.lattice));
        commands.push(format!("ip link set eth0 mtu {mtu}"));
        // The switch would not answer this host's ARP requests. Turning ARP off clears the
        // neighbour table, so it must come first.
        if !host.has_arp() {
            commands.insert(0, "ip link set eth0 arp off".to_owned());
        }
        // The runner wants an IPv4 address, so a host without one gets a link-local one, which leads nowhere.
        let ip = host.ipv4().map_or("169.254.0.2/32".to_owned(), |net| net.to_string());
        (
            aliases.hosts[id].clone(),
            json!({ "name": host.name, "ip": ip, "mac": host.mac.to_string(), "commands": commands }),
        )
    });
    let switches = policy.switches.iter().map(|(id, switch)| {
        (
            aliases.switches[id].clone(),
            json!({ "name": switch.name, "runtime_json": files[id], "cpu_port": Port::CPU.to_string() }),
        )
    });
    let host_links = policy.hosts.iter().map(|(id, host)| json!([aliases.hosts[id], end(host.at)]));
    let links: Vec<_> =
        host_links.chain(policy.links.values().map(|link| json!(link.ends.map(end)))).collect();
    json!({ "hosts": hosts.collect::<Map<_, _>>(), "switches": switches.collect::<Map<_, _>>(), "links": links })
}

/// The commands that give a host all but its first IPv4 address, and its default routes.
fn setup_commands(host: &Host) -> Vec<String> {
    let families = Family::ALL.into_iter().filter(|&family| host.ip_in(family).is_some());
    let mut commands = Vec::new();
    if host.ip_in(Family::V6).is_some() {
        commands.push("sysctl -w net.ipv6.conf.eth0.disable_ipv6=0".to_owned());
    }
    let more = host.addresses.iter().filter(|&&net| Some(net) != host.ipv4().map(Into::into));
    commands.extend(more.map(|net| format!("ip address add {net} dev eth0")));
    for family in families {
        let ip = if family == Family::V6 { "ip -6" } else { "ip" };
        match host.gateway(family) {
            Some(gateway) => commands.extend([
                format!("{ip} route add default via {gateway} dev eth0 onlink"),
                format!("{ip} neigh replace {gateway} lladdr {} dev eth0", Mac::of_gateway(gateway)),
            ]),
            None => commands.push(format!("{ip} route add default dev eth0")),
        }
    }
    commands
}

/// How every runtime file begins.
pub fn runtime_preamble() -> String {
    format!(
        "{{\n  \"target\": \"bmv2\",\n  \"p4info\": \"{P4INFO_FILE}\",\n  \"bmv2_json\": \"{JSON_FILE}\",\n  \"table_entries\": ["
    )
}

/// One switch's `SWITCH-runtime.json`, an entry to a line. It is written as text because a set of
/// categories is an integer of any size; every string in it is an identifier or an address.
pub fn runtime(codec: &Codec, entries: &Entries) -> String {
    let mut text = runtime_preamble();
    for (index, (key, action)) in entries.iter().enumerate() {
        let schema = key.table.schema();
        let exact = &schema.key[..key.table.exact_fields()];
        let _ = write!(
            text,
            "{}\n    {{\"table\": \"{}\", \"match\": {{",
            if index > 0 { "," } else { "" },
            schema.name
        );
        members(&mut text, exact, key.fields.iter());
        if let Some(owner::Match { prefix, .. }) = key.table.has_lpm().then(|| key.of(key.table)).flatten()
            && prefix.prefix_len() > 0
        {
            let _ = write!(text, ", \"prefix\": [{}, {}]", prefix.addr().to_bits(), prefix.prefix_len());
        }
        let ports =
            key.table.has_range().then(|| key.of::<category::Match>(key.table)).flatten().map(|key| key.port);
        let _ = match ports {
            None => write!(text, "}}"),
            Some(ports) if ports == ANY_PORT => write!(text, "}}, \"priority\": {}", key.priority),
            Some(ports) => write!(
                text,
                ", \"port\": [{}, {}]}}, \"priority\": {}",
                ports.start(),
                ports.end(),
                key.priority
            ),
        };
        let _ = write!(
            text,
            ", \"action_name\": \"{}\", \"action_params\": {{",
            codec.action_name(key.table, action)
        );
        let params = schema
            .actions
            .iter()
            .find(|(name, _)| *name == action.name)
            .map_or(&[][..], |(_, params)| params);
        members(&mut text, params, action.params.iter());
        text.push_str("}}");
    }
    text + "\n  ]\n}\n"
}

fn members<'a>(text: &mut String, names: &[&str], values: impl Iterator<Item = &'a [u8]>) {
    for (index, (name, value)) in names.iter().zip(values).enumerate() {
        let comma = if index > 0 { ", " } else { "" };
        // The tutorials' controller reads an IPv6 address only as a number.
        let _ = match address(name, value).filter(|_| !name.ends_with("ipv6")) {
            Some(address) => write!(text, "{comma}\"{name}\": \"{address}\""),
            None => write!(text, "{comma}\"{name}\": {}", Decimal(value)),
        };
    }
}

/// A big-endian number of any length.
struct Decimal<'a>(&'a [u8]);

impl std::fmt::Display for Decimal<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Some(bytes) = crate::proto::padded(self.0) {
            return u64::from_be_bytes(bytes).fmt(f);
        }
        let mut remainder = 0;
        let divide = |&byte: &u8| {
            let dividend = remainder << 8 | u32::from(byte);
            remainder = dividend % 10;
            (dividend / 10) as u8
        };
        let tens: Vec<u8> = self.0.iter().map(divide).collect();
        write!(f, "{}{remainder}", Decimal(&tens))
    }
}
