//! Which hosts and links are in service, and what a host may learn from its own switch.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::policy::{Family, Host, HostId, LinkId, Mac, Policy};

/// Whether a quarantine, of the host or of its switch, stops all its packets.
pub fn is_isolated(policy: &Policy, host: HostId) -> bool {
    let host = &policy.hosts[host];
    policy.switches[host.at.switch].quarantined || host.quarantined
}

/// Whether no quarantine closes the link.
pub fn is_in_service(policy: &Policy, link: LinkId) -> bool {
    !policy.links[link].ends.iter().any(|end| policy.switches[end.switch].quarantined)
}

/// Whether the two hosts are on one port and one VLAN, where they need no switch to hear each other.
pub fn are_neighbours(one: &Host, other: &Host) -> bool {
    one.at == other.at && one.vlan == other.vlan
}

/// The MTU from which the MSS of a `control` back channel between the two hosts is made.
pub fn common_mtu(one: &Host, other: &Host) -> u16 {
    if one.mtu < other.mtu { one.mtu } else { other.mtu }
}

/// The families in which one host can address the other.
pub fn common_families(one: &Host, other: &Host) -> impl Iterator<Item = Family> {
    let uses = |host: &Host, family| host.ips().any(|ip| Family::of(ip) == family);
    Family::ALL.into_iter().filter(move |&family| uses(one, family) && uses(other, family))
}

/// The source of the host's ARP requests or neighbour solicitations, if it can send any.
pub fn asking_address(host: &Host, family: Family) -> Option<IpAddr> {
    const LINK_LOCAL: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
    match host.own_ips().find(|&ip| Family::of(ip) == family) {
        None if family == Family::V6 && host.behind.iter().any(IpAddr::is_ipv6) => Some(LINK_LOCAL.into()),
        own => own,
    }
}

/// The addresses for which the host's switch answers as a router: its gateways and its DHCP server.
pub fn routers(host: &Host) -> impl Iterator<Item = IpAddr> {
    host.gateways.iter().copied().chain(dhcp_address(host))
}

/// The MAC of such a router: `02:01`, and then the last four bytes of its address.
pub fn router_mac(ip: IpAddr) -> Mac {
    let [.., a, b, c, d] = match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
        IpAddr::V6(ip) => ip.octets(),
    };
    Mac([0x02, 0x01, a, b, c, d])
}

/// The MAC from which the host's DHCP is answered, if it is.
pub fn dhcp_mac(host: &Host) -> Option<Mac> {
    dhcp_address(host).map(router_mac)
}

/// The host's gateway, or else the last usable address of its subnet that is not its own.
fn dhcp_address(host: &Host) -> Option<IpAddr> {
    /// For a host that is alone in its subnet.
    const LINK_LOCAL: Ipv4Addr = Ipv4Addr::new(169, 254, 0, 1);
    if !host.dhcp {
        return None;
    }
    let subnet: &IpNet = host.addresses.iter().find(|net| net.addr().is_ipv4())?;
    let gateway = host.gateways.iter().copied().find(IpAddr::is_ipv4);
    let last_usable = || subnet.hosts().rev().find(|&ip| ip != subnet.addr());
    Some(gateway.or_else(last_usable).unwrap_or(LINK_LOCAL.into()))
}
