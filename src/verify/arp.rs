//! Checks ARP and neighbour discovery: a host may resolve its gateways and the hosts that it may send
//! to, and nothing else.

use std::net::IpAddr;

use rayon::prelude::*;

use super::addresses::PLACEHOLDERS;
use super::hosts::dropped;
use super::journey::{End, Journey};
use super::report::{Fault, party};
use super::senders::{Sender, Status};
use super::{Finding, Kind, Verifier};
use crate::packet::{Addresses, Probe, discovery, tagged};
use crate::pipeline::Table;
use crate::pipeline::tables::{arp, neighbour};
use crate::policy::{Family, Host, SwitchId, expected};

impl Verifier<'_> {
    pub(super) fn arp(&self, senders: &[Sender]) -> Vec<Finding> {
        // Each request, and whether a route or a gateway depends on its answer.
        let hosts = &self.policy.hosts;
        let routed =
            senders.iter().filter(|sender| matches!(sender.status, Status::Carried(..) | Status::Waiting));
        let peers =
            routed.filter_map(|sender| Some((sender.from?, sender.to?, sender.sample.addresses.family())));
        let peers = peers.flat_map(|(from, to, family)| {
            hosts[to].own_ips().filter(move |&ip| Family::of(ip) == family).map(move |ip| (&hosts[from], ip))
        });
        let gateways = hosts.values().flat_map(|host| expected::routers(host).map(move |ip| (host, ip)));
        let needed = peers.chain(gateways).filter_map(|(host, ip)| Some((request_from(host, ip)?, true)));
        let installed = self.entries.ids().flat_map(|switch| self.installed_requests(switch));
        let mut requests: Vec<_> = needed.chain(installed.map(|probe| (probe, false))).collect();
        let identity = |Probe { at, vlan, addresses, .. }: &Probe| {
            (*at, addresses.src_mac.0, *vlan, addresses.src_ip, addresses.dst_ip)
        };
        requests.par_sort_by_key(|(probe, _)| identity(probe));
        requests.dedup_by_key(|(probe, _)| identity(probe));

        let check = |(probe, needed): &(Probe, bool)| {
            let journey = self.network.simulator().step(probe);
            self.judge_arp(probe, *needed, &journey).map(|fault| self.finding(fault, probe, &journey))
        };
        requests.par_iter().filter_map(check).collect()
    }

    /// A request for each entry of a switch, from each MAC that the switch binds to the entry's port.
    fn installed_requests(&self, switch: SwitchId) -> Vec<Probe> {
        let entries = &self.entries[switch];
        let ipv4 = Table::Arp
            .rows(entries)
            .map(|(key, _): (arp::Match, arp::Answer)| (key.port, key.host, key.dst_ip.into()));
        let ipv6 =
            (Table::Neighbour.rows(entries)).map(|(key, _): (neighbour::Match, neighbour::Advertise)| {
                (key.port, key.host, key.dst_ipv6.into())
            });
        let (bindings, mut requests) = (self.bindings(switch), Vec::new());
        for (port, uid, dst_ip) in ipv4.chain(ipv6) {
            // Any host can ask from any address, even in a family that the policy does not give it.
            let src_ip = match dst_ip {
                IpAddr::V4(_) => IpAddr::from([169, 254, 255, 254]),
                IpAddr::V6(_) => IpAddr::from([0xfe80, 0, 0, 0, 0, 0, 0, 1]),
            };
            for binding in bindings.iter().filter(|binding| binding.at.port == port && binding.uid == uid) {
                requests.push(binding.probe(Addresses { src_ip, dst_ip, ..PLACEHOLDERS }, None));
            }
        }
        requests
    }

    fn judge_arp(&self, probe: &Probe, needed: bool, journey: &Journey) -> Option<Fault> {
        let (policy, at, Addresses { src_mac, dst_ip, .. }) = (self.policy, probe.at, probe.addresses);
        let asker = policy.hosts_on(at, probe.vlan).find(|&host| policy.hosts[host].mac == src_mac);
        let allowed = asker
            .map(|host| policy.arp_answers(host, dst_ip, |peer| self.classes.may_send(host, peer)))
            .unwrap_or_default();
        let is_router = asker.is_some_and(|host| policy.hosts[host].gateways.contains(&dst_ip))
            || policy.host_with(dst_ip).is_some_and(|peer| !policy.hosts[peer].prefixes.is_empty());
        let reply = |mac| tagged(discovery::reply(probe.addresses, mac, is_router), probe.vlan);
        let (kind, what) = match &journey.end {
            End::Left(to, _) if *to != at => (Kind::Leak, format!("reaches {}", party(policy, *to))),
            End::Left(..) if allowed.is_empty() => {
                (Kind::Leak, "is answered, though no flow leads there".to_owned())
            }
            End::Left(_, frame) if allowed.iter().any(|&mac| *frame == reply(mac)) => return None,
            End::Left(_, frame) => match discovery::answer(frame).filter(|mac| !allowed.contains(mac)) {
                Some(mac) => (Kind::Lost, format!("is answered with {mac}")),
                None => (Kind::Lost, "gets a malformed reply".to_owned()),
            },
            End::Dropped(reason) if needed && !allowed.is_empty() => {
                (Kind::Lost, dropped(policy, at.switch, *reason))
            }
            _ => return None,
        };
        let request = if dst_ip.is_ipv4() { "an ARP request" } else { "a neighbour solicitation" };
        Some((kind, at.switch, format!("{request} from {} for {dst_ip} {what}", party(policy, at))))
    }
}

fn request_from(host: &Host, dst_ip: IpAddr) -> Option<Probe> {
    let addresses = Addresses {
        src_mac: host.mac,
        src_ip: expected::asking_address(host, Family::of(dst_ip))?,
        dst_ip,
        ..PLACEHOLDERS
    };
    Some(Probe::sent_by(host, addresses, None))
}
