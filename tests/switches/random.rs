//! Seeded random policies for one fixed network, and random changes to them.

use std::collections::BTreeMap;

use mlsnet::unstable::policy::Protocol;
use mlsnet::unstable::policy::access::Packet;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::rig::{DATAGRAM, PING, segment, syn};

const SWITCHES: usize = 5;
/// A ring with two chords, one of them beside a link of the ring.
const LINKS: [(usize, usize); 7] = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3), (2, 3)];
/// The switch of each host.
const HOSTS: [usize; 6] = [0, 0, 2, 2, 3, 4];
const FLOWS: usize = 10;
const LEVELS: [&str; 3] = ["Public", "Confidential", "Secret"];

/// These nest in each other, and cover the hosts' own addresses.
const PREFIXES: [&str; 7] =
    ["0.0.0.0/0", "10.0.0.0/8", "10.1.0.0/16", "10.1.0.0/24", "::/0", "2001:db8:1::/48", "2001:db8:1::/64"];

/// Packets that the policies treat differently.
pub const PACKETS: [Packet; 9] = [
    syn(22),
    syn(8000),
    segment(22, 40_000, false),
    segment(80, 40_000, true),
    segment(40_000, 9000, true),
    DATAGRAM,
    PING,
    Packet::Fragment(Protocol::UDP),
    Packet::Other(Protocol(47)),
];

/// A policy made of slots, such as one host or one link, each of which can be redrawn at random.
pub struct RandomPolicy {
    pub rng: ChaCha8Rng,
    slots: BTreeMap<Slot, String>,
    has_rich_hosts: bool,
    has_state: bool,
}

/// In the order of the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Slot {
    Header,
    Categories,
    Switch(usize),
    Host(usize),
    Link(usize),
    Flow(usize),
    /// The name of the host that owns one of [`PREFIXES`], or nothing.
    Prefix(usize),
}

impl RandomPolicy {
    pub fn new(seed: u64) -> Self {
        Self::drawing(seed, false)
    }

    /// With `has_rich_hosts`, hosts also get IPv6, prefixes, shared ports, tags and DHCP.
    pub fn drawing(seed: u64, has_rich_hosts: bool) -> Self {
        let mut random = Self {
            rng: ChaCha8Rng::seed_from_u64(seed),
            slots: BTreeMap::new(),
            has_rich_hosts,
            has_state: false,
        };
        let prefixes = (0..PREFIXES.len()).filter(|_| has_rich_hosts).map(Slot::Prefix);
        let nodes = (0..SWITCHES).map(Slot::Switch).chain((0..HOSTS.len()).map(Slot::Host));
        let rest = (0..LINKS.len()).map(Slot::Link).chain((0..FLOWS).map(Slot::Flow));
        for slot in [Slot::Header, Slot::Categories].into_iter().chain(nodes).chain(rest).chain(prefixes) {
            let text = random.draw(slot);
            random.slots.insert(slot, text);
        }
        random
    }

    /// A policy with every cable, for starting the switches.
    pub fn cabling() -> String {
        let mut random = Self::new(0);
        random.slots.extend((0..LINKS.len()).map(|number| (Slot::Link(number), link(number))));
        random.text()
    }

    /// The same policies, with state.
    pub fn with_state(self) -> Self {
        Self { has_state: true, ..self }
    }

    pub fn text(&self) -> String {
        let with_prefixes = |number: usize, text: &str| {
            let is_its = |at: &usize| self.slots.get(&Slot::Prefix(*at)) == Some(&format!("h{number}"));
            let prefixes = Vec::from_iter((0..PREFIXES.len()).filter(is_its).map(|at| PREFIXES[at]));
            text.replace("PREFIXES", &format!("{prefixes:?}"))
        };
        let text = |(slot, text): (&Slot, &String)| match slot {
            Slot::Prefix(_) => String::new(),
            Slot::Header => format!("version = {}\n{text}\n", if self.has_state { 2 } else { 1 }),
            Slot::Host(number) => with_prefixes(*number, text) + "\n",
            _ => format!("{text}\n"),
        };
        self.slots.iter().map(text).collect()
    }

