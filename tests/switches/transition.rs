//! Sends numbered packets during an update, and judges them by the old and the new policy. A packet
//! that both permit must arrive, one that only one permits may arrive, and any other must not.

use std::cell::Cell;
use std::collections::HashSet;

use mlsnet::unstable::controller::apply::plan_around;
use mlsnet::unstable::packet::{Addresses, Probe};
use mlsnet::unstable::plan::{Options, Plan};
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{
    Conflicts, Family, FlowId, Host, HostId, HostUid, Mac, PairId, Policy, SwitchId, SwitchPort, Vlan,
};
use mlsnet::unstable::runtime::{DesiredState, Retire, Sessions, WriteCounts};
use mlsnet::unstable::testbed::Testbed;

use crate::rig::{DATAGRAM, Rig};
use crate::support::sessions::join_patiently;

/// A policy, with the plan that the switches were given for it.
#[derive(Clone)]
pub struct Deployment {
    pub policy: Policy,
    pub plan: Plan,
}

/// Does what `apply` does before it writes.
pub async fn prepare(policy: &Policy, afresh: bool) -> (Sessions, DesiredState) {
    let program = Rig::program_for(policy);
    let sessions = join_patiently(policy, program).await;
    let desired =
        DesiredState::reusing(policy, plan_around(policy, &sessions, Options::default(), afresh), program)
            .unwrap();
    (sessions, desired)
}

/// Runs the update, and expects it to succeed on every switch.
pub async fn converge(
    sessions: &mut Sessions,
    policy: &Policy,
    desired: &DesiredState,
    retire: Retire,
) -> WriteCounts {
    let write_counts = sessions.converge(policy, desired, retire).await.unwrap();
    assert_eq!(sessions.errors(policy).map(|error| error.to_string()).collect::<Vec<_>>(), [""; 0]);
    WriteCounts::total(write_counts.values())
}

impl Deployment {
    pub async fn apply(policy: &Policy, afresh: bool) -> (Self, WriteCounts) {
        let (mut sessions, desired) = prepare(policy, afresh).await;
        let counts = converge(&mut sessions, policy, &desired, Retire::AfterDrain).await;
        (Self { policy: policy.clone(), plan: desired.plan }, counts)
    }

    /// What this policy says of a probe. `None` if it does not permit it.
    fn permission(&self, probe: &Probe) -> Option<Permission> {
        self.under(|policy, from, to, packet| policy.permits(from, to, packet).ok(), probe)
    }

    fn under(
        &self,
        rule: fn(&Policy, HostId, HostId, Packet) -> Option<FlowId>,
        probe: &Probe,
    ) -> Option<Permission> {
        let (policy, Addresses { src_mac, src_ip, dst_ip, .. }) = (&self.policy, probe.addresses);
        let (from, to) = policy.host_with(src_ip).zip(policy.host_with(dst_ip))?;
        let ends = [(from, src_ip), (to, dst_ip)].map(|(host, ip)| {
            let host = &policy.hosts[host];
            let longest =
                host.claims().filter(|claim| claim.contains(&ip)).map(|claim| claim.prefix_len()).max();
            End { at: host.at, vlan: host.vlan, mac: host.mac, uid: host.uid, longest }
        });
        let is_genuine = (ends[0].at, ends[0].vlan, ends[0].mac) == (probe.at, probe.vlan, src_mac);
        let flow = rule(policy, from, to, probe.packet?).filter(|_| is_genuine)?;
        let pair = policy.flows[flow].pair?;
        Some(Permission { pair, ends, is_routed: self.plan.pairs[pair].path().is_some() })
    }

    fn may_show(&self, probe: &Probe, switch: SwitchId) -> bool {
        // With state, a possible answer travels to the subject's switch.
        let (policy, Some(Permission { pair, .. })) = (&self.policy, self.under(Policy::may_leave, probe))
        else {
            return false;
        };
        let is_waived = policy.routing.conflicts == Conflicts::Minimize
            && self.plan.pairs[pair].path().is_some_and(|path| path.switches.contains(&switch));
        let is_cleared = policy.switches[switch].clearance.dominates(&policy.pairs[pair].label);
        !policy.switches[switch].quarantined && (is_cleared || is_waived)
    }
}

struct Permission {
    pair: PairId,
    ends: [End; 2],
    is_routed: bool,
}

/// Where an address is. A packet may be lost while any of this changes.
#[derive(PartialEq)]
struct End {
    at: SwitchPort,
    vlan: Option<Vlan>,
    mac: Mac,
    uid: HostUid,
    /// The length of the prefix by which the host owns it.
    longest: Option<u8>,
}

