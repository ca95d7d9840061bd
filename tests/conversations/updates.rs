//! What an update does to open conversations.

use crate::ensure::{ensure, ensure_eq};
use crate::net::{ACK, Control, Net, POLICY, fragments};
use crate::rig::{Kind, edited, mss};

crate::scenarios![
    narrower_terms_or_a_revocation_cut_a_conversation,
    old_state_grants_a_new_host_nothing,
    a_reroute_or_a_new_neighbour_keeps_conversations,
    a_rename_or_a_first_use_of_a_feature_keeps_conversations,
    a_two_way_connection_survives_a_program_load,
];

fn narrower_terms_or_a_revocation_cut_a_conversation(kind: Kind) {
    let mut net = Net::new(kind);
    net.connect("client", 40_000);
    ensure!(net.udp("client", "server", 40_000, 53));
    let mut answer = fragments(&net.between("server", "client").udp(53, 40_000, &[7; 3000]), 1);
    ensure_eq!(net.count("server", [answer.remove(0)]), 1);
    net.apply(&edited(POLICY, r#"only = ["DNS", "Web", "Ping"]"#, r#"only = ["Web", "SSH"]"#));
    ensure!(!net.udp("server", "client", 53, 40_000) && net.tcp("server", "client", 80, 40_000, ACK));

    // With `control` in place of data, the open connection has no state at the object's edge.
    net.apply(&edited(POLICY, r#"only = ["DNS", "Web", "Ping"]"#, r#"role = "receiver""#));
    ensure!(!net.tcp("server", "client", 80, 40_000, ACK));
    ensure_eq!(net.count("server", answer), 0);
    net.apply(&edited(POLICY, r#"["client", "small"]"#, r#""small""#));
    ensure!(!net.tcp("server", "client", 80, 40_000, ACK) && !net.tcp("client", "server", 40_000, 80, ACK));
}

fn old_state_grants_a_new_host_nothing(kind: Kind) {
    let mut net = Net::new(kind);
    for port in 1..=8 {
        net.connect("small", port);
    }
    net.connect("client", 40_000);
    // The same port and address, on another machine.
    net.apply(&edited(POLICY, "small = { ", "small = { mac = \"02:00:00:00:00:33\", "));
    ensure!(!net.tcp("server", "small", 80, 1, ACK) && net.tcp("server", "client", 80, 40_000, ACK));
    for port in 11..=18 {
        net.connect("small", port);
    }

    net.apply(&edited(POLICY, "server = { ", "server = { mac = \"02:00:00:00:00:22\", "));
    ensure!(!net.tcp("server", "client", 80, 40_000, ACK));

    // Nor does a host get its conversations back after a quarantine.
    net.apply(POLICY);
    net.connect("small", 40_000);
    net.apply(&edited(POLICY, "connections = 8", "connections = 8, quarantine = true"));
    net.apply(POLICY);
    ensure!(!net.tcp("server", "small", 80, 40_000, ACK));
}

/// Applies an edit, which must load no program, and takes each open connection one segment further.
fn keeps_conversations(net: &mut Net, policy: &str, round: u32) {
    assert_eq!(net.apply(policy).pipelines_loaded, 0);
    ensure!(net.tcp("server", "client", 80, 40_000, ACK));
    for control in Control::all(net) {
        control.upload(round..round + 1);
        let bytes = (round + 1) * mss();
        ensure_eq!(control.send_down(control.down(ACK, bytes)), control.shown(ACK, 1, bytes, 32768));
    }
}

fn a_reroute_or_a_new_neighbour_keeps_conversations(kind: Kind) {
    let mut net = Net::new(kind);
    net.connect("client", 40_000);
    for control in Control::all(&net) {
        control.open();
    }
    let rerouted = edited(POLICY, r#"{ between = ["s1:8", "s2:8"] },"#, "");
    // The new host sorts first, so a fresh layout would move every other partition.
    let added = r#"[hosts]
        another = { at = "s1:5", ip = "10.0.0.9/24", level = "Secret", categories = ["ARP", "IP", "DNS", "Web", "SSH", "Ping"] }"#;
    let joined = edited(
        &edited(&rerouted, "[hosts]", added),
        r#"["client", "small"]"#,
        r#"["another", "client", "small"]"#,
    );
    for (round, policy) in (0..).zip([&rerouted, &joined]) {
        keeps_conversations(&mut net, policy, round);
    }
    net.connect("another", 40_000);
    assert_eq!(net.apply(&joined).writes(), 0);
}

fn a_rename_or_a_first_use_of_a_feature_keeps_conversations(kind: Kind) {
    let mut net = Net::new(kind);
    net.connect("client", 40_000);
    for control in Control::all(&net) {
        control.open();
    }
    assert_eq!(net.apply(&POLICY.replace("sensor", "gauge").replace("server", "archive")).writes(), 0);

    let with_host = |keys: &str| {
        let host = format!("extra = {{ at = \"s1:5\", {keys}, level = \"Public\", categories = [\"IP\"] }}");
        edited(POLICY, "[hosts]", &format!("[hosts]\n{host}"))
    };
    let edits = [
        with_host(r#"ip = "10.0.0.9/24", vlan = 7"#),
        with_host(r#"ip = "192.0.2.9", dhcp = true"#),
        with_host(r#"ip = "10.0.0.9/24", prefixes = ["172.16.0.0/12"]"#),
        with_host(r#"ip = "2001:db8:9::9/64""#),
        edited(POLICY, "name = \"upload\"", "name = \"upload\"\nlimit = \"1Gbps\""),
    ];
    for (round, policy) in (0..).zip(&edits) {
        keeps_conversations(&mut net, policy, round);
    }
}

fn a_two_way_connection_survives_a_program_load(kind: Kind) {
    let mut net = Net::new(kind);
    net.connect("client", 40_000);
    for control in Control::all(&net) {
        control.open();
    }
    assert_eq!(net.apply(&edited(POLICY, "connections = 8", "connections = 100000")).pipelines_loaded, 1);
    ensure!(!net.tcp("server", "client", 80, 40_000, ACK));
    ensure!(net.tcp("client", "server", 40_000, 80, ACK) && net.tcp("server", "client", 80, 40_000, ACK));
    for control in Control::all(&net) {
        control.send_up(control.up(ACK, 0, &[7; 100]));
        ensure_eq!(control.send_down(control.down(ACK, 100)), None);
    }
}
