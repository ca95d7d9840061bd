//! The rules of one switch that do not depend on any pair's path.

use std::collections::BTreeSet;

use super::{Endpoint, Neighbour, Owner, Partition, owners};
use crate::plan::Outages;
use crate::policy::{HostId, Label, LinkId, Mac, Peer, Policy, Port, SwitchId, SwitchPort};

#[derive(Debug)]
pub struct SwitchRules<'a> {
    pub id: SwitchId,
    pub name: &'a str,
    /// `None` for a switch in quarantine, which has no other rules either.
    pub clearance: Option<&'a Label>,
    pub host_ports: Vec<HostPort<'a>>,
    pub links: Vec<LinkPort<'a>>,
    /// The gateways of each endpoint that may resolve them.
    pub gateways: Vec<(Endpoint<'a>, Neighbour)>,
    /// The endpoints whose DHCP is answered, each with the MAC of its server.
    pub dhcp: Vec<(Endpoint<'a>, Mac)>,
    pub owners: Vec<Owner<'a>>,
    pub partitions: Vec<Partition<'a>>,
}

/// A port that the policy gives to hosts.
#[derive(Debug)]
pub struct HostPort<'a> {
    pub port: Port,
    /// Whether the policy puts several hosts on it, counting those that are cut off.
    pub is_shared: bool,
    /// The hosts that are not cut off.
    pub endpoints: Vec<Endpoint<'a>>,
}

/// A port that leads to another switch.
#[derive(Debug)]
pub struct LinkPort<'a> {
    pub port: Port,
    /// The other switch's clearance.
    pub clearance: &'a Label,
    /// False during an outage, when only probes may cross the link.
    pub is_open: bool,
}

impl<'a> LinkPort<'a> {
    pub(super) fn new(policy: &'a Policy, outages: &Outages, switch: SwitchId, link: LinkId) -> Self {
        let [near, far] = policy.links[link].from(switch);
        let clearance = &policy.switches[far.switch].clearance;
        Self { port: near.port, clearance, is_open: outages.is_usable(policy, link) }
    }
}

impl<'a> SwitchRules<'a> {
    pub(super) fn new(
        policy: &'a Policy,
        outages: &Outages,
        id: SwitchId,
        known_hosts: &BTreeSet<HostId>,
        partitions: Vec<Partition<'a>>,
    ) -> Self {
        let switch = &policy.switches[id];
        let mut rules = Self {
            id,
            name: &switch.name,
            clearance: None,
            host_ports: Vec::new(),
            links: Vec::new(),
            gateways: Vec::new(),
            dhcp: Vec::new(),
            owners: Vec::new(),
            partitions: Vec::new(),
        };
        if switch.quarantined {
            return rules;
        }
        rules.clearance = Some(&switch.clearance);
        rules.owners = owners::among(policy, known_hosts);
        rules.partitions = partitions;
        for (&port, &peer) in &switch.ports {
            match peer {
                Peer::Hosts => rules.add_hosts(policy, outages, port),
                Peer::Link(link) if policy.is_usable(link) => {
                    rules.links.push(LinkPort::new(policy, outages, id, link));
                }
                Peer::Link(_) => {}
            }
        }
        rules
    }

    fn add_hosts(&mut self, policy: &'a Policy, outages: &Outages, port: Port) {
        let hosts = policy.hosts_at(SwitchPort { switch: self.id, port });
        let mut endpoints = Vec::new();
        for &id in hosts.iter().filter(|&&id| !outages.is_cut_off(policy, id)) {
            let host = &policy.hosts[id];
            let endpoint = Endpoint::new(policy, host);
            self.gateways.extend(Neighbour::gateways(policy, host).map(|gateway| (endpoint, gateway)));
            self.dhcp.extend(host.dhcp_server().map(|server| (endpoint, Mac::of_gateway(server))));
            endpoints.push(endpoint);
        }
        self.host_ports.push(HostPort { port, is_shared: hosts.len() > 1, endpoints });
    }
}