/// Each packet between the first addresses of each two hosts in each family, and a datagram for each other address.
pub fn probes(policy: &Policy, packets: &[Packet]) -> Vec<Probe> {
    let mut probes = Vec::new();
    for (from, to) in policy.hosts.values().flat_map(|from| policy.hosts.values().map(move |to| (from, to))) {
        for family in from.families_with(to).filter(|_| from.name != to.name) {
            let first = Addresses::in_family(from, to, family);
            probes.extend(packets.iter().map(|packet| Probe::sent_by(from, first, packet.in_family(family))));
            let others =
                |host: &Host| Vec::from_iter(host.ips().filter(|&ip| Family::of(ip) == family).skip(1));
            let sources = others(from).into_iter().map(|src_ip| Addresses { src_ip, ..first });
            let addresses = sources.chain(others(to).into_iter().map(|dst_ip| Addresses { dst_ip, ..first }));
            probes.extend(addresses.map(|addresses| Probe::sent_by(from, addresses, Some(DATAGRAM))));
        }
    }
    probes
}

pub struct Sender<'a> {
    testbed: &'a Testbed,
    packets: &'a [Packet],
    /// Whether only leaks are failures.
    pub may_lose: bool,
    /// Set this while a program is swapped. BMv2's commit waits for the packets in its pipeline, and a packet
    /// that then comes in by the gRPC stream holds the lock that those need to leave, so the switch hangs.
    pub one_at_a_time: Cell<bool>,
    pub sent: Cell<usize>,
    /// How many of them had to arrive.
    pub due: Cell<usize>,
}

impl<'a> Sender<'a> {
    pub fn new(testbed: &'a Testbed, packets: &'a [Packet]) -> Self {
        Self {
            testbed,
            packets,
            may_lose: false,
            one_at_a_time: Cell::new(false),
            sent: Cell::new(0),
            due: Cell::new(0),
        }
    }

    /// Sends the probes of both deployments, which must have the same switches.
    pub async fn round(&self, deployments: [&Deployment; 2], when: &str) {
        let mut seen = HashSet::new();
        let probes = deployments.iter().flat_map(|deployment| probes(&deployment.policy, self.packets));
        let numbered = Vec::from_iter(
            probes
                .filter(|probe| seen.insert((probe.at, probe.frame(0))))
                .map(|probe| (probe, self.sent.replace(self.sent.get() + 1).to_be_bytes())),
        );
        let mut journeys = Vec::new();
        for burst in numbered.chunks(if self.one_at_a_time.get() { 1 } else { usize::MAX }) {
            let frames = burst.iter().map(|(probe, number)| (probe.at, probe.frame_with(number, 0)));
            journeys.extend(self.testbed.send(frames).await.unwrap());
        }

        for ((probe, number), journey) in numbered.into_iter().zip(journeys) {
            let what = || format!("{when}: {}", probe.describe());
            for (at, _) in &journey.hops {
                assert!(
                    deployments.iter().any(|deployment| deployment.may_show(&probe, at.switch)),
                    "{} was shown to {at:?}",
                    what()
                );
            }
            let permissions = deployments.map(|deployment| deployment.permission(&probe));
            let is_due = !self.may_lose
                && matches!(&permissions, [Some(old), Some(new)] if old.is_routed && new.is_routed && old.ends == new.ends);
            self.due.set(self.due.get() + usize::from(is_due));
            let arrival = |Permission { ends: [_, to], .. }: &Permission| {
                let addresses = Addresses { dst_mac: to.mac, ..probe.addresses };
                vec![(to.at, Probe { addresses, vlan: to.vlan, ..probe.clone() }.frame_with(&number, 0))]
            };
            if journey.exits.is_empty() {
                assert!(!is_due, "{} was lost after {} hops", what(), journey.hops.len());
            } else {
                let is_permitted =
                    permissions.iter().flatten().any(|permission| journey.exits == arrival(permission));
                assert!(is_permitted, "{} leaked: {:02x?}", what(), journey.exits);
            }
        }
    }

    /// Keeps packets flowing until `work` is done, and then lets the last of them land.
    pub async fn during<T>(
        &self,
        deployments: [&Deployment; 2],
        when: &str,
        work: impl Future<Output = T>,
    ) -> T {
        let is_done = Cell::new(false);
        let work = async { (work.await, is_done.set(true)).0 };
        let traffic = async {
            while !is_done.get() {
                self.round(deployments, when).await;
            }
        };
        tokio::join!(traffic, work).1
    }
}
