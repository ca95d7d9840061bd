//! IP addresses of both families, prefixes and VLANs, and which host owns an address.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::HostId;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub const ALL: [Self; 2] = [Self::V4, Self::V6];

    pub fn of(ip: IpAddr) -> Self {
        if ip.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// The address that stands for none: `0.0.0.0` or `::`.
    pub fn unspecified(self) -> IpAddr {
        match self {
            Self::V4 => Ipv4Addr::UNSPECIFIED.into(),
            Self::V6 => Ipv6Addr::UNSPECIFIED.into(),
        }
    }

    /// Two addresses that are set aside for documentation, and so are on no real network.
    pub fn examples(self) -> [IpAddr; 2] {
        [1, 2].map(|last| match self {
            Self::V4 => Ipv4Addr::new(198, 51, 100, last).into(),
            Self::V6 => Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, last.into()).into(),
        })
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::V4 { "IPv4" } else { "IPv6" })
    }
}

/// The identifier in an 802.1Q tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Vlan(pub u16);

impl Vlan {
    /// The standard reserves 0 and 4095.
    pub const LAST: Self = Self(4094);
}

impl fmt::Display for Vlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Reads `address` or `address/length`. ipnet's own parser would accept leading zeros, which some
/// tools read as octal.
fn parse_net(text: &str, default_lengths: [&str; 2]) -> Option<IpNet> {
    let (ip, length) =
        text.split_once('/').unwrap_or((text, default_lengths[usize::from(text.contains(':'))]));
    IpNet::new(ip.trim().parse().ok()?, length.trim().parse().ok()?).ok()
}

/// A unicast address and its prefix length, which is 24 or 64 unless written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Address(pub IpNet);

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let net = parse_net(text, ["24", "64"]).ok_or(if text.contains(':') {
            "write it as `2001:db8::1/64`, without brackets or a zone"
        } else {
            "write it as `10.0.0.1/24`, without leading zeros"
        })?;
        let ip = net.addr();
        if ip.is_unspecified() || ip.is_loopback() || ip.is_multicast() || ip == Ipv4Addr::BROADCAST {
            Err("it must be a unicast address that can be used on a network")
        } else if ip.to_canonical() != ip {
            Err("write an IPv4 address without `::ffff:`")
        } else {
            Ok(Self(net))
        }
    }
}

/// A range of addresses behind a host. Without a length, it is a single address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Prefix(pub IpNet);

impl FromStr for Prefix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let net = parse_net(text, ["32", "128"]).ok_or("write it as `10.1.0.0/16` or `2001:db8:1::/48`")?;
        if net != net.trunc() {
            Err("the bits beyond its length must be zero")
        } else if UNROUTABLE.iter().any(|reserved| reserved.contains(&net)) {
            Err("no router forwards these addresses")
        } else {
            Ok(Self(net))
        }
    }
}

const fn v4(first: [u8; 4], length: u8) -> IpNet {
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::from_octets(first), length))
}

const fn v6(first: u128, length: u8) -> IpNet {
    IpNet::V6(Ipv6Net::new_assert(Ipv6Addr::from_bits(first), length))
}

/// The addresses that no prefix covers, not even a default route: unspecified, loopback, link-local,
/// multicast, broadcast and IPv4-mapped ones.
const UNROUTABLE: [IpNet; 9] = [
    v4([0, 0, 0, 0], 8),
    v4([127, 0, 0, 0], 8),
    v4([169, 254, 0, 0], 16),
    v4([224, 0, 0, 0], 4),
    v4([255; 4], 32),
    v6(0, 127),
    v6(0xffff << 32, 96),
    v6(0xfe80 << 112, 10),
    v6(0xff00 << 112, 8),
];

/// The address after this one, unless it is the last of its family.
pub fn successor(ip: IpAddr) -> Option<IpAddr> {
    match ip {
        IpAddr::V4(ip) => ip.to_bits().checked_add(1).map(|bits| Ipv4Addr::from_bits(bits).into()),
        IpAddr::V6(ip) => ip.to_bits().checked_add(1).map(|bits| Ipv6Addr::from_bits(bits).into()),
    }
}

/// A value for each of some prefixes, in which an address is looked up by longest match.
#[derive(Debug, Clone)]
pub struct PrefixMap<T> {
    values: BTreeMap<IpNet, T>,
    lengths: BTreeSet<u8>,
}

impl<T> Default for PrefixMap<T> {
    fn default() -> Self {
        Self { values: BTreeMap::new(), lengths: BTreeSet::new() }
    }
}

impl<T> PrefixMap<T> {
    pub fn insert(&mut self, prefix: IpNet, value: T) {
        self.lengths.insert(prefix.prefix_len());
        self.values.insert(prefix, value);
    }

    pub fn get(&self, prefix: IpNet) -> Option<&T> {
        self.values.get(&prefix)
    }

    pub fn longest_match(&self, ip: IpAddr) -> Option<&T> {
        self.lengths.iter().rev().find_map(|&length| self.values.get(&IpNet::new(ip, length).ok()?.trunc()))
    }

    /// The prefixes that lie within `outer`, itself included, in order of their addresses.
    pub fn within(&self, outer: IpNet) -> impl Iterator<Item = (IpNet, &T)> {
        let from_there = self.values.range(outer..).map(|(&prefix, value)| (prefix, value));
        from_there.take_while(move |(prefix, _)| outer.contains(prefix))
    }
}

impl<T> FromIterator<(IpNet, T)> for PrefixMap<T> {
    fn from_iter<I: IntoIterator<Item = (IpNet, T)>>(items: I) -> Self {
        let mut map = Self::default();
        items.into_iter().for_each(|(prefix, value)| map.insert(prefix, value));
        map
    }
}

/// The host that owns each prefix. A host's own address is a prefix of full length.
pub type Owners = PrefixMap<Option<HostId>>;

impl Owners {
    /// Only the prefixes that nobody can own.
    pub(super) fn reserved() -> Self {
        UNROUTABLE.into_iter().map(|prefix| (prefix, None)).collect()
    }

    pub fn owner(&self, ip: IpAddr) -> Option<HostId> {
        *self.longest_match(ip)?
    }

    /// An address in `prefix` that `host` owns, unless longer prefixes take them all.
    pub(super) fn address_in(&self, prefix: IpNet, host: HostId) -> Option<IpAddr> {
        let example = Family::of(prefix.addr()).examples()[0];
        let after_each = self.within(prefix).filter_map(|(inner, _)| successor(inner.broadcast()));
        let starts = [prefix.network()].into_iter().chain(after_each);
        // The first address of a range is usually its network's, so the second is tried before it.
        let mut candidates =
            [example].into_iter().chain(starts.flat_map(|ip| successor(ip).into_iter().chain([ip])));
        candidates.find(|ip| prefix.contains(ip) && self.owner(*ip) == Some(host))
    }
}
