//! Whether the policy permits one packet between two hosts, regardless of its path.
//!
//! This is the specification that `test`, `verify` and the controller judge by. It has its own code
//! for comparing labels and, in [`expected`], for reading flows and hosts. It shares only the parsed
//! policy with the stages that make table entries, so a mistake on either side shows up as a disagreement.

use std::net::IpAddr;

pub use super::denial::Denial;
pub use super::packet::{DHCP_REQUEST, Packet};
use super::{
    BackChannel, Category, Family, Flow, FlowId, HostId, Label, Mac, PairId, Policy, Refusal, Role, expected,
};

/// The conversation that a packet is part of. Only a stateful policy tells these apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Context {
    Alone,
    OpenedBySender,
    OpenedByReceiver,
}

impl Context {
    pub const ALL: [Self; 3] = [Self::Alone, Self::OpenedBySender, Self::OpenedByReceiver];
}

/// Whether `holder` has every category of `label`. This deliberately does not use the compiler's
/// set operations.
pub fn has_categories(holder: &Label, label: &Label) -> bool {
    label.categories.iter().all(|wanted| holder.categories.contains(wanted))
}

/// Whether information with `label` may be given to `holder`. This deliberately does not call
/// `Label::dominates`.
pub fn is_cleared(holder: &Label, label: &Label) -> bool {
    label.level.0 <= holder.level.0 && has_categories(holder, label)
}

impl Policy {
    /// The flow that lets `from` send this packet to `to` when no conversation is open. If none does,
    /// the refusal of the flow that came closest.
    pub fn permits(&self, from: HostId, to: HostId, packet: Packet) -> Result<FlowId, Denial> {
        self.permits_in(Context::Alone, from, to, packet)
    }

    pub fn permits_in(
        &self,
        context: Context,
        from: HostId,
        to: HostId,
        packet: Packet,
    ) -> Result<FlowId, Denial> {
        let pair = self.check_hosts(from, to, packet)?;
        let mut closest = Denial::NoFlow;
        for &id in &self.pairs[pair].flows {
            match self.flow_permits(id, context, from, packet) {
                Ok(()) => return Ok(id),
                Err(denial)
                    if matches!(closest, Denial::NoFlow) || denial.progress() > closest.progress() =>
                {
                    closest = denial
                }
                Err(_) => {}
            }
        }
        Err(closest)
    }

    /// The checks that come before any flow's. It returns the pair whose flows then decide.
    pub(super) fn check_hosts(&self, from: HostId, to: HostId, packet: Packet) -> Result<PairId, Denial> {
        if let Some(host) = [from, to].into_iter().find(|&host| expected::is_isolated(self, host)) {
            return Err(Denial::Quarantined(host));
        }
        let pair =
            self.pair_of(from, to).ok_or_else(|| self.denied_flow(from, to).unwrap_or(Denial::NoFlow))?;
        if packet.is_link_local() {
            Err(Denial::LinkLocal)
        } else if expected::common_families(&self.hosts[from], &self.hosts[to])
            .any(|family| packet.exists_in(family))
        {
            Ok(pair)
        } else {
            Err(Denial::NoFamily(from, to))
        }
    }

    /// Whether there is any packet that `from` may send to `to`.
    pub fn may_send(&self, from: HostId, to: HostId) -> bool {
        self.pair_of(from, to).is_some()
            && self.sample_packets().any(|packet| self.ever_permits(from, to, packet).is_some())
    }

    /// The flow that permits the packet in some conversation, or outside any.
    pub fn ever_permits(&self, from: HostId, to: HostId, packet: Packet) -> Option<FlowId> {
        let contexts = &Context::ALL[..if self.stateful { 3 } else { 1 }];
        contexts.iter().find_map(|&context| self.permits_in(context, from, to, packet).ok())
    }

    /// Whether `from` may send `to` more than TCP segments without payload.
    pub fn may_send_data(&self, from: HostId, to: HostId) -> bool {
        let mut with_data = self.sample_packets().map(|packet| packet.with_flags(false, true));
        self.pair_of(from, to).is_some()
            && with_data.any(|packet| self.ever_permits(from, to, packet).is_some())
    }

    /// A packet that `from` may send to `to` outside any conversation: one with data, if there is any such.
    pub fn permitted_packet(&self, from: HostId, to: HostId, family: Family) -> Option<Packet> {
        let filled = |packet: Packet| packet.with_flags(false, true);
        self.pair_of(from, to)?;
        self.sample_packets()
            .map(filled)
            .chain(self.sample_packets())
            .chain(self.sample_packets().map(|packet| packet.with_flags(true, false)))
            .find(|&packet| packet.exists_in(family) && self.permits(from, to, packet).is_ok())
    }

    /// For each band of ports, the packet that is easiest to permit.
    fn sample_packets(&self) -> impl Iterator<Item = Packet> {
        self.lattice.traffic.protocols().flat_map(move |(protocol, bands)| {
            bands.iter().flat_map(move |band| {
                // A band that starts among the echo requests may end beyond them.
                let is_request =
                    protocol.echo_request().is_some_and(|kind| band.ports.start() >> 8 == u16::from(kind));
                let port = *if is_request { band.ports.end() } else { band.ports.start() };
                let first = Packet::plain(protocol, *band.ports.start(), *band.ports.start());
                // With state, an answer has the category of its request.
                let answer = first.answer().filter(|_| self.stateful);
                [Packet::plain(protocol, port, port)].into_iter().chain(answer)
            })
        })
    }

