//! The addresses to put in a probe.

use std::net::{IpAddr, Ipv4Addr};

use crate::packet::Addresses;
use crate::policy::{Family, Mac, Policy};

/// Addresses that are set aside for documentation, for a packet whose addresses do not matter.
pub const PLACEHOLDERS: Addresses = Addresses {
    src_mac: Mac([0, 0, 0x5E, 0, 0x53, 1]),
    dst_mac: Mac([0, 0, 0x5E, 0, 0x53, 2]),
    src_ip: IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)),
    dst_ip: IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2)),
};

pub fn placeholders(family: Family) -> Addresses {
    let [src_ip, dst_ip] = family.examples();
    if family == Family::V4 { PLACEHOLDERS } else { Addresses { src_ip, dst_ip, ..PLACEHOLDERS } }
}

/// An address that the switches should take for the host that an entry names by `key`. Where they look
/// owners up, no packet can match an entry that names no host, as long as the owners are right.
pub fn address_of(policy: &Policy, key: Ipv4Addr, family: Family) -> Option<IpAddr> {
    if policy.has_endpoints() {
        policy.hosts[policy.host_keyed(key)?].ip_in(family)
    } else {
        Some(key.into())
    }
}

/// The addresses of a packet that matches an entry with these two keys.
pub fn addresses_of(policy: &Policy, src: Ipv4Addr, dst: Ipv4Addr, family: Family) -> Option<Addresses> {
    Some(Addresses {
        src_ip: address_of(policy, src, family)?,
        dst_ip: address_of(policy, dst, family)?,
        ..PLACEHOLDERS
    })
}
