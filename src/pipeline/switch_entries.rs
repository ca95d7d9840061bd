//! The entries that depend on no pair's path: ports, clearances, categories, owners and rooms.

use std::net::Ipv4Addr;

use super::editor::{Collision, Editor};
use super::pair_entries::neighbour_entry;
use super::tables::{attachment, block, category, clearance, dhcp, identity, owner, room, station};
use super::{ActionRecord, SwitchHash, Table, Variant};
use crate::policy::{Label, LinkId, Port, SwitchId};
use crate::rules::{self, Endpoint, SwitchRules};

const BOTH_WAYS: &[Table] = &[Table::SourceClearance, Table::NextClearance];

impl Editor<'_> {
    pub fn switch(
        &mut self,
        rules: &SwitchRules,
        categories: &[(category::Match, category::SetCategory)],
    ) -> Result<(), Collision> {
        let (id, name) = (rules.id, SwitchHash::of(&self.policy.switches[rules.id].name));
        self.put(id, identity::key(), identity::SendProbe { name, committed: true }.action())?;
        let Some(own) = rules.clearance else { return Ok(()) };
        for table in [Table::SourceCategory, Table::DestinationCategory] {
            categories.iter().try_for_each(|(key, action)| self.put(id, table.key(key), action.action()))?;
        }
        for (key, action) in categories.iter().filter(|(key, _)| key.protocol.is_icmp()) {
            if self.policy.stateful {
                self.put(id, Table::IcmpCategory.key(key), action.action())?;
            }
        }
        self.clearance(id, &[Table::OwnClearance], Port(0), Ipv4Addr::UNSPECIFIED, own)?;

        let attached = |port| Table::Attachment.key(&attachment::Match { port });
        for &Endpoint { at, mac, key: ip, clearance, .. } in &rules.endpoints {
            if self.policy.hosts_at(at).len() == 1 {
                self.put(id, attached(at.port), attachment::Host { mac, ip }.action())?;
            } else {
                self.put(id, attached(at.port), attachment::Shared {}.action())?;
                let key = Table::Station.key(&station::Match { port: at.port, src_mac: mac });
                self.put(id, key, station::Bind { ip }.action())?;
            }
            self.clearance(id, BOTH_WAYS, at.port, ip, clearance)?;
        }
        for link in &rules.links {
            self.put(id, attached(link.port), attachment::Link {}.action())?;
            if let Some(clearance) = link.clearance {
                self.clearance(id, BOTH_WAYS, link.port, Ipv4Addr::UNSPECIFIED, clearance)?;
            }
        }
        for (key, action) in rules.gateways.iter().map(|(asker, gateway)| neighbour_entry(asker, gateway)) {
            self.replace(id, key, action);
        }
        for (host_ip, block) in rules.fragment_blocks(self.policy) {
            self.put(
                id,
                Table::FragmentBlock.key(&block::Match { host_ip }),
                block::BlockAt { block }.action(),
            )?;
        }
        rules.dhcp.iter().try_for_each(|&(Endpoint { at, key, .. }, mac)| {
            self.put(
                id,
                Table::Dhcp.key(&dhcp::Match { port: at.port, src_ip: key }),
                dhcp::Serve { mac }.action(),
            )
        })
    }

    pub fn owners(&mut self) {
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
    pub fn rooms(&mut self) -> Result<(), Collision> {
        let mut used = self.policy.switches.map(|_| 0);
        for wanted in rules::rooms(self.policy) {
            let (key, room) = (
                room::Match { host_ip: wanted.subject.key },
                room::RoomAt::new(self.policy, &wanted, used[wanted.switch]),
            );
            used[wanted.switch] = room.cells().end.try_into().unwrap_or(u32::MAX);
            room::TABLES
                .iter()
                .try_for_each(|table| self.put(wanted.switch, table.key(&key), room.action()))?;
        }
        Ok(())
    }

    fn clearance(
        &mut self,
        switch: SwitchId,
        tables: &[Table],
        port: Port,
        host_ip: Ipv4Addr,
        label: &Label,
    ) -> Result<(), Collision> {
        let key = clearance::Match { lattice: self.lattice, port, host_ip };
        tables.iter().try_for_each(|table| {
            self.put(switch, table.key(&key), clearance::Cleared::from(label.clone()).action())
        })
    }

    /// The entries that let labelled packets cross a link, at both of its ends.
    pub fn link(&mut self, link: LinkId) -> Result<(), Collision> {
        let (policy, [a, b]) = (self.policy, self.policy.links[link].ends);
        [(a, b), (b, a)].into_iter().try_for_each(|(near, far)| {
            self.clearance(
                near.switch,
                BOTH_WAYS,
                near.port,
                Ipv4Addr::UNSPECIFIED,
                &policy.switches[far.switch].clearance,
            )
        })
    }
}
