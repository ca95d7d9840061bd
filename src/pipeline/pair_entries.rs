//! The entries of one pair of hosts, and the count of those that pairs share.

use std::net::IpAddr;

use rustc_hash::FxHashMap;

use super::editor::{Collision, Edit, Editor};
use super::rule_set::RuleSet;
use super::tables::{admit, arp, deliver, forward, limit, neighbour, waiver};
use super::{Action, ActionRecord, Key, PairHash, RouteHash, RuleSetHash, Table, WaiverHash};
use crate::policy::{Label, LinkId, Port, SwitchId};
use crate::rules::{Direction, Endpoint, Neighbour, PairRules, Route, Terms, Waiver};

/// Most pairs share their terms and the tails of their routes with others. A shared entry is made for
/// its first user, and removed with its last.
#[derive(Debug, Default)]
pub(super) struct SharedEntries {
    rule_sets: FxHashMap<Terms, RuleSet>,
    /// The flag says that the rule set is in the receiver's table.
    rule_set_users: FxHashMap<(SwitchId, bool, RuleSetHash), u32>,
    /// The hash and the users of each route, by its first link and the hash of its rest.
    routes: FxHashMap<(SwitchId, LinkId, RouteHash), (RouteHash, u32)>,
    /// Routes that cross no link can have the same waiver on different switches.
    waiver_users: FxHashMap<(SwitchId, WaiverHash), u32>,
    /// The answers for gateways that a peer with the same address has replaced.
    gateways: FxHashMap<(SwitchId, Key), Action>,
}

pub(super) fn neighbour_entry(
    asker: &Endpoint,
    &Neighbour { ip, mac, is_router }: &Neighbour,
) -> (Key, Action) {
    let (port, src_ip) = (asker.at.port, asker.key);
    match ip {
        IpAddr::V4(dst_ip) => {
            (Table::Arp.key(&arp::Match { port, src_ip, dst_ip }), arp::Answer { mac }.action())
        }
        IpAddr::V6(dst_ipv6) => (
            Table::Neighbour.key(&neighbour::Match { port, src_ip, dst_ipv6 }),
            neighbour::Advertise { mac, router: is_router }.action(),
        ),
    }
}

impl SharedEntries {
    pub fn pair(&mut self, editor: &mut Editor, pair: &PairRules) -> Result<(), Collision> {
        for direction @ Direction { from, to, .. } in &pair.directions {
            direction.neighbours.iter().try_for_each(|neighbour| self.neighbour(editor, from, neighbour))?;
            self.direction(editor, pair.label, direction)?;
            if let Some(rate) = pair.limit {
                let key = Table::Limit.key(&limit::Match { src_ip: from.key, dst_ip: to.key });
                editor.put(from.at.switch, key, limit::MeterAt::new(rate).action())?;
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
        let (switch, (key, action)) = (asker.at.switch, neighbour_entry(asker, peer));
        if editor.edit == Edit::Add {
            self.gateways
                .extend(editor.replace(switch, key.clone(), action).map(|gateway| ((switch, key), gateway)));
        } else if let Some(gateway) = self.gateways.remove(&(switch, key.clone())) {
            editor.replace(switch, key, gateway);
        } else {
            editor.put(switch, key, action)?;
        }
        Ok(())
    }

    fn direction(
        &mut self,
        editor: &mut Editor,
        label: &Label,
        direction: &Direction,
    ) -> Result<(), Collision> {
        let (Direction { from, to, terms, route, .. }, lattice) = (direction, editor.lattice);
        let (Label { level, categories }, rules) =
            (label.clone(), self.rule_set(editor, from.at.switch, false, terms)?);
        let admit = Table::Admit.key(&admit::Match::between(from, to));
        let Some(hops) = route else {
            return editor.put(
                from.at.switch,
                admit,
                admit::AskController { lattice, categories, rules }.action(),
            );
        };

        self.rule_set(editor, to.at.switch, true, terms)?;
        let route = self.route(editor, hops)?;
        let (pair, waiver) =
            (PairHash::of(editor.policy, from, to), self.waivers(editor, label, route, hops)?);
        let key = deliver::Match {
            pair,
            src_ip: from.key,
            dst_ip: to.key,
            waiver,
            lattice,
            level,
            categories: categories.clone(),
        };
        editor.put(
            to.at.switch,
            Table::Deliver.key(&key),
            deliver::ToHost { port: to.at.port, mac: to.mac, rules }.action(),
        )?;
        let links = (hops.0.len() - 1).try_into().unwrap_or(u16::MAX);
        let push = admit::PushLabel { lattice, level, categories, pair, waiver, route, links, rules };
        editor.put(from.at.switch, admit, push.action())
    }

    fn rule_set(
        &mut self,
        editor: &mut Editor,
        switch: SwitchId,
        is_receiver: bool,
        terms: &Terms,
    ) -> Result<RuleSetHash, Collision> {
        if !self.rule_sets.contains_key(terms) {
            self.rule_sets.insert(terms.clone(), RuleSet::new(editor.policy, terms));
        }
        let rule_set = &self.rule_sets[terms];
        // With state, the sender and the receiver use the same tables.
        let is_receiver = is_receiver && !editor.policy.stateful;
        if editor.count(self.rule_set_users.entry((switch, is_receiver, rule_set.hash)).or_default()) {
            rule_set.entries(is_receiver).try_for_each(|(key, action)| editor.put(switch, key, action))?;
        }
        Ok(rule_set.hash)
    }

    /// Goes through a route from its far end backwards, and returns its hash at the first hop.
    fn route(&mut self, editor: &mut Editor, hops: &Route) -> Result<RouteHash, Collision> {
        let (policy, mut links) =
            (editor.policy, hops.0.iter().rev().filter_map(|hop| Some((hop.switch, hop.link?))));
        links.try_fold(RouteHash::ARRIVED, |rest, (switch, link)| {
            let new = || (RouteHash::of(policy, switch, link, rest), 0);
            let &mut (route, ref mut users) = self.routes.entry((switch, link, rest)).or_insert_with(new);
            if editor.count(users) {
                let pass_on =
                    forward::ToSwitch { port: policy.links[link].from(switch)[0].port, route: rest };
                editor.put(switch, Table::Forward.key(&forward::Match { route }), pass_on.action())?;
            }
            if *users == 0 {
                self.routes.remove(&(switch, link, rest));
            }
            Ok(route)
        })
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
            let key = Table::Waiver.key(&waiver::Match { waiver, level: label.level });
            editor.put(
                hop.switch,
                key,
                waiver::Waive { in_port, here: hop.waiver.here, out_port }.action(),
            )?;
        }
        Ok(waiver)
    }
}
