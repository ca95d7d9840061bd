//! Recovers the installed paths from the switches' own entries.
//!
//! A route's hash is made from its first link and the hash of the remaining route, so each `forward` entry
//! can be checked by recomputing it. If a switch is down or has lost its entries, its hop is found by trial:
//! each of its links is hashed with each route of the neighbour on that link, until one matches.

use std::collections::{BTreeMap, HashMap};

use crate::pipeline::tables::{admit, forward};
use crate::pipeline::{Entries, RouteHash, Table};
use crate::plan::{Outages, Path};
use crate::policy::{HostId, IdVec, LinkId, PairId, Peer, Policy, SwitchId, SwitchPort};
use crate::rules::{Cable, Endpoint};

type Step = (LinkId, RouteHash);

pub struct Routes<'a> {
    policy: &'a Policy,
    outages: &'a Outages,
    entries: IdVec<SwitchId, Option<&'a Entries>>,
    by_trial: HashMap<SwitchId, HashMap<RouteHash, Step>>,
}

impl<'a> Routes<'a> {
    pub fn new(
        policy: &'a Policy,
        outages: &'a Outages,
        entries: IdVec<SwitchId, Option<&'a Entries>>,
    ) -> Self {
        Self { policy, outages, entries, by_trial: HashMap::new() }
    }

    /// Each pair's installed path, where the policy still allows it.
    pub fn valid(mut self) -> BTreeMap<PairId, Path> {
        let policy = self.policy;
        let path = |(pair, &[first, second]): (PairId, &[HostId; 2])| {
            let path = self.sent_by(pair, first).or_else(|| self.sent_by(pair, second))?;
            Some((pair, path))
        };
        policy.pairs.iter().map(|(id, pair)| (id, &pair.hosts)).filter_map(path).collect()
    }

    /// The pair's path as installed for `sender`'s packets, if the policy still allows it.
    pub fn sent_by(&mut self, pair: PairId, sender: HostId) -> Option<Path> {
        let (policy, [first, second]) = (self.policy, self.policy.pairs[pair].hosts);
        let (from, to) = (&policy.hosts[sender], &policy.hosts[if sender == first { second } else { first }]);
        let admitted = self.entries[from.at.switch]?.get(
            &Table::Admit
                .key(&admit::Match::between(&Endpoint::new(policy, from), &Endpoint::new(policy, to))),
        )?;
        let (mut switch, mut route) = (from.at.switch, admitted.get::<admit::PushLabel>()?.route);
        let mut path = Path { switches: vec![switch], links: Vec::new() };
        while route != RouteHash::ARRIVED && path.links.len() < policy.switches.len() {
            let (link, rest) =
                self.read(switch, route).or_else(|| self.try_all(switch).get(&route).copied())?;
            (switch, route) = (policy.links[link].from(switch)[1].switch, rest);
            path.switches.push(switch);
            path.links.push(link);
        }
        Some(if sender == first { path } else { path.reversed() })
            .filter(|path| path.is_valid(policy, self.outages, pair))
    }

    fn read(&self, switch: SwitchId, route: RouteHash) -> Option<Step> {
        let forward::PassOn { port, route: rest } =
            self.entries[switch]?.get(&Table::Forward.key(&forward::Match { route }))?.get()?;
        let Peer::Link(link) = self.policy.peer_at(SwitchPort { switch, port })? else { return None };
        (RouteHash::of(Cable::new(self.policy, switch, link), rest) == route).then_some((link, rest))
    }

    /// Each route that `switch` could have, given the routes that its neighbours hold.
    fn try_all(&mut self, switch: SwitchId) -> &HashMap<RouteHash, Step> {
        let (policy, entries) = (self.policy, &self.entries);
        self.by_trial.entry(switch).or_insert_with(|| {
            let mut steps = HashMap::new();
            for &peer in policy.switches[switch].ports.values() {
                let Peer::Link(link) = peer else { continue };
                let known = entries[policy.links[link].from(switch)[1].switch]
                    .into_iter()
                    .flat_map(|entries| Table::Forward.rows(entries));
                let rests = known
                    .map(|(key, _): (forward::Match, forward::PassOn)| key.route)
                    .chain([RouteHash::ARRIVED]);
                steps.extend(
                    rests.map(|rest| (RouteHash::of(Cable::new(policy, switch, link), rest), (link, rest))),
                );
            }
            steps
        })
    }
}
