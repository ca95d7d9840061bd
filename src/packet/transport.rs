//! IPv4 frames with every field of the transport header under the caller's control.

use etherparse::checksum::Sum16BitWords;

use super::{Addresses, IPV4};
use crate::policy::Protocol;

const ETHERNET: usize = 14;
const IP_HEADER: usize = 20;
const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;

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

fn checksum(bytes: &[u8]) -> [u8; 2] {
    Sum16BitWords::new().add_slice(bytes).ones_complement().to_ne_bytes()
}

/// Sets the length, the fragment field and the checksum of a frame's IP header.
fn seal(mut frame: Vec<u8>, fragment: u16) -> Vec<u8> {
    let length = (frame.len() - ETHERNET) as u16;
    let header = &mut frame[ETHERNET..][..IP_HEADER];
    header[2..4].copy_from_slice(&length.to_be_bytes());
    header[6..8].copy_from_slice(&fragment.to_be_bytes());
    header[10..12].fill(0);
    let sum = checksum(header);
    header[10..12].copy_from_slice(&sum);
    frame
}

impl Addresses {
    /// `fragment` is the header's field of flags and offset.
    pub fn ip(self, protocol: Protocol, fragment: u16, content: &[u8]) -> Vec<u8> {
        let ethernet = [&self.dst_mac.0[..], &self.src_mac.0, &IPV4].concat();
        let fixed = [0x45, 0, 0, 0, 0, 0, 0, 0, 64, protocol.0, 0, 0];
        seal(
            [&ethernet[..], &fixed, &self.src_ip.octets(), &self.dst_ip.octets(), content].concat(),
            fragment,
        )
    }

    fn pseudo_checksum(self, protocol: Protocol, content: &[u8]) -> [u8; 2] {
        let length = (content.len() as u16).to_be_bytes();
        checksum(
            &[&self.src_ip.octets()[..], &self.dst_ip.octets(), &[0, protocol.0], &length, content].concat(),
        )
    }

    pub fn tcp(self, segment: Segment) -> Vec<u8> {
        self.tcp_with(segment, &[], 0)
    }

    /// The segment as a switch builds it for `control`: without payload, and with no option but the MSS of a SYN.
    pub fn rebuilt(self, segment: Segment) -> Vec<u8> {
        let mss: &[u8] = if segment.flags & Segment::SYN != 0 { &[2, 4, 0x05, 0xB4] } else { &[] };
        self.tcp_with(Segment { payload: &[], ..segment }, mss, DONT_FRAGMENT)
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

    pub fn icmp(self, kind: u8, code: u8, id: u16, payload: &[u8]) -> Vec<u8> {
        let mut content = [&[kind, code, 0, 0], &id.to_be_bytes()[..], &[0; 2], payload].concat();
        let sum = checksum(&content);
        content[2..4].copy_from_slice(&sum);
        self.ip(Protocol::ICMP, 0, &content)
    }

    /// The ICMP error "port unreachable" about `frame`.
    pub fn unreachable(self, frame: &[u8]) -> Vec<u8> {
        self.icmp(3, 3, 0, &frame[ETHERNET..frame.len().min(ETHERNET + IP_HEADER + 8)])
    }
}

/// The frames in which a host would send an unlabelled frame's packet over a link with this MTU.
pub fn fragments(frame: &[u8], mtu: usize) -> Vec<Vec<u8>> {
    if frame.len() <= ETHERNET + mtu {
        return vec![frame.to_vec()];
    }
    let ((headers, content), size) = (frame.split_at(ETHERNET + IP_HEADER), (mtu - IP_HEADER) / 8 * 8);
    let fragment = |(index, part): (usize, &[u8])| {
        let more = if (index + 1) * size < content.len() { MORE_FRAGMENTS } else { 0 };
        seal([headers, part].concat(), more | (index * size / 8) as u16)
    };
    content.chunks(size).enumerate().map(fragment).collect()
}
