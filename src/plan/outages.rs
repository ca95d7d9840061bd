//! The links and host ports that a running controller has found unfit for use.

use std::collections::BTreeSet;

use crate::policy::{HostId, LinkId, Policy};

/// What is out of service although the policy does not say so. An offline plan has none.
#[derive(Debug, Clone, Default)]
pub struct Outages {
    /// Dead, miscabled, or not yet probed.
    pub links: BTreeSet<LinkId>,
    /// The hosts whose ports may lead to a switch instead. They are treated as in quarantine.
    pub hosts: BTreeSet<HostId>,
}

impl Outages {
    pub const NONE: &Self = &Self { links: BTreeSet::new(), hosts: BTreeSet::new() };

    /// Whether the link may carry traffic: it works, and neither end is in quarantine.
    pub fn is_usable(&self, policy: &Policy, link: LinkId) -> bool {
        policy.is_usable(link) && !self.links.contains(&link)
    }

    pub fn is_cut_off(&self, policy: &Policy, host: HostId) -> bool {
        policy.is_cut_off(host) || self.hosts.contains(&host)
    }
}
