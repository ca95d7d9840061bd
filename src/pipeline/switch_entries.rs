//! The entries that depend on no pair's path: ports, clearances, categories, owners and partitions.

use super::editor::{Collision, Editor};
use super::pair_entries::neighbour_entry;
use super::tables::{attachment, block, category, clearance, dhcp, identity, owner, partition, station};
use super::{ActionRecord, SwitchHash, Table, Variant};
use crate::rules::{Endpoint, HostPort, HostUid, Label, LinkPort, Port, SwitchId, SwitchRules};

const BOTH_WAYS: &[Table] = &[Table::SourceClearance, Table::NextClearance];

impl Editor<'_> {
    pub fn switch(
        &mut self,
        rules: &SwitchRules,
        categories: &[(category::Match, category::FallsIn)],
    ) -> Result<(), Collision> {
        let id = rules.id;
        let identity = identity::SendProbe { name: SwitchHash::of(rules.name), committed: true };
        self.put(id, (identity::key(), identity.action()))?;
        let Some(own) = rules.clearance else { return Ok(()) };
        self.clearance(id, &[Table::OwnClearance], Port(0), None, own)?;

        for (key, action) in categories {
            self.put_in(id, &[Table::SourceCategory, Table::DestinationCategory], key, action)?;
            if key.protocol.is_icmp() {
                self.put_in(id, &[Table::IcmpCategory], key, action)?;
            }
        }
        for port in &rules.host_ports {
            self.hosts(id, port)?;
        }
        for link in &rules.links {
            self.put(
                id,
                Table::Attachment.entry(&attachment::Match { port: link.port }, &attachment::Link {}),
            )?;
            if link.is_open {
                self.open_link(id, link)?;
            }
        }
        for (asker, gateway) in &rules.gateways {
            self.replace(id, neighbour_entry(asker, gateway));
        }
        for &(Endpoint { at, uid, .. }, mac) in &rules.dhcp {
            self.put(id, Table::Dhcp.entry(&dhcp::Match { port: at.port, host: uid }, &dhcp::Serve { mac }))?;
        }
        for owner in &rules.owners {
            self.put_in(id, &owner::TABLES, &owner::Match::new(owner.prefix), &owner::OwnedBy::new(owner))?;
        }
        for (key, action) in partition::rows(&rules.partitions) {
            self.put_in(id, &partition::TABLES, &key, &action)?;
        }
        for (key, action) in block::rows(&rules.host_ports) {
            self.put_in(id, &block::TABLES, &key, &action)?;
        }
        Ok(())
    }

    /// The entries that let labelled packets cross a link, at one of its ends.
    pub fn open_link(&mut self, switch: SwitchId, link: &LinkPort) -> Result<(), Collision> {
        self.clearance(switch, BOTH_WAYS, link.port, None, link.clearance)
    }

    fn hosts(&mut self, switch: SwitchId, hosts: &HostPort) -> Result<(), Collision> {
        let port = hosts.port;
        let attached = attachment::Match { port };
        for endpoint @ &Endpoint { uid, vlan, mac, clearance, .. } in &hosts.endpoints {
            if hosts.is_shared {
                let station = station::Match { port, vlan, src_mac: mac };
                self.put(switch, Table::Attachment.entry(&attached, &attachment::Shared {}))?;
                self.put(switch, Table::Station.entry(&station, &station::Bind { uid }))?;
            } else {
                self.put(switch, Table::Attachment.entry(&attached, &attachment::Host { mac, vlan, uid }))?;
            }
            self.clearance(switch, BOTH_WAYS, port, Some(endpoint), clearance)?;
        }
        Ok(())
    }

    fn clearance(
        &mut self,
        switch: SwitchId,
        tables: &[Table],
        port: Port,
        host: Option<&Endpoint>,
        label: &Label,
    ) -> Result<(), Collision> {
        let vlan = host.and_then(|host| host.vlan);
        let host = host.map_or(HostUid::NONE, |host| host.uid);
        let key = clearance::Match { lattice: self.lattice, port, vlan, host };
        self.put_in(switch, tables, &key, &clearance::Cleared::from(label.clone()))
    }

    /// Puts one entry into each of these tables that the program has.
    fn put_in<A: ActionRecord>(
        &mut self,
        switch: SwitchId,
        tables: &[Table],
        key: &A::Match,
        action: &A,
    ) -> Result<(), Collision> {
        let variant = Variant::new(self.rules.scheme().stateful);
        let mut present = tables.iter().filter(|table| table.is_in(variant));
        present.try_for_each(|table| self.put(switch, table.entry(key, action)))
    }
}
