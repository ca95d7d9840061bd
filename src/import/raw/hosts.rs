//! Hosts as a policy has them: each on one port, with addresses that no other host has.

use std::collections::{HashMap, HashSet};
use std::mem::take;

use super::{Addresses, Node, RawTopology};
use crate::generate::{self, Topology};
use crate::import::ReadError;
use crate::policy::{Family, Mac, SwitchPort};

impl Addresses {
    /// Fills in from `defaults` whatever is missing.
    pub fn or(self, defaults: Self) -> Self {
        Self {
            ips: if self.ips.is_empty() { defaults.ips } else { self.ips },
            mac: self.mac.or(defaults.mac),
            gateways: if self.gateways.is_empty() { defaults.gateways } else { self.gateways },
        }
    }

    /// Leaves out what a policy would refuse, and notes that and whatever is missing.
    fn made_valid(self, mut note: impl FnMut(&'static str)) -> Self {
        let Self { mut ips, mac, mut gateways } = self;
        let mut own = HashSet::new();
        ips.retain(|net| own.insert(net.addr()));
        if gateways.extract_if(.., |gateway| own.contains(gateway)).count() > 0 {
            note("left out gateways that are the host itself, of");
        }
        // A host without any address will get one in IPv4.
        let has = |family| {
            own.iter().any(|&ip| Family::of(ip) == family) || (own.is_empty() && family == Family::V4)
        };
        if gateways.extract_if(.., |gateway| !has(Family::of(*gateway))).count() > 0 {
            note("left out gateways in a family that the host has no address in, of");
        }
        if ips.is_empty() {
            note("chose free addresses for");
        } else if mac.is_none() {
            note("found no MAC address, which must match the real host's, for");
        }
        Self { ips, mac, gateways }
    }
}

impl RawTopology {
    /// Adds a host of the same name for each link to a switch after a host's first, and moves the
    /// addresses of every such link to its host.
    pub(super) fn give_each_link_its_own_host(&mut self) -> Result<(), ReadError> {
        let (mut links, mut attached) = (take(&mut self.links), HashSet::new());
        for link in &mut links {
            let Some((mut host, _)) = link.host() else { continue };
            if !attached.insert(host) {
                self.add_host(&self.hosts[host].name.clone(), link.span.clone())?;
                host = self.hosts.len() - 1;
            }
            let (end, addresses) = (link.host_end(), &mut self.hosts[host].addresses);
            end.node = Node::Host(host);
            *addresses = take(&mut end.addresses).or(take(addresses));
        }
        self.links = links;
        Ok(())
    }

    /// `attachments` has the port of each host, or `None` for a host that is on no switch.
    pub(super) fn add_hosts(
        &mut self,
        topology: &mut Topology,
        attachments: &[Option<SwitchPort>],
    ) -> Result<(), ReadError> {
        let (mut owners, mut hosts_at) = (HashMap::new(), HashMap::new());
        attachments.iter().flatten().for_each(|at| *hosts_at.entry(at).or_insert(0) += 1);
        let mut macs: HashSet<_> = self.hosts.iter().filter_map(|host| host.addresses.mac).collect();
        let mut spare_macs = (1u32..).map(u32::to_be_bytes).map(|[a, b, c, d]| Mac([2, 2, a, b, c, d]));
        for (raw, at) in self.hosts.iter().zip(attachments) {
            let mut note = |what| self.notes.add(what, &raw.name);
            let Some(at) = at else {
                note("left out hosts that are on no switch");
                continue;
            };
            if hosts_at[at] > 1 {
                note("kept hosts that share a port, and so need equal labels");
            }
            let Addresses { ips, mac, gateways } = raw.addresses.clone().made_valid(&mut note);
            let mut host = generate::Host { ips, mac, gateways, ..generate::Host::new(&raw.name, *at) };
            // The default MACs of `2001:db8:1::5` and `2001:db8:2::5` would be the same.
            if mac.is_none() && host.effective_mac().is_some_and(|default| !macs.insert(default)) {
                host.mac = spare_macs.find(|&spare| macs.insert(spare));
            }
            let ips = host.ips.iter().map(|net| net.addr().to_string());
            for address in ips.chain(host.effective_mac().map(|mac| mac.to_string())) {
                if let Some(first) = owners.insert(address.clone(), &raw.name) {
                    let twice =
                        ReadError::new(raw.span.clone(), format!("the address `{address}` is used twice"));
                    return Err(twice.help(format!("`{first}` has it too")));
                }
            }
            topology.hosts.push(host);
        }
        Ok(())
    }
}
