//! How a host asks for a neighbour's MAC: by ARP in IPv4, and by neighbour discovery in IPv6.
//!
//! In the addresses of a request, `dst_ip` is the address that is asked for.

use std::net::{IpAddr, Ipv6Addr};

use super::ip::{ETHERNET, octets};
use super::{ARP, Addresses, IPV6, untagged};
use crate::policy::{Mac, Protocol};

const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
/// Where the ICMPv6 header starts.
const MESSAGE: usize = ETHERNET + 40;

impl Addresses {
    /// An ARP request or a neighbour solicitation.
    pub fn request(self) -> Vec<u8> {
        let Addresses { src_mac, src_ip, dst_ip, .. } = self;
        let IpAddr::V6(target) = dst_ip else {
            return arp(1, Mac([0xFF; 6]), (src_mac, src_ip), (Mac([0; 6]), dst_ip));
        };
        let [.., a, b, c] = target.octets();
        let solicited_node = Ipv6Addr::from_bits(0xff02 << 112 | 0x1ff << 24 | target.to_bits() & 0xFF_FFFF);
        let to_group =
            Addresses { dst_mac: Mac([0x33, 0x33, 0xFF, a, b, c]), dst_ip: solicited_node.into(), ..self };
        message(to_group, SOLICITATION, 0, dst_ip)
    }
}

/// The reply that tells the asker `mac`. Only an advertisement says whether that is a router's.
pub fn reply(request: Addresses, mac: Mac, is_router: bool) -> Vec<u8> {
    const SOLICITED_AND_OVERRIDE: u8 = 0x60;
    let Addresses { src_mac, src_ip, dst_ip, .. } = request;
    if dst_ip.is_ipv4() {
        return arp(2, src_mac, (mac, dst_ip), (src_mac, src_ip));
    }
    let flags = u8::from(is_router) << 7 | SOLICITED_AND_OVERRIDE;
    message(Addresses { src_mac: mac, ..request.reversed() }, ADVERTISEMENT, flags, dst_ip)
}

fn arp(operation: u8, dst_mac: Mac, sender: (Mac, IpAddr), target: (Mac, IpAddr)) -> Vec<u8> {
    let [sender, target] = [sender, target].map(|(mac, ip)| [&mac.0[..], &octets(ip)].concat());
    [&dst_mac.0[..], &sender[..6], &ARP, &[0, 1, 8, 0, 6, 4, 0, operation], &sender, &target].concat()
}

/// A solicitation or an advertisement, with its sender's MAC as an option.
fn message(addresses: Addresses, kind: u8, flags: u8, target: IpAddr) -> Vec<u8> {
    let option = if kind == SOLICITATION { 1 } else { 2 };
    let mut content =
        [&[kind, 0, 0, 0, flags, 0, 0, 0][..], &octets(target), &[option, 1], &addresses.src_mac.0].concat();
    let sum = addresses.pseudo_checksum(Protocol::ICMPV6, &content);
    content[2..4].copy_from_slice(&sum);
    let mut frame = addresses.ip(Protocol::ICMPV6, 0, &content);
    // A hop limit of 255 shows that no router has passed the message on.
    frame[ETHERNET + 7] = u8::MAX;
    frame
}

fn is_message(frame: &[u8], kind: u8) -> bool {
    let has = |at: usize, bytes: &[u8]| frame.get(at..).is_some_and(|rest| rest.starts_with(bytes));
    has(12, &IPV6) && has(ETHERNET + 6, &[Protocol::ICMPV6.number()]) && has(MESSAGE, &[kind])
}

/// The address that a frame asks for, if it is a request.
pub fn target(frame: &[u8]) -> Option<IpAddr> {
    let frame = untagged(frame);
    if is_message(&frame, SOLICITATION) {
        return frame.get(MESSAGE + 8..)?.first_chunk::<16>().map(|&octets| octets.into());
    }
    frame.get(12..)?.strip_prefix(&ARP)?.get(24..)?.first_chunk::<4>().map(|&octets| octets.into())
}

/// The MAC that a reply gives.
pub fn answer(frame: &[u8]) -> Option<Mac> {
    let frame = untagged(frame);
    let at = if is_message(&frame, ADVERTISEMENT) { MESSAGE + 26 } else { ETHERNET + 8 };
    frame.get(at..)?.first_chunk().copied().map(Mac)
}
