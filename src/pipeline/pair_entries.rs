//! The entries of one pair of hosts, and the count of those that pairs share.

use std::net::IpAddr;

use rustc_hash::FxHashMap;

use super::editor::{Collision, Edit, Editor};
use super::rule_set::RuleSet;
use super::tables::{admit, arp, deliver, forward, limit, neighbour, waiver};
use super::{Action, Key, PairHash, RouteHash, RuleSetHash, Table, WaiverHash};
use crate::rules::{Direction, Endpoint, Label, Neighbour, PairRules, Port, Route, SwitchId, Terms, Waiver};

/// Most pairs share their terms and the tails of their routes with others. A shared entry is made for
/// its first user, and removed with its last.
#[derive(Debug, Default)]
pub(super) struct SharedEntries {
    rule_sets: FxHashMap<Terms, RuleSet>,
    /// The flag says that the rule set is in the receiver's table.
    rule_set_users: FxHashMap<(SwitchId, bool, RuleSetHash), u32>,
    /// The hash and the users of each route, by the port of its first link and the hash of its rest.
    routes: FxHashMap<(SwitchId, Port, RouteHash), (RouteHash, u32)>,
    /// Routes that cross no link can have the same waiver on different switches.
    waiver_users: FxHashMap<(SwitchId, WaiverHash), u32>,
    /// The answers for gateways that a peer with the same address has replaced.
    gateways: FxHashMap<(SwitchId, Key), Action>,
}

pub(super) fn neighbour_entry(
    asker: &Endpoint,
    &Neighbour { ip, mac, is_router }: &Neighbour,
) -> (Key, Action) {
    let port = asker.at.port;
    let host = asker.uid;
    match ip {
        IpAddr::V4(dst_ip) => Table::Arp.entry(&arp::Match { port, host, dst_ip }, &arp::Answer { mac }),
        IpAddr::V6(dst_ipv6) => Table::Neighbour.entry(
            &neighbour::Match { port, host, dst_ipv6 },
            &neighbour::Advertise { mac, router: is_router },
        ),
    }
}

impl SharedEntries {
    pub fn pair(&mut self, editor: &mut Editor, pair: &PairRules) -> Result<(), Collision> {
        for direction @ Direction { from, to, .. } in &pair.directions {
            for neighbour in &direction.neighbours {
                self.neighbour(editor, from, neighbour)?;
            }
            self.direction(editor, pair.label, direction)?;
            if let Some(rate) = pair.limit {
                let key = limit::Match { src_host: from.uid, dst_host: to.uid };
                editor.put(from.at.switch, Table::Limit.entry(&key, &limit::MeterAt::new(rate)))?;
            }
        }
        Ok(())
    }

    fn neighbour(
        &mut self,
        editor: &mut Editor,
        asker: &Endpoint,
        peer: &Neighbour,
    ) -> Result<(), Collision> {
        let switch = asker.at.switch;
        let (key, action) = neighbour_entry(asker, peer);
        if editor.edit == Edit::Add {
            if let Some(gateway) = editor.replace(switch, (key.clone(), action)) {
                self.gateways.insert((switch, key), gateway);
            }
        } else if let Some(gateway) = self.gateways.remove(&(switch, key.clone())) {
            editor.replace(switch, (key, gateway));
        } else {
            editor.put(switch, (key, action))?;
        }
        Ok(())
    }

    fn direction(
        &mut self,
        editor: &mut Editor,
        label: &Label,
        direction: &Direction,
    ) -> Result<(), Collision> {
        let Direction { from, to, terms, route, .. } = direction;
        let Label { level, categories } = label.clone();
        let lattice = editor.lattice;
        let rules = self.rule_set(editor, from.at.switch, false, terms)?;
        let admit = admit::Match::between(from, to);
        let pair = PairHash::of(from, to, editor.rules.scheme().stateful);
        let Some(hops) = route else {
            let ask = admit::AskController { lattice, categories, pair, rules };
            return editor.put(from.at.switch, Table::Admit.entry(&admit, &ask));
        };

        self.rule_set(editor, to.at.switch, true, terms)?;
        let route = self.route(editor, hops)?;
        let waiver = self.waivers(editor, label, route, hops)?;
        let deliver = deliver::Match {
            pair,
            src_host: from.uid,
            dst_host: to.uid,
            waiver,
            lattice,
            level,
            categories: categories.clone(),
        };
        let hand_over = deliver::HandOver { port: to.at.port, vlan: to.vlan, mac: to.mac, rules };
        editor.put(to.at.switch, Table::Deliver.entry(&deliver, &hand_over))?;
        let links = (hops.0.len() - 1).try_into().unwrap_or(u16::MAX);
        let push = admit::PushLabel { lattice, level, categories, pair, waiver, route, links, rules };
        editor.put(from.at.switch, Table::Admit.entry(&admit, &push))
    }

    fn rule_set(
        &mut self,
        editor: &mut Editor,
        switch: SwitchId,
        is_receiver: bool,
        terms: &Terms,
    ) -> Result<RuleSetHash, Collision> {
        let scheme = editor.rules.scheme();
        if !self.rule_sets.contains_key(terms) {
            self.rule_sets.insert(terms.clone(), RuleSet::new(scheme, terms));
        }
        let rule_set = &self.rule_sets[terms];
        // With state, the sender and the receiver use the same tables.
        let is_receiver = is_receiver && !scheme.stateful;
        if editor.count(self.rule_set_users.entry((switch, is_receiver, rule_set.hash)).or_default()) {
            rule_set.entries(is_receiver).try_for_each(|entry| editor.put(switch, entry))?;
        }
        Ok(rule_set.hash)
    }

    /// Goes through a route from its far end backwards, and returns its hash at the first hop.
    fn route(&mut self, editor: &mut Editor, hops: &Route) -> Result<RouteHash, Collision> {
        let mut rest = RouteHash::ARRIVED;
        for cable in hops.0.iter().rev().filter_map(|hop| hop.cable) {
            let step = (cable.near.switch, cable.near.port, rest);
            let &mut (route, ref mut users) =
                self.routes.entry(step).or_insert_with(|| (RouteHash::of(cable, rest), 0));
            if editor.count(users) {
                let pass_on = forward::PassOn { port: cable.near.port, route: rest };
                editor.put(cable.near.switch, Table::Forward.entry(&forward::Match { route }, &pass_on))?;
            }
            if *users == 0 {
                self.routes.remove(&step);
            }
            rest = route;
        }
        Ok(rest)
    }

    fn waivers(
        &mut self,
        editor: &mut Editor,
        label: &Label,
        route: RouteHash,
        hops: &Route,
    ) -> Result<WaiverHash, Collision> {
        if !hops.0.iter().any(|hop| hop.waiver.here) {
            return Ok(WaiverHash::NONE);
        }
        let waiver = WaiverHash::of(editor.lattice, label, route, hops);
        let start = (hops.0[0].switch, waiver);
        let users = self.waiver_users.entry(start).or_default();
        let is_first_or_last = editor.count(users);
        if *users == 0 {
            self.waiver_users.remove(&start);
        }
        for hop in hops.0.iter().filter(|hop| is_first_or_last && hop.waiver != Waiver::default()) {
            let [in_port, out_port] =
                [hop.waiver.in_port, hop.waiver.out_port].map(|port| port.unwrap_or(Port(0)));
            let waive = waiver::Waive { in_port, here: hop.waiver.here, out_port };
            editor.put(
                hop.switch,
                Table::Waiver.entry(&waiver::Match { waiver, level: label.level }, &waive),
            )?;
        }
        Ok(waiver)
    }
}
