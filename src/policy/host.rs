//! A host: where it is plugged in, and the addresses that it may use.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv4Net};
use sha2::{Digest, Sha256};

use super::{Category, Family, Label, Line, Mac, Role, SwitchPort, Vlan};

/// A host's identity from one policy to the next, by which table entries name it. It is a hash of the
/// host's own address and VLAN alone, so neither a new name nor an edit to other hosts changes it.
///
/// The VLAN is part of it because a host in another VLAN has other neighbours. To an update, that is
/// another host, so none of the old entries can apply to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HostUid(pub u64);

impl HostUid {
    pub const NONE: Self = Self(0);
    const BYTES: usize = 6;

    pub fn new(address: IpAddr, vlan: Option<Vlan>) -> Self {
        let hash = Sha256::digest(format!("{address} {}", vlan.map_or(0, |vlan| vlan.0)));
        Self(hash[..Self::BYTES].iter().fold(0, |uid, &byte| uid << 8 | u64::from(byte)).max(1))
    }
}

impl fmt::Display for HostUid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

#[derive(Debug, Clone)]
pub struct Host {
    pub name: String,
    pub at: SwitchPort,
    pub vlan: Option<Vlan>,
    pub mac: Mac,
    /// Its own addresses, each with the length of its subnet. There is at least one.
    pub addresses: Vec<IpNet>,
    /// The addresses behind it, for which it sends and receives.
    pub prefixes: Vec<IpNet>,
    /// One address in each of its prefixes, for test packets and for the lab.
    pub behind: Vec<IpAddr>,
    /// Made from its first IPv4 address, or else its first address.
    pub uid: HostUid,
    /// At most one of each family.
    pub gateways: Vec<IpAddr>,
    pub dhcp: bool,
    /// The name servers that its DHCP is told.
    pub dns: Vec<Ipv4Addr>,
    /// The largest IP packet that it, or anything behind it, takes.
    pub mtu: u16,
    pub label: Label,
    /// Its role as an object, where a flow gives none.
    pub role: Role,
    /// How many established conversations that it opened it may have at once.
    pub connections: u32,
    pub quarantined: bool,
    pub line: Line,
}

impl Host {
    pub const DEFAULT_CONNECTIONS: u32 = 1024;
    pub const DEFAULT_MTU: u16 = 1500;
    /// What every link must carry for IPv4 (RFC 791), and for IPv6 (RFC 8200).
    pub const LEAST_MTU: u16 = 576;
    pub const LEAST_MTU_FOR_IPV6: u16 = 1280;
    pub const MOST_MTU: u16 = 9216;

    pub fn has_arp(&self) -> bool {
        self.label.categories.contains(Category::ARP)
    }

    /// Its first address.
    pub fn ip(&self) -> IpAddr {
        self.addresses.first().map_or(Ipv4Addr::UNSPECIFIED.into(), IpNet::addr)
    }

    pub fn own_ips(&self) -> impl Iterator<Item = IpAddr> + Clone {
        self.addresses.iter().map(IpNet::addr)
    }

    /// Its own addresses, and then one behind each prefix.
    pub fn ips(&self) -> impl Iterator<Item = IpAddr> + Clone {
        self.own_ips().chain(self.behind.iter().copied())
    }

    /// The first address of this family that it may use.
    pub fn ip_in(&self, family: Family) -> Option<IpAddr> {
        self.ips().find(|&ip| Family::of(ip) == family)
    }

    /// The address from which it asks for its neighbours. A router with only prefixes in IPv6 has a link-local one.
    pub fn solicits_from(&self, family: Family) -> Option<IpAddr> {
        let link_local = IpAddr::from([0xfe80, 0, 0, 0, 0, 0, 0, 1]);
        let own = self.own_ips().find(|&ip| Family::of(ip) == family);
        own.or(self.ip_in(family).filter(IpAddr::is_ipv6).and(Some(link_local)))
    }

    pub fn has_ip(&self, ip: IpAddr) -> bool {
        self.own_ips().any(|own| own == ip)
    }

    /// Whether the two can hear each other without their switch.
    pub fn shares_segment_with(&self, other: &Self) -> bool {
        (self.at, self.vlan) == (other.at, other.vlan)
    }

    /// Its addresses and prefixes, all as prefixes.
    pub fn claims(&self) -> impl Iterator<Item = IpNet> {
        self.own_ips().map(IpNet::from).chain(self.prefixes.iter().copied())
    }

    /// The families in which both hosts have an address.
    pub fn families_with(&self, other: &Self) -> impl Iterator<Item = Family> {
        Family::ALL
            .into_iter()
            .filter(|&family| self.ip_in(family).is_some() && other.ip_in(family).is_some())
    }

    pub fn gateway(&self, family: Family) -> Option<IpAddr> {
        self.gateways.iter().copied().find(|&ip| Family::of(ip) == family)
    }

    /// Its first IPv4 address, with the length of its subnet.
    pub fn ipv4(&self) -> Option<Ipv4Net> {
        self.addresses.iter().find_map(|net| if let IpNet::V4(net) = net { Some(*net) } else { None })
    }

    /// The address from which its DHCP is answered, and to which it sends renewals. It depends on no
    /// other host, so that it gives none away.
    pub fn dhcp_server(&self) -> Option<Ipv4Addr> {
        let net = self.ipv4().filter(|_| self.dhcp)?;
        Some(match self.gateway(Family::V4) {
            Some(IpAddr::V4(gateway)) => gateway,
            _ => net.hosts().rfind(|&ip| ip != net.addr()).unwrap_or(Ipv4Addr::new(169, 254, 0, 1)),
        })
    }

    /// The addresses that its switch answers for, whether or not a host has them.
    pub fn next_hops(&self) -> impl Iterator<Item = IpAddr> {
        self.gateways.iter().copied().chain(self.dhcp_server().map(IpAddr::V4))
    }

    /// Whether it has just one IPv4 address, and no prefix, tag or DHCP.
    pub fn is_plain(&self) -> bool {
        matches!(self.addresses[..], [IpNet::V4(_)])
            && self.prefixes.is_empty()
            && self.vlan.is_none()
            && !self.dhcp
    }
}
