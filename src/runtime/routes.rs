//! The paths that are installed, recovered from the switches' own entries.
//!
//! A route's name is a hash of its first link and the name of the rest. So every step can be
//! checked, and a step through a switch that is dead or has lost its entries can be found by trial.

use std::collections::{BTreeMap, HashMap};

use crate::pipeline::tables::{admit, forward};
use crate::pipeline::{Entries, RouteName, Table};
use crate::plan::Path;
use crate::policy::{Endpoint, HostId, IdVec, LinkId, PairId, Peer, Policy, SwitchId};

type Step = (LinkId, RouteName);

pub struct Routes<'a> {
    policy: &'a Policy,
    entries: IdVec<SwitchId, Option<&'a Entries>>,
    by_trial: HashMap<SwitchId, HashMap<RouteName, Step>>,
}

impl<'a> Routes<'a> {
    pub fn new(policy: &'a Policy, entries: IdVec<SwitchId, Option<&'a Entries>>) -> Self {
        Self { policy, entries, by_trial: HashMap::new() }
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
        let admitted =
            self.entries[from.at.switch]?.get(&Table::Admit.key(&admit::Match::between(from, to)))?;
        let (mut switch, mut route) = (from.at.switch, admitted.get::<admit::PushLabel>()?.route);
        let mut path = Path { switches: vec![switch], links: Vec::new() };
        while route != RouteName::ARRIVED && path.links.len() < policy.switches.len() {
            let (link, rest) =
                self.read(switch, route).or_else(|| self.try_all(switch).get(&route).copied())?;
            (switch, route) = (policy.links[link].from(switch)[1].switch, rest);
            path.switches.push(switch);
            path.links.push(link);
        }
        Some(if sender == first { path } else { path.reversed() }).filter(|path| path.is_valid(policy, pair))
    }

    fn read(&self, switch: SwitchId, route: RouteName) -> Option<Step> {
        let forward::PassOn { port, route: rest } =
            self.entries[switch]?.get(&Table::Forward.key(&forward::Match { route }))?.get()?;
        let Peer::Link(link) = self.policy.peer_at(Endpoint { switch, port })? else { return None };
        (RouteName::of(self.policy, switch, link, rest) == route).then_some((link, rest))
    }

    /// Every route of `switch` that would go on as one that a neighbour knows.
    fn try_all(&mut self, switch: SwitchId) -> &HashMap<RouteName, Step> {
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
                    .chain([RouteName::ARRIVED]);
                steps.extend(rests.map(|rest| (RouteName::of(policy, switch, link, rest), (link, rest))));
            }
            steps
        })
    }
}
