//! Switches, hosts and links, and how to find them.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use ipnet::Ipv4Net;
use rustc_hash::FxHashMap;

use super::{FlowId, HostId, Label, Line, LinkId, Mac, PairId, Policy, Port, Rate, Role, SwitchId};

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
    Host(HostId),
    Link(LinkId),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SwitchPort {
    pub switch: SwitchId,
    pub port: Port,
}

#[derive(Debug, Clone)]
pub struct Host {
    pub name: String,
    pub at: SwitchPort,
    pub ip: Ipv4Addr,
    /// The subnet that it is configured with.
    pub subnet: Ipv4Net,
    pub mac: Mac,
    pub gateway: Option<Ipv4Addr>,
    pub label: Label,
    /// Its role as an object, where a flow gives none.
    pub role: Role,
    /// How many conversations that it opened it may have at once.
    pub connections: u32,
    pub quarantined: bool,
    pub line: Line,
}

impl Host {
    pub const DEFAULT_CONNECTIONS: u32 = 1024;

    pub fn has_arp(&self) -> bool {
        self.label.categories.contains(super::Category::ARP)
    }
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
    pub addresses: FxHashMap<Ipv4Addr, HostId>,
    /// Keyed by the lower id, then the higher.
    pub pairs: FxHashMap<(HostId, HostId), PairId>,
    /// The first flow that access control denies, keyed likewise.
    pub denied: FxHashMap<(HostId, HostId), FlowId>,
}

impl Policy {
    pub fn switch_named(&self, name: &str) -> Option<SwitchId> {
        self.index.switches.get(&*super::parse::node_name(name)).copied()
    }

    pub fn host_named(&self, name: &str) -> Option<HostId> {
        self.index.hosts.get(&*super::parse::node_name(name)).copied()
    }

    pub fn host_with(&self, ip: Ipv4Addr) -> Option<HostId> {
        self.index.addresses.get(&ip).copied()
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
