//! The rules of one switch that do not depend on any flow.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use crate::plan::Outages;
use crate::policy::{Family, Host, Label, Mac, Peer, Policy, Port, SwitchId, SwitchPort};

#[derive(Debug)]
pub struct SwitchRules<'a> {
    pub id: SwitchId,
    /// `None` for a switch in quarantine, which has no ports either.
    pub clearance: Option<&'a Label>,
    pub endpoints: Vec<Endpoint<'a>>,
    pub links: Vec<LinkPort<'a>>,
    /// The gateways of each endpoint that may resolve them.
    pub gateways: Vec<(Endpoint<'a>, Neighbour)>,
    /// The endpoints whose DHCP is answered, each with the MAC of its server.
    pub dhcp: Vec<(Endpoint<'a>, Mac)>,
}

/// A place where packets enter and leave the network, and the host that they then belong to.
#[derive(Debug, Clone, Copy)]
pub struct Endpoint<'a> {
    /// The name of the host that owns it.
    pub owner: &'a str,
    pub at: SwitchPort,
    pub mac: Mac,
    /// How table entries name the host.
    pub key: Ipv4Addr,
    /// That host's label.
    pub clearance: &'a Label,
}

/// A port that leads to another switch.
#[derive(Debug)]
pub struct LinkPort<'a> {
    pub port: Port,
    /// The other switch's clearance. `None` during an outage, when only probes may cross the link.
    pub clearance: Option<&'a Label>,
}

/// The answer to an endpoint's ARP request or neighbour solicitation.
#[derive(Debug, Clone, Copy)]
pub struct Neighbour {
    pub ip: IpAddr,
    pub mac: Mac,
    pub is_router: bool,
}

impl<'a> Endpoint<'a> {
    pub fn of(host: &'a Host) -> Self {
        Self { owner: &host.name, at: host.at, mac: host.mac, key: host.key, clearance: &host.label }
    }
}

/// Who may resolve whom: a host that has `ARP` is answered for its gateways, and for the own addresses
/// of a peer that it may send to. The peer's own MAC wins where one address is both.
///
/// A host on the same segment answers for itself. An answer from the switch would teach a bridge between
/// the two that this host is behind the switch.
impl Neighbour {
    fn gateways<'a>(policy: &'a Policy, host: &'a Host) -> impl Iterator<Item = Self> {
        let is_on_segment =
            |ip| policy.hosts_on(host.at, host.vlan).any(|other| policy.hosts[other].has_ip(ip));
        let resolved = host.next_hops().filter(move |&ip| may_ask(host, ip) && !is_on_segment(ip));
        resolved.map(|ip| Self { ip, mac: Mac::of_gateway(ip), is_router: true })
    }

    pub fn of_peer(host: &Host, peer: &Host) -> impl Iterator<Item = Self> {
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

impl<'a> SwitchRules<'a> {
    pub fn new(policy: &'a Policy, outages: &Outages, id: SwitchId) -> Self {
        let switch = &policy.switches[id];
        let clearance = (!switch.quarantined).then_some(&switch.clearance);
        let mut rules = Self {
            id,
            clearance,
            endpoints: Vec::new(),
            links: Vec::new(),
            gateways: Vec::new(),
            dhcp: Vec::new(),
        };
        for (&port, &peer) in &switch.ports {
            match peer {
                Peer::Hosts => {
                    let hosts = policy.hosts_at(SwitchPort { switch: id, port }).iter();
                    hosts
                        .filter(|&&host| !outages.is_cut_off(policy, host))
                        .for_each(|&host| rules.add_host(policy, &policy.hosts[host]));
                }
                Peer::Link(link) if policy.is_usable(link) => {
                    let neighbour = &policy.switches[policy.links[link].from(id)[1].switch];
                    let clearance = outages.is_usable(policy, link).then_some(&neighbour.clearance);
                    rules.links.push(LinkPort { port, clearance });
                }
                _ => {}
            }
        }
        rules
    }

    /// With state, the block of the memory of fragments that each tagged host uses. Each VLAN of a port takes
    /// the block of a port without hosts, so that what one sends cannot push out another's. If none is left,
    /// it can send and receive no fragments.
    pub fn fragment_blocks(&self, policy: &Policy) -> Vec<(Ipv4Addr, Port)> {
        let is_free = |&port: &Port| policy.hosts_at(SwitchPort { switch: self.id, port }).is_empty();
        let (mut free, mut blocks) = ((0..=Port::CPU.0 + 1).rev().map(Port).filter(is_free), BTreeMap::new());
        let block_of = |endpoint: &Endpoint| {
            let segment = (endpoint.at.port, Host::vlan_of(endpoint.key)?);
            Some((endpoint.key, (*blocks.entry(segment).or_insert_with(|| free.next()))?))
        };
        self.endpoints.iter().filter(|_| policy.stateful).filter_map(block_of).collect()
    }

    fn add_host(&mut self, policy: &Policy, host: &'a Host) {
        let endpoint = Endpoint::of(host);
        self.gateways.extend(Neighbour::gateways(policy, host).map(|gateway| (endpoint, gateway)));
        self.dhcp.extend(host.dhcp_server().map(|server| (endpoint, Mac::of_gateway(server))));
        self.endpoints.push(endpoint);
    }
}
