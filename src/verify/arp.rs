//! Checks ARP: a host may resolve its gateway and the hosts that it may send to, and nothing else.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::hosts::{Sender, Status, dropped};
use super::network::{End, Journey, PLACEHOLDERS, Probe};
use super::report::{Fault, party};
use super::{Finding, Kind, Verifier};
use crate::packet::{ARP, Addresses};
use crate::pipeline::Table;
use crate::pipeline::tables::{arp, attachment};
use crate::policy::{Mac, Peer, SwitchPort};

/// Where an ARP reply has the MAC that was asked for.
const ANSWER_AT: usize = 22;

pub fn answer(frame: &[u8]) -> Option<Mac> {
    frame.get(ANSWER_AT..)?.first_chunk().copied().map(Mac)
}

fn reply(request: Addresses, mac: Mac) -> Vec<u8> {
    const REPLY: [u8; 8] = [0, 1, 8, 0, 6, 4, 0, 2];
    let (asker, asked) = (&request.src_mac.0[..], &request.dst_ip.octets());
    [asker, &mac.0, &ARP, &REPLY, &mac.0, asked, asker, &request.src_ip.octets()].concat()
}

impl Verifier<'_> {
    pub(super) fn arp(&self, senders: &[Sender]) -> Vec<Finding> {
        // Each request, and whether a route or a gateway depends on its answer.
        let mut requests = BTreeMap::new();
        for (switch, entries) in self.entries.iter() {
            for (key, _) in Table::Arp.rows::<arp::Match, arp::Answer>(entries) {
                let bound = entries.get(&Table::Attachment.key(&attachment::Match { port: key.port }));
                if let Some(attachment::Host { mac, .. }) = bound.and_then(|action| action.get()) {
                    requests.insert(
                        (SwitchPort { switch, port: key.port }, mac.0, key.src_ip, key.dst_ip),
                        false,
                    );
                }
            }
        }
        let routed =
            senders.iter().filter(|sender| matches!(sender.status, Status::Carried(..) | Status::Waiting));
        let peers = routed
            .filter_map(|sender| Some((&self.policy.hosts[sender.from?], sender.sample.addresses.dst_ip)));
        let gateways = self.policy.hosts.values().filter_map(|host| Some((host, host.gateway?)));
        requests.extend(peers.chain(gateways).map(|(host, ip)| ((host.at, host.mac.0, host.ip, ip), true)));

        let check = |(&(at, mac, src_ip, dst_ip), &needed)| {
            let addresses = Addresses { src_mac: Mac(mac), src_ip, dst_ip, ..PLACEHOLDERS };
            let probe = Probe { at, addresses, packet: None, header: None };
            let journey = self.network.simulator().step(&probe);
            self.judge_arp(&probe, needed, &journey).map(|fault| self.finding(fault, &probe, &journey))
        };
        requests.par_iter().filter_map(check).collect()
    }

    fn judge_arp(&self, probe: &Probe, needed: bool, journey: &Journey) -> Option<Fault> {
        let (policy, at, Addresses { src_mac, src_ip, dst_ip, .. }) =
            (self.policy, probe.at, probe.addresses);
        let allowed = match policy.peer_at(at) {
            Some(Peer::Host(host))
                if (policy.hosts[host].mac, policy.hosts[host].ip) == (src_mac, src_ip) =>
            {
                policy.arp_answers(host, dst_ip, |peer| self.classes.terms(host, peer).is_some())
            }
            _ => Vec::new(),
        };
        let (kind, what) = match &journey.end {
            End::Left(to, _) if *to != at => (Kind::Leak, format!("reaches {}", party(policy, *to))),
            End::Left(..) if allowed.is_empty() => {
                (Kind::Leak, "is answered, though no flow leads there".to_owned())
            }
            End::Left(_, frame) if allowed.iter().any(|&mac| *frame == reply(probe.addresses, mac)) => {
                return None;
            }
            End::Left(_, frame) => match answer(frame).filter(|mac| !allowed.contains(mac)) {
                Some(mac) => (Kind::Lost, format!("is answered with {mac}")),
                None => (Kind::Lost, "gets a malformed reply".to_owned()),
            },
            End::Dropped(reason) if needed && !allowed.is_empty() => {
                (Kind::Lost, dropped(policy, at.switch, *reason))
            }
            _ => return None,
        };
        Some((kind, at.switch, format!("an ARP request from {} for {dst_ip} {what}", party(policy, at))))
    }
}
