//! A host in the lab's terms: its interface, addresses and routes, and what is behind it.

use std::net::IpAddr;

use serde::Serialize;

use crate::policy::{Family, Host, HostId, Policy, Vlan};

pub const LONGEST_INTERFACE: usize = 15;
/// How many of a router's prefixes get an address behind it.
const MOST_BEHIND: usize = 16;

#[derive(Debug, Serialize)]
pub struct HostSpec {
    pub name: String,
    pub interface: String,
    /// With their prefix lengths. Those of IPv4 come first, since Mininet knows a host by its first.
    addresses: Vec<String>,
    mac: String,
    vlan: Option<Vlan>,
    /// The switch's interface on the port that it shares. Otherwise it has a cable of its own.
    pub shares: Option<String>,
    routes: Vec<DefaultRoute>,
    has_arp: bool,
    /// That of its own interface. A router's takes packets of the usual size, and refuses to pass on larger ones
    /// than `FarHost` takes.
    mtu: u16,
    pub behind: Option<FarHost>,
}

#[derive(Debug, Serialize)]
struct DefaultRoute {
    is_ipv6: bool,
    gateway: Option<IpAddr>,
}

/// A host behind a router, with one address in each of the router's prefixes.
#[derive(Debug, Serialize)]
pub struct FarHost {
    pub name: String,
    addresses: Vec<IpAddr>,
    mtu: u16,
}

impl FarHost {
    pub fn describe(&self, router: &str) -> String {
        let addresses = Vec::from_iter(self.addresses.iter().map(IpAddr::to_string)).join(", ");
        format!("{} is behind `{router}`, at {addresses}", self.name)
    }
}

impl HostSpec {
    pub fn new(policy: &Policy, id: HostId, name: String) -> Self {
        let host = &policy.hosts[id];
        let mut addresses = host.addresses.clone();
        addresses.sort_by_key(|net| Family::of(net.addr()));
        let route = |family| DefaultRoute {
            is_ipv6: family == Family::V6,
            gateway: host.gateway(family).or_else(|| router_of(policy, id, family)),
        };
        let behind = Vec::from_iter(host.behind.iter().copied().take(MOST_BEHIND));
        Self {
            interface: Some(format!("{name}-eth0"))
                .filter(|usual| usual.len() <= LONGEST_INTERFACE)
                .unwrap_or("eth0".to_owned()),
            name,
            addresses: addresses.iter().map(ToString::to_string).collect(),
            mac: host.mac.to_string(),
            vlan: host.vlan,
            shares: None,
            routes: Family::ALL
                .into_iter()
                .filter(|&family| host.ip_in(family).is_some())
                .map(route)
                .collect(),
            has_arp: host.has_arp(),
            mtu: if behind.is_empty() { host.mtu } else { host.mtu.max(Host::DEFAULT_MTU) },
            behind: (!behind.is_empty()).then_some(FarHost {
                name: String::new(),
                addresses: behind,
                mtu: host.mtu,
            }),
        }
    }
}

/// The address of a router that a host has a flow with. Nobody answers ARP for an address behind a
/// router, so a host without a gateway needs one. Any will do, since the switch ignores the destination MAC.
fn router_of(policy: &Policy, id: HostId, family: Family) -> Option<IpAddr> {
    let is_ours = |ip: &IpAddr| Family::of(*ip) == family;
    let is_router =
        |&(router, host): &(HostId, &Host)| host.behind.iter().any(is_ours) && policy.may_send(id, router);
    if policy.has_only_plain_hosts() {
        return None;
    }
    let mut routers = policy.hosts.iter().filter(is_router);
    routers.find_map(|(_, router)| router.own_ips().find(is_ours))
}
