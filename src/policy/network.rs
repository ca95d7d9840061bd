//! Switches, hosts and links, and how to find them.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::PathBuf;

use rustc_hash::FxHashMap;

use smallvec::SmallVec;

use super::spelling::node_name;
use super::{
    Family, FlowId, HostId, HostUid, Label, Line, LinkId, Owners, PairId, Policy, Port, Protocol, Rate,
    SwitchId, Vlan,
};

#[derive(Debug, Clone)]
pub struct Switch {
    pub name: String,
    /// A switch that lists no categories is cleared for all of them.
    pub clearance: Label,
    /// `host:port` of its P4Runtime server.
    pub grpc: String,
    pub device_id: u64,
    pub tls: Option<Tls>,
    pub quarantined: bool,
    pub ports: BTreeMap<Port, Peer>,
    pub line: Line,
}

/// The PEM files with which to reach a switch.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Tls {
    pub ca: PathBuf,
    /// Our certificate and key, for mutual TLS.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The name in the switch's certificate, where it is not the host in `grpc`.
    pub server_name: Option<String>,
}

/// What is plugged into a port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Peer {
    /// One host or several, which [`Policy::hosts_at`] lists.
    Hosts,
    Link(LinkId),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SwitchPort {
    pub switch: SwitchId,
    pub port: Port,
}

/// A cable between two different switches.
#[derive(Debug, Clone)]
pub struct Link {
    pub ends: [SwitchPort; 2],
    /// One budget for both directions; `None` is unlimited.
    pub capacity: Option<Rate>,
    pub line: Line,
}

impl Link {
    /// The end at `switch`, then the far end.
    pub fn from(&self, switch: SwitchId) -> [SwitchPort; 2] {
        let [a, b] = self.ends;
        if a.switch == switch { [a, b] } else { [b, a] }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Index {
    pub switches: FxHashMap<String, SwitchId>,
    pub hosts: FxHashMap<String, HostId>,
    pub owners: Owners,
    pub uids: FxHashMap<HostUid, HostId>,
    pub ports: FxHashMap<SwitchPort, SmallVec<[HostId; 2]>>,
    pub has_only_plain_hosts: bool,
    /// Keyed by the lower id, then the higher.
    pub pairs: FxHashMap<(HostId, HostId), PairId>,
    /// The first flow that access control denies, keyed likewise.
    pub denied: FxHashMap<(HostId, HostId), FlowId>,
}

impl Policy {
    /// The same switches, hosts and links, without any flow.
    pub fn without_flows(&self) -> Self {
        let mut network = self.clone();
        (network.specs, network.flows, network.pairs, network.refused_by_lattice) = Default::default();
        (network.index.pairs, network.index.denied) = Default::default();
        network
    }

    pub fn switch_named(&self, name: &str) -> Option<SwitchId> {
        self.index.switches.get(&*node_name(name)).copied()
    }

    pub fn host_named(&self, name: &str) -> Option<HostId> {
        self.index.hosts.get(&*node_name(name)).copied()
    }

    /// The host that has this address, or else the longest prefix that covers it.
    pub fn host_with(&self, ip: IpAddr) -> Option<HostId> {
        self.index.owners.owner(ip)
    }

    pub fn owners(&self) -> &Owners {
        &self.index.owners
    }

    /// The host that a table entry names.
    pub fn host_of(&self, uid: HostUid) -> Option<HostId> {
        self.index.uids.get(&uid).copied()
    }

    pub fn name_of(&self, uid: HostUid) -> Option<&str> {
        self.host_of(uid).map(|host| self.hosts[host].name.as_str())
    }

    pub fn hosts_at(&self, at: SwitchPort) -> &[HostId] {
        self.index.ports.get(&at).map_or(&[], |hosts| hosts)
    }

    /// The hosts that can hear a frame with this tag on this port, and can send one.
    pub fn hosts_on(&self, at: SwitchPort, vlan: Option<Vlan>) -> impl Iterator<Item = HostId> {
        self.hosts_at(at).iter().copied().filter(move |&host| self.hosts[host].vlan == vlan)
    }

    /// Whether each host has a port to itself and one IPv4 address, with no prefix, tag or DHCP.
    pub fn has_only_plain_hosts(&self) -> bool {
        self.index.has_only_plain_hosts
    }

    /// The largest IP packet that a link may have to carry: any host's `mtu`, and never less than Ethernet's.
    pub fn largest_mtu(&self) -> u16 {
        self.hosts.values().map(|host| host.mtu).fold(super::Host::DEFAULT_MTU, u16::max)
    }

    /// The families whose packets the policy can permit.
    pub fn families(&self) -> &'static [Family] {
        &Family::ALL[..if self.lattice.traffic.category(Protocol::ICMPV6, 0).is_some() { 2 } else { 1 }]
    }

    pub fn pair_of(&self, a: HostId, b: HostId) -> Option<PairId> {
        self.index.pairs.get(&(a.min(b), a.max(b))).copied()
    }

    pub fn peer_at(&self, at: SwitchPort) -> Option<Peer> {
        self.switches[at.switch].ports.get(&at.port).copied()
    }

    /// Whether the host, or the only switch that it can reach, is in quarantine.
    pub fn is_cut_off(&self, host: HostId) -> bool {
        let host = &self.hosts[host];
        host.quarantined || self.switches[host.at.switch].quarantined
    }

    /// Whether the link may carry traffic: neither end is in quarantine.
    pub fn is_usable(&self, link: LinkId) -> bool {
        self.links[link].ends.iter().all(|end| !self.switches[end.switch].quarantined)
    }

    /// For example `s1:2`.
    pub fn port_name(&self, at: SwitchPort) -> String {
        format!("{}:{}", self.switches[at.switch].name, at.port)
    }

    /// For example `s1:2 - s2:3`.
    pub fn link_name(&self, link: LinkId) -> String {
        self.links[link].ends.map(|end| self.port_name(end)).join(" - ")
    }
}

/// Orders names with runs of digits read as numbers, so that `s2` comes before `s10`.
pub fn natural_order(a: &str, b: &str) -> Ordering {
    fn runs(name: &str) -> impl Iterator<Item = (bool, usize, &[u8])> {
        name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|run| {
            if !run[0].is_ascii_digit() {
                return (true, 0, run);
            }
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            (false, digits.len(), digits)
        })
    }
    runs(a).cmp(runs(b)).then_with(|| a.cmp(b))
}
