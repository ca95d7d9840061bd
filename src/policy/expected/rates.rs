//! How fast a pair may send, and how often a higher host may open a connection downward.

use std::collections::BTreeSet;
use std::time::Duration;

use super::flows::label_of;
use crate::policy::{BackChannel, Flow, FlowSpec, Host, HostId, IdVec, Pair, Policy, Protocol, Rate, Role};

/// What a higher subject can tell a lower host through the SYNs that it sends: 64 bytes a second.
const SYN_BITS_A_SECOND: u64 = 64 * 8;
/// A SYN's two ports.
const PORT_BITS: u64 = 32;

/// The settings of the meter that holds a pair to a rate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Meter {
    pub bytes_per_second: u64,
    pub burst: u64,
}

impl Meter {
    /// The burst is a fifth of a second, or 10 kB if that is more.
    pub fn for_rate(Rate(bits): Rate) -> Self {
        // A meter's rate has 48 bits, and its burst 31.
        const FASTEST: u64 = u64::MAX >> 16;
        const LONGEST: u64 = u64::MAX >> 33;
        let bytes_per_second = FASTEST.min(bits.div_ceil(8));
        Self { bytes_per_second, burst: LONGEST.min(u64::max(bytes_per_second / 5, 10_000)) }
    }
}

fn flow_rate(policy: &Policy, spec: &FlowSpec) -> Option<u64> {
    match (spec.limit, spec.demand) {
        (Some(Rate(limit)), _) => Some(limit),
        (None, Rate(demand @ 1..)) if policy.routing.police => Some(demand),
        (None, _) => None,
    }
}

pub fn has_any_rate(policy: &Policy) -> bool {
    policy.specs.values().any(|spec| flow_rate(policy, spec).is_some())
}

/// The rate to which each direction of a pair is held. The limits of its `[[flows]]` tables add up.
pub fn pair_rate(policy: &Policy, pair: &Pair) -> Option<Rate> {
    let tables: BTreeSet<_> = pair.flows.iter().map(|&flow| policy.flows[flow].spec).collect();
    let rates = tables.into_iter().filter_map(|spec| flow_rate(policy, &policy.specs[spec]));
    rates.reduce(u64::saturating_add).map(Rate)
}

/// For each host, the least time between two SYNs that it sends down a `control` back channel. A SYN tells
/// its ports, and which of all the pairs of addresses between the two hosts it has.
pub fn syn_intervals(policy: &Policy) -> IdVec<HostId, Duration> {
    let addresses = policy.hosts.map(count_addresses);
    let mut choices = policy.hosts.map(|_| 1.0);
    for flow in policy.flows.values() {
        let [our_ipv4, our_ipv6] = addresses[flow.subject];
        let [their_ipv4, their_ipv6] = addresses[flow.object];
        let pairs = our_ipv4 * their_ipv4 + our_ipv6 * their_ipv6;
        if pairs > choices[flow.subject] && opens_downward(policy, flow) {
            choices[flow.subject] = pairs;
        }
    }
    choices.map(|choices| {
        let bits = PORT_BITS + choices.log2().ceil() as u64;
        Duration::from_micros((bits * 1_000_000).div_ceil(SYN_BITS_A_SECOND))
    })
}

/// How many SYNs a host with this interval may send at once: 16 if it chooses only its ports.
pub fn syn_burst(interval: Duration) -> usize {
    let shortest = Duration::from_micros(PORT_BITS * 1_000_000 / SYN_BITS_A_SECOND);
    1 + (15 * shortest).div_duration_f64(interval) as usize
}

/// How many addresses of IPv4 and of IPv6 the host can use. A prefix of IPv6 may hold 2^128.
fn count_addresses(host: &Host) -> [f64; 2] {
    let mut counts = [0.0; 2];
    for own in &host.addresses {
        counts[usize::from(own.addr().is_ipv6())] += 1.0;
    }
    for prefix in &host.prefixes {
        let free_bits = prefix.max_prefix_len() - prefix.prefix_len();
        counts[usize::from(prefix.addr().is_ipv6())] += 2f64.powi(free_bits.into());
    }
    counts
}

/// Whether the flow lets its subject open TCP connections through `control`.
fn opens_downward(policy: &Policy, flow: &Flow) -> bool {
    let spec = &policy.specs[flow.spec];
    let is_permitted =
        |category| label_of(policy, flow).categories.contains(category) && !spec.excluded.contains(category);
    flow.pair.is_some()
        && flow.role == Role::Provider
        && spec.back_channel == BackChannel::Control
        && policy.lattice.traffic.categories(Protocol::TCP).iter().any(is_permitted)
}
