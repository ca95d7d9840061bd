//! p4-utils and p4lang/p4app. The expected numbers are those that the tools' own code assigns.

use mlsnet::unstable::import::Format;

use super::{assert_notes, hosts, links, policy};
use crate::{CPU_PORT, P4_UTILS, P4_UTILS_SAVED, P4APP, imported, with};

fn servers(text: &str) -> Vec<String> {
    let policy = policy(text);
    policy.switches.values().map(|it| format!("{} {} {}", it.name, it.grpc, it.device_id)).collect()
}

#[test]
fn the_link_to_the_cpu_bridge_takes_a_port_by_its_name() {
    assert_eq!(links(CPU_PORT), ["s1:3 - tor1:1"]);
    assert_notes(CPU_PORT, &["left out links that lead out of the network: `s1 - sw-cpu`"]);
    assert_eq!(links(&CPU_PORT.replace("tor1", "s2")), ["s1:2 - s2:1"]);
    assert_eq!(links(&with(CPU_PORT, "true", "false")), ["s1:2 - tor1:1"]);
}

#[test]
fn hosts_not_named_by_number_get_the_lowest_free_numbers() {
    let addresses = |strategy: &str| {
        let text = format!(
            r#"{{"topology": {{"assignment_strategy": "{strategy}", "switches": {{"s1": {{}}, "s2": {{}}}},
            "hosts": {{"web": {{}}, "db1": {{}}, "h1": {{}}, "h1_2": {{}}, "app": {{}}}},
            "links": [["db1", "s1"], ["web", "s1"], ["app", "s2"], ["h1", "s1"], ["h1_2", "s2"]]}}}}"#
        );
        hosts(&text).iter().map(|host| host.split(' ').nth(2).unwrap().to_owned()).collect::<Vec<_>>()
    };
    // In the order `app`, `db1`, `h1`, `h1_2`, `web`.
    assert_eq!(addresses("l2"), ["10.0.0.4/16", "10.0.0.2/16", "10.0.0.1/16", "10.0.0.12/16", "10.0.0.3/16"]);
    assert_eq!(
        addresses("mixed"),
        ["10.0.2.1/24", "10.0.1.2/24", "10.0.1.1/24", "10.0.2.12/24", "10.0.1.3/24"]
    );
    assert_eq!(addresses("l3"), ["10.2.1.2/24", "10.1.2.2/24", "10.1.1.2/24", "10.2.12.2/24", "10.1.3.2/24"]);
    assert_eq!(addresses("manual"), ["10.0.0.1/8", "10.0.0.2/8", "10.0.0.3/8", "10.0.0.4/8", "10.0.0.5/8"]);
}

