//! Numbered packets, judged by two policies at once: what either permits may pass, what both
//! permit must, and nothing else may.

use std::cell::Cell;
use std::time::Duration;

use mlsnet::unstable::packet::Addresses;
use mlsnet::unstable::plan::{Options, Plan};
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{Conflicts, HostId, Policy, SwitchId};
use mlsnet::unstable::runtime::{Fleet, Goal, Retire, Seat, Settings, Tally, Term};
use mlsnet::unstable::testbed::Testbed;

use crate::rig::Rig;

/// A policy, with the plan that the switches were given for it.
#[derive(Clone)]
pub struct Regime {
    pub policy: Policy,
    pub plan: Plan,
}

/// Does what `apply` does before it writes.
pub async fn prepare(policy: &Policy, afresh: bool) -> (Fleet, Goal) {
    let settings = Settings { timeout: Rig::TIMEOUT, drain: Duration::ZERO, force: false };
    let fleet = Fleet::join(policy, Rig::program(), Seat::InTerm(Term::now()), settings).await;
    let goal = Goal::reusing(policy, fleet.plan(policy, Options::default(), afresh), Rig::program()).unwrap();
    (fleet, goal)
}

/// Writes, and expects every switch to take it.
pub async fn converge(fleet: &mut Fleet, policy: &Policy, goal: &Goal, retire: Retire) -> Tally {
    let tallies = fleet.converge(policy, goal, retire).await.unwrap();
    assert_eq!(fleet.errors(policy).map(|error| error.to_string()).collect::<Vec<_>>(), [""; 0]);
    Tally::total(tallies.values())
}

impl Regime {
    pub async fn apply(policy: &Policy, afresh: bool) -> (Self, Tally) {
        let (mut fleet, goal) = prepare(policy, afresh).await;
        let tally = converge(&mut fleet, policy, &goal, Retire::AfterDrain).await;
        (Self { policy: policy.clone(), plan: goal.plan }, tally)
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

    /// Sends each packet between each two hosts. Both regimes must have the same nodes.
    pub async fn round(&self, regimes: [&Regime; 2], when: &str) {
        let hosts = &regimes[0].policy.hosts;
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
                    regimes.iter().any(|regime| regime.may_show(probe, at.switch)),
                    "{} was shown to {at:?}",
                    what()
                );
            }
            let is_due = !self.may_lose && regimes.iter().all(|regime| regime.carries(probe));
            self.due.set(self.due.get() + usize::from(is_due));
            if journey.exits.is_empty() {
                assert!(!is_due, "{} was lost after {} hops", what(), journey.hops.len());
            } else {
                assert!(regimes.iter().any(|regime| regime.permits(probe)), "{} leaked", what());
                assert_eq!(journey.exits, [(hosts[probe.1].at, frame)], "{}", what());
            }
        }
    }

    /// Keeps packets flowing until `work` is done, and then lets the last of them land.
    pub async fn during<T>(&self, regimes: [&Regime; 2], when: &str, work: impl Future<Output = T>) -> T {
        let is_done = Cell::new(false);
        let work = async { (work.await, is_done.set(true)).0 };
        let traffic = async {
            while !is_done.get() {
                self.round(regimes, when).await;
            }
        };
        tokio::join!(traffic, work).1
    }
}
