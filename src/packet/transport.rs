//! IP frames with every field of the transport header under the caller's control.

use super::Addresses;
use super::ip::{DONT_FRAGMENT, ETHERNET, checksum, header_bytes};
use crate::policy::{Family, Protocol};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Segment<'a> {
    pub src: u16,
    pub dst: u16,
    pub seq: u32,
    pub ack: u32,
    pub flags: u8,
    pub window: u16,
    pub payload: &'a [u8],
}

impl Segment<'_> {
    pub const FIN: u8 = 0x01;
    pub const SYN: u8 = 0x02;
    pub const RST: u8 = 0x04;
    pub const ACK: u8 = 0x10;
}

impl Addresses {
    pub fn tcp(self, segment: Segment) -> Vec<u8> {
        self.tcp_with(segment, &[], 0)
    }

    /// The segment as a switch builds it for `control`: without payload, and with no option but the MSS of a SYN.
    pub fn rebuilt(self, segment: Segment, mtu: u16) -> Vec<u8> {
        let [high, low] = self.mss(mtu).to_be_bytes();
        let mss: &[u8] = if segment.flags & Segment::SYN != 0 { &[2, 4, high, low] } else { &[] };
        self.tcp_with(Segment { payload: &[], ..segment }, mss, DONT_FRAGMENT)
    }

    /// The payload of a full segment under this MTU.
    pub fn mss(self, mtu: u16) -> u16 {
        mtu - 20 - header_bytes(self.family()) as u16
    }

    /// `options` must be a whole number of words.
    pub fn tcp_with(self, segment: Segment, options: &[u8], fragment: u16) -> Vec<u8> {
        let Segment { src, dst, seq, ack, flags, window, payload } = segment;
        let (ports, numbers) = ([src, dst].map(u16::to_be_bytes), [seq, ack].map(u32::to_be_bytes));
        let words = 5 + options.len() as u8 / 4;
        let mut content = [
            ports.as_flattened(),
            numbers.as_flattened(),
            &[words << 4, flags],
            &window.to_be_bytes(),
            &[0; 4],
            options,
            payload,
        ]
        .concat();
        let sum = self.pseudo_checksum(Protocol::TCP, &content);
        content[16..18].copy_from_slice(&sum);
        self.ip(Protocol::TCP, fragment, &content)
    }

    pub fn udp(self, src: u16, dst: u16, payload: &[u8]) -> Vec<u8> {
        let header = [src, dst, 8 + payload.len() as u16, 0].map(u16::to_be_bytes);
        let mut content = [header.as_flattened(), payload].concat();
        // In UDP, 0 means that there is no checksum.
        let sum = Some(self.pseudo_checksum(Protocol::UDP, &content)).filter(|&sum| sum != [0; 2]);
        content[6..8].copy_from_slice(&sum.unwrap_or([0xFF; 2]));
        self.ip(Protocol::UDP, 0, &content)
    }

    /// A message of ICMP or of ICMPv6, as the family of the addresses demands.
    pub fn icmp(self, kind: u8, code: u8, id: u16, payload: &[u8]) -> Vec<u8> {
        let mut content = [&[kind, code, 0, 0], &id.to_be_bytes()[..], &[0; 2], payload].concat();
        let (protocol, sum) = match self.family() {
            Family::V4 => (Protocol::ICMP, checksum(&content)),
            Family::V6 => (Protocol::ICMPV6, self.pseudo_checksum(Protocol::ICMPV6, &content)),
        };
        content[2..4].copy_from_slice(&sum);
        self.ip(protocol, 0, &content)
    }

    /// The error "port unreachable" about an untagged `frame`.
    pub fn unreachable(self, frame: &[u8]) -> Vec<u8> {
        let (kind, code) = if self.family() == Family::V4 { (3, 3) } else { (1, 4) };
        self.icmp(
            kind,
            code,
            0,
            &frame[ETHERNET..frame.len().min(ETHERNET + header_bytes(self.family()) + 8)],
        )
    }
}
