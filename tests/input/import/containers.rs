//! containerlab and Kathará.

use std::path::Path;

use mlsnet::unstable::files::Text;
use mlsnet::unstable::import::{Imported, Options};

use super::{assert_notes, hosts, hosts_of, links, links_of, switches};
use crate::{CONTAINERLAB, KATHARA, valid, with};

#[test]
fn containerlab_nodes_are_switches_by_their_inherited_kind_or_their_image() {
    assert_eq!(switches(CONTAINERLAB), ["leaf1", "leaf2", "router"]);
    assert_eq!(links(CONTAINERLAB), ["leaf1:49 - router:1", "leaf2:49 - router:2"]);
    let notes = [
        "made switches of the nodes of these kinds: `nokia_srlinux`",
        "made switches of containers that seem to route between their links: `router`",
        "left out links that lead out of the network: `router - outside`",
    ];
    assert_notes(CONTAINERLAB, &notes);
}

#[test]
fn containerlab_hosts_have_the_addresses_of_their_links_and_commands() {
    let expected = [
        "desk leaf1:1 192.0.2.2/25 02:00:c0:00:02:02 via 192.0.2.1",
        "store leaf1:2 198.51.100.1/24 02:00:c6:33:64:01",
        "store_2 leaf2:2 203.0.113.1/24,2001:db8::7/64 02:00:00:00:00:07",
    ];
    assert_eq!(hosts(CONTAINERLAB), expected);
    assert_notes(
        CONTAINERLAB,
        &["found no MAC address, which must match the real host's, for: `desk`, `store`"],
    );
}

#[test]
fn a_plain_container_is_a_switch_if_it_forwards_or_joins_other_plain_containers() {
    let chain = "topology:\n  nodes: {a: , b: , c: }\n  links:\n  - endpoints: [a:eth1, b:eth1]\n  - endpoints: [b:eth2, c:eth1]";
    assert_eq!(switches(chain), ["b"]);
    for setting in ["sysctls: {net.ipv4.ip_forward: 1}", "exec: [sysctl -w net.ipv4.ip_forward=1]"] {
        let text = with(CONTAINERLAB, "    store:\n", &format!("    store:\n      {setting}\n"));
        assert_eq!(switches(&text), ["leaf1", "leaf2", "router", "store"]);
    }
}

#[test]
fn interface_names_that_clash_as_numbers_get_chosen_ports() {
    let text = with(CONTAINERLAB, "leaf1:e1-49", "leaf1:e2-1");
    assert_eq!(links(&text)[0], "leaf1:1 - router:1");
    let note = "chose ports, which must match the real cabling, for: `leaf1 - router`, `desk - leaf1`, `leaf1 - store`";
    assert_notes(&text, &[note]);
}

#[test]
fn addresses_are_found_however_the_commands_spell_them() {
    let desk = |script: &str| {
        let text = with(CONTAINERLAB, "ip addr add 192.0.2.2/25 dev eth1", script);
        hosts(&with(&text, "- ip route add 198.51.100.0/24 via 192.0.2.1", "")).remove(0)
    };
    for script in [
        "ip a a 192.0.2.2/24 dev eth1; ip r a default via 192.0.2.1",
        "bash -c 'ip -4 address add dev eth1 192.0.2.2/24 && ip route replace 0.0.0.0/0 via 192.0.2.1'",
        "/sbin/ifconfig eth1 192.0.2.2 up; route add -net 10.0.0.0/8 gw 192.0.2.9; route add default gw 192.0.2.1",
        "ifconfig eth1 192.0.2.2/24; ip route add default via 192.0.2.1; echo ip a a 192.0.2.3/24 dev eth1",
        "ip a a 192.0.2.2/24 dev eth1; ip a a 10.9.9.9/8 dev lo; ip r a 10/8 via 192.0.2.1; ip a del 1.1.1.1 dev eth1",
    ] {
        assert_eq!(desk(script), "desk leaf1:1 192.0.2.2/24 02:00:c0:00:02:02 via 192.0.2.1", "{script}");
    }
    assert!(desk("ip link set eth1 address 02:00:00:00:00:aa").ends_with("02:00:00:00:00:aa"));
}

#[test]
fn a_kathara_interface_is_the_port_after_its_number() {
    assert_eq!(links(KATHARA), ["s1:2 - r1:1"]);
    assert_eq!(
        hosts(KATHARA),
        [
            "pc1 s1:1 10.0.0.1/8 02:00:00:00:00:01",
            "server r1:2 198.51.100.2/25 02:00:c6:33:64:02",
            "wireshark s1:1 10.0.0.2/8 02:00:0a:00:00:02"
        ]
    );
    assert_notes(KATHARA, &["left out links that lead out of the network: `r1 - outside`"]);
}

#[test]
fn kathara_startup_files_give_addresses_and_the_ports_of_bmv2() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/input/fixtures/kathara");
    let options = Options { folder: Some(&folder), ..Options::default() };
    let policy =
        valid(&Imported::new(&Text::new("lab.conf", KATHARA), options).unwrap().topology.to_string());
    assert_eq!(hosts_of(&policy)[0], "pc1 s1:7 192.0.2.2/24 02:00:00:00:00:01 via 192.0.2.1");
    assert_eq!(links_of(&policy), ["s1:3 - r1:1"]);
}

#[test]
fn a_collision_domain_of_several_switches_gets_a_switch_of_its_own() {
    let text = format!("{KATHARA}pc2[0]=B");
    assert_eq!(links(&text), ["s1:2 - B:1", "r1:1 - B:2"]);
    assert!(hosts(&text)[1].starts_with("pc2 B:3 "));
    assert_notes(&text, &["added a switch, which the lab does not have, to join the members of: `B`"]);
}

#[test]
fn the_hosts_of_a_collision_domain_share_its_switchs_port() {
    let setup = |host, ip| {
        format!("{host}[0]=D\n{host}[exec]='ip a add {ip}/64 dev eth0; ip a add fe80::5/64 dev eth0'\n")
    };
    let text = format!("{KATHARA}{}{}", setup("a", "2001:db8:1::5"), setup("b", "2001:db8:2::5"));
    // The second cannot have the default MAC, which is made from the end of the address.
    let expected = ["a r1:3 2001:db8:1::5/64 02:00:00:00:00:05", "b r1:3 2001:db8:2::5/64 02:02:00:00:00:01"];
    assert_eq!(hosts(&text)[..2], expected);
}
