//! Which packets one host may send another: the union of what the flows between them permit.

use crate::policy::{BackChannel, Band, Categories, Category, HostId, Pair, Policy, Protocol, Traffic};

/// Sorted and without repeats, so that pairs with the same terms compare equal and can share entries.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Terms(pub Vec<Grant>);

/// What one flow lets one of its hosts send.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Grant {
    pub is_subject: bool,
    /// If false, the host is on a `control` back channel, and may send only TCP segments without payload.
    pub data: bool,
    pub categories: Categories,
}

impl Terms {
    pub fn new(policy: &Policy, pair: &Pair, sender: HostId) -> Self {
        let mut grants: Vec<_> = (pair.flows.iter().map(|&flow| &policy.flows[flow]))
            .filter_map(|flow| {
                let channel =
                    if flow.gives(sender) { BackChannel::Open } else { policy.specs[flow.spec].back_channel };
                let categories = policy.flow_categories(flow);
                (channel != BackChannel::None && categories.contains(Category::IP)).then(|| Grant {
                    is_subject: sender == flow.subject,
                    data: channel == BackChannel::Open,
                    categories,
                })
            })
            .collect();
        grants.sort_unstable();
        grants.dedup();
        Self(grants)
    }

    pub fn permit_anything(&self, traffic: &Traffic) -> bool {
        let permits = |grant: &Grant, protocol, band: &Band| {
            grant.categories.contains(band.category) && grant.flags(protocol, band).next().is_some()
        };
        traffic.protocols().any(|(protocol, bands)| {
            bands.iter().any(|band| self.0.iter().any(|grant| permits(grant, protocol, band)))
        })
    }
}

impl Grant {
    /// The combinations `(opens, empty)` that this grant permits for a band of ports, ignoring
    /// categories. `opens` means that the packet opens a conversation, and `empty` that it is a TCP
    /// segment without payload.
    pub fn flags(&self, protocol: Protocol, band: &Band) -> impl Iterator<Item = (bool, bool)> {
        const ECHO_REQUEST: u16 = 8;
        let types = band.ports.start() >> 8..=band.ports.end() >> 8;
        let possible: &[_] = match protocol {
            Protocol::TCP => &[(false, false), (false, true), (true, false), (true, true)],
            Protocol::ICMP if types == (ECHO_REQUEST..=ECHO_REQUEST) => &[(true, false)],
            Protocol::ICMP if types.contains(&ECHO_REQUEST) => &[(false, false), (true, false)],
            _ => &[(false, false)],
        };
        possible.iter().copied().filter(|&(opens, empty)| (self.is_subject || !opens) && (self.data || empty))
    }
}
