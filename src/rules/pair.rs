//! The rules for the packets between two hosts.

use smallvec::SmallVec;

use super::{Cable, Endpoint, Neighbour, Terms};
use crate::plan::{Outages, Path};
use crate::policy::{HostId, Label, LinkId, PairId, Policy, Port, Rate, SwitchId};

#[derive(Debug)]
pub struct PairRules<'a> {
    /// The label that the packets carry, in both directions.
    pub label: &'a Label,
    /// The rate to which each direction is held.
    pub limit: Option<Rate>,
    /// The directions in which any packet may go.
    pub directions: Vec<Direction<'a>>,
}

#[derive(Debug)]
pub struct Direction<'a> {
    pub from: Endpoint<'a>,
    pub to: Endpoint<'a>,
    pub terms: Terms,
    /// What the sender is told when it asks for each of the receiver's addresses, if it may ask.
    pub neighbours: SmallVec<[Neighbour; 2]>,
    /// `None` if the pair is on demand and has no path yet, so that its packets go to the controller.
    pub route: Option<Route<'a>>,
}

/// The switches from the sender's to the receiver's.
#[derive(Debug)]
pub struct Route<'a>(pub Vec<Hop<'a>>);

#[derive(Debug, Clone, Copy)]
pub struct Hop<'a> {
    pub switch: SwitchId,
    /// The link to the next switch. The last hop has none.
    pub cable: Option<Cable<'a>>,
    pub waiver: Waiver,
}

/// The level checks from which a route is excused at one switch, because of its conflicts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Waiver {
    /// The port from the previous switch, if that one is below the label's level.
    pub in_port: Option<Port>,
    /// Whether this switch is below the label's level.
    pub here: bool,
    /// The port to the next switch, if that one is below the label's level.
    pub out_port: Option<Port>,
}

impl<'a> PairRules<'a> {
    pub(super) fn new(
        policy: &'a Policy,
        outages: &Outages,
        id: PairId,
        path: Option<&Path>,
    ) -> Option<Self> {
        let pair = &policy.pairs[id];
        let is_waiting = pair.on_demand && pair.hosts.iter().all(|&host| !outages.is_cut_off(policy, host));
        if path.is_none() && !is_waiting {
            return None;
        }
        let direction = |sender: HostId, receiver: HostId, path: Option<&Path>| {
            let from = &policy.hosts[sender];
            let to = &policy.hosts[receiver];
            Some(Direction {
                from: Endpoint::new(policy, from),
                to: Endpoint::new(policy, to),
                terms: Some(Terms::new(policy, pair, sender)).filter(|terms| {
                    from.families_with(to)
                        .any(|family| terms.permit_anything(&policy.lattice.traffic, family, policy.stateful))
                })?,
                neighbours: Neighbour::of_peer(from, to).collect(),
                route: path.map(|path| Route::new(policy, &pair.label, path)),
            })
        };
        let [first, second] = pair.hosts;
        let directions =
            [direction(first, second, path), direction(second, first, path.map(Path::reversed).as_ref())];
        Some(Self {
            label: &pair.label,
            limit: policy.limit(pair),
            directions: directions.into_iter().flatten().collect(),
        })
    }
}

impl<'a> Route<'a> {
    fn new(policy: &'a Policy, label: &Label, path: &Path) -> Self {
        let is_low = |switch: SwitchId| policy.switches[switch].clearance.level < label.level;
        let hop = |(at, &switch): (usize, &SwitchId)| {
            let port_if_low = |link: Option<&LinkId>| {
                let [near, far] = policy.links[*link?].from(switch);
                is_low(far.switch).then_some(near.port)
            };
            let in_port = port_if_low(path.links[..at].last());
            let out_port = port_if_low(path.links.get(at));
            Hop {
                switch,
                cable: path.links.get(at).map(|&link| Cable::new(policy, switch, link)),
                waiver: Waiver { in_port, here: is_low(switch), out_port },
            }
        };
        Self(path.switches.iter().enumerate().map(hop).collect())
    }
}
