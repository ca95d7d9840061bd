//! From rules to the entries of every switch.

use std::collections::btree_map::Entry;
use std::net::{IpAddr, Ipv4Addr};
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::rule_set::RuleSet;
use super::tables::{
    admit, arp, attachment, block, category, clearance, deliver, dhcp, forward, identity, limit, neighbour,
    owner, room, station, waiver,
};
use super::{
    Action, ActionRecord, Entries, Key, LatticeHash, PairHash, ProgramParameters, RouteHash, SwitchHash,
    Table, Variant, WaiverHash,
};
use crate::plan::Plan;
use crate::policy::{IdVec, Label, LinkId, Policy, Port, Rate, SwitchId};
use crate::rules::{self, Direction, Endpoint, Neighbour, Route, SwitchRules, Terms, Waiver};

/// Two different entries of a switch have the same key, because of a hash collision.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[error("two entries of switch `{switch}` have the same key, {entry}")]
#[diagnostic(help("this is a hash collision; renaming the switch or a category changes the hashes"))]
pub struct Collision {
    switch: String,
    entry: String,
}

pub fn compile(policy: &Policy, plan: &Plan) -> Result<IdVec<SwitchId, Entries>, Collision> {
    let mut builder = Builder {
        policy,
        lattice: LatticeHash::of(&policy.lattice, ProgramParameters::width_for(&policy.lattice)),
        entries: policy.switches.map(|_| Entries::new()),
        rule_sets: FxHashMap::default(),
        rule_sets_added: FxHashSet::default(),
        routes: FxHashMap::default(),
    };
    let categories = category::rows(builder.lattice, &policy.lattice.traffic, policy.stateful);
    rules::switches(policy, plan).try_for_each(|switch| builder.add_switch(&switch, &categories))?;
    builder.add_rooms()?;
    builder.add_owners();
    for pair in rules::pairs(policy, plan) {
        for direction in &pair.directions {
            builder.add_direction(pair.label, direction)?;
            pair.limit.into_iter().try_for_each(|limit| builder.add_limit(direction, limit))?;
        }
    }
    tracing::debug!(entries = builder.entries.values().map(Entries::len).sum::<usize>(), "compiled");
    Ok(builder.entries)
}

struct Builder<'a> {
    policy: &'a Policy,
    lattice: LatticeHash,
    entries: IdVec<SwitchId, Entries>,
    // These three are caches: most pairs share their terms and the tails of their routes with others.
    rule_sets: FxHashMap<Terms, Rc<RuleSet>>,
    rule_sets_added: FxHashSet<(SwitchId, bool, *const RuleSet)>,
    routes: FxHashMap<(SwitchId, LinkId, RouteHash), RouteHash>,
}

