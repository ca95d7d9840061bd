//! The flows that have a `control` back channel, as the compiler and the controller see them.

use super::{BackChannel, Family, Flow, HostId, IdVec, Line, Policy, Protocol, Role};

impl Policy {
    /// The line of the first flow whose `control` back channel passes the higher host's own headers,
    /// because the file is of version 1 and does not mention `stateful`.
    pub fn unguarded_back_channel(&self) -> Option<Line> {
        if self.stateful || !self.stateful_by_default {
            return None;
        }
        self.flows.values().find(|flow| self.has_control_channel(flow)).map(|flow| self.specs[flow.spec].line)
    }

    /// For each host, the bits that it can choose in a SYN that it sends down a `control` back channel:
    /// its two ports, and one of all the pairs of addresses that it has with the object.
    pub fn syn_bits(&self) -> IdVec<HostId, u32> {
        const PORT_BITS: u32 = 32;
        let addresses = |host: HostId, family| {
            let claims = self.hosts[host].claims().filter(|claim| Family::of(claim.addr()) == family);
            claims.map(|claim| f64::from(claim.max_prefix_len() - claim.prefix_len()).exp2()).sum::<f64>()
        };
        let sizes = self
            .hosts
            .ids()
            .map(|host| Family::ALL.map(|family| addresses(host, family)))
            .collect::<IdVec<HostId, _>>();
        let mut bits = self.hosts.map(|_| PORT_BITS);
        let feeds = self.flows.values().filter(|flow| self.has_endpoints() && flow.role == Role::Provider);
        for flow in feeds.filter(|flow| self.has_control_channel(flow)) {
            let pairs: f64 =
                sizes[flow.subject].iter().zip(sizes[flow.object]).map(|(ours, theirs)| ours * theirs).sum();
            bits[flow.subject] = bits[flow.subject].max(PORT_BITS + pairs.log2().ceil() as u32);
        }
        bits
    }

    /// Whether the flow is permitted, carries TCP one way, and has `control` the other way.
    pub fn has_control_channel(&self, flow: &Flow) -> bool {
        let is_tcp = |category| self.lattice.traffic.categories(Protocol::TCP).contains(category);
        flow.pair.is_some()
            && !flow.gives(flow.recipient())
            && self.specs[flow.spec].back_channel == BackChannel::Control
            && self.flow_categories(flow).iter().any(is_tcp)
    }
}
