//! Sends numbered packets during an update, and judges them by the old and the new policy. A packet
//! that both permit must arrive, one that only one permits may arrive, and any other must not.

use std::cell::Cell;
use std::time::Duration;

use mlsnet::unstable::controller::apply::plan_around;
use mlsnet::unstable::packet::Addresses;
use mlsnet::unstable::pipeline::DesiredState;
use mlsnet::unstable::plan::{Options, Plan};
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{Conflicts, HostId, Policy, SwitchId};
use mlsnet::unstable::runtime::{Arbitration, Retire, Sessions, Settings, Term, WriteCounts};
use mlsnet::unstable::testbed::Testbed;

use crate::rig::Rig;

/// A policy, with the plan that the switches were given for it.
#[derive(Clone)]
pub struct Deployment {
    pub policy: Policy,
    pub plan: Plan,
}

/// Does what `apply` does before it writes.
pub async fn prepare(policy: &Policy, afresh: bool) -> (Sessions, DesiredState) {
    let settings = Settings { timeout: Rig::TIMEOUT, drain: Duration::ZERO, force: false };
    let sessions = Sessions::join(policy, Rig::program(), Arbitration::InTerm(Term::now()), settings).await;
    let desired = DesiredState::reusing(
        policy,
        plan_around(policy, &sessions, Options::default(), afresh),
        Rig::program(),
    )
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

    fn permits(&self, (from, to, packet): Probe) -> bool {
        self.policy.permits(from, to, packet).is_ok()
    }

    fn carries(&self, probe: Probe) -> bool {
        self.permits(probe)
            && self
                .policy
                .pair_of(probe.0, probe.1)
                .is_some_and(|pair| self.plan.pairs[pair].path().is_some())
    }

    fn may_show(&self, probe: Probe, switch: SwitchId) -> bool {
        let (policy, Some(pair)) = (&self.policy, self.policy.pair_of(probe.0, probe.1)) else {
            return false;
        };
        let is_waived = policy.routing.conflicts == Conflicts::Minimize
            && self.plan.pairs[pair].path().is_some_and(|path| path.switches.contains(&switch));
        let is_cleared = policy.switches[switch].clearance.dominates(&policy.pairs[pair].label);
        self.permits(probe) && !policy.switches[switch].quarantined && (is_cleared || is_waived)
    }
}

type Probe = (HostId, HostId, Packet);

pub struct Sender<'a> {
    testbed: &'a Testbed,
    packets: &'a [Packet],
    /// Whether only leaks are failures.
    pub may_lose: bool,
    pub sent: Cell<usize>,
    /// How many of them had to arrive.
    pub due: Cell<usize>,
}

impl<'a> Sender<'a> {
    pub fn new(testbed: &'a Testbed, packets: &'a [Packet]) -> Self {
        Self { testbed, packets, may_lose: false, sent: Cell::new(0), due: Cell::new(0) }
    }

    /// Sends each packet between each two hosts. Both deployments must have the same nodes.
    pub async fn round(&self, deployments: [&Deployment; 2], when: &str) {
        let hosts = &deployments[0].policy.hosts;
        let pairs =
            hosts.ids().flat_map(|from| hosts.ids().filter(move |&to| to != from).map(move |to| (from, to)));
        let probes = pairs.flat_map(|(from, to)| self.packets.iter().map(move |&packet| (from, to, packet)));
        let frame = |(from, to, packet): Probe| {
            let number = self.sent.replace(self.sent.get() + 1);
            Addresses::between(&hosts[from], &hosts[to]).frame(packet, &number.to_be_bytes())
        };
        let numbered: Vec<_> = probes.map(|probe| (probe, frame(probe))).collect();
        let journeys = self
            .testbed
            .send(numbered.iter().map(|(probe, frame)| (hosts[probe.0].at, frame.clone())))
            .await
            .unwrap();

        for ((probe, frame), journey) in numbered.into_iter().zip(journeys) {
            let what =
                || format!("{when}: {} -> {}, {:?}", hosts[probe.0].name, hosts[probe.1].name, probe.2);
            for (at, _) in &journey.hops {
                assert!(
                    deployments.iter().any(|deployment| deployment.may_show(probe, at.switch)),
                    "{} was shown to {at:?}",
                    what()
                );
            }
            let is_due = !self.may_lose && deployments.iter().all(|deployment| deployment.carries(probe));
            self.due.set(self.due.get() + usize::from(is_due));
            if journey.exits.is_empty() {
                assert!(!is_due, "{} was lost after {} hops", what(), journey.hops.len());
            } else {
                assert!(deployments.iter().any(|deployment| deployment.permits(probe)), "{} leaked", what());
                assert_eq!(journey.exits, [(hosts[probe.1].at, frame)], "{}", what());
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
