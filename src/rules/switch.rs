//! The rules of one switch that do not depend on any flow.

use std::net::Ipv4Addr;

use crate::plan::Outages;
use crate::policy::{Host, Label, Mac, Peer, Policy, Port, SwitchId, SwitchPort};

#[derive(Debug)]
pub struct SwitchRules<'a> {
    pub id: SwitchId,
    /// `None` for a switch in quarantine, which has no ports either.
    pub clearance: Option<&'a Label>,
    pub endpoints: Vec<Endpoint<'a>>,
    pub links: Vec<LinkPort<'a>>,
    /// The gateway of each endpoint that may resolve one.
    pub gateways: Vec<(Endpoint<'a>, Neighbour)>,
}

/// A place where packets enter and leave the network, and the addresses that they may use there.
#[derive(Debug, Clone, Copy)]
pub struct Endpoint<'a> {
    /// The name of the host that owns it.
    pub owner: &'a str,
    pub at: SwitchPort,
    pub mac: Mac,
    pub ip: Ipv4Addr,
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

/// The answer to an endpoint's ARP request.
#[derive(Debug, Clone, Copy)]
pub struct Neighbour {
    pub ip: Ipv4Addr,
    pub mac: Mac,
}

impl<'a> Endpoint<'a> {
    pub fn of(host: &'a Host) -> Self {
        Self { owner: &host.name, at: host.at, mac: host.mac, ip: host.ip, clearance: &host.label }
    }
}

impl Neighbour {
    /// Who may resolve whom: a host that has `ARP` is answered for its gateway, and for a peer that it
    /// may send to. The peer's own MAC wins where one address is both.
    pub fn resolved_by(host: &Host, ip: Ipv4Addr, peer: Option<&Host>) -> Option<Self> {
        let gateway = (host.gateway == Some(ip)).then(|| Mac::of_gateway(ip));
        let mac = peer.map(|peer| peer.mac).or(gateway).filter(|_| host.has_arp())?;
        Some(Self { ip, mac })
    }
}

impl<'a> SwitchRules<'a> {
    pub fn new(policy: &'a Policy, outages: &Outages, id: SwitchId) -> Self {
        let switch = &policy.switches[id];
        let clearance = (!switch.quarantined).then_some(&switch.clearance);
        let mut rules =
            Self { id, clearance, endpoints: Vec::new(), links: Vec::new(), gateways: Vec::new() };
        for (&port, &peer) in &switch.ports {
            match peer {
                Peer::Host(host) if !outages.is_cut_off(policy, host) => {
                    let (host, endpoint) = (&policy.hosts[host], Endpoint::of(&policy.hosts[host]));
                    let gateway = host.gateway.and_then(|ip| Neighbour::resolved_by(host, ip, None));
                    rules.gateways.extend(gateway.map(|gateway| (endpoint, gateway)));
                    rules.endpoints.push(endpoint);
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
}
