//! The addresses that p4-utils gives to hosts, by its `assignment_strategy`.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use super::{assigned, default_ip};
use crate::import::raw::{Addresses, Link, RawTopology};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Strategy {
    /// One subnet for all hosts.
    L2,
    /// A subnet for each switch.
    Mixed,
    /// A subnet for each host.
    L3,
}

impl Strategy {
    /// The addresses of the host with this number on the switch with this id, if both fit in an address.
    fn addresses(self, device_id: u64, number: u16) -> Option<Addresses> {
        let (ip, prefix_len, gateway) = match (self, device_id.to_be_bytes(), number.to_be_bytes()) {
            (Self::L2, _, [high, low]) => ([10, 0, high, low], 16, None),
            (Self::Mixed, [.., a, b], [0, n @ ..254]) => ([10, a, b, n], 24, Some([10, a, b, 254])),
            (Self::L3, [.., 0, id], [0, n]) => ([10, id, n, 2], 24, Some([10, id, n, 1])),
            _ => return None,
        };
        Some(assigned(ip, prefix_len, Some([0, 0, ip[0], ip[1], ip[2], ip[3]]), gateway))
    }
}

/// Host `hN` has the number N, and any other host the lowest that is free: in the network for `l2`, and
/// otherwise on its switch. The links must still be in the order of the file.
pub fn apply(name: Option<&str>, raw: &mut RawTopology) {
    let strategy = match name.map(str::to_lowercase).as_deref() {
        Some("l2") => Strategy::L2,
        Some("mixed") => Strategy::Mixed,
        Some("l3") => Strategy::L3,
        Some("manual") | None => return,
        Some(unknown) => return raw.notes.add("left out the unknown assignment strategy", unknown),
    };
    let pool = |switch: usize| (strategy != Strategy::L2).then_some(switch);
    let numbers: Vec<_> = raw.hosts.iter().map(|host| number_in(&host.name)).collect();
    let attached =
        raw.links.iter().filter_map(Link::host).map(|(host, switch)| (pool(switch), numbers[host]));
    let reserved: HashSet<_> = attached.chain(numbers.iter().map(|&number| (None, number))).collect();

    let (mut free, mut served) = (HashMap::new(), HashSet::new());
    for index in in_mininets_order(raw) {
        let link = &mut raw.links[index];
        let Some((host, switch)) = link.host() else { continue };
        let pool = pool(switch);
        let number = match numbers[host] {
            // A second link would repeat the address of the first, which p4-utils refuses.
            Some(number) => served.insert((pool, host)).then_some(number),
            None => free.entry(pool).or_insert(1..u16::MAX).find(|&n| !reserved.contains(&(pool, Some(n)))),
        };
        let numbered = raw.switches[switch].device_id.zip(number);
        if let Some(addresses) = numbered.and_then(|(id, number)| strategy.addresses(id, number)) {
            link.host_end().addresses = addresses;
            raw.notes.add_once("chose addresses as p4-utils does, for", &raw.hosts[host].name);
        }
    }
}

/// Gives each link of a host that still has no address the lowest free one in 10.0.0.0/8. The links must be
/// in the order of their ports.
pub fn fill_in(raw: &mut RawTopology) {
    let on_links = raw.links.iter().flat_map(|link| &link.ends).map(|end| &end.addresses);
    let given = on_links.chain(raw.hosts.iter().map(|host| &host.addresses));
    let taken: HashSet<_> = given.flat_map(|addresses| &addresses.ips).map(|net| net.addr()).collect();
    let mut free = (1..).map(default_ip).filter(|&ip| !taken.contains(&IpAddr::from(ip)));
    let mut attached = HashSet::new();
    for link in &mut raw.links {
        let Some((host, _)) = link.host() else { continue };
        let has_its_own = attached.insert(host) && !raw.hosts[host].addresses.ips.is_empty();
        let ips = &mut link.host_end().addresses.ips;
        if !has_its_own && ips.is_empty() {
            ips.extend(free.next().into_iter().flat_map(|ip| assigned(ip, 8, None, None).ips));
            raw.notes.add_once("chose addresses as p4-utils does, for", &raw.hosts[host].name);
        }
    }
}

/// The number of a host named `hN`. Python reads it, and allows single underscores between digits, so
/// `h1_2` has the number 12.
fn number_in(name: &str) -> Option<u16> {
    let groups: Vec<_> = name.strip_prefix('h')?.split('_').collect();
    groups.concat().parse().ok().filter(|_| !groups.contains(&""))
}

/// The indices of the links as Mininet lists them. It goes through the nodes in the order in which links
/// first name them, and lists each link under the end whose name is less.
fn in_mininets_order(raw: &RawTopology) -> Vec<usize> {
    let mut ranks = HashMap::new();
    for (rank, node) in raw.links.iter().flat_map(Link::nodes).enumerate() {
        ranks.entry(node).or_insert(rank);
    }
    let mut indices: Vec<_> = (0..raw.links.len()).collect();
    indices.sort_by_cached_key(|&index| {
        let [a, b] = raw.links[index].nodes();
        ranks[&std::cmp::min_by_key(a, b, |&node| raw.name(node))]
    });
    indices
}
