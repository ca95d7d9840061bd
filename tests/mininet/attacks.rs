//! The attacks of the paper's "Defending Against Attacks", and writing down.

use std::io::Write;
use std::net::TcpListener;

use mlsnet::unstable::packet::Addresses;

use crate::rig::{self, Kind, LAB, Lab, PAPER, PAYLOAD, contains, eventually, segment, syn};
use crate::sockets::{connect, noise, transfer, udp};
use crate::support::{Need, Suite};

pub fn add(suite: &mut Suite) {
    rig::tests!(suite, &[LAB, &[Need::Tool("nmap")]].concat(), [a_scan_finds_one_host_and_over_tcp_alone]);
    rig::tests!(suite, LAB, [the_low_switch_sees_no_frame_of_a_higher_flow]);
    rig::tests_in_both_families!(
        suite,
        LAB,
        [spoofed_frames_are_dropped_and_counted, a_file_goes_up_and_no_byte_comes_down,]
    );
}

fn a_scan_finds_one_host_and_over_tcp_alone(kind: Kind) {
    let lab = Lab::start(kind, PAPER, "");
    let _servers = ["public", "secret", "confidential"]
        .map(|host| lab.on(host, || TcpListener::bind("0.0.0.0:80").unwrap()));
    let found = |how: &str| {
        let scan = lab
            .shell("adversary", &format!("nmap -n --max-retries 1 -oG - --exclude 10.0.0.1 {how}"))
            .exits(0)
            .out;
        let is_found = |line: &&str| {
            if how.contains("-Pn") {
                line.contains("/open/") || line.contains("/closed/")
            } else {
                line.contains("Status: Up")
            }
        };
        scan.lines()
            .filter(is_found)
            .map(|line| line.split_whitespace().nth(1).unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(found("-sn 10.0.0.0/24"), ["10.0.0.5"]);
    // Static neighbours, so that the scan by IP does not stop at ARP.
    for host in lab.policy.hosts.values().filter(|host| host.name != "adversary") {
        lab.shell(
            "adversary",
            &format!("ip neigh replace {} lladdr {} dev adversary-eth0", host.ip(), host.mac),
        )
        .exits(0);
    }
    assert_eq!(found("--send-ip -sn -PS80 -PA80 10.0.0.4-8"), ["10.0.0.5"]);
    assert_eq!(found("--send-ip -Pn -sS -p 22,80 10.0.0.4-8"), ["10.0.0.5"]);
    assert_eq!(found("--send-ip -sn -PE -PP -PU53 10.0.0.4-8"), [""; 0]);
    assert_eq!(found("--send-ip -Pn -sU -p 53,123 10.0.0.4-8"), [""; 0]);
    assert!(lab.dropped(0, "no_flow") > 0 && lab.dropped(0, "not_in_label") > 0);
}

fn the_low_switch_sees_no_frame_of_a_higher_flow(kind: Kind) {
    let lab = Lab::start(kind, PAPER, "");
    let (low, high) = (lab.tap(&["s1"]), lab.tap(&["s3"]));
    for (client, server) in [
        ("secret", "archive"),
        ("analyst", "confidential"),
        ("confidential", "secret"),
        ("adversary", "public"),
    ] {
        let (near, far) = connect(&lab, client, server);
        transfer(&near, &far, format!("from {client} ").repeat(500).as_bytes());
    }
    let mut seen = Vec::new();
    eventually("the capture works", || {
        (seen.extend(low.take()), seen.iter().any(|seen| contains(&seen.frame, b"from adversary"))).1
    });
    eventually("the capture would show it", || {
        high.take().iter().any(|seen| contains(&seen.frame, b"from secret"))
    });
    let public = ["adversary", "public"].map(|host| lab.host(host));
    for seen in seen {
        assert!(
            public.iter().any(|host| seen.at == host.at)
                && public.iter().any(|host| seen.frame[6..12] == host.mac.0),
            "{seen:02x?}"
        );
    }
}

fn spoofed_frames_are_dropped_and_counted(kind: Kind) {
    let lab = Lab::start(kind, PAPER, "");
    let tap = lab.tap(&["s5"]);
    lab.send("secret", &lab.frame("secret", "archive", syn(80)));
    let mut labelled = None;
    eventually("a label is captured", || {
        (labelled = tap.take().into_iter().find(|seen| seen.at == lab.port("s5:4")), labelled.is_some()).1
    });
    let (labelled, own, secret) =
        (labelled.unwrap().frame, lab.between("adversary", "archive"), lab.host("secret"));

    lab.send("adversary", &Addresses { src_ip: secret.ip(), ..own }.frame(syn(80), PAYLOAD));
    lab.send("adversary", &Addresses { src_mac: secret.mac, ..own }.frame(syn(80), PAYLOAD));
    lab.send("adversary", &labelled);
    lab.send_from_switch("s1:4", &labelled);
    for (switch, reason) in
        [(0, "spoofed_ip"), (0, "spoofed_mac"), (0, "host_label"), (4, "source_clearance")]
    {
        eventually(reason, || lab.dropped(switch, reason) == 1);
    }
}

fn a_file_goes_up_and_no_byte_comes_down(kind: Kind) {
    let lab = Lab::start(kind, PAPER, "");
    let (client, server) = connect(&lab, "confidential", "secret");
    transfer(&client, &server, &noise(3_000_000));

    let (tap, secret) = (lab.tap(&["s5"]), b"SECRET".repeat(500));
    let (_client, mut server) = connect(&lab, "confidential", "secret");
    server.write_all(&secret).unwrap();
    let (sender, listener) = (udp(&lab, "secret"), udp(&lab, "confidential"));
    [&secret[..60], &secret]
        .iter()
        .for_each(|datagram| _ = sender.send_to(datagram, listener.local_addr().unwrap()).unwrap());
    lab.shell("secret", &format!("ping -c 1 -W 1 -p 534543524554 {}", lab.host("confidential").ip()))
        .exits(1);
    let last = lab.frame("secret", "confidential", segment(4242, 4243, false));
    lab.send("secret", &[&last, &secret[..600]].concat());

    let mut seen = Vec::new();
    eventually("the padded segment arrives bare", || {
        (seen.extend(tap.take()), seen.iter().any(|seen| seen.frame == last)).1
    });
    assert!(!seen.iter().any(|seen| contains(&seen.frame, b"SECRET")));
    assert!(lab.dropped(1, "not_permitted") >= 6);
}
