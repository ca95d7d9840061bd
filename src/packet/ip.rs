//! IPv4 and IPv6 headers: writing them, cutting a packet into fragments, and reading them back.

use std::net::IpAddr;

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice};

use super::{Addresses, IPV4, IPV6, untagged};
use crate::policy::access::Packet;
use crate::policy::{Family, Mac, Protocol};

pub const ETHERNET: usize = 14;
pub const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
const OFFSET: u16 = 0x1FFF;
const FRAGMENT_HEADER: usize = 8;

pub fn header_bytes(family: Family) -> usize {
    if family == Family::V4 { 20 } else { 40 }
}

pub fn checksum(bytes: &[u8]) -> [u8; 2] {
    Sum16BitWords::new().add_slice(bytes).ones_complement().to_ne_bytes()
}

pub fn octets(ip: IpAddr) -> Vec<u8> {
    match ip {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    }
}

/// Joins an Ethernet and an IP header to their content, and sets the fields that depend on that.
/// `fragment` is IPv4's field of flags and offset. In IPv6 it becomes a fragment header, if one is needed.
fn assemble(family: Family, headers: &[u8], fragment: u16, content: &[u8]) -> Vec<u8> {
    let mut frame = headers.to_vec();
    if family == Family::V4 {
        let header = &mut frame[ETHERNET..];
        let length = (header.len() + content.len()) as u16;
        header[2..4].copy_from_slice(&length.to_be_bytes());
        header[6..8].copy_from_slice(&fragment.to_be_bytes());
        header[10..12].fill(0);
        let sum = checksum(header);
        header[10..12].copy_from_slice(&sum);
    } else {
        if fragment & (MORE_FRAGMENTS | OFFSET) != 0 {
            let protocol = std::mem::replace(&mut frame[ETHERNET + 6], IpNumber::IPV6_FRAGMENTATION_HEADER.0);
            let [high, low] = (fragment << 3 | u16::from(fragment & MORE_FRAGMENTS != 0)).to_be_bytes();
            frame.extend([protocol, 0, high, low, 0, 0, 0, 0]);
        }
        let length = (frame.len() - headers.len() + content.len()) as u16;
        frame[ETHERNET + 4..][..2].copy_from_slice(&length.to_be_bytes());
    }
    frame.extend_from_slice(content);
    frame
}

impl Addresses {
    /// `fragment` is IPv4's field of flags and offset.
    pub fn ip(self, protocol: Protocol, fragment: u16, content: &[u8]) -> Vec<u8> {
        let (ethertype, fixed): (_, &[u8]) = match self.family() {
            Family::V4 => (IPV4, &[0x45, 0, 0, 0, 0, 0, 0, 0, 64, protocol.number(), 0, 0]),
            Family::V6 => (IPV6, &[0x60, 0, 0, 0, 0, 0, protocol.number(), 64]),
        };
        let (src, dst) = (octets(self.src_ip), octets(self.dst_ip));
        let headers = [&self.dst_mac.0[..], &self.src_mac.0, &ethertype, fixed, &src, &dst].concat();
        assemble(self.family(), &headers, fragment, content)
    }

    /// The checksum of a transport header and its payload. The pseudo-headers of the two families sum alike.
    pub(super) fn pseudo_checksum(self, protocol: Protocol, content: &[u8]) -> [u8; 2] {
        let (length, protocol) = ((content.len() as u16).to_be_bytes(), [0, protocol.number()]);
        checksum(&[&octets(self.src_ip)[..], &octets(self.dst_ip), &protocol, &length, content].concat())
    }
}

/// The frames in which a host would send a frame's packet over a link with this MTU. The frame has
/// neither a label nor a tag.
pub fn fragments(frame: &[u8], mtu: usize) -> Vec<Vec<u8>> {
    if frame.len() <= ETHERNET + mtu {
        return vec![frame.to_vec()];
    }
    let (family, extension) =
        if frame[12..14] == IPV6 { (Family::V6, FRAGMENT_HEADER) } else { (Family::V4, 0) };
    let (headers, content) = frame.split_at(ETHERNET + header_bytes(family));
    let size = (mtu - header_bytes(family) - extension) / 8 * 8;
    let fragment = |(index, part): (usize, &[u8])| {
        let more = if (index + 1) * size < content.len() { MORE_FRAGMENTS } else { 0 };
        assemble(family, headers, more | (index * size / 8) as u16, part)
    };
    content.chunks(size).enumerate().map(fragment).collect()
}

/// What the headers of an unlabelled IP frame say. The payload may have been cut off.
pub fn read(frame: &[u8]) -> Option<(Addresses, Packet)> {
    let frame = untagged(frame);
    let (&dst_mac, rest) = frame.split_first_chunk()?;
    let (&src_mac, rest) = rest.split_first_chunk()?;
    let (src_ip, dst_ip, packet) = match rest.split_first_chunk()? {
        (&IPV4, rest) => {
            let ip = Ipv4HeaderSlice::from_slice(rest).ok()?;
            let packet = match Protocol::in_header(Family::V4, ip.protocol().0) {
                protocol if ip.is_fragmenting_payload() => Packet::Fragment(protocol),
                protocol => transport(protocol, ip.payload_len().ok()?, &rest[ip.slice().len()..])?,
            };
            (ip.source_addr().into(), ip.destination_addr().into(), packet)
        }
        (&IPV6, rest) => {
            let ip = Ipv6HeaderSlice::from_slice(rest).ok()?;
            let (content, protocol) =
                (&rest[ip.slice().len()..], |next: IpNumber| Protocol::in_header(Family::V6, next.0));
            let packet = match ip.next_header() {
                IpNumber::IPV6_FRAGMENTATION_HEADER => Packet::Fragment(protocol(
                    Ipv6FragmentHeaderSlice::from_slice(content).ok()?.next_header(),
                )),
                IpNumber::ICMP => Packet::Other(Protocol::ICMP),
                next => transport(protocol(next), ip.payload_length(), content)?,
            };
            (ip.source_addr().into(), ip.destination_addr().into(), packet)
        }
        _ => return None,
    };
    Some((Addresses { src_mac: Mac(src_mac), dst_mac: Mac(dst_mac), src_ip, dst_ip }, packet))
}

/// `length` is that of the whole content, of which `header` may be only the start.
fn transport(protocol: Protocol, length: u16, header: &[u8]) -> Option<Packet> {
    let word = |at: usize| Some(u16::from_be_bytes(*header.get(at..)?.first_chunk()?));
    Some(match protocol {
        Protocol::TCP => {
            let (header_len, flags) = (u16::from(header.get(12)? >> 4) * 4, header.get(13)?);
            Packet::Tcp {
                src: word(0)?,
                dst: word(2)?,
                opens: flags & 0x12 == 0x02,
                payload: length > header_len,
            }
        }
        Protocol::UDP => Packet::Udp { src: word(0)?, dst: word(2)? },
        Protocol::ICMP | Protocol::ICMPV6 => Packet::plain(protocol, 0, word(0)?),
        _ => Packet::Other(protocol),
    })
}
