//! Warnings about what is valid in a policy but probably a mistake.

use std::collections::HashSet;

use super::reader::Reader;
use super::value::Span;
use crate::policy::access::{Context, Denial, Packet};
use crate::policy::{BackChannel, Category, Flow, Policy, Protocol, Role};

/// Linux picks a client's port from 32768 up, and other systems from 49152.
const FIRST_CLIENT_PORT: u16 = 32768;

/// Well-known services whose server says nothing until it is asked.
const SERVICES: [(&str, Protocol, u16); 14] = [
    ("DNS", Protocol::UDP, 53),
    ("TFTP", Protocol::UDP, 69),
    ("Kerberos", Protocol::UDP, 88),
    ("NTP", Protocol::UDP, 123),
    ("SNMP", Protocol::UDP, 161),
    ("QUIC", Protocol::UDP, 443),
    ("RADIUS", Protocol::UDP, 1812),
    ("ping", Protocol::ICMP, 0x0800),
    ("SSH", Protocol::TCP, 22),
    ("DNS", Protocol::TCP, 53),
    ("HTTP", Protocol::TCP, 80),
    ("LDAP", Protocol::TCP, 389),
    ("HTTPS", Protocol::TCP, 443),
    ("SMB", Protocol::TCP, 445),
];

/// One of the [`SERVICES`], for which the policy defines a category.
pub struct Service {
    name: &'static str,
    protocol: Protocol,
    port: u16,
    category: Category,
}

pub fn services(policy: &Policy) -> Vec<Service> {
    let defined = |&(name, protocol, port): &_| {
        let category = policy.lattice.traffic.category(protocol, port)?;
        (!category.is_built_in()).then_some(Service { name, protocol, port, category })
    };
    SERVICES.iter().filter_map(defined).collect()
}

pub fn check(reader: &mut Reader, policy: &Policy) {
    super::lint_hosts::check(reader, policy);
    super::lint_demand::check(reader, policy);
    hosts_above_their_switches(reader, policy);
    for switch in
        policy.switches.values().filter(|switch| switch.ports.is_empty() && policy.switches.len() > 1)
    {
        reader
            .warning_on(switch.line, format!("switch `{}` is joined to nothing", switch.name))
            .help("give it a link or a host, or remove it");
    }
    if !policy.stateful {
        client_ports(reader, policy);
    }
}

fn hosts_above_their_switches(reader: &mut Reader, policy: &Policy) {
    let declassified = policy.flows.values().filter(|flow| policy.specs[flow.spec].declassify.is_some());
    let declassified: HashSet<_> = declassified.flat_map(|flow| [flow.subject, flow.object]).collect();
    for (id, host) in policy.hosts.iter() {
        let (switch, lattice) = (&policy.switches[host.at.switch], &policy.lattice);
        let lacking = host.label.categories.without(&switch.clearance.categories);
        let gap = if !lacking.is_empty() {
            format!("which lacks {}", lattice.list(&lacking))
        } else if switch.clearance.level < host.label.level && !declassified.contains(&id) {
            format!("which is only {}", lattice.level_name(switch.clearance.level))
        } else {
            continue;
        };
        reader
            .warning_on(
                host.line,
                format!("`{}` is above its own switch `{}`, {gap}", host.name, switch.name),
            )
            .help("no flow with this host's label has a compliant path: raise the switch, or move the host");
    }
}

/// Warns of a category that overlaps the clients' ephemeral ports. Without state, a
/// client that happens to pick such a port needs that category.
fn client_ports(reader: &mut Reader, policy: &Policy) {
    let mut seen = HashSet::new();
    let with_ports = policy
        .lattice
        .traffic
        .protocols()
        .filter(|(protocol, _)| matches!(*protocol, Protocol::TCP | Protocol::UDP));
    for band in with_ports.flat_map(|(_, bands)| bands).filter(|band| *band.ports.end() >= FIRST_CLIENT_PORT)
    {
        if let (name, Some(line)) = &policy.lattice.categories[usize::from(band.category.0)]
            && seen.insert(band.category)
        {
            reader
                .warning_on(*line, format!("category `{name}` overlaps the ports that clients send from, {FIRST_CLIENT_PORT} and up"))
                .help(format!("a connection fails whenever its client picks such a port and its flow lacks `{name}`; `stateful = true` ends that"));
        }
    }
}

/// Warns of a host that a flow spec selects, and for which the lattice refuses every pair.
pub fn left_out<'a>(
    reader: &mut Reader,
    policy: &Policy,
    span: &Span,
    permitted: impl Iterator<Item = &'a Flow>,
    refused: &[Flow],
) {
    if refused.is_empty() {
        return;
    }
    let served: HashSet<_> = permitted.flat_map(|flow| [flow.subject, flow.object]).collect();
    let unserved =
        |flow| [Flow::origin(flow), flow.recipient()].into_iter().find(|host| !served.contains(host));
    if let Some((host, refusal)) = refused.iter().find_map(|flow| unserved(flow).zip(policy.refusal(flow))) {
        let name = &policy.hosts[host].name;
        reader
            .warning(
                span.clone(),
                format!(
                    "the lattice refuses every pair of this flow with `{name}`: {}",
                    refusal.explain(policy)
                ),
            )
            .help("`mlsnet check --refused` lists all the refused pairs");
    }
}

/// Warns of a flow spec whose subject may use a service, but cannot send it a request.
pub fn unrequested_services<'a>(
    reader: &mut Reader,
    policy: &Policy,
    span: &Span,
    flows: impl Iterator<Item = &'a Flow>,
    services: &[Service],
    only: &[Category],
) {
    let is_one_way = |flow: &&Flow| {
        flow.role == Role::Provider && policy.specs[flow.spec].back_channel != BackChannel::Open
    };
    for flow in flows.filter(is_one_way) {
        // A TCP server may speak first, as a feed does. So a TCP port counts only if `only` names it.
        let counts =
            |service: &&Service| service.protocol != Protocol::TCP || only.contains(&service.category);
        for &Service { name: service, protocol, port, .. } in services.iter().filter(counts) {
            let request = Packet::plain(protocol, port, port).with_flags(false, true);
            if let Err(Denial::BackChannel(_)) =
                policy.permits_in(Context::OpenedBySender, flow.subject, flow.object, request)
            {
                let [subject, object] = [flow.subject, flow.object].map(|host| &policy.hosts[host].name);
                reader
                    .warning(span.clone(), format!("`{subject}` cannot send `{object}` a request, and {service} answers only requests"))
                    .help("leave its category out with `except`, or accept a write down with `back_channel = \"open\"`");
                return;
            }
        }
    }
}
