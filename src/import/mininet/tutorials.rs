//! The `topology.json` of p4lang/tutorials.

use std::mem::take;

use super::assigned;
use super::reader::{Reader, nodes};
use crate::import::ReadError;
use crate::import::json::Json;
use crate::import::raw::RawTopology;

pub fn read(body: Json) -> Result<RawTopology, ReadError> {
    let mut reader = Reader::default();
    for (name, options) in nodes(body, "switches")? {
        reader.switch(name)?;
        options.ignore_besides(&[], &mut reader.raw.notes);
    }
    for (name, options) in nodes(body, "hosts")? {
        reader.host(name, options)?;
    }
    body.ignore_besides(&["switches", "hosts", "links", "default"], &mut reader.raw.notes);
    reader.links(body)?;
    assign(&mut reader.raw);
    Ok(reader.raw)
}

/// Older tutorials number the ports of host links first and switch links second, each in alphabetical
/// order. They give host `hN` on switch `sM` the address 10.0.M.N.
fn assign(raw: &mut RawTopology) {
    raw.sort_links_by(|raw, link| {
        let [a, b] = link.nodes().map(|node| raw.name(node));
        (link.host().is_none(), format!("{}{}", a.min(b), a.max(b)))
    });
    for (host, switch) in raw.links.iter().filter_map(|link| link.host()) {
        let (switch, host) = (number(&raw.switches[switch].name), &mut raw.hosts[host]);
        if let ([], Some(switch), Some(number @ 1..=253)) =
            (&host.addresses.ips[..], switch, number(&host.name))
        {
            let mac = [0, 0, 0, 0, switch, number];
            let defaults = assigned([10, 0, switch, number], 24, Some(mac), Some([10, 0, number, 254]));
            host.addresses = take(&mut host.addresses).or(defaults);
            raw.notes.add("chose addresses as the tutorials do, for", &host.name);
        }
    }
}

/// The number in a name, such as 12 for `h12`.
fn number(name: &str) -> Option<u8> {
    name.get(1..)?.parse().ok()
}
