//! Packets as they are written on the command line.

use std::fmt;
use std::str::FromStr;

use crate::policy::access::Packet;
use crate::policy::{Category, Lattice, Protocol};
use crate::verify::classes::EPHEMERAL_PORT;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spec {
    Arp,
    Tcp(u16),
    Udp(u16),
    Icmp(u8, u8),
    Icmpv6(u8, u8),
    Other(Protocol),
}

impl FromStr for Spec {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.to_lowercase();
        let parts: Vec<_> = text.split(':').collect();
        let named = Protocol::NAMES.iter().find(|(name, _)| *name == parts[0]).map(|&(_, protocol)| protocol);
        let spec = match (
            named.or(parts[0].parse::<u8>().ok().map(|number| Protocol(number.into()))),
            &parts[1..],
        ) {
            (None, []) if text == "arp" => Some(Self::Arp),
            (Some(Protocol::TCP), [port]) => port.parse().ok().map(Self::Tcp),
            (Some(Protocol::UDP), [port]) => port.parse().ok().map(Self::Udp),
            (Some(Protocol::ICMP), [kind]) => kind.parse().ok().map(|kind| Self::Icmp(kind, 0)),
            (Some(Protocol::ICMP), [kind, code]) => {
                kind.parse().ok().zip(code.parse().ok()).map(|(kind, code)| Self::Icmp(kind, code))
            }
            (Some(Protocol::ICMPV6), [kind]) => kind.parse().ok().map(|kind| Self::Icmpv6(kind, 0)),
            (Some(Protocol::ICMPV6), [kind, code]) => {
                kind.parse().ok().zip(code.parse().ok()).map(|(kind, code)| Self::Icmpv6(kind, code))
            }
            (Some(protocol), []) if protocol.plain_category().is_none() => Some(Self::Other(protocol)),
            _ => None,
        };
        spec.ok_or("expected `tcp:PORT`, `udp:PORT`, `icmp:TYPE`, `icmp:TYPE:CODE`, `icmpv6:TYPE`, `arp`, or another protocol such as `gre` or `47`")
    }
}

/// TCP flags, such as `syn,ack`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flags(pub u8);

impl Flags {
    const NAMES: [&str; 6] = ["fin", "syn", "rst", "psh", "ack", "urg"];
}

impl FromStr for Flags {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bit = |name: &str| Self::NAMES.iter().position(|known| name.trim().eq_ignore_ascii_case(known));
        let flags = text
            .split([',', '-', '+'])
            .filter(|&name| name != "none")
            .try_fold(0, |flags, name| Some(flags | 1 << bit(name)?));
        flags.map(Self).ok_or(
            "expected `none`, or some of `syn`, `ack`, `fin`, `rst`, `psh` and `urg`, such as `syn,ack`",
        )
    }
}

impl fmt::Display for Flags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let set: Vec<_> =
            (0..).zip(Self::NAMES).filter(|(bit, _)| self.0 >> bit & 1 == 1).map(|(_, name)| name).collect();
        f.write_str(&if set.is_empty() { "none".to_owned() } else { set.join(",") })
    }
}

impl Spec {
    /// The packet that opens a conversation, or its answer. With a payload, TCP is past the handshake.
    pub fn packet(
        self,
        lattice: &Lattice,
        source_port: Option<u16>,
        payload: bool,
        reply: bool,
    ) -> Option<Packet> {
        let ports = |protocol, service| {
            let is_plain =
                |&port: &u16| lattice.traffic.category(protocol, port).is_some_and(Category::is_built_in);
            let plain = || (EPHEMERAL_PORT..=u16::MAX).chain(1..EPHEMERAL_PORT).find(is_plain);
            let client = source_port.or_else(plain).unwrap_or(service);
            if reply { (service, client) } else { (client, service) }
        };
        Some(match self {
            Self::Arp => return None,
            Self::Tcp(port) => {
                let (src, dst) = ports(Protocol::TCP, port);
                Packet::Tcp { src, dst, opens: !payload && !reply, payload }
            }
            Self::Udp(port) => {
                let (src, dst) = ports(Protocol::UDP, port);
                Packet::Udp { src, dst }
            }
            Self::Icmp(8, code) if reply => Packet::Icmp { kind: 0, code },
            Self::Icmp(13, code) if reply => Packet::Icmp { kind: 14, code },
            Self::Icmp(kind, code) => Packet::Icmp { kind, code },
            Self::Icmpv6(128, code) if reply => Packet::Icmpv6 { kind: 129, code },
            Self::Icmpv6(kind, code) => Packet::Icmpv6 { kind, code },
            Self::Other(protocol) => Packet::Other(protocol),
        })
    }
}
