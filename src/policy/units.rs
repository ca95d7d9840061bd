//! Ports, addresses and rates, with the spellings that people use for them.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

/// A switch port.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Port(pub u16);

impl Port {
    /// Data ports run from 1 to this.
    pub const LAST: Self = Self(509);
    pub const CPU: Self = Self(510);
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// The default MAC of a host, made from the last four bytes of an IP address.
    pub fn of_host(ip: impl Into<IpAddr>) -> Self {
        Self::ending_in(0, ip.into())
    }

    /// The address with which a switch answers for a gateway.
    pub fn of_gateway(ip: impl Into<IpAddr>) -> Self {
        Self::ending_in(1, ip.into())
    }

    fn ending_in(kind: u8, ip: IpAddr) -> Self {
        let [a, b, c, d] = match ip {
            IpAddr::V4(ip) => ip.octets(),
            IpAddr::V6(ip) => (ip.to_bits() as u32).to_be_bytes(),
        };
        Self([2, kind, a, b, c, d])
    }
}

impl FromStr for Mac {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str = "write it as `02:00:0a:00:00:01`, `02-00-0A-00-00-01` or `0200.0a00.0001`";
        let groups: Vec<&str> = text.split([':', '-', '.']).collect();
        let digits = match groups.len() {
            6 if groups.iter().all(|group| (1..=2).contains(&group.len())) => {
                groups.iter().map(|group| format!("{group:0>2}")).collect()
            }
            3 if groups.iter().all(|group| group.len() == 4) => groups.concat(),
            1 => text.to_owned(),
            _ => return Err(FORMS),
        };
        if digits.len() != 12 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(FORMS);
        }
        match u64::from_str_radix(&digits, 16).map_err(|_| FORMS)?.to_be_bytes() {
            [0, 0, 0, 0, 0, 0, 0, 0] => Err("a host's address cannot be all zeros"),
            [_, _, first, ..] if first & 1 == 1 => {
                Err("its first byte is odd, which makes it a multicast address")
            }
            [_, _, bytes @ ..] => Ok(Self(bytes)),
        }
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

/// Bits a second.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Rate(pub u64);

impl Rate {
    const PREFIXES: [(&str, u32); 5] = [("T", 12), ("G", 9), ("M", 6), ("k", 3), ("", 0)];

    pub fn saturating_add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str = "write a rate such as `100Mbps`, `100M`, `100 Mbit/s` or `1.5Gbps`";
        let text = text.trim();
        let (number, unit) =
            text.split_at(text.find(|c: char| !matches!(c, '0'..='9' | '.')).unwrap_or(text.len()));
        let unit = match unit.trim_start() {
            unit if unit.bytes().all(|byte| byte.is_ascii_graphic()) => Cow::Borrowed(unit),
            // The Kelvin sign passes for a `k`.
            unit => Cow::Owned(String::from_iter(unit.split_whitespace()).replace('\u{212a}', "k")),
        };
        if unit.starts_with(',') {
            return Err("a comma could mark thousands or decimals: leave it out, or use a point");
        }
        if ["B", "B/s", "B/S", "Bps"].iter().any(|bytes| unit.ends_with(bytes)) {
            return Err("a capital `B` may mean bytes: give the rate in bits, such as `100Mbps`");
        }
        let exponent = Self::PREFIXES.iter().find_map(|(prefix, exponent)| {
            let (_, rest) = unit
                .split_at_checked(prefix.len())
                .filter(|(start, _)| start.eq_ignore_ascii_case(prefix))?;
            let bits = ["", "b", "bps", "b/s", "bit", "bits", "bit/s", "bits/s"];
            bits.iter().any(|bits| bits.eq_ignore_ascii_case(rest)).then_some(*exponent)
        });
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let digits =
            if fraction.is_empty() { whole.parse::<u128>() } else { [whole, fraction].concat().parse() };
        let (Some(exponent), Ok(digits)) = (exponent, digits) else { return Err(FORMS) };
        const RANGE: &str = "a rate is a whole number of bits a second, below 2^64";
        let scaled = digits.checked_mul(10u128.pow(exponent)).ok_or(RANGE)?;
        let divisor = 10u128.checked_pow(fraction.len() as u32).filter(|divisor| scaled % divisor == 0);
        u64::try_from(scaled / divisor.ok_or(RANGE)?).map(Self).map_err(|_| RANGE)
    }
}

/// Exact, and in a form that parses back.
impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fitting = Self::PREFIXES.into_iter().find(|&(_, exponent)| self.0 >= 10u64.pow(exponent));
        let (prefix, exponent) = fitting.unwrap_or(("", 0));
        let unit = 10u64.pow(exponent);
        let number = format!("{}.{:0width$}", self.0 / unit, self.0 % unit, width = exponent as usize);
        f.pad(&format!("{}{prefix}bps", number.trim_end_matches('0').trim_end_matches('.')))
    }
}
