//! Which category a packet falls in.
//!
//! A protocol's packets are told apart by one 16-bit number, called the port throughout: for
//! ICMP it is the type followed by the code, and for protocols without ports it is always 0.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;

use super::{Categories, Category, Family};

/// The ICMP types of an echo request and an echo reply, each with its ICMPv6 type.
pub const ECHO_TYPES: [(u8, u8); 2] = [(8, 128), (0, 129)];

/// Whether this ICMPv6 type is neighbour or multicast discovery, which stays on a host's own link.
pub fn is_link_local_icmpv6(kind: u8) -> bool {
    matches!(kind, 130..=137 | 143)
}

/// An IP protocol number. ICMPv6 has a ninth bit, since over IPv4 its number is a protocol like any other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Protocol(pub u16);

impl Protocol {
    pub const ICMP: Self = Self(1);
    pub const ICMPV6: Self = Self(0x100 | 58);
    pub const TCP: Self = Self(6);
    pub const UDP: Self = Self(17);
    pub const NAMES: [(&str, Self); 10] = [
        ("tcp", Self::TCP),
        ("udp", Self::UDP),
        ("icmp", Self::ICMP),
        ("icmpv6", Self::ICMPV6),
        ("igmp", Self(2)),
        ("gre", Self(47)),
        ("esp", Self(50)),
        ("ah", Self(51)),
        ("ospf", Self(89)),
        ("sctp", Self(132)),
    ];

    /// The number in an IP header.
    pub fn number(self) -> u8 {
        self.0 as u8
    }

    /// The protocol that a number in an IP header of this family stands for.
    pub fn in_header(family: Family, number: u8) -> Self {
        if (family, number) == (Family::V6, Self::ICMPV6.number()) {
            Self::ICMPV6
        } else {
            Self(number.into())
        }
    }

    /// Whether a packet of this family can carry it. In IPv6, some numbers are extension headers.
    pub fn exists_in(self, family: Family) -> bool {
        match family {
            Family::V4 => self != Self::ICMPV6,
            Family::V6 => !matches!(self.0, 0 | 1 | 43 | 44 | 58 | 60 | 135 | 139 | 140),
        }
    }

    /// The type of its echo request, if it is ICMP of either family.
    pub fn echo_request(self) -> Option<u8> {
        match self {
            Self::ICMP => Some(ECHO_TYPES[0].0),
            Self::ICMPV6 => Some(ECHO_TYPES[0].1),
            _ => None,
        }
    }

    pub fn is_icmp(self) -> bool {
        self.echo_request().is_some()
    }

    /// The built-in category for this protocol's ports that are in no defined category.
    pub fn plain_category(self) -> Option<Category> {
        match self {
            Self::TCP => Some(Category::TCP),
            Self::UDP => Some(Category::UDP),
            Self::ICMP | Self::ICMPV6 => Some(Category::ICMP),
            _ => None,
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(_, protocol)| protocol == self) {
            Some((name, _)) => f.write_str(name),
            None => write!(f, "protocol {}", self.0),
        }
    }
}

/// Neighbouring ports that have the same most specific category.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Band {
    pub ports: RangeInclusive<u16>,
    pub category: Category,
}

/// For each protocol that has a category, bands that cover every port once, in order.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Traffic(BTreeMap<Protocol, Vec<Band>>);

/// The packets that a `[categories]` entry names. Its ranges are sorted and do not touch.
#[derive(Debug)]
pub(super) struct Definition {
    pub category: Category,
    pub protocol: Protocol,
    ranges: Vec<RangeInclusive<u16>>,
}

/// Why neither of two categories is the more specific.
#[derive(Debug)]
pub(super) enum Clash {
    Same,
    Partial,
}

impl Definition {
    pub fn new(category: Category, protocol: Protocol, mut written: Vec<RangeInclusive<u16>>) -> Self {
        written.sort_by_key(|range| *range.start());
        let mut ranges: Vec<RangeInclusive<u16>> = Vec::new();
        for range in written {
            match ranges.last_mut() {
                Some(last) if *range.start() <= last.end().saturating_add(1) => {
                    *last = *last.start()..=*last.end().max(range.end());
                }
                _ => ranges.push(range),
            }
        }
        Self { category, protocol, ranges }
    }

    fn size(&self) -> usize {
        self.ranges.iter().map(ExactSizeIterator::len).sum()
    }

