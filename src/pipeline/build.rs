//! From a plan to the entries of every switch.

use std::collections::btree_map::Entry;
use std::net::Ipv4Addr;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::tables::{admit, arp, attachment, category, clearance, deliver, forward, identity, rules, waiver};
use super::{
    Action, ActionRecord, Entries, Key, LatticeName, PairName, RouteName, RulesName, Shape, SwitchName,
    Table, WaiverName,
};
use crate::plan::{Path, Plan};
use crate::policy::{
    Category, Host, HostId, IdVec, Label, LinkId, Mac, PairId, Peer, Policy, Port, SwitchId,
};

/// Two different things got the same 64-bit name.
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
        lattice: LatticeName::of(&policy.lattice, Shape::width_for(&policy.lattice)),
        entries: policy.switches.map(|_| Entries::new()),
        rules: FxHashMap::default(),
        rules_in_place: FxHashSet::default(),
        routes: FxHashMap::default(),
    };
    let categories = category::rows(builder.lattice, &policy.lattice.traffic);
    for switch in policy.switches.ids() {
        builder.switch(switch, &categories)?;
    }
    for (id, pair) in policy.pairs.iter() {
        let [first, second] = pair.hosts;
        let path = plan.pairs[id].path();
        if path.is_some() || (pair.on_demand && !policy.is_cut_off(first) && !policy.is_cut_off(second)) {
            builder.direction(id, first, second, path)?;
            builder.direction(id, second, first, path.map(Path::reversed).as_ref())?;
        }
    }
    for (_, host) in policy.hosts.iter().filter(|&(id, _)| !policy.is_cut_off(id)) {
        if let Some(gateway) = host.gateway {
            builder.resolve(host, gateway, Mac::of_gateway(gateway));
        }
    }
    Ok(builder.entries)
}

type Rules = (RulesName, Vec<(rules::Match, rules::Permit)>);

