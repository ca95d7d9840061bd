//! Which packets one host may send another: the union of what the flows between them permit.

use crate::policy::{
    BackChannel, Band, Categories, Category, Family, HostId, Pair, Policy, Protocol, Traffic,
};

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Terms {
    /// Sorted and without repeats, so that pairs with the same terms compare equal and can share entries.
    pub grants: Vec<Grant>,
    /// The smaller MTU of the two hosts, which the MSS of a `control` back channel follows.
    pub mtu: u16,
}

/// What one flow lets one of its hosts send.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Grant {
    pub is_subject: bool,
    /// What this host may send. The direction of the information counts as `Open`.
    pub own: BackChannel,
    /// What the other host may send.
    pub peer: BackChannel,
    pub categories: Categories,
}

/// What a conversation lets one of its two hosts send, and what it lets come back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Mode {
    /// Data, and nothing comes back.
    OneWay,
    /// Data, and data comes back.
    TwoWay,
    /// Data, and only rebuilt segments come back.
    Upward,
    /// Only rebuilt segments, and data comes back.
    Downward,
}

impl Terms {
    pub fn new(policy: &Policy, pair: &Pair, sender: HostId) -> Self {
        let mut grants: Vec<_> = (pair.flows.iter().map(|&flow| &policy.flows[flow]))
            .filter_map(|flow| {
                let channel_of = |host| {
                    if flow.gives(host) { BackChannel::Open } else { policy.specs[flow.spec].back_channel }
                };
                let channel = channel_of(sender);
                let categories = policy.flow_categories(flow);
                // With state, a flow in which the sender is silent still says what may come back.
                ((channel != BackChannel::None || policy.stateful) && categories.contains(Category::IP)).then(
                    || Grant {
                        is_subject: sender == flow.subject,
                        own: channel,
                        peer: channel_of(if sender == flow.subject { flow.object } else { flow.subject }),
                        categories,
                    },
                )
            })
            .collect();
        grants.sort_unstable();
        grants.dedup();
        let [first, second] = pair.hosts.map(|host| policy.hosts[host].mtu);
        Self { grants, mtu: first.min(second) }
    }

    /// What the sender may do in a conversation of one category, which it opened if `is_subject`.
    pub fn mode(&self, is_subject: bool, protocol: Protocol, category: Category) -> Option<Mode> {
        use BackChannel::{Control, None as Nothing, Open};
        let grants = || {
            self.grants
                .iter()
                .filter(|grant| grant.is_subject == is_subject && grant.categories.contains(category))
        };
        let own = grants().map(|grant| grant.own.for_protocol(protocol)).max()?;
        let peer = grants().map(|grant| grant.peer.for_protocol(protocol)).max()?;
        match (own, peer) {
            (Open, Open) => Some(Mode::TwoWay),
            (Open, Control) => Some(Mode::Upward),
            (Open, Nothing) => is_subject.then_some(Mode::OneWay),
            (Control, _) => Some(Mode::Downward),
            (Nothing, _) => None,
        }
    }

    pub fn permit_anything(&self, traffic: &Traffic, family: Family, stateful: bool) -> bool {
        let permits = |grant: &Grant, protocol, band: &Band| {
            grant.categories.contains(band.category)
                && (grant.flags(protocol, band).next().is_some()
                    || stateful && self.mode(false, protocol, band.category).is_some())
        };
        traffic.protocols().filter(|(protocol, _)| protocol.exists_in(family)).any(|(protocol, bands)| {
            bands.iter().any(|band| self.grants.iter().any(|grant| permits(grant, protocol, band)))
        })
    }
}

impl Grant {
    /// The combinations `(opens, empty)` that this grant permits for a band of ports, ignoring
    /// categories. `opens` means that the packet opens a conversation, and `empty` that it is a TCP
    /// segment without payload.
    pub fn flags(&self, protocol: Protocol, band: &Band) -> impl Iterator<Item = (bool, bool)> {
        let types = band.ports.start() >> 8..=band.ports.end() >> 8;
        let possible: &[_] = match protocol.echo_request().map(u16::from) {
            _ if protocol == Protocol::TCP => &[(false, false), (false, true), (true, false), (true, true)],
            Some(request) if types == (request..=request) => &[(true, false)],
            Some(request) if types.contains(&request) => &[(false, false), (true, false)],
            _ => &[(false, false)],
        };
        possible.iter().copied().filter(|&(opens, empty)| {
            (self.is_subject || !opens)
                && (self.own == BackChannel::Open || self.own == BackChannel::Control && empty)
        })
    }
}
