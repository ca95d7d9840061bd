//! A host's `ip`, `mac`, `gateway`, `prefixes`, `dhcp`, `dns` and `mtu`.

use ipnet::IpNet;

use super::attributes::{dns, mtu};
use super::claims::Claims;
use super::reader::{Fields, Reader};
use super::value::{Span, Value};
use crate::policy::limits::MAX_ADDRESSES;
use crate::policy::{Address, Family, Host, HostUid, Mac, Owners, Policy, Prefix, Vlan};

/// The addresses and prefixes that the hosts read so far have taken.
pub struct Addresses {
    prefixes: Claims<IpNet>,
    macs: Claims<(Option<Vlan>, Mac)>,
    count: usize,
}

pub fn address(reader: &mut Reader, value: &Value, whose: &str) -> Option<IpNet> {
    let is_ipv6 = value.as_str().is_some_and(|text| text.contains(':'));
    let family = if is_ipv6 { Family::V6 } else { Family::V4 };
    reader.parsed(value, &format!("{whose} {family} address")).map(|Address(net)| net)
}

impl Addresses {
    pub fn new() -> Self {
        Self { prefixes: Claims::new(), macs: Claims::new(), count: 0 }
    }

    pub fn read(&mut self, reader: &mut Reader, fields: &Fields, host: &mut Host) {
        for value in fields.items("ip").chain(fields.items("prefixes")) {
            self.count += 1;
            if self.count == MAX_ADDRESSES + 1 {
                reader.error(
                    value.span(),
                    format!("the addresses and prefixes are more than the limit of {MAX_ADDRESSES}"),
                );
            }
            if self.count > MAX_ADDRESSES {
                return;
            }
        }
        let errors = reader.errors();
        let default_mac = self.own_addresses(reader, fields, host);
        // A wrong address would make every check against the addresses fail too.
        let is_whole = reader.errors() == errors;
        let written = fields
            .get("mac")
            .and_then(|value| Some((reader.parsed(value, "a host's MAC address")?, value.span())));
        if let Some((mac, span)) = written.or(default_mac.filter(|_| is_whole)) {
            host.mac = mac;
            let advice = if fields.get("mac").is_some() { "" } else { ", the default for this address," };
            let advice = if host.ipv4().is_some() { "" } else { advice };
            self.macs.claim(reader, (host.vlan, mac), span, || format!("the MAC address `{mac}`{advice}"));
        }
        for value in fields.items("prefixes") {
            if let Some(Prefix(prefix)) = reader.parsed(&value, "a prefix") {
                self.prefixes.claim(reader, prefix, value.span(), || format!("the prefix `{prefix}`"));
                host.prefixes.push(prefix);
            }
        }
        for value in fields.items("gateway") {
            gateway(reader, &value, host, is_whole);
        }
        host.dhcp = fields.flag(reader, "dhcp");
        if let Some(value) = fields.get("dhcp").filter(|_| is_whole && host.dhcp && host.ipv4().is_none()) {
            reader
                .error(value.span(), format!("`{}` has no IPv4 address for DHCP to give it", host.name))
                .help("add one to its `ip`");
        }
        host.dns = dns(reader, fields);
        host.mtu = mtu(reader, fields).unwrap_or(host.mtu);
        let has_ipv6 = host.claims().any(|claim| claim.addr().is_ipv6());
        if let Some(value) = fields.get("mtu").filter(|_| has_ipv6 && host.mtu < Host::LEAST_MTU_FOR_IPV6) {
            let least = Host::LEAST_MTU_FOR_IPV6;
            reader.error(
                value.span(),
                format!("`{}` has IPv6, which needs an MTU of at least {least}", host.name),
            );
        }
    }

    /// Reads `ip`, and returns the default MAC with the address that it is made from.
    fn own_addresses(
        &mut self,
        reader: &mut Reader,
        fields: &Fields,
        host: &mut Host,
    ) -> Option<(Mac, Span)> {
        let list = fields.require(reader, "ip")?;
        if list.is_empty_list() {
            return reader.expected(list, "at least one address");
        }
        let mut found = Vec::new();
        for value in list.items() {
            let Some(net) = address(reader, &value, "a host's") else { continue };
            let ip = net.addr();
            self.prefixes.claim(reader, ip.into(), value.span(), || format!("the address `{ip}`"));
            host.addresses.push(net);
            found.push((ip, value.span()));
        }
        found.into_iter().min_by_key(|&(ip, _)| Family::of(ip)).map(|(ip, span)| (Mac::of_host(ip), span))
    }
}

fn gateway(reader: &mut Reader, value: &Value, host: &mut Host, has_its_addresses: bool) {
    let Some(ip) = address(reader, value, "a gateway's").map(|net| net.addr()) else { return };
    let (name, family) = (&host.name, Family::of(ip));
    let problem = if host.has_ip(ip) {
        format!("`{name}` cannot be its own gateway")
    } else if host.gateway(family).is_some() {
        format!("`{name}` has two {family} gateways")
    } else if has_its_addresses && host.claims().all(|claim| Family::of(claim.addr()) != family) {
        format!("`{name}` has an {family} gateway, but no {family} address")
    } else {
        return host.gateways.push(ip);
    };
    reader.error(value.span(), problem);
}

/// Works out what depends on all the hosts together: the owner of each address, and each host's id.
pub fn index(reader: &mut Reader, policy: &mut Policy) {
    let (hosts, index) = (&mut policy.hosts, &mut policy.index);
    index.owners = Owners::reserved();
    for (id, host) in hosts.iter() {
        host.claims().for_each(|claim| index.owners.insert(claim, Some(id)));
    }
    for (id, host) in hosts.ids().zip(hosts.values_mut()) {
        host.behind =
            host.prefixes.iter().filter_map(|&prefix| index.owners.address_in(prefix, id)).collect();
        host.uid = HostUid::new(host.ipv4().map_or(host.ip(), |net| net.addr().into()), host.vlan);
        // Two hosts with one address have been reported already.
        if index.uids.insert(host.uid, id).is_some() && reader.errors() == 0 {
            reader.error_on(
                host.line,
                "this host's address has the same hash as another's: change it or its `vlan`",
            );
        }
    }
    let has_ipv6 = hosts.values().flat_map(Host::claims).any(|claim| claim.addr().is_ipv6());
    if !has_ipv6 {
        policy.lattice.traffic.leave_out_plain_icmpv6();
    }
    policy.index.has_only_plain_hosts = !policy.families().contains(&Family::V6)
        && policy.index.ports.values().all(|hosts| hosts.len() <= 1)
        && policy.hosts.values().all(Host::is_plain);
}