    /// The MACs with which `host` may be answered when it asks for `ip` by ARP or neighbour discovery.
    pub fn arp_answers(&self, host: HostId, ip: IpAddr, may_send: impl Fn(HostId) -> bool) -> Vec<Mac> {
        if expected::is_isolated(self, host) || !self.hosts[host].label.categories.contains(Category::ARP) {
            return Vec::new();
        }
        // Nobody answers for an address behind a router, and a host on the same segment answers for itself.
        let owner = self.host_with(ip).filter(|&peer| self.hosts[peer].has_ip(ip));
        let asker = &self.hosts[host];
        if expected::asking_address(asker, Family::of(ip)).is_none()
            || owner.is_some_and(|peer| expected::are_neighbours(&self.hosts[peer], asker))
        {
            return Vec::new();
        }
        let peer = owner.filter(|&peer| may_send(peer)).map(|peer| self.hosts[peer].mac);
        let is_next_hop = expected::routers(asker).any(|next_hop| next_hop == ip);
        peer.into_iter().chain(is_next_hop.then(|| expected::router_mac(ip))).collect()
    }

    /// The direction, if any, in which a flow would carry information to a host that is not cleared
    /// for it. This is a second, independent implementation of equations 1 to 3.
    fn breach(&self, flow: &Flow) -> Option<Refusal> {
        let (read, write) = ((flow.object, flow.subject), (flow.subject, flow.object));
        let directions = match flow.role {
            Role::Provider => [read, read],
            Role::Receiver => [write, write],
            Role::Both => [read, write],
        };
        let is_breach =
            |&(from, to): &(HostId, HostId)| !is_cleared(&self.hosts[to].label, &self.hosts[from].label);
        directions.into_iter().find(is_breach).map(|(from, to)| Refusal { from, to })
    }

    /// The flows that were refused when the policy was read, although the lattice permits them. The opposite
    /// mistake needs no list, because the packets of a wrongly permitted flow show up as leaks.
    pub fn wrongly_refused(&self) -> impl Iterator<Item = &Flow> {
        let refused = self.flows.values().filter(|flow| flow.pair.is_none()).chain(&self.refused_by_lattice);
        refused.filter(|flow| self.breach(flow).is_none())
    }

    fn denied_flow(&self, a: HostId, b: HostId) -> Option<Denial> {
        let id = *self.index.denied.get(&(a.min(b), a.max(b)))?;
        Some(Denial::Lattice(id, self.breach(&self.flows[id])?))
    }

    pub(super) fn flow_permits(
        &self,
        id: FlowId,
        context: Context,
        from: HostId,
        packet: Packet,
    ) -> Result<(), Denial> {
        let flow = &self.flows[id];
        if let Some(refusal) = self.breach(flow) {
            return Err(Denial::Lattice(id, refusal));
        }
        if self.stateful {
            self.permits_with_state(id, context, from, packet)
        } else {
            self.permits_without_state(id, from, packet)
        }
    }

    /// Judges a packet by its own headers alone.
    pub(super) fn permits_without_state(
        &self,
        id: FlowId,
        from: HostId,
        packet: Packet,
    ) -> Result<(), Denial> {
        let flow = &self.flows[id];
        // Check this before the categories. An object that tries to open a connection would often
        // fail those too, because its ports are reversed, and this is the more useful reason.
        if packet.may_open() && from != flow.subject {
            return Err(Denial::ObjectOpens(id));
        }
        self.check_categories(id, self.needs(flow, from, packet)?)?;
        self.check_direction(id, from, packet)
    }

    pub(super) fn check_categories(
        &self,
        id: FlowId,
        needs: impl IntoIterator<Item = Category>,
    ) -> Result<(), Denial> {
        let flow = &self.flows[id];
        for category in needs {
            if !expected::label_of(self, flow).categories.contains(category) {
                return Err(Denial::NotInLabel(id, category));
            }
            if self.specs[flow.spec].excluded.contains(category) {
                return Err(Denial::Excluded(id, category));
            }
        }
        Ok(())
    }

    pub(super) fn check_direction(&self, id: FlowId, from: HostId, packet: Packet) -> Result<(), Denial> {
        let flow = &self.flows[id];
        match (expected::carries_from(flow, from), self.specs[flow.spec].back_channel, packet) {
            (true, _, _)
            | (_, BackChannel::Open, _)
            | (_, BackChannel::Control, Packet::Tcp { payload: false, .. }) => Ok(()),
            _ => Err(Denial::BackChannel(id)),
        }
    }

    /// The categories that a packet needs when it travels in `flow`.
    fn needs(&self, flow: &Flow, from: HostId, packet: Packet) -> Result<Vec<Category>, Denial> {
        let (traffic, protocol) = (&self.lattice.traffic, packet.protocol());
        let category = |port| traffic.category(protocol, port).ok_or(Denial::NoCategory(protocol));
        let mut needs = vec![Category::IP];
        match packet {
            Packet::Tcp { src, dst, .. } | Packet::Udp { src, dst } => {
                let (subjects, objects) = if from == flow.subject { (src, dst) } else { (dst, src) };
                needs.push(category(objects)?);
                needs.extend(Some(category(subjects)?).filter(|category| !category.is_built_in()));
            }
            Packet::Icmp { .. } | Packet::Icmpv6 { .. } => needs.push(category(packet.service())?),
            Packet::Other(_) => needs.push(category(0)?),
            Packet::Fragment(_) => {
                needs.push(category(0)?);
                needs.extend(traffic.categories(protocol).iter());
            }
        }
        Ok(needs)
    }
}