    pub fn clash(&self, other: &Self) -> Option<Clash> {
        if self.protocol != other.protocol {
            return None;
        }
        let (mut ours, mut theirs, mut shared) =
            (self.ranges.iter().peekable(), other.ranges.iter().peekable(), 0);
        while let (Some(a), Some(b)) = (ours.peek(), theirs.peek()) {
            shared += (*a.start().max(b.start())..=*a.end().min(b.end())).len();
            if a.end() < b.end() {
                ours.next()
            } else {
                theirs.next()
            };
        }
        match (shared == self.size(), shared == other.size()) {
            (true, true) => Some(Clash::Same),
            (false, false) if shared > 0 => Some(Clash::Partial),
            _ => None,
        }
    }

    /// The echo replies that answer this category's echo requests.
    fn answers(&self) -> impl Iterator<Item = RangeInclusive<u16>> {
        let requests =
            self.ranges.iter().filter(|range| self.protocol == Protocol::ICMP && range.start() >> 8 == 8);
        requests.map(|range| range.start() & 0xff..=range.end() & 0xff)
    }
}

impl Traffic {
    /// Builds the bands. Where categories are nested, the narrower one wins. The definitions must not clash.
    pub(super) fn new(mut definitions: Vec<Definition>) -> Self {
        definitions.sort_by_key(|definition| std::cmp::Reverse(definition.size()));
        let mut ports = BTreeMap::new();
        let mut paint = |protocol, range: RangeInclusive<u16>, category| {
            let all: &mut Vec<Category> = ports.entry(protocol).or_insert_with(|| vec![category; 1 << 16]);
            all[usize::from(*range.start())..=usize::from(*range.end())].fill(category);
        };
        for (_, protocol) in Protocol::NAMES {
            protocol.plain_category().into_iter().for_each(|plain| paint(protocol, 0..=u16::MAX, plain));
        }
        // An echo request's category covers the reply only by default. A category that names echo
        // replies wins.
        for definition in &definitions {
            definition.answers().for_each(|range| paint(definition.protocol, range, definition.category));
        }
        for definition in &definitions {
            definition
                .ranges
                .iter()
                .for_each(|range| paint(definition.protocol, range.clone(), definition.category));
        }
        if let (Some(ipv4), Some(ipv6)) =
            (ports.get(&Protocol::ICMP).cloned(), ports.get_mut(&Protocol::ICMPV6))
        {
            for [from, to] in ECHO_TYPES.map(|(from, to)| [from, to].map(|kind| usize::from(kind) << 8)) {
                ipv6[to..][..256].copy_from_slice(&ipv4[from..][..256]);
            }
        }
        Self(ports.into_iter().map(|(protocol, all)| (protocol, bands(&all))).collect())
    }

    /// Forgets ICMPv6 unless a category names one of its own types. A policy without IPv6 needs no entries for it.
    pub(super) fn leave_out_plain_icmpv6(&mut self) {
        let is_echo = |port: &u16| ECHO_TYPES.iter().any(|&(_, kind)| port >> 8 == u16::from(kind));
        let is_plain = |band: &Band| band.category.is_built_in() || is_echo(band.ports.start());
        self.0.retain(|&protocol, bands| protocol != Protocol::ICMPV6 || !bands.iter().all(is_plain));
    }

    pub fn protocols(&self) -> impl Iterator<Item = (Protocol, &[Band])> {
        self.0.iter().map(|(&protocol, bands)| (protocol, bands.as_slice()))
    }

    /// The most specific category of a port, or `None` if its protocol has no category.
    pub fn category(&self, protocol: Protocol, port: u16) -> Option<Category> {
        let bands = self.0.get(&protocol)?;
        Some(bands[bands.partition_point(|band| *band.ports.end() < port)].category)
    }

    /// Every category that a packet of this protocol can fall in.
    pub fn categories(&self, protocol: Protocol) -> Categories {
        self.0.get(&protocol).into_iter().flatten().map(|band| band.category).collect()
    }
}

fn bands(ports: &[Category]) -> Vec<Band> {
    let mut next = 0;
    let band = |run: &[Category]| {
        next += run.len();
        Band { ports: (next - run.len()) as u16..=(next - 1) as u16, category: run[0] }
    };
    ports.chunk_by(|a, b| a == b).map(band).collect()
}
