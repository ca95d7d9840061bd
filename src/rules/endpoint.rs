//! The ends of things: the hosts at which packets enter and leave the network, and the ports of its cables.

use std::net::IpAddr;

use crate::policy::{Family, Host, HostUid, Label, LinkId, Mac, Policy, Port, SwitchId, SwitchPort, Vlan};

/// A port with its switch's name, which unlike the switch's id is the same from one policy to the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NamedPort<'a> {
    pub switch: SwitchId,
    pub switch_name: &'a str,
    pub port: Port,
}

impl<'a> NamedPort<'a> {
    fn new(policy: &'a Policy, SwitchPort { switch, port }: SwitchPort) -> Self {
        Self { switch, switch_name: &policy.switches[switch].name, port }
    }
}

/// A link, as one of its two switches sees it.
#[derive(Debug, Clone, Copy)]
pub struct Cable<'a> {
    pub near: NamedPort<'a>,
    pub far: NamedPort<'a>,
}

impl<'a> Cable<'a> {
    pub fn new(policy: &'a Policy, switch: SwitchId, link: LinkId) -> Self {
        let [near, far] = policy.links[link].from(switch).map(|at| NamedPort::new(policy, at));
        Self { near, far }
    }
}

/// A host, as its switch sees it.
#[derive(Debug, Clone, Copy)]
pub struct Endpoint<'a> {
    pub name: &'a str,
    pub uid: HostUid,
    pub at: NamedPort<'a>,
    pub vlan: Option<Vlan>,
    pub mac: Mac,
    pub clearance: &'a Label,
}

impl<'a> Endpoint<'a> {
    pub fn new(policy: &'a Policy, host: &'a Host) -> Self {
        let at = NamedPort::new(policy, host.at);
        Self { name: &host.name, uid: host.uid, at, vlan: host.vlan, mac: host.mac, clearance: &host.label }
    }
}

/// The answer to an endpoint's ARP request or neighbour solicitation.
#[derive(Debug, Clone, Copy)]
pub struct Neighbour {
    pub ip: IpAddr,
    pub mac: Mac,
    pub is_router: bool,
}

/// Who may resolve whom: a host that has `ARP` is answered for its gateways, and for the own addresses
/// of a peer that it may send to. The peer's own MAC wins where one address is both.
///
/// A host on the same segment answers for itself. An answer from the switch would teach a bridge between
/// the two that this host is behind the switch.
impl Neighbour {
    pub(super) fn gateways<'a>(policy: &'a Policy, host: &'a Host) -> impl Iterator<Item = Self> {
        let is_on_segment =
            |ip| policy.hosts_on(host.at, host.vlan).any(|other| policy.hosts[other].has_ip(ip));
        let resolved = host.next_hops().filter(move |&ip| may_ask(host, ip) && !is_on_segment(ip));
        resolved.map(|ip| Self { ip, mac: Mac::of_gateway(ip), is_router: true })
    }

    pub(super) fn of_peer(host: &Host, peer: &Host) -> impl Iterator<Item = Self> {
        let resolved = peer.own_ips().filter(|&ip| may_ask(host, ip) && !host.shares_segment_with(peer));
        resolved.map(|ip| Self {
            ip,
            mac: peer.mac,
            is_router: !peer.prefixes.is_empty() || host.gateways.contains(&ip),
        })
    }
}

fn may_ask(host: &Host, ip: IpAddr) -> bool {
    host.has_arp() && host.solicits_from(Family::of(ip)).is_some()
}
