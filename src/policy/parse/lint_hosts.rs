//! Warnings about the addresses of hosts, their gateways, and the ports that they share.

use std::net::IpAddr;

use ipnet::IpNet;

use super::reader::Reader;
use super::value::Span;
use crate::policy::{Family, Flow, Host, HostId, Policy};

pub fn check(reader: &mut Reader, policy: &Policy) {
    for (id, host) in policy.hosts.iter() {
        reserved_addresses(reader, host);
        host.gateways.iter().for_each(|&ip| gateway(reader, policy, id, ip));
        if host.quarantined
            && let Some(other) = policy.hosts_on(host.at, host.vlan).find(|&other| !policy.is_cut_off(other))
        {
            let other = &policy.hosts[other].name;
            reader
                .warning_on(
                    host.line,
                    format!("`{}` is in quarantine, but can still send as `{other}`", host.name),
                )
                .help("the two share a port and a VLAN: quarantine both");
        }
        if host.dhcp && !host.has_arp() {
            reader
                .warning_on(host.line, format!("`{}` uses DHCP, but lacks the category `ARP`", host.name))
                .help("it gets its lease, and then cannot resolve any address");
        }
    }
}

fn reserved_addresses(reader: &mut Reader, host: &Host) {
    // A /31 or /32 has no network or broadcast address (RFC 3021), and IPv6 has no broadcast.
    for net in host.addresses.iter().filter(|net| net.addr().is_ipv4() && net.prefix_len() <= 30) {
        for (what, ip) in [("address", Some(net.addr())), ("gateway", host.gateway(Family::V4))] {
            let reserved = [("network", net.network()), ("broadcast", net.broadcast())];
            if let Some((kind, ip)) = reserved.into_iter().find(|&(_, reserved)| Some(reserved) == ip) {
                let (name, subnet) = (&host.name, net.trunc());
                reader
                    .warning_on(
                        host.line,
                        format!("the {what} of `{name}`, {ip}, is the {kind} address of {subnet}"),
                    )
                    .help("pick another address, or a shorter prefix");
            }
        }
    }
}

fn gateway(reader: &mut Reader, policy: &Policy, id: HostId, ip: IpAddr) {
    let Host { name, addresses, line, .. } = &policy.hosts[id];
    let mut subnets = addresses.iter().filter(|net| Family::of(net.addr()) == Family::of(ip));
    // A prefix of full length leaves no room for a gateway, so whoever writes one knows that it is off the subnet.
    let reaches = |net: &IpNet| net.contains(&ip) || net.prefix_len() == net.max_prefix_len();
    let is_link_local = matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local());
    if !is_link_local
        && !subnets.clone().any(reaches)
        && let Some(subnet) = subnets.next().map(IpNet::trunc)
    {
        reader
            .warning_on(*line, format!("the gateway of `{name}`, {ip}, is outside its subnet {subnet}"))
            .help("a host can use such a gateway only with an `onlink` route");
    }
    let is_own = |&router: &HostId| policy.hosts[router].has_ip(ip);
    if let Some(router) =
        policy.host_with(ip).filter(is_own).filter(|&router| policy.pair_of(id, router).is_none())
    {
        let router = &policy.hosts[router].name;
        reader
            .warning_on(*line, format!("the gateway of `{name}`, {ip}, is the host `{router}`, and no flow joins the two"))
            .help(format!("`{name}` reaches nothing behind `{router}`: add a flow, or give it a gateway that is no host's address"));
    }
}

/// Warns of a flow between two hosts that cannot address each other.
pub fn families<'a>(
    reader: &mut Reader,
    policy: &Policy,
    span: &Span,
    flows: impl Iterator<Item = &'a Flow>,
) {
    let mut hosts = flows.map(|flow| [flow.subject, flow.object].map(|host| &policy.hosts[host]));
    if let Some([subject, object]) =
        hosts.find(|[subject, object]| subject.families_with(object).next().is_none())
    {
        let [ours, theirs] = [subject, object].map(|host| Family::of(host.ip()));
        reader
            .warning(
                span.clone(),
                format!("`{}` and `{}` have no address family in common", subject.name, object.name),
            )
            .help(format!(
                "the flow carries nothing between them, since one has only {ours} and the other only {theirs}"
            ));
    }
}