impl Builder<'_> {
    fn add(&mut self, switch: SwitchId, key: Key, action: Action) -> Result<(), Collision> {
        match self.entries[switch].entry(key) {
            Entry::Vacant(free) => drop(free.insert(action)),
            Entry::Occupied(taken) if *taken.get() == action => {}
            Entry::Occupied(taken) => {
                return Err(Collision {
                    switch: self.policy.switches[switch].name.clone(),
                    entry: taken.key().describe(None),
                });
            }
        }
        Ok(())
    }

    fn add_switch(
        &mut self,
        rules: &SwitchRules,
        categories: &[(category::Match, category::SetCategory)],
    ) -> Result<(), Collision> {
        const BOTH_WAYS: &[Table] = &[Table::SourceClearance, Table::NextClearance];
        let (id, name) = (rules.id, SwitchHash::of(&self.policy.switches[rules.id].name));
        self.add(id, identity::key(), identity::SendProbe { name, committed: true }.action())?;
        let Some(own) = rules.clearance else { return Ok(()) };
        for table in [Table::SourceCategory, Table::DestinationCategory] {
            categories.iter().try_for_each(|(key, action)| self.add(id, table.key(key), action.action()))?;
        }
        for (key, action) in categories.iter().filter(|(key, _)| key.protocol.is_icmp()) {
            if self.policy.stateful {
                self.add(id, Table::IcmpCategory.key(key), action.action())?;
            }
        }
        self.add_clearance(id, &[Table::OwnClearance], Port(0), Ipv4Addr::UNSPECIFIED, own)?;

        let attached = |port| Table::Attachment.key(&attachment::Match { port });
        for &Endpoint { at, mac, key: ip, clearance, .. } in &rules.endpoints {
            if self.policy.hosts_at(at).len() == 1 {
                self.add(id, attached(at.port), attachment::Host { mac, ip }.action())?;
            } else {
                self.add(id, attached(at.port), attachment::Shared {}.action())?;
                let key = Table::Station.key(&station::Match { port: at.port, src_mac: mac });
                self.add(id, key, station::Bind { ip }.action())?;
            }
            self.add_clearance(id, BOTH_WAYS, at.port, ip, clearance)?;
        }
        for link in &rules.links {
            self.add(id, attached(link.port), attachment::Link {}.action())?;
            if let Some(clearance) = link.clearance {
                self.add_clearance(id, BOTH_WAYS, link.port, Ipv4Addr::UNSPECIFIED, clearance)?;
            }
        }
        rules.gateways.iter().for_each(|(asker, gateway)| self.add_neighbour(asker, gateway));
        for (host_ip, block) in rules.fragment_blocks(self.policy) {
            self.add(
                id,
                Table::FragmentBlock.key(&block::Match { host_ip }),
                block::BlockAt { block }.action(),
            )?;
        }
        rules.dhcp.iter().try_for_each(|&(Endpoint { at, key, .. }, mac)| {
            self.add(
                id,
                Table::Dhcp.key(&dhcp::Match { port: at.port, src_ip: key }),
                dhcp::Serve { mac }.action(),
            )
        })
    }

    fn add_owners(&mut self) {
        let (owners, variant) = (rules::owners(self.policy), Variant::of(self.policy));
        for (switch, owners) in owners.iter().filter(|&(switch, _)| !self.policy.switches[switch].quarantined)
        {
            for (&prefix, host) in owners {
                let (key, action) = (
                    owner::Match::new(prefix),
                    host.map_or(owner::NOBODY, |host| owner::OwnedBy::new(host, prefix)),
                );
                let tables = owner::TABLES.into_iter().filter(|table| table.is_in(variant));
                self.entries[switch].extend(tables.map(|table| (table.key(&key), action.action())));
            }
        }
    }

    /// Lays each switch's rooms end to end.
    fn add_rooms(&mut self) -> Result<(), Collision> {
        let mut used = self.policy.switches.map(|_| 0);
        for wanted in rules::rooms(self.policy) {
            let (key, room) = (
                room::Match { host_ip: wanted.subject.key },
                room::RoomAt::new(self.policy, &wanted, used[wanted.switch]),
            );
            used[wanted.switch] = room.cells().end.try_into().unwrap_or(u32::MAX);
            room::TABLES
                .iter()
                .try_for_each(|table| self.add(wanted.switch, table.key(&key), room.action()))?;
        }
        Ok(())
    }

    fn add_limit(&mut self, Direction { from, to, .. }: &Direction, limit: Rate) -> Result<(), Collision> {
        let key = Table::Limit.key(&limit::Match { src_ip: from.key, dst_ip: to.key });
        self.add(from.at.switch, key, limit::MeterAt::new(limit).action())
    }

    fn add_clearance(
        &mut self,
        switch: SwitchId,
        tables: &[Table],
        port: Port,
        host_ip: Ipv4Addr,
        label: &Label,
    ) -> Result<(), Collision> {
        let key = clearance::Match { lattice: self.lattice, port, host_ip };
        tables.iter().try_for_each(|table| {
            self.add(switch, table.key(&key), clearance::Cleared::from(label.clone()).action())
        })
    }

    /// Pairs are added after switches, so a peer replaces a gateway that has the same address.
    fn add_neighbour(&mut self, asker: &Endpoint, &Neighbour { ip, mac, is_router }: &Neighbour) {
        let (port, src_ip) = (asker.at.port, asker.key);
        let (key, action) = match ip {
            IpAddr::V4(dst_ip) => {
                (Table::Arp.key(&arp::Match { port, src_ip, dst_ip }), arp::Answer { mac }.action())
            }
            IpAddr::V6(dst_ipv6) => (
                Table::Neighbour.key(&neighbour::Match { port, src_ip, dst_ipv6 }),
                neighbour::Advertise { mac, router: is_router }.action(),
            ),
        };
        self.entries[asker.at.switch].insert(key, action);
    }

    fn add_direction(&mut self, label: &Label, direction: &Direction) -> Result<(), Collision> {
        let (Direction { from, to, terms, neighbours, route }, lattice) = (direction, self.lattice);
        neighbours.iter().for_each(|neighbour| self.add_neighbour(from, neighbour));
        let rule_set = match self.rule_sets.get(terms) {
            Some(known) => known.clone(),
            None => {
                let new = Rc::new(RuleSet::new(self.policy, terms));
                self.rule_sets.entry(terms.clone()).or_insert(new).clone()
            }
        };
        self.add_rule_set(from.at.switch, false, &rule_set)?;
        let (Label { level, categories }, rules) = (label.clone(), rule_set.hash);
        let admit = Table::Admit.key(&admit::Match::between(from, to));
        let Some(hops) = route else {
            return self.add(
                from.at.switch,
                admit,
                admit::AskController { lattice, categories, rules }.action(),
            );
        };

        self.add_rule_set(to.at.switch, true, &rule_set)?;
        let route = self.add_route(hops)?;
        let (pair, waiver) = (PairHash::of(self.policy, from, to), self.add_waivers(label, route, hops)?);
        let key = deliver::Match {
            pair,
            src_ip: from.key,
            dst_ip: to.key,
            waiver,
            lattice,
            level,
            categories: categories.clone(),
        };
        self.add(
            to.at.switch,
            Table::Deliver.key(&key),
            deliver::ToHost { port: to.at.port, mac: to.mac, rules }.action(),
        )?;
        let links = (hops.0.len() - 1).try_into().unwrap_or(u16::MAX);
        let push = admit::PushLabel { lattice, level, categories, pair, waiver, route, links, rules };
        self.add(from.at.switch, admit, push.action())
    }

    fn add_rule_set(
        &mut self,
        switch: SwitchId,
        is_receiver: bool,
        rule_set: &Rc<RuleSet>,
    ) -> Result<(), Collision> {
        if !self.rule_sets_added.insert((switch, is_receiver, Rc::as_ptr(rule_set))) {
            return Ok(());
        }
        rule_set.entries(is_receiver).try_for_each(|(key, action)| self.add(switch, key, action))
    }

    /// Adds a route from its far end backwards, and returns its hash at the first hop.
    fn add_route(&mut self, hops: &Route) -> Result<RouteHash, Collision> {
        let mut links = hops.0.iter().rev().filter_map(|hop| Some((hop.switch, hop.link?)));
        links.try_fold(RouteHash::ARRIVED, |rest, (switch, link)| {
            if let Some(&route) = self.routes.get(&(switch, link, rest)) {
                return Ok(route);
            }
            let route = RouteHash::of(self.policy, switch, link, rest);
            let port = self.policy.links[link].from(switch)[0].port;
            self.add(
                switch,
                Table::Forward.key(&forward::Match { route }),
                forward::ToSwitch { port, route: rest }.action(),
            )?;
            self.routes.insert((switch, link, rest), route);
            Ok(route)
        })
    }

    fn add_waivers(
        &mut self,
        label: &Label,
        route: RouteHash,
        hops: &Route,
    ) -> Result<WaiverHash, Collision> {
        if !hops.0.iter().any(|hop| hop.waiver.here) {
            return Ok(WaiverHash::NONE);
        }
        let waiver = WaiverHash::of(self.lattice, label, route, hops);
        for hop in hops.0.iter().filter(|hop| hop.waiver != Waiver::default()) {
            let [in_port, out_port] =
                [hop.waiver.in_port, hop.waiver.out_port].map(|port| port.unwrap_or(Port(0)));
            let key = Table::Waiver.key(&waiver::Match { waiver, level: label.level });
            self.add(hop.switch, key, waiver::Waive { in_port, here: hop.waiver.here, out_port }.action())?;
        }
        Ok(waiver)
    }
}
