//! Checks which host each switch takes a frame for, and whose DHCP it passes to the controller.

use std::net::Ipv4Addr;

use super::addresses::PLACEHOLDERS;
use super::journey::End;
use super::report::{host_name, party};
use super::{Finding, Kind, Verifier};
use crate::packet::{Addresses, Probe};
use crate::pipeline::tables::{attachment, dhcp, station};
use crate::pipeline::{Reason, Table};
use crate::policy::access::{DHCP_REQUEST, Packet};
use crate::policy::{Host, HostUid, Mac, SwitchId, SwitchPort, Vlan, expected};

/// A switch takes the frames with this port, tag and MAC for those of the host with this id.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Binding {
    pub at: SwitchPort,
    pub vlan: Option<Vlan>,
    pub mac: Mac,
    pub uid: HostUid,
}

impl Binding {
    fn of(host: &Host) -> Self {
        Self { at: host.at, vlan: host.vlan, mac: host.mac, uid: host.uid }
    }

    pub fn probe(&self, addresses: Addresses, packet: Option<Packet>) -> Probe {
        Probe {
            vlan: self.vlan,
            ..Probe::bare(self.at, Addresses { src_mac: self.mac, ..addresses }, packet)
        }
    }

    fn discover(&self) -> Probe {
        let (src_ip, dst_ip) = (Ipv4Addr::UNSPECIFIED.into(), Ipv4Addr::BROADCAST.into());
        self.probe(Addresses { src_ip, dst_ip, ..PLACEHOLDERS }, Some(DHCP_REQUEST))
    }
}

impl Verifier<'_> {
    /// The bindings in a switch's entries.
    pub(super) fn bindings(&self, switch: SwitchId) -> Vec<Binding> {
        let (entries, at) = (&self.entries[switch], |port| SwitchPort { switch, port });
        let alone = Table::Attachment.rows(entries).map(
            |(attachment::Match { port }, attachment::Host { mac, vlan, uid })| Binding {
                at: at(port),
                vlan,
                mac,
                uid,
            },
        );
        let is_shared = |port| {
            let attached = entries.get(&Table::Attachment.key(&attachment::Match { port }));
            attached.and_then(|action| action.get::<attachment::Shared>()).is_some()
        };
        let shared = Table::Station.rows(entries).map(
            |(station::Match { port, vlan, src_mac }, station::Bind { uid })| Binding {
                at: at(port),
                vlan,
                mac: src_mac,
                uid,
            },
        );
        alone.chain(shared.filter(|binding| is_shared(binding.at.port))).collect()
    }

    /// Every binding must be a host's own, and DHCP must be served for the hosts with `dhcp` alone.
    pub(super) fn stations(&self) -> Vec<Finding> {
        let policy = self.policy;
        let installed = self.entries.ids().flat_map(|switch| self.bindings(switch));
        let mut bindings = Vec::from_iter(installed);
        let clients = policy.hosts.values().filter(|host| host.dhcp).map(Binding::of);
        bindings.extend(Vec::from_iter(clients.filter(|client| !bindings.contains(client))));
        bindings.iter().filter_map(|binding| self.judge_binding(binding)).collect()
    }

    fn judge_binding(&self, binding: &Binding) -> Option<Finding> {
        let (policy, probe, switch) = (self.policy, binding.discover(), binding.at.switch);
        let journey = self.network.simulator().step(&probe);
        let id = policy.host_of(binding.uid).filter(|&host| Binding::of(&policy.hosts[host]) == *binding);
        let (kind, message) = match id.map(|id| (id, &policy.hosts[id])) {
            None => {
                let named = host_name(policy, binding.uid);
                let tag = binding.vlan.map_or("no tag".to_owned(), |vlan| format!("the tag {vlan}"));
                (
                    Kind::Forgery,
                    format!(
                        "{} can pass for {named}, with {} and {tag}",
                        party(policy, binding.at),
                        binding.mac
                    ),
                )
            }
            Some((id, host)) => {
                let server = expected::dhcp_mac(host).filter(|_| !expected::is_isolated(policy, id));
                let key = Table::Dhcp.key(&dhcp::Match { port: binding.at.port, host: binding.uid });
                let source = self.entries[switch]
                    .get(&key)
                    .and_then(|action| action.get())
                    .map(|dhcp::Serve { mac }| mac);
                let (kind, what) = match (matches!(journey.end, End::Dropped(Some(Reason::Dhcp))), server) {
                    (true, None) => (Kind::Stray, "goes to the controller, though the host lacks `dhcp`"),
                    (false, Some(_)) => (Kind::Lost, "does not reach the controller"),
                    (true, Some(_)) if source != server => (Kind::Lost, "is answered from the wrong MAC"),
                    _ => return None,
                };
                (kind, format!("a DHCP request from `{}` {what}", host.name))
            }
        };
        Some(self.finding((kind, switch, message), &probe, &journey))
    }
}