struct Builder<'a> {
    policy: &'a Policy,
    lattice: LatticeName,
    entries: IdVec<SwitchId, Entries>,
    // Most flows share their rules and the tails of their routes with earlier ones.
    rules: FxHashMap<Vec<rules::Grant>, Option<Rc<Rules>>>,
    rules_in_place: FxHashSet<(SwitchId, Table, *const Rules)>,
    routes: FxHashMap<(SwitchId, LinkId, RouteName), RouteName>,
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

    /// The entries that do not depend on flows.
    fn switch(
        &mut self,
        id: SwitchId,
        categories: &[(category::Match, category::FallsIn)],
    ) -> Result<(), Collision> {
        let (policy, switch) = (self.policy, &self.policy.switches[id]);
        self.add(
            id,
            identity::key(),
            identity::SendProbe { name: SwitchName::of(&switch.name), committed: true }.action(),
        )?;
        if switch.quarantined {
            return Ok(());
        }
        for table in [Table::SourceCategory, Table::DestinationCategory] {
            categories.iter().try_for_each(|(key, action)| self.add(id, table.key(key), action.action()))?;
        }
        self.clear(id, &[Table::OwnClearance], Port(0), Ipv4Addr::UNSPECIFIED, &switch.clearance)?;

        const BOTH_WAYS: &[Table] = &[Table::SourceClearance, Table::NextClearance];
        for (&port, &peer) in &switch.ports {
            let key = Table::Attachment.key(&attachment::Match { port });
            match peer {
                Peer::Host(host) if policy.is_cut_off(host) => {}
                Peer::Host(host) => {
                    let host = &policy.hosts[host];
                    self.add(id, key, attachment::Host { mac: host.mac, ip: host.ip }.action())?;
                    self.clear(id, BOTH_WAYS, port, host.ip, &host.label)?;
                }
                Peer::Link(link) => {
                    let neighbour = &policy.switches[policy.links[link].from(id)[1].switch];
                    // A link that is down keeps its attachment, so that probes can revive it.
                    if !neighbour.quarantined {
                        self.add(id, key, attachment::Link {}.action())?;
                    }
                    if policy.is_usable(link) {
                        self.clear(id, BOTH_WAYS, port, Ipv4Addr::UNSPECIFIED, &neighbour.clearance)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn clear(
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

    /// Lets a host that has `ARP` resolve an address. The first answer stands.
    fn resolve(&mut self, host: &Host, dst_ip: Ipv4Addr, mac: Mac) {
        if host.label.categories.contains(Category::ARP) {
            let key = Table::Arp.key(&arp::Match { port: host.at.port, src_ip: host.ip, dst_ip });
            self.entries[host.at.switch].entry(key).or_insert_with(|| arp::Answer { mac }.action());
        }
    }

    /// One direction of a pair, along `path`; without one, its packets go to the controller.
    fn direction(
        &mut self,
        pair: PairId,
        sender: HostId,
        receiver: HostId,
        path: Option<&Path>,
    ) -> Result<(), Collision> {
        let (policy, lattice) = (self.policy, self.lattice);
        let (from, to, pair) = (&policy.hosts[sender], &policy.hosts[receiver], &policy.pairs[pair]);
        let known = self.rules.entry(rules::grants(policy, pair, sender));
        let Some(rules) = known
            .or_insert_with_key(|grants| rules::rows(&policy.lattice.traffic, grants).map(Rc::new))
            .clone()
        else {
            return Ok(());
        };
        self.resolve(from, to.ip, to.mac);
        let admit = Table::Admit.key(&admit::Match::between(from, to));
        self.install(from.at.switch, Table::SendRules, &rules)?;
        let Some(path) = path else {
            let ask =
                admit::AskController { lattice, categories: pair.label.categories.clone(), rules: rules.0 };
            return self.add(from.at.switch, admit, ask.action());
        };

        self.install(to.at.switch, Table::ReceiveRules, &rules)?;
        let route = self.route(path)?;
        let waiver = self.waive(&pair.label, route, path)?;
        let (Label { level, categories }, rules) = (pair.label.clone(), rules.0);
        let pair = PairName::of(policy, sender, receiver);

        let key = deliver::Match {
            pair,
            src_ip: from.ip,
            dst_ip: to.ip,
            waiver,
            lattice,
            level,
            categories: categories.clone(),
        };
        self.add(
            to.at.switch,
            Table::Deliver.key(&key),
            deliver::HandOver { port: to.at.port, mac: to.mac, rules }.action(),
        )?;
        let links = path.links.len().try_into().unwrap_or(u16::MAX);
        let label = admit::PushLabel { lattice, level, categories, pair, waiver, route, links, rules };
        self.add(from.at.switch, admit, label.action())
    }

    fn install(&mut self, switch: SwitchId, table: Table, rules: &Rc<Rules>) -> Result<(), Collision> {
        if !self.rules_in_place.insert((switch, table, Rc::as_ptr(rules))) {
            return Ok(());
        }
        rules.1.iter().try_for_each(|(key, permit)| self.add(switch, table.key(key), permit.action()))
    }

    /// Installs a path from its far end backwards, and returns its name at the first hop.
    fn route(&mut self, path: &Path) -> Result<RouteName, Collision> {
        path.switches.iter().zip(&path.links).rev().try_fold(RouteName::ARRIVED, |rest, (&switch, &link)| {
            if let Some(&route) = self.routes.get(&(switch, link, rest)) {
                return Ok(route);
            }
            let route = RouteName::of(self.policy, switch, link, rest);
            let port = self.policy.links[link].from(switch)[0].port;
            self.add(
                switch,
                Table::Forward.key(&forward::Match { route }),
                forward::PassOn { port, route: rest }.action(),
            )?;
            self.routes.insert((switch, link, rest), route);
            Ok(route)
        })
    }

    /// Excuses each conflict of a path at the low switch and at its two neighbours.
    fn waive(&mut self, label: &Label, route: RouteName, path: &Path) -> Result<WaiverName, Collision> {
        let policy = self.policy;
        let is_low = |switch: SwitchId| policy.switches[switch].clearance.level < label.level;
        if !path.switches.iter().any(|&switch| is_low(switch)) {
            return Ok(WaiverName::NONE);
        }
        let waiver = WaiverName::of(policy, self.lattice, label, route, path);
        for (at, &switch) in path.switches.iter().enumerate() {
            let port_if_low = |link: Option<&LinkId>| {
                let ends = link.map(|&link| policy.links[link].from(switch));
                ends.filter(|[_, far]| is_low(far.switch)).map_or(Port(0), |[near, _]| near.port)
            };
            let (in_port, out_port) = (port_if_low(path.links[..at].last()), port_if_low(path.links.get(at)));
            if is_low(switch) || in_port != Port(0) || out_port != Port(0) {
                let key = Table::Waiver.key(&waiver::Match { waiver, level: label.level });
                self.add(switch, key, waiver::Waive { in_port, here: is_low(switch), out_port }.action())?;
            }
        }
        Ok(waiver)
    }
}
