//! The addresses to put in a probe.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::packet::Addresses;
use crate::policy::{Family, HostUid, Mac, Policy, successor};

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

/// An address that no host owns. Beside a default route, only one that no router forwards is left.
pub fn unowned(policy: &Policy, family: Family) -> IpAddr {
    let unused = std::iter::successors(Some(placeholders(family).src_ip), |&ip| successor(ip));
    unused.take(256).find(|&ip| policy.host_with(ip).is_none()).unwrap_or(match family {
        Family::V4 => Ipv4Addr::BROADCAST.into(),
        Family::V6 => Ipv6Addr::LOCALHOST.into(),
    })
}

/// An address that the switches should take for the host that an entry names. No packet can match an
/// entry that names a host which the policy lacks, as long as the owners are right.
pub fn address_of(policy: &Policy, uid: HostUid, family: Family) -> Option<IpAddr> {
    if uid == HostUid::NONE {
        return Some(unowned(policy, family));
    }
    policy.hosts[policy.host_of(uid)?].ip_in(family)
}

/// The addresses of a packet that matches an entry with these two hosts.
pub fn addresses_of(policy: &Policy, src: HostUid, dst: HostUid, family: Family) -> Option<Addresses> {
    Some(Addresses {
        src_ip: address_of(policy, src, family)?,
        dst_ip: address_of(policy, dst, family)?,
        ..PLACEHOLDERS
    })
}