#[test]
fn switches_get_the_grpc_ports_and_device_ids_of_p4_utils() {
    let runtime =
        r#""switch_node": {"module_name": "p4utils.mininetlib.node", "object_name": "P4RuntimeSwitch"}"#;
    let all = with(P4_UTILS, r#""p4_src": "forward.p4""#, runtime);
    assert_eq!(servers(&all), ["s1 127.0.0.1:9559 1", "s2 127.0.0.1:9560 2", "s3 127.0.0.1:9561 3"]);
    let given = with(&all, r#""s3": {}"#, r#""s3": {"device_id": 1, "grpc_port": 9559}"#);
    assert_eq!(servers(&given), ["s1 127.0.0.1:9560 2", "s2 127.0.0.1:9561 3", "s3 127.0.0.1:9559 1"]);

    let one = with(P4_UTILS, r#""s3": {}"#, &format!(r#""s3": {{{runtime}}}"#));
    assert_eq!(servers(&one)[2], "s3 127.0.0.1:9559 3");
    let note = "chose gRPC ports for switches that have none until their `switch_node` is `P4RuntimeSwitch`";
    assert_notes(&one, &[&format!("{note}: `s1`, `s2`")]);
}

#[test]
fn a_router_becomes_a_switch_and_moves_no_device_id() {
    let text = with(P4_UTILS, r#""hosts""#, r#""routers": {"r1": {"ospfd": true}}, "hosts""#);
    let text = with(&text, r#"["s2", "s3"]"#, r#"["s2", "s3"], ["r1", "s3"]"#);
    assert_eq!(links(&text), ["r1:1 - s3:1 10Mbps", "s1:1 - s2:2 2.5Mbps", "s2:3 - s3:2 10Mbps"]);
    assert_eq!(servers(&text)[..2], ["r1 127.0.0.1:9562 4", "s1 127.0.0.1:9559 1"]);
    assert_notes(&text, &["made routers into switches: `r1`"]);
}

#[test]
fn each_link_of_a_host_keeps_its_own_address() {
    let text = with(&with(P4_UTILS, "mixed", "l3"), r#"["h2", "s2"]"#, r#"["h2", "s2"], ["h2", "s3"]"#);
    let expected = [
        "h2 s2:1 10.2.2.2/24 00:00:0a:02:02:02 via 10.2.2.1",
        "h2_2 s3:1 10.3.2.2/24 00:00:0a:03:02:02 via 10.3.2.1",
    ];
    assert_eq!(hosts(&text)[1..], expected);
}

#[test]
fn a_network_that_p4_utils_saved_keeps_its_hosts_and_ports() {
    assert_eq!(hosts(P4_UTILS_SAVED), ["h1 s1:3 10.0.1.1/24 00:00:0a:00:01:01 via 10.0.1.254"]);
    assert_eq!(links(P4_UTILS_SAVED), ["s2:1 - s1:2 10Mbps"]);
    assert_eq!(servers(P4_UTILS_SAVED), ["s1 127.0.0.1:9600 4", "s2 127.0.0.1:9601 2"]);
}

#[test]
fn a_multiswitch_target_numbers_its_hosts_alphabetically_and_plugs_them_in_first() {
    let expected = [
        "h2 s1:1 10.0.2.101/24 00:04:00:00:02:01 via 10.0.2.1",
        "h2_2 edge:2 10.0.2.102/24 00:04:00:00:02:02 via 10.0.2.2",
        "h10 edge:1 10.0.1.101/24 00:04:00:00:01:01 via 10.0.1.1",
        "web s1:2 10.0.3.101/24 00:04:00:00:03:01 via 10.0.3.1",
    ];
    assert_eq!(hosts(P4APP), expected);
    assert_eq!(links(P4APP), ["s1:3 - edge:3"]);
    assert_notes(P4APP, &["left out the other targets: `debug`"]);
}

#[test]
fn without_its_controller_p4app_leaves_mininets_addresses() {
    let hosts = hosts(&with(P4APP, "true", "false"));
    assert_eq!(hosts[0], "h2 s1:1 10.0.0.1/8 00:04:00:00:02:01");
    assert_eq!(hosts[2], "h10 edge:1 10.0.0.2/8 00:04:00:00:01:01");
}

#[test]
fn the_default_target_may_be_a_single_switch() {
    let text = with(P4APP, r#""targets""#, r#""default-target": "debug", "targets""#);
    assert_eq!(hosts(&text)[2..], ["h3 s1:3 10.0.2.10/24 00:04:00:00:00:02 via 10.0.2.1"]);
    assert_eq!(hosts(r#"{"targets": {"mininet": {}}}"#).len(), 2);
}

#[test]
fn a_module_that_builds_the_network_is_named() {
    let text = with(P4APP, r#""links""#, r#""topo_module": "mytopo", "links""#);
    assert_notes(&text, &["did not run the module, which may change the network: `mytopo`"]);
}

#[test]
fn the_first_tutorials_are_told_from_p4app() {
    let text = r#"{"targets": {"multiswitch": {"links": [["h2", "s1"]], "hosts": {"h2": {}},
        "switches": {"s1": {"entries": "s1-commands.txt"}}}}}"#;
    assert_eq!(imported(text).format, Format::Tutorials);
    assert_eq!(imported(&with(text, "entries", "commands")).format, Format::P4App);
}
