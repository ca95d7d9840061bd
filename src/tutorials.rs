//! The network in the format of p4lang/tutorials: `topology.json`, and the names of the runtime files.

use std::collections::HashSet;

use serde_json::{Map, Value, json};

use crate::pipeline::ProgramParameters;
use crate::pipeline::wire::LabelHeader;
use crate::policy::{Family, Host, HostId, IdVec, Mac, Policy, Port, SwitchId, SwitchPort};

/// What the nodes are called in `topology.json` and in file names.
struct Aliases {
    switches: IdVec<SwitchId, String>,
    hosts: IdVec<HostId, String>,
}

impl Aliases {
    /// The tutorials' runner tells hosts from switches by a first letter `h` or `s`, splits link ends at `-`,
    /// builds interface names from node names, and numbers the switches in natural order. If any switch's
    /// name would break that, all switches become `s1`, `s2` and so on. Likewise the hosts.
    fn new(policy: &Policy) -> Self {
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
    let (aliases, files) = (Aliases::new(policy), runtime_files(policy));
    let end = |at: SwitchPort| format!("{}-p{}", aliases.switches[at.switch], at.port);
    let hosts = policy.hosts.iter().map(|(id, host)| {
        let mut commands = setup_commands(host);
        // The runner leaves the links between switches at an MTU of 1500, with no room for a label.
        let room = 1500 - LabelHeader::size(ProgramParameters::width_for(&policy.lattice));
        let mtu = room.min(host.mtu.into());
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
