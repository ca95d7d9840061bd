//! Finds the pairs that have no route, and decides whether they should have one. Such a pair is reported as
//! lost only if a path for it would fit in the capacity that the installed routes leave.

use rayon::prelude::*;

use super::hosts::{dropped, may_carry};
use super::journey::End;
use super::senders::{Sender, Status};
use super::{Conflict, Finding, Kind, Unrouted, Verifier, Why};
use crate::packet::Probe;
use crate::policy::{IdVec, LinkId, Pair, PairId, Peer, Policy, expected};

#[derive(Default)]
pub struct Routing {
    pub carried: usize,
    pub lost: Vec<Finding>,
    pub conflicts: Vec<Conflict>,
    pub unrouted: Vec<Unrouted>,
}

impl Verifier<'_> {
    pub(super) fn routing(&self, senders: &[Sender]) -> Routing {
        let policy = self.policy;
        let mut by_pair: IdVec<PairId, Vec<&Sender>> = policy.pairs.map(|_| Vec::new());
        for sender in senders.iter().filter(|sender| sender.sample.packet.is_some()) {
            if let Some(pair) = sender.from.zip(sender.to).and_then(|(from, to)| policy.pair_of(from, to)) {
                by_pair[pair].push(sender);
            }
        }

        let (mut routing, mut absent, mut loads) =
            (Routing::default(), Vec::new(), policy.links.map(|_| 0u64));
        // The total demand of pairs whose routes are broken, and which may therefore hold capacity
        // on any link.
        let mut unseen = 0u64;
        for (pair, senders) in policy.pairs.values().zip(by_pair.values()) {
            let all = |is: fn(&Status) -> bool| {
                !senders.is_empty() && senders.iter().all(|sender| is(&sender.status))
            };
            if pair.hosts.iter().any(|&host| expected::is_isolated(policy, host)) {
                routing.unrouted.push(Unrouted { hosts: names(policy, pair), why: Why::Quarantined });
            } else if all(|status| matches!(status, Status::Waiting)) {
                routing.unrouted.push(Unrouted { hosts: names(policy, pair), why: Why::OnDemand });
            } else if all(|status| matches!(status, Status::Absent(_)))
                && !expected::is_on_demand(policy, pair)
            {
                absent.push((pair, senders[0]));
            } else if all(|status| matches!(status, Status::Carried(..))) {
                routing.carry(policy, pair, senders, &mut loads);
            } else {
                unseen = unseen.saturating_add(expected::demand(policy, pair));
                routing.lost.extend(senders.iter().filter_map(|sender| self.lost(sender)));
            }
        }

        let why = |&(pair, _): &(&Pair, _)| {
            let room = |link: LinkId| {
                policy.links[link]
                    .capacity
                    .map(|capacity| capacity.0.saturating_sub(loads[link].saturating_add(unseen)))
            };
            let demand = expected::demand(policy, pair);
            if !is_connected(policy, pair, |_| true) {
                Some(Why::NoPath)
            } else {
                (!is_connected(policy, pair, |link| room(link).is_none_or(|room| room >= demand)))
                    .then_some(Why::NoCapacity)
            }
        };
        for (&(pair, sender), why) in absent.iter().zip(absent.par_iter().map(why).collect::<Vec<_>>()) {
            match why {
                Some(why) => routing.unrouted.push(Unrouted { hosts: names(policy, pair), why }),
                None => routing.lost.extend(self.lost(sender)),
            }
        }
        routing
    }

    pub(super) fn wrongly_refused(&self) -> impl Iterator<Item = Finding> {
        self.policy.wrongly_refused().map(|flow| {
            let [from, to] = [flow.subject, flow.object].map(|host| &self.policy.hosts[host]);
            let probe = Probe::between(from, to, None);
            let message = format!(
                "the flow from `{}` to `{}` is refused, though the lattice permits it",
                from.name, to.name
            );
            self.finding(
                (Kind::Lost, from.at.switch, message),
                &probe,
                &self.network.simulator().step(&probe),
            )
        })
    }

    fn lost(&self, sender: &Sender) -> Option<Finding> {
        let Status::Absent(journey) = &sender.status else { return None };
        let End::Dropped(reason) = journey.end else { return None };
        let (hosts, at) = (&self.policy.hosts, journey.last_switch());
        let (from, to) = (&hosts[sender.from?].name, &hosts[sender.to?].name);
        let message = format!("a packet from `{from}` to `{to}` {}", dropped(self.policy, at, reason));
        Some(self.finding((Kind::Lost, at, message), &sender.sample, journey))
    }
}

impl Routing {
    fn carry(&mut self, policy: &Policy, pair: &Pair, senders: &[&Sender], loads: &mut IdVec<LinkId, u64>) {
        self.carried += 1;
        let level = expected::path_label(policy, pair).level;
        let mut switches = Vec::new();
        let mut links = Vec::new();
        for sender in senders {
            let Status::Carried(journey, _) = &sender.status else { continue };
            for hop in &journey.hops {
                let gap = level.0.saturating_sub(policy.switches[hop.at.switch].clearance.level.0);
                if gap > 0 && !switches.contains(&hop.at.switch) {
                    switches.push(hop.at.switch);
                    let switch = policy.switches[hop.at.switch].name.clone();
                    self.conflicts.push(Conflict { hosts: names(policy, pair), switch, gap });
                }
                if let Some(Peer::Link(link)) = policy.peer_at(hop.at)
                    && !links.contains(&link)
                {
                    links.push(link);
                    loads[link] = loads[link].saturating_add(expected::demand(policy, pair));
                }
            }
        }
    }
}

fn names(policy: &Policy, pair: &Pair) -> [String; 2] {
    pair.hosts.map(|host| policy.hosts[host].name.clone())
}

/// Whether the pair's hosts are connected by `open` links and by switches that may carry its label.
fn is_connected(policy: &Policy, pair: &Pair, open: impl Fn(LinkId) -> bool) -> bool {
    let [start, goal] = pair.hosts.map(|host| policy.hosts[host].at.switch);
    let label = expected::path_label(policy, pair);
    let carries = |switch| may_carry(policy, switch, &label);
    let (mut unseen, mut frontier) = (policy.switches.map(|_| true), Vec::new());
    frontier.extend((carries(start) && carries(goal)).then_some(start));
    while let Some(switch) = frontier.pop() {
        if switch == goal {
            return true;
        }
        for &peer in policy.switches[switch].ports.values() {
            let Peer::Link(link) = peer else { continue };
            let far = policy.links[link].from(switch)[1].switch;
            if unseen[far] && open(link) && carries(far) {
                unseen[far] = false;
                frontier.push(far);
            }
        }
    }
    false
}
