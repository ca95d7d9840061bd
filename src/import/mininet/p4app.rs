//! The `p4app.json` of p4lang/p4app, which has nothing but its name in common with that of p4-utils.
//! It lists targets, each for one backend. Two of the backends start a network.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::reader::{link_items, nodes};
use super::{assigned, default_ip, tutorials};
use crate::import::json::Json;
use crate::import::raw::{Link, Node, RawTopology};
use crate::import::{Format, ReadError};
use crate::policy::natural_order;

/// Reads the default target if it starts a network, and otherwise the first that does.
pub fn read(top: Json, targets: Json) -> Result<(Format, RawTopology), ReadError> {
    let mut networks = Vec::new();
    for (name, target) in targets.members() {
        let name = name.name()?;
        let backend = target.text_of("use").unwrap_or_else(|| name.clone());
        if backend == "mininet" || backend == "multiswitch" {
            networks.push((name, backend, target));
        }
    }
    let default = top.text_of("default-target");
    networks.sort_by_key(|(name, ..)| Some(name) != default.as_ref());
    let [(_, backend, target), others @ ..] = &networks[..] else {
        let help = "only the `mininet` and `multiswitch` backends have a topology";
        return Err(targets.error("no target of this p4app starts a network").help(help));
    };
    let (format, mut raw) = match backend.as_str() {
        "mininet" => (Format::P4App, single_switch(*target)?),
        _ if is_of_the_tutorials(*target)? => (Format::Tutorials, tutorials::read(*target)?),
        _ => (Format::P4App, multiswitch(*target)?),
    };
    others.iter().for_each(|(name, ..)| raw.notes.add("left out the other targets", name));
    Ok((format, raw))
}

/// The first tutorials used this file too, with a runner of their own that numbers hosts differently.
/// Only they list the hosts by name alone, or give a switch `entries`.
fn is_of_the_tutorials(target: Json) -> Result<bool, ReadError> {
    let has_entries = nodes(target, "switches")?.iter().any(|(_, options)| options.get("entries").is_some());
    Ok(has_entries || target.get("hosts").is_some_and(|hosts| !hosts.is_object()))
}

/// One switch with `num-hosts` hosts, each in a subnet of its own.
fn single_switch(target: Json) -> Result<RawTopology, ReadError> {
    let count = target.get("num-hosts").map_or(Ok(2), |value| {
        let count = value.text().and_then(|text| text.parse::<u8>().ok());
        count.ok_or_else(|| value.expected("a number of hosts below 256"))
    })?;
    let mut raw = RawTopology::default();
    target.ignore_besides(&["use", "num-hosts"], &mut raw.notes);
    let switch = raw.add_switch("s1", target.span())?;
    for n in 0..count {
        let name = format!("h{}", n + 1);
        let mut link = Link::new([raw.add_host(&name, target.span())?, switch], target.span());
        link.host_end().addresses =
            assigned([10, 0, n, 10], 24, Some([0, 4, 0, 0, 0, n]), Some([10, 0, n, 1]));
        raw.links.push(link);
        raw.notes.add("chose addresses as p4app does, for", name);
    }
    Ok(raw)
}

/// The nodes are those that the links name. A link's third item is a delay.
fn multiswitch(target: Json) -> Result<RawTopology, ReadError> {
    let mut raw = RawTopology::default();
    target.ignore_besides(&["use", "links", "hosts", "switches", "auto-control-plane"], &mut raw.notes);
    if let Some(module) = target.text_of("topo_module") {
        raw.notes.add("did not run the module, which may change the network", module);
    }
    let mut declared = |section| -> Result<HashSet<_>, ReadError> {
        let nodes = nodes(target, section)?;
        nodes.iter().for_each(|(_, options)| options.ignore_besides(&[], &mut raw.notes));
        nodes.iter().map(|(name, _)| name.name()).collect()
    };
    let (hosts, switches) = (declared("hosts")?, declared("switches")?);

    let (mut links, mut mentions) = (Vec::new(), BTreeMap::new());
    for link in target.list("links")? {
        let ([a, b], rest) = link_items(link)?;
        if !rest.is_empty() {
            raw.notes.ignore("latency");
        }
        let names = [a.name()?, b.name()?];
        mentions.extend(names.clone().into_iter().zip([a, b]));
        links.push((names, link.span()));
    }
    // The nodes are added in alphabetical order, which decides the hosts' numbers and ports.
    let mut nodes = HashMap::new();
    for (name, mention) in &mentions {
        let node = match (hosts.contains(name), switches.contains(name), name.chars().next()) {
            (true, _, _) | (_, false, Some('h')) => raw.add_host(name, mention.span())?,
            (_, true, _) | (_, _, Some('s')) => raw.add_switch(name, mention.span())?,
            _ => {
                let help = "list it under `hosts` or `switches`, or start its name with `h` or `s`";
                return Err(mention.error(format!("`{name}` is no host or switch")).help(help));
            }
        };
        nodes.insert(name, node);
    }
    raw.links.extend(links.iter().map(|([a, b], span)| Link::new([nodes[a], nodes[b]], span.clone())));
    raw.sort_links_by(|_, link| link.host().map_or(usize::MAX, |(host, _)| host));
    assign(&mut raw, target.is_set("auto-control-plane") || target.get("controller_module").is_some());
    Ok(raw)
}

/// p4app's controller gives the Kth link of the Nth host the address 10.0.N.(100 + K), and routes all its
/// packets through 10.0.N.K. Without the controller, a host keeps the address that Mininet gave it.
fn assign(raw: &mut RawTopology, has_controller: bool) {
    let mut in_order: Vec<_> = (0..raw.hosts.len()).map(Node::Host).collect();
    in_order.sort_by(|&a, &b| natural_order(raw.name(a), raw.name(b)));
    let mininet_numbers: HashMap<_, _> = in_order.into_iter().zip(1..).collect();
    let mut links_of = vec![0; raw.hosts.len()];
    for link in &mut raw.links {
        let Some((host, _)) = link.host() else { continue };
        links_of[host] += 1;
        let (Ok(n), Ok(k @ ..100)) = (u8::try_from(host + 1), u8::try_from(links_of[host])) else { continue };
        let (end, mac) = (link.host_end(), Some([0, 4, 0, 0, n, k]));
        end.addresses = if has_controller {
            assigned([10, 0, n, 100 + k], 24, mac, Some([10, 0, n, k]))
        } else {
            assigned(default_ip(mininet_numbers[&end.node]), 8, mac, None)
        };
        if k == 1 {
            raw.notes.add("chose addresses as p4app does, for", &raw.hosts[host].name);
        } else if !has_controller {
            // Mininet configures only the first interface.
            end.addresses.ips.clear();
        }
    }
}
