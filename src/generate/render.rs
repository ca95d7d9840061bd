//! A topology as a commented policy file.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter, Write};
use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Net};

use super::{Host, Topology};
use crate::policy::{Conflicts, Level, Mac, SwitchPort};

const USUAL_LEVELS: [&str; 4] = ["Public", "Confidential", "Secret", "TopSecret"];

impl Display for Topology {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for line in self.header.iter().flat_map(|paragraph| paragraph.split('\n')) {
            writeln!(f, "{}", Comment(line))?;
        }
        let levels = self.level_names();
        let list: Vec<_> = levels.iter().map(|name| Quoted(name).to_string()).collect();
        let gap = if self.header.is_empty() { "" } else { "\n" };
        writeln!(f, "{gap}version = 2\nlevels = [{}]  # lowest first", list.join(", "))?;
        if self.routing.conflicts == Conflicts::Minimize {
            writeln!(f, "\n[routing]\nconflicts = \"minimize\"")?;
            self.routing.gamma.iter().try_for_each(|gamma| writeln!(f, "gamma = {gamma:?}"))?;
        }
        let level = |Level(level)| &list[usize::from(level)];

        writeln!(f, "\n# A flow crosses only switches at or above its level.\n[switches]")?;
        for switch in self.switches.values() {
            write!(f, "{} = {{ level = {}", Key(&switch.name), level(switch.level))?;
            switch.grpc_port.iter().try_for_each(|port| write!(f, ", grpc = \"127.0.0.1:{port}\""))?;
            switch.device_id.iter().try_for_each(|id| write!(f, ", device_id = {id}"))?;
            writeln!(f, " }}")?;
        }

        writeln!(f, "\n# A host takes information only from hosts whose label its own dominates.\n[hosts]")?;
        if self.hosts.is_empty() {
            let line = r#"desk = { at = "SWITCH:PORT", ip = "10.0.0.1/24", level = "Public", categories = ["ARP", "IP", "TCP"] }"#;
            writeln!(f, "# {line}")?;
        }
        for (host, ips) in self.hosts.values().zip(self.addresses()) {
            write!(f, "{} = {{ at = {}, ip = {}", Key(&host.name), self.end(host.at), OneOrMany(&ips))?;
            host.mac.iter().try_for_each(|mac| write!(f, ", mac = \"{mac}\""))?;
            if !host.gateways.is_empty() {
                write!(f, ", gateway = {}", OneOrMany(&host.gateways))?;
            }
            let categories = r#"["ARP", "IP", "TCP", "UDP", "ICMP"]"#;
            writeln!(f, ", level = {}, categories = {categories} }}", level(host.level))?;
        }

        for link in &self.links {
            writeln!(f, "\n[[links]]\nbetween = [{}, {}]", self.end(link.ends[0]), self.end(link.ends[1]))?;
            link.capacity.iter().try_for_each(|capacity| writeln!(f, "capacity = \"{capacity}\""))?;
        }
        self.write_flows(f)
    }
}

impl Topology {
    /// The four default level names, or `L0`, `L1` and so on if the topology uses more levels.
    fn level_names(&self) -> Vec<String> {
        let levels = self.switches.values().map(|switch| switch.level);
        match levels.chain(self.hosts.values().map(|host| host.level)).max() {
            Some(Level(top)) if usize::from(top) >= USUAL_LEVELS.len() => {
                (0..=top).map(|level| format!("L{level}")).collect()
            }
            _ => USUAL_LEVELS.map(str::to_owned).into(),
        }
    }

    /// Each host's own addresses, or else the next one that clashes with no given address, gateway or MAC.
    fn addresses(&self) -> impl Iterator<Item = Vec<IpNet>> {
        let ips = self.hosts.values().flat_map(|host| host.ips.iter().map(IpNet::addr));
        let taken: BTreeSet<_> =
            ips.chain(self.hosts.values().flat_map(|host| host.gateways.clone())).collect();
        let macs: BTreeSet<_> = self.hosts.values().filter_map(Host::effective_mac).collect();
        let is_free = move |&ip: &Ipv4Addr| {
            !matches!(ip.octets()[3], 0 | 255)
                && !taken.contains(&ip.into())
                && !macs.contains(&Mac::of_host(ip))
        };
        let mut free = (Ipv4Addr::new(10, 0, 0, 1)..Ipv4Addr::new(10, 255, 255, 255)).filter(is_free);
        self.hosts.values().map_while(move |host| match host.ips.is_empty() {
            true => Some(vec![Ipv4Net::new(free.next()?, 8).ok()?.into()]),
            false => Some(host.ips.clone()),
        })
    }

    fn end(&self, at: SwitchPort) -> String {
        Quoted(&format!("{}:{}", self.switches[at.switch].name, at.port)).to_string()
    }

    fn write_flows(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.flows.is_empty() {
            writeln!(
                f,
                "\n# Whatever no flow names is dropped. This one asks for all that the lattice permits:"
            )?;
            writeln!(f, "# [[flows]]\n# subject = \"*\"\n# object = \"*\"")?;
        }
        for (number, flow) in self.flows.iter().enumerate() {
            let [subject, object] = [flow.subject, flow.object].map(|host| Quoted(&self.hosts[host].name));
            writeln!(f, "\n[[flows]]\nname = \"f{number}\"\nsubject = {subject}\nobject = {object}")?;
            writeln!(f, "role = \"{}\"", flow.role.name())?;
            if flow.demand.0 > 0 {
                writeln!(f, "demand = \"{}\"", flow.demand)?;
            }
        }
        Ok(())
    }
}

/// A TOML string on one line.
struct Quoted<'a>(&'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        self.0.chars().try_for_each(|c| match c {
            '"' | '\\' => write!(f, "\\{c}"),
            _ if c.is_control() => write!(f, "\\u{:04X}", u32::from(c)),
            _ => f.write_char(c),
        })?;
        f.write_char('"')
    }
}

/// One value as a TOML string, or several as a list of strings.
struct OneOrMany<'a, T>(&'a [T]);

impl<T: Display> Display for OneOrMany<'_, T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let strings: Vec<_> = self.0.iter().map(|value| Quoted(&value.to_string()).to_string()).collect();
        match &strings[..] {
            [only] => f.write_str(only),
            all => write!(f, "[{}]", all.join(", ")),
        }
    }
}

/// A TOML key, bare where it can be.
struct Key<'a>(&'a str);

impl Display for Key<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let is_bare = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
        if !self.0.is_empty() && self.0.bytes().all(is_bare) {
            f.write_str(self.0)
        } else {
            Quoted(self.0).fmt(f)
        }
    }
}

/// A TOML comment. Control characters become spaces, so that the text cannot start a new line.
struct Comment<'a>(&'a str);

impl Display for Comment<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(format!("# {}", self.0.replace(char::is_control, " ")).trim_end())
    }
}
