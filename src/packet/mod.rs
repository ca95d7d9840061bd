//! Builds the test frames of `test`, `trace`, `verify` and the test suites, and parses frames back.

mod conversation;
mod transport;

use std::net::Ipv4Addr;

use etherparse::Ipv4HeaderSlice;

pub use conversation::{Conversation, OPENING_WINDOW, Step};
pub use transport::{Segment, fragments};

use crate::pipeline::wire::LabelHeader;
use crate::policy::access::Packet;
use crate::policy::{Host, Mac, Protocol, SwitchPort};

pub const IPV4: [u8; 2] = [0x08, 0x00];
pub const ARP: [u8; 2] = [0x08, 0x06];
/// The largest payload that every kind of packet can carry.
pub const MAX_PAYLOAD: usize = 65_000;

const PAYLOAD: &[u8] = b"mlsnet test payload.....";

/// The addresses of an IPv4 frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Addresses {
    pub src_mac: Mac,
    pub dst_mac: Mac,
    pub src_ip: Ipv4Addr,
    pub dst_ip: Ipv4Addr,
}

impl Addresses {
    pub fn between(from: &Host, to: &Host) -> Self {
        Self { src_mac: from.mac, dst_mac: to.mac, src_ip: from.ip, dst_ip: to.ip }
    }

    /// A well-formed frame. A TCP segment leaves `payload` out unless `packet` says that it has one.
    pub fn frame(self, packet: Packet, payload: &[u8]) -> Vec<u8> {
        let payload = &payload[..payload.len().min(MAX_PAYLOAD)];
        match packet {
            Packet::Tcp { src, dst, opens, payload: has_payload } => {
                let (flags, ack) = if opens { (Segment::SYN, 0) } else { (Segment::ACK, 1) };
                let payload = if has_payload { payload } else { &[] };
                self.tcp(Segment { src, dst, seq: 1, ack, flags, window: u16::MAX, payload })
            }
            Packet::Udp { src, dst } => self.udp(src, dst, payload),
            Packet::Icmp { kind, code } => self.icmp(kind, code, 0, payload),
            Packet::Other(protocol) => self.ip(protocol, 0, payload),
            Packet::Fragment(protocol) => self.ip(protocol, 185, payload),
        }
    }

    /// A request from the source for the destination's MAC.
    pub fn arp_request(self) -> Vec<u8> {
        const REQUEST: [u8; 8] = [0, 1, 8, 0, 6, 4, 0, 1];
        let (mac, ip) = (&self.src_mac.0[..], &self.src_ip.octets());
        [&[0xff; 6], mac, &ARP, &REQUEST, mac, ip, &[0; 6], &self.dst_ip.octets()].concat()
    }
}

/// A packet, and the port at which it enters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Probe {
    pub at: SwitchPort,
    pub addresses: Addresses,
    /// `None` is an ARP request.
    pub packet: Option<Packet>,
    /// The label that it enters with, as a neighbouring switch would send it.
    pub header: Option<LabelHeader>,
}

impl Probe {
    pub fn between(from: &Host, to: &Host, packet: Option<Packet>) -> Self {
        Self { at: from.at, addresses: Addresses::between(from, to), packet, header: None }
    }

    /// `width` is the number of category bits in a label.
    pub fn frame(&self, width: usize) -> Vec<u8> {
        self.frame_with(PAYLOAD, width)
    }

    pub fn frame_with(&self, payload: &[u8], width: usize) -> Vec<u8> {
        let frame = self
            .packet
            .map_or_else(|| self.addresses.arp_request(), |packet| self.addresses.frame(packet, payload));
        self.header.as_ref().map(|header| header.onto(&frame, width)).unwrap_or(frame)
    }

    /// For example `tcp 49152->22 syn, 10.0.0.1 to 10.0.0.2`.
    pub fn describe(&self) -> String {
        let kind = self.packet.map_or_else(|| "arp request".to_owned(), describe);
        format!("{kind}, {} to {}", self.addresses.src_ip, self.addresses.dst_ip)
    }
}

/// What the headers of an unlabelled IPv4 frame say. The payload may have been cut off.
pub fn read(frame: &[u8]) -> Option<(Addresses, Packet)> {
    let (dst_mac, rest) = frame.split_first_chunk()?;
    let (src_mac, rest) = rest.split_first_chunk()?;
    let rest = rest.strip_prefix(&IPV4)?;
    let ip = Ipv4HeaderSlice::from_slice(rest).ok()?;
    let transport = &rest[ip.slice().len()..];
    let port = |at: usize| Some(u16::from_be_bytes(*transport.get(at..)?.first_chunk()?));
    let packet = match Protocol(ip.protocol().0) {
        protocol if ip.is_fragmenting_payload() => Packet::Fragment(protocol),
        Protocol::TCP => {
            let (header_len, flags) = (u16::from(transport.get(12)? >> 4) * 4, transport.get(13)?);
            Packet::Tcp {
                src: port(0)?,
                dst: port(2)?,
                opens: flags & 0x12 == 0x02,
                payload: ip.payload_len().ok()? > header_len,
            }
        }
        Protocol::UDP => Packet::Udp { src: port(0)?, dst: port(2)? },
        Protocol::ICMP => Packet::Icmp { kind: *transport.first()?, code: *transport.get(1)? },
        protocol => Packet::Other(protocol),
    };
    Some((
        Addresses {
            src_mac: Mac(*src_mac),
            dst_mac: Mac(*dst_mac),
            src_ip: ip.source_addr(),
            dst_ip: ip.destination_addr(),
        },
        packet,
    ))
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
        Packet::Other(protocol) => protocol.to_string(),
        Packet::Fragment(protocol) => format!("{protocol} fragment"),
    }
}
