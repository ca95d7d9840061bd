//! Running networks for tests and benchmarks: a rootless [`Rig`], and a [`Lab`] in Mininet.

#![allow(dead_code, unused_imports, unused_macros, reason = "each suite uses a part of this")]

mod channel;
mod family;
mod lab;
mod lone;
mod machine;
mod network;
mod rootless;
mod site;
mod tap;
mod wires;

use std::time::{Duration, Instant};

pub use channel::Channel;
pub use family::{by_family, family, in_both_families, in_family, mss, transport};
pub use lab::{LAB, Lab};
pub use lone::Lone;
pub use machine::Machine;
use mlsnet::unstable::policy::access::Packet;
pub use mlsnet::unstable::testbed::Kind;
pub use network::Network;
pub use rootless::Rig;
pub use site::{Ran, Running, Site};
pub use tap::{Sighting, Tap, open as open_interface};
pub use wires::Wires;

use crate::support::{Need, SWITCHES, Suite};

// The examples without state, so that each packet can be judged by itself.
pub const PAPER: &str = include_str!("../release/0.1.0/policies/paper.toml");
pub const CORPORATE: &str = include_str!("../release/0.1.0/policies/corporate.toml");

/// A network with every kind of endpoint.
pub const ENDPOINTS: &str = include_str!("endpoints.toml");

pub const PAYLOAD: &[u8] = b"for the eyes of its receiver";
pub const PING: Packet = Packet::Icmp { kind: 8, code: 0 };
pub const DATAGRAM: Packet = Packet::Udp { src: 40_000, dst: 7000 };

pub const fn syn(dst: u16) -> Packet {
    Packet::Tcp { src: 40_000, dst, opens: true, payload: false }
}

pub const fn segment(src: u16, dst: u16, payload: bool) -> Packet {
    Packet::Tcp { src, dst, opens: false, payload }
}

pub fn flag(kind: Kind) -> &'static str {
    match kind {
        Kind::Bmv2 => "bmv2",
        Kind::Embedded => "embedded",
        Kind::Kernel => "kernel",
    }
}

/// Adds a test once for each kind of switch.
pub fn on_each_switch(
    suite: &mut Suite,
    name: &str,
    needs: &[Need],
    test: impl Fn(Kind) + Copy + Send + 'static,
) {
    for (kind, tools) in SWITCHES {
        suite.add(format!("{}::{name}", flag(kind)), &[needs, tools].concat(), move || test(kind));
    }
}

/// Adds tests, each named after its function, for each kind of switch.
macro_rules! tests {
    ($suite:expr, $needs:expr, [$($test:ident),* $(,)?]) => {
        $($crate::rig::on_each_switch($suite, stringify!($test), $needs, $test);)*
    };
}
pub(crate) use tests;

/// As `tests!`, over IPv4 and over IPv6.
macro_rules! tests_in_both_families {
    ($suite:expr, $needs:expr, [$($test:ident),* $(,)?]) => {
        $($crate::rig::in_both_families($suite, stringify!($test), $needs, $test);)*
    };
}
pub(crate) use tests_in_both_families;

/// The long runs are cut short unless `MLSNET_THOROUGH` is set.
pub fn scaled<T>(quick: T, thorough: T) -> T {
    if std::env::var_os("MLSNET_THOROUGH").is_some() { thorough } else { quick }
}

/// Waits for something that must happen. The deadline only keeps a failure from hanging.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < Duration::from_secs(90), "never happened: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A policy with one piece of text exchanged for another.
#[track_caller]
pub fn edited(policy: &str, old: &str, new: &str) -> String {
    assert!(policy.contains(old), "the policy has no `{old}`");
    policy.replacen(old, new, 1)
}

/// A policy of version 1, with the state that later versions have by default.
#[track_caller]
pub fn with_state(policy: &str) -> String {
    edited(policy, "version = 1", "version = 2")
}

pub fn contains(frame: &[u8], bytes: &[u8]) -> bool {
    frame.windows(bytes.len()).any(|window| window == bytes)
}

/// Makes the checksum of the IPv4 header at `start` right, if the frame is long enough to have one.
pub fn mend_checksum(frame: &mut [u8], start: usize) {
    let Some(header) = frame.get_mut(start..start + 20).filter(|header| header[0] >> 4 != 6) else { return };
    header[10..12].fill(0);
    let sum = etherparse::checksum::Sum16BitWords::new().add_slice(header).ones_complement();
    header[10..12].copy_from_slice(&sum.to_ne_bytes());
}
