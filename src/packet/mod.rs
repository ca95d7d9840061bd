//! Builds the test frames of `test`, `trace`, `verify` and the test suites, and parses frames back.

mod conversation;
pub mod discovery;
mod ip;
mod tag;
mod transport;

use std::net::IpAddr;

pub use conversation::{Conversation, OPENING_WINDOW, Step};
pub use ip::{fragments, read};
pub use tag::{tagged, untagged, vlan_of};
pub use transport::Segment;

use crate::pipeline::wire::LabelHeader;
use crate::policy::access::Packet;
use crate::policy::{Family, Host, Mac, SwitchPort, Vlan, expected};

pub const IPV4: [u8; 2] = [0x08, 0x00];
pub const IPV6: [u8; 2] = [0x86, 0xDD];
pub const ARP: [u8; 2] = [0x08, 0x06];
/// The largest payload that every kind of packet can carry.
pub const MAX_PAYLOAD: usize = 65_000;

const PAYLOAD: &[u8] = b"mlsnet test payload.....";

/// The addresses of an IP frame. Its two IP addresses are of one family.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Addresses {
    pub src_mac: Mac,
    pub dst_mac: Mac,
    pub src_ip: IpAddr,
    pub dst_ip: IpAddr,
}

impl Addresses {
    /// The first addresses of the two hosts: in IPv4 if both have that, and else in IPv6.
    pub fn between(from: &Host, to: &Host) -> Self {
        let family = expected::common_families(from, to).next().unwrap_or(Family::of(from.ip()));
        Self::in_family(from, to, family)
    }

    /// A host that has no address of this family gets the unspecified one.
    pub fn in_family(from: &Host, to: &Host, family: Family) -> Self {
        let [src_ip, dst_ip] = [from, to].map(|host| host.ip_in(family).unwrap_or(family.unspecified()));
        Self { src_mac: from.mac, dst_mac: to.mac, src_ip, dst_ip }
    }

    pub fn family(self) -> Family {
        Family::of(self.src_ip)
    }

    pub fn reversed(self) -> Self {
        Self { src_mac: self.dst_mac, dst_mac: self.src_mac, src_ip: self.dst_ip, dst_ip: self.src_ip }
    }

    /// A well-formed frame. A TCP segment leaves `payload` out unless `packet` says that it has one.
    pub fn frame(self, packet: Packet, payload: &[u8]) -> Vec<u8> {
        let payload = &payload[..payload.len().min(MAX_PAYLOAD)];
        match packet.in_family(self.family()).unwrap_or(packet) {
            Packet::Tcp { src, dst, opens, payload: has_payload } => {
                let (flags, ack) = if opens { (Segment::SYN, 0) } else { (Segment::ACK, 1) };
                let payload = if has_payload { payload } else { &[] };
                self.tcp(Segment { src, dst, seq: 1, ack, flags, window: u16::MAX, payload })
            }
            Packet::Udp { src, dst } => self.udp(src, dst, payload),
            Packet::Icmp { kind, code } | Packet::Icmpv6 { kind, code } => self.icmp(kind, code, 0, payload),
            Packet::Other(protocol) => self.ip(protocol, 0, payload),
            Packet::Fragment(protocol) => self.ip(protocol, 185, payload),
        }
    }
}

/// A packet, and the port at which it enters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Probe {
    pub at: SwitchPort,
    pub vlan: Option<Vlan>,
    pub addresses: Addresses,
    /// `None` is an ARP request or a neighbour solicitation.
    pub packet: Option<Packet>,
    /// The label that it enters with, as a neighbouring switch would send it.
    pub header: Option<LabelHeader>,
}

impl Probe {
    pub fn between(from: &Host, to: &Host, packet: Option<Packet>) -> Self {
        Self::sent_by(from, Addresses::between(from, to), packet)
    }

    pub fn sent_by(from: &Host, addresses: Addresses, packet: Option<Packet>) -> Self {
        Self { at: from.at, vlan: from.vlan, addresses, packet, header: None }
    }

    /// A probe with neither a tag nor a label.
    pub fn bare(at: SwitchPort, addresses: Addresses, packet: Option<Packet>) -> Self {
        Self { at, vlan: None, addresses, packet, header: None }
    }

    /// `width` is the number of category bits in a label.
    pub fn frame(&self, width: usize) -> Vec<u8> {
        self.frame_with(PAYLOAD, width)
    }

    pub fn frame_with(&self, payload: &[u8], width: usize) -> Vec<u8> {
        let frame = self
            .packet
            .map_or_else(|| self.addresses.request(), |packet| self.addresses.frame(packet, payload));
        tagged(self.header.as_ref().map(|header| header.onto(&frame, width)).unwrap_or(frame), self.vlan)
    }

    /// For example `tcp 49152->22 syn, 10.0.0.1 to 10.0.0.2`.
    pub fn describe(&self) -> String {
        let request = if self.addresses.src_ip.is_ipv4() { "arp request" } else { "neighbour solicitation" };
        let kind = self.packet.map_or_else(|| request.to_owned(), describe);
        let tag = self.vlan.map(|vlan| format!(", in VLAN {vlan}")).unwrap_or_default();
        format!("{kind}, {} to {}{tag}", self.addresses.src_ip, self.addresses.dst_ip)
    }
}

/// For example `tcp 49152->22 syn`.
pub fn describe(packet: Packet) -> String {
    match packet {
        Packet::Tcp { src, dst, opens, payload } => {
            format!(
                "tcp {src}->{dst} {}{}",
                if opens { "syn" } else { "ack" },
                if payload { " with payload" } else { "" }
            )
        }
        Packet::Udp { src, dst } => format!("udp {src}->{dst}"),
        Packet::Icmp { kind, code } => format!("icmp type {kind} code {code}"),
        Packet::Icmpv6 { kind, code } => format!("icmpv6 type {kind} code {code}"),
        Packet::Other(protocol) => protocol.to_string(),
        Packet::Fragment(protocol) => format!("{protocol} fragment"),
    }
}
