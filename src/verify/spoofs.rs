//! Checks the packets that a host makes up, which no entry should match.

use rustc_hash::FxHashSet;

use super::addresses::unowned;
use super::report::fate;
use super::senders::{Sender, Status};
use super::{Finding, Kind, Verifier};
use crate::packet::{Addresses, Probe};
use crate::policy::{Mac, Vlan};

impl Verifier<'_> {
    /// From each host that has a route, sends a packet with a false MAC, with a false IP, to an unknown
    /// address, with another tag, and with a label of its own.
    pub(super) fn spoofs(&self, senders: &[Sender]) -> Vec<Finding> {
        let (policy, mut simulator, mut findings) = (self.policy, self.network.simulator(), Vec::new());
        let mut tried = FxHashSet::default();
        for sender in senders {
            let (Some(from), Status::Carried(journey, _)) = (sender.from, &sender.status) else { continue };
            let (sample, real) = (&sender.sample, sender.sample.addresses);
            if !tried.insert((from, real.family())) {
                continue;
            }
            let (ip, mac) = (unowned(policy, real.family()), Mac(real.src_mac.0.map(|byte| byte ^ 0x80)));
            let addresses = [
                Addresses { src_mac: mac, ..real },
                Addresses { src_ip: ip, ..real },
                Addresses { dst_ip: ip, ..real },
            ];
            let tags = [None, Some(Vlan(1))].into_iter().filter(|&vlan| vlan != sample.vlan);
            let labelled =
                journey.hops[0].header.clone().map(|header| Probe { header: Some(header), ..sample.clone() });
            let probes = (addresses.map(|addresses| Probe { addresses, ..sample.clone() }).into_iter())
                .chain(tags.map(|vlan| Probe { vlan, ..sample.clone() }))
                .chain(labelled);
            for probe in probes {
                let journey = simulator.follow(&probe);
                if journey.passed_first_switch() {
                    let message = format!(
                        "a packet that `{}` made up {}",
                        policy.hosts[from].name,
                        fate(policy, &journey)
                    );
                    findings.push(self.finding((Kind::Forgery, probe.at.switch, message), &probe, &journey));
                }
            }
        }
        findings
    }
}
