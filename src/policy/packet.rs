//! A packet as a policy sees it.

use super::traffic::{ECHO_TYPES, is_link_local_icmpv6};
use super::{Family, Protocol};

pub const DHCP_REQUEST: Packet = Packet::Udp { src: 68, dst: 67 };

/// The properties of a well-formed IP packet that a policy can depend on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Packet {
    /// `opens` is a SYN without an ACK.
    Tcp {
        src: u16,
        dst: u16,
        opens: bool,
        payload: bool,
    },
    Udp {
        src: u16,
        dst: u16,
    },
    Icmp {
        kind: u8,
        code: u8,
    },
    Icmpv6 {
        kind: u8,
        code: u8,
    },
    /// A whole packet of any other protocol.
    Other(Protocol),
    /// Any fragment, the first included. With state, one whose first fragment was not seen.
    Fragment(Protocol),
}

impl Packet {
    /// The packet between two ports that a policy is most likely to permit: for TCP, a bare ACK.
    /// ICMP takes its type and code from `dst`.
    pub fn plain(protocol: Protocol, src: u16, dst: u16) -> Self {
        match (protocol, dst.to_be_bytes()) {
            (Protocol::TCP, _) => Self::Tcp { src, dst, opens: false, payload: false },
            (Protocol::UDP, _) => Self::Udp { src, dst },
            (Protocol::ICMP, [kind, code]) => Self::Icmp { kind, code },
            (Protocol::ICMPV6, [kind, code]) => Self::Icmpv6 { kind, code },
            _ => Self::Other(protocol),
        }
    }

    /// Every kind of whole packet between two ports that a policy can tell apart.
    pub fn all(protocol: Protocol, src: u16, dst: u16) -> impl Iterator<Item = Self> {
        let flags = [(true, false), (false, true), (false, false), (true, true)];
        let plain = Self::plain(protocol, src, dst);
        flags
            .map(|(opens, payload)| plain.with_flags(opens, payload))
            .into_iter()
            .take(if protocol == Protocol::TCP { 4 } else { 1 })
    }

    /// Only TCP has these flags. Any other packet stays as it is.
    pub fn with_flags(self, opens: bool, payload: bool) -> Self {
        if let Self::Tcp { src, dst, .. } = self { Self::Tcp { src, dst, opens, payload } } else { self }
    }

    pub fn protocol(self) -> Protocol {
        match self {
            Self::Tcp { .. } => Protocol::TCP,
            Self::Udp { .. } => Protocol::UDP,
            Self::Icmp { .. } => Protocol::ICMP,
            Self::Icmpv6 { .. } => Protocol::ICMPV6,
            Self::Other(protocol) | Self::Fragment(protocol) => protocol,
        }
    }

    pub fn exists_in(self, family: Family) -> bool {
        self.protocol().exists_in(family)
    }

    /// The packet that means the same in `family`, if there is one. Only ICMP differs.
    pub fn in_family(self, family: Family) -> Option<Self> {
        const PORT_UNREACHABLE: [Packet; 2] =
            [Packet::Icmp { kind: 3, code: 3 }, Packet::Icmpv6 { kind: 1, code: 4 }];
        let code = self.service().to_be_bytes()[1];
        let echoes =
            ECHO_TYPES.map(|(v4, v6)| [Self::Icmp { kind: v4, code }, Self::Icmpv6 { kind: v6, code }]);
        let others = [PORT_UNREACHABLE, [Protocol::ICMP, Protocol::ICMPV6].map(Self::Fragment)];
        let twins = echoes.into_iter().chain(others).find(|twins| twins.contains(&self));
        twins.unwrap_or([self; 2]).into_iter().find(|packet| packet.exists_in(family))
    }

    /// Whether it is neighbour or multicast discovery, which no flow carries.
    pub fn is_link_local(self) -> bool {
        matches!(self, Self::Icmpv6 { kind, .. } if is_link_local_icmpv6(kind))
    }

    /// Whether it opens a conversation, or is a fragment that could.
    pub(super) fn may_open(self) -> bool {
        matches!(
            self,
            Self::Tcp { opens: true, .. }
                | Self::Icmp { kind: 8, .. }
                | Self::Icmpv6 { kind: 128, .. }
                | Self::Fragment(Protocol::TCP | Protocol::ICMP | Protocol::ICMPV6)
        )
    }
}