    /// Redraws one to three slots. Links and switches are twice as likely to be picked, since they
    /// move routes.
    pub fn change(&mut self) {
        let weighted =
            |&slot: &Slot| vec![slot; if matches!(slot, Slot::Link(_) | Slot::Switch(_)) { 2 } else { 1 }];
        let slots: Vec<_> = self.slots.keys().flat_map(weighted).collect();
        let mut left = self.rng.random_range(1..=3);
        while left > 0 {
            let slot = self.pick(&slots);
            let text = self.draw(slot);
            left -= u8::from(self.slots.insert(slot, text.clone()) != Some(text));
        }
    }

    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items.choose(&mut self.rng).unwrap().clone()
    }

    fn maybe(&mut self, chance: f64, text: &'static str) -> &'static str {
        if self.rng.random_bool(chance) { text } else { "" }
    }

    /// A host with the keys of an endpoint. The last host has a twin, which may share its port and VLAN.
    fn endpoint(&mut self, number: usize, label: &str) -> String {
        let (ipv4, ipv6) = (format!("\"10.0.0.1{number}\""), format!("\"2001:db8::1{number}\""));
        let all = [format!("{ipv4}, {ipv6}"), format!("{ipv6}, {ipv4}, \"10.1.0.{number}\""), ipv4, ipv6];
        // The first host always has both families, so that the program stays the same.
        let ips = self.pick(if number == 0 { &all[..2] } else { &all });
        let (own, switch) = (format!("\"s{}:{}\"", HOSTS[number], number + 1), HOSTS[number]);
        let tagged = [10, 20].map(|base| format!("\"s{switch}:9\", vlan = {}", base + number));
        let at = self.pick(&[own.clone(), own, tagged[0].clone(), tagged[1].clone()]);
        let dhcp =
            if ips.contains("10.") { self.maybe(0.3, ", dhcp = true, gateway = \"10.0.0.254\"") } else { "" };
        let host = format!("h{number} = {{ at = {at}, ip = [{ips}], prefixes = PREFIXES{dhcp}, {label} }}");
        let twins_port = self.pick(&[at, format!("\"s{switch}:8\"")]);
        let twin = format!("\ntwin = {{ at = {twins_port}, ip = \"10.0.0.30\", {label} }}");
        host + if number + 1 == HOSTS.len() { &twin } else { "" }
    }

    fn draw(&mut self, slot: Slot) -> String {
        const ALL: &str = r#""ARP", "IP", "TCP", "UDP", "ICMP", "SSH", "Web", "GRE""#;
        match slot {
            Slot::Header => {
                let lowest = self.maybe(0.3, "\"Untrusted\", ");
                let conflicts = self.pick(&["deny", "minimize"]);
                format!("levels = [{lowest}\"Public\", \"Confidential\", \"Secret\"]\nrouting.conflicts = \"{conflicts}\"")
            }
            Slot::Categories => [
                "[categories]\nFinance = {}\nSSH = { protocol = \"tcp\", ports = [22] }\nGRE = { protocol = 47 }\n",
                self.pick(&["Web = { protocol = \"tcp\", ports = [80] }", "Web = { protocol = \"tcp\", ports = [\"0-255\", \"8000-8099\"] }"]),
                self.maybe(0.3, "\nDNS = { protocol = \"udp\", ports = [53] }"),
                if self.has_rich_hosts { self.pick(&["", "\nAny = { protocol = [\"tcp\", \"udp\"], ports = [7000, 9000] }\nTooBig = { protocol = \"icmpv6\", type = 2 }"]) } else { "" },
                self.maybe(0.3, "\nPing = { protocol = \"icmp\", type = 8, code = 0 }"),
            ]
            .concat(),
            Slot::Switch(number) => {
                let level = LEVELS[self.pick(if HOSTS.contains(&number) { &[0, 1, 2, 2, 2, 2, 2] } else { &[0, 1, 2][..] })];
                let categories = if self.rng.random_bool(0.2) { format!(", categories = [{ALL}]") } else { String::new() };
                let header = if number == 0 { "[switches]\n" } else { "" };
                format!("{header}s{number} = {{ level = \"{level}\"{categories}{} }}", self.maybe(0.04, ", quarantine = true"))
            }
            Slot::Host(number) => {
                let (header, level) = (if number == 0 { "[hosts]\n" } else { "" }, LEVELS[self.pick(&[0, 1, 1, 1, 2])]);
                let categories = [self.pick(&[ALL, ALL, ALL, r#""IP", "TCP", "SSH""#]), self.maybe(0.2, ", \"Finance\"")].concat();
                let (at, quarantine) = (format!("s{}:{}", HOSTS[number], number + 1), self.maybe(0.05, ", quarantine = true"));
                if self.has_rich_hosts {
                    let label = format!("level = \"{level}\", categories = [{categories}]{quarantine}");
                    return header.to_owned() + &self.endpoint(number, &label);
                }
                format!("{header}h{number} = {{ at = \"{at}\", ip = \"10.0.0.1{number}/24\", level = \"{level}\", categories = [{categories}]{quarantine} }}")
            }
            Slot::Prefix(_) => self.pick(&["", "", "h0", "h1", "h2", "h3", "h4"]).to_owned(),
            Slot::Link(_) if self.rng.random_bool(0.25) => String::new(),
            Slot::Link(number) => link(number) + self.maybe(0.4, "\ncapacity = \"20Mbps\""),
            Slot::Flow(_) => {
                let subject = self.rng.random_range(0..HOSTS.len());
                let object = format!("h{}", (subject + self.rng.random_range(1..HOSTS.len())) % HOSTS.len());
                let (object, role) = (self.pick(&[&*object, &*object, "*"]), self.pick(&["provider", "receiver", "both"]));
                let terms = [
                    self.maybe(0.4, "\ndemand = \"10Mbps\""),
                    self.pick(&["", "", "\nonly = [\"SSH\", \"UDP\"]", "\nexcept = [\"SSH\"]"]),
                    if role == "both" { "" } else { self.pick(&["", "\nback_channel = \"none\"", "\nback_channel = \"open\""]) },
                    self.maybe(0.1, "\ndeclassify = { to = \"Public\", reason = \"TLS\" }"),
                ];
                format!("[[flows]]\nsubject = \"h{subject}\"\nobject = \"{object}\"\nrole = \"{role}\"{}", terms.concat())
            }
        }
    }
}

fn link(number: usize) -> String {
    let ((a, b), port) = (LINKS[number], 11 + number);
    format!("[[links]]\nbetween = [\"s{a}:{port}\", \"s{b}:{port}\"]")
}
