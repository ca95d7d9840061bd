//! What the shell commands of a node say about its interfaces. The commands are searched, never run.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv4Net};

use super::raw::Addresses;
use super::{data_port, host_address};
use crate::policy::{Mac, Port};

#[derive(Default)]
pub struct Setup {
    /// Each address with the name of its interface, in the order of the commands.
    ips: Vec<(String, IpNet)>,
    macs: HashMap<String, Mac>,
    routes: Vec<Route>,
    /// The port that each interface has in a BMv2 that the commands start.
    pub ports: HashMap<String, Port>,
    /// Whether the commands turn on IP forwarding.
    pub forwards: bool,
}

struct Route {
    is_default: bool,
    next_hop: IpAddr,
    interface: Option<String>,
}

impl Setup {
    /// Reads the uses of `ip`, `ifconfig`, `route`, `sysctl` and BMv2 in a script.
    pub fn read(&mut self, script: &str) {
        let script = script.replace("\\\r\n", " ").replace("\\\n", " ");
        let lines = script.lines().filter_map(|line| line.split('#').next());
        for command in lines.flat_map(|line| line.split([';', '&', '|'])) {
            let words = command.split(|c: char| c.is_whitespace() || "'\"".contains(c));
            self.command(&words.filter(|word| !word.is_empty()).collect::<Vec<_>>());
        }
    }

    fn command(&mut self, mut words: &[&str]) {
        // The program may come after others that run it, as in `sudo sh -c "ip ..."`.
        while let [first, arguments @ ..] = words {
            match first.rsplit('/').next().unwrap_or(first) {
                "echo" | "printf" => return,
                "ip" => return self.ip(arguments),
                "ifconfig" => return self.ifconfig(arguments),
                "route" if arguments.contains(&"add") => return self.route(arguments),
                "sysctl" => return arguments.iter().for_each(|setting| self.sysctl(setting)),
                "simple_switch" | "simple_switch_grpc" => return self.bmv2(arguments),
                _ => words = arguments,
            }
        }
    }

    /// `ip` accepts any start of a keyword, as in `ip a a 10.0.0.1/24 dev eth0`.
    fn ip(&mut self, words: &[&str]) {
        let words: Vec<_> = words.iter().copied().skip_while(|word| word.starts_with('-')).collect();
        let [object, verb, arguments @ ..] = &words[..] else { return };
        let adds = "add".starts_with(verb) || "replace".starts_with(verb);
        let device = after(arguments, &["dev"]);
        if adds && "address".starts_with(object) {
            // Without a prefix length, `ip` adds a single address.
            let parse = |word: &&str| word.parse().ok().or(word.parse::<IpAddr>().ok().map(IpNet::from));
            self.add_ip(device, arguments.iter().find_map(parse));
        } else if adds && "route".starts_with(object) {
            self.route(arguments);
        } else if "link".starts_with(object) && "set".starts_with(verb) {
            self.set_mac(device.or(arguments.first().copied()), after(arguments, &["address", "addr"]));
        }
    }

    fn ifconfig(&mut self, words: &[&str]) {
        let [interface, arguments @ ..] = words else { return };
        // `eth0:1` is a further address of `eth0`.
        let interface = interface.split(':').next();
        self.set_mac(interface, after(arguments, &["ether"]));
        let Some(address) = arguments.iter().find(|word| !["inet", "inet6", "add", "up"].contains(word))
        else {
            return;
        };
        let with_mask = |ip: Ipv4Addr| match (after(arguments, &["netmask"]), ip.octets()[0]) {
            (Some(mask), _) => Ipv4Net::with_netmask(ip, mask.parse().ok()?).ok(),
            (None, ..128) => Ipv4Net::new(ip, 8).ok(),
            (None, 128..192) => Ipv4Net::new(ip, 16).ok(),
            (None, _) => Ipv4Net::new(ip, 24).ok(),
        };
        self.add_ip(
            interface,
            address.parse().ok().or_else(|| Some(with_mask(address.parse().ok()?)?.into())),
        );
    }

    fn route(&mut self, words: &[&str]) {
        let next_hop = after(words, &["gw", "via"]).and_then(|word| host_address(word, 0..0).ok());
        self.routes.extend(next_hop.map(|next_hop| Route {
            is_default: words.iter().any(|word| ["default", "0.0.0.0/0", "0/0", "::/0"].contains(word)),
            next_hop: next_hop.addr(),
            interface: after(words, &["dev"]).map(str::to_owned),
        }));
    }

    /// Reads a kernel setting, written `NAME=VALUE`.
    pub fn sysctl(&mut self, setting: &str) {
        self.forwards |= setting.ends_with(".ip_forward=1") || setting.ends_with(".forwarding=1");
    }

    /// BMv2 takes each interface as `-i PORT@NAME`.
    fn bmv2(&mut self, words: &[&str]) {
        let pairs = words.iter().filter_map(|word| word.split_once('@'));
        self.ports.extend(pairs.filter_map(|(port, name)| Some((name.to_owned(), data_port(port)?))));
    }

    fn add_ip(&mut self, interface: Option<&str>, net: Option<IpNet>) {
        let usable = net.and_then(|net| host_address(&net.to_string(), 0..0).ok());
        // A link-local address never leaves its link, and another link may have the same one.
        let routable =
            usable.filter(|net| !matches!(net.addr(), IpAddr::V6(ip) if ip.is_unicast_link_local()));
        self.ips.extend(interface.map(str::to_owned).zip(routable));
    }

    fn set_mac(&mut self, interface: Option<&str>, mac: Option<&str>) {
        self.macs.extend(interface.map(str::to_owned).zip(mac.and_then(|mac| mac.parse().ok())));
    }

    /// The names of the interfaces that get an address. A name may repeat.
    pub fn addressed_interfaces(&self) -> impl Iterator<Item = &str> {
        self.ips.iter().map(|(interface, _)| interface.as_str())
    }

    /// The addresses that an interface has once the commands have run, given those that it had before.
    /// Its gateway in each family is the next hop of its default route, or else of its first route.
    pub fn configure(&self, interface: &str, mut addresses: Addresses) -> Addresses {
        addresses.ips.extend(self.ips.iter().filter(|(name, _)| name == interface).map(|(_, net)| net));
        addresses.mac = self.macs.get(interface).copied().or(addresses.mac);
        let leaves_here = |route: &&Route| match &route.interface {
            Some(name) => name == interface,
            None if addresses.ips.iter().any(|net| net.contains(&route.next_hop)) => true,
            None => route.is_default && !self.ips.iter().any(|(_, net)| net.contains(&route.next_hop)),
        };
        let mut routes: Vec<_> = self.routes.iter().filter(leaves_here).collect();
        routes.sort_by_key(|route| (route.next_hop.is_ipv6(), !route.is_default));
        for route in routes {
            if addresses.gateways.iter().all(|gateway| gateway.is_ipv6() != route.next_hop.is_ipv6()) {
                addresses.gateways.push(route.next_hop);
            }
        }
        addresses
    }
}

/// The word that follows the first of `keywords` to occur.
fn after<'a>(words: &[&'a str], keywords: &[&str]) -> Option<&'a str> {
    words.iter().copied().skip_while(|word| !keywords.contains(word)).nth(1)
}
