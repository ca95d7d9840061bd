//! A stock DHCP client under `serve`.

use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use rustix::process::Signal;

use crate::rig::{self, ENDPOINTS, Kind, LAB, Lab, Running, contains, edited, eventually};
use crate::sockets::{connect_to, noise, transfer};
use crate::support::{Need, Suite};

/// Stands in for the client's own script, which would also rewrite the machine's resolver settings.
const SCRIPT: &str = r#"#!/bin/sh
case $1 in bound | renew)
    ip address replace "$ip/$mask" dev "$interface"
    [ -z "$router" ] || ip route replace default via "$router"
    echo "$1 $ip/$mask router=$router server=$serverid" >> "$(dirname "$0")/$interface.leases"
    echo "$ip dns=$dns mtu=$mtu" > "$(dirname "$0")/$interface.options"
esac
"#;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[LAB, &[Need::Tool("udhcpc")]].concat(),
        [a_client_gets_its_own_lease_and_renews_it, a_changed_lease_arrives_at_the_first_renewal]
    );
}

fn client(lab: &Lab, host: &str, flags: &str) -> Running {
    let mut command = Command::new(which::which("udhcpc").unwrap());
    command
        .args(format!("-f -T 1 -A 1 -i {host}-eth0 {flags}").split_whitespace())
        .arg("-s")
        .arg(lab.file("script"));
    Running(lab.on(host, || command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()))
}

fn a_client_gets_its_own_lease_and_renews_it(kind: Kind) {
    let mut lab = Lab::start(kind, ENDPOINTS, "--serve --audit audit.jsonl");
    std::fs::write(lab.file("script"), SCRIPT).unwrap();
    std::fs::set_permissions(lab.file("script"), PermissionsExt::from_mode(0o755)).unwrap();
    let tap = lab.tap(&["s1", "s2"]);
    // The laptop asks for its neighbour's address, and the twin for an answer by broadcast.
    let cases = [
        ("laptop", "-r 10.0.0.4", "10.0.0.5/23 router=10.0.0.254 server=10.0.0.254"),
        ("twin2", "-B", "10.0.0.4/24 router= server=10.0.0.254"),
    ];
    let _denied = client(&lab, "guest", "");
    for (host, flags, lease) in cases {
        lab.shell(host, &format!("ip address flush dev {host}-eth0")).exits(0);
        let (running, leases) = (client(&lab, host, flags), || lab.read(&format!("{host}-eth0.leases")));
        eventually("it is bound", || !leases().is_empty());
        running.signal(Signal::USR1);
        eventually("it has renewed", || leases().lines().count() == 2);
        assert_eq!(leases(), format!("bound {lease}\nrenew {lease}\n"));
    }
    let listener = lab.on("router-far", || std::net::TcpListener::bind("198.51.100.1:80").unwrap());
    let (near, far) = connect_to(&lab, "laptop", &listener);
    transfer(&near, &far, &noise(10_000));

    // Each DHCP message stayed at the port of the host that it is about, and the renewals were unicast.
    const MAGIC_COOKIE: [u8; 4] = [99, 130, 83, 99];
    let messages = Vec::from_iter(tap.take().into_iter().filter(|seen| contains(&seen.frame, &MAGIC_COOKIE)));
    for seen in &messages {
        let client = lab.policy.hosts.values().find(|host| seen.frame[70..76] == host.mac.0).unwrap();
        let is_answer = seen.frame[42] == 2;
        assert!(
            seen.at == client.at && (!is_answer || client.dhcp && seen.frame[..6] == client.mac.0),
            "{seen:02x?}"
        );
    }
    for host in ["laptop", "twin2"] {
        assert!(
            messages.iter().any(|seen| seen.at == lab.host(host).at && seen.frame[30..34] == [10, 0, 0, 254])
        );
    }
    assert_eq!((lab.read("guest-eth0.leases"), lab.dropped(0, "spoofed_ip")), (String::new(), 0));
    assert!(lab.read("audit.jsonl").contains(r#""event":"leased","host":"laptop","ip":"10.0.0.5""#));

    // The end of the lab is no failure of its switches.
    assert!(lab.finish().0.success());
    assert!(!lab.read("audit.jsonl").contains("switch_down"));
}

fn a_changed_lease_arrives_at_the_first_renewal(kind: Kind) {
    let old = edited(ENDPOINTS, "laptop = { ", "laptop = { mac = \"02:00:00:00:00:05\", ");
    let mut lab = Lab::start(kind, &old, "--serve --audit audit.jsonl");
    std::fs::write(lab.file("script"), SCRIPT).unwrap();
    std::fs::set_permissions(lab.file("script"), PermissionsExt::from_mode(0o755)).unwrap();
    let running = client(&lab, "laptop", "");
    eventually("it is bound", || lab.read("laptop-eth0.options") == "10.0.0.5 dns= mtu=1500\n");

    lab.site.save(&edited(
        &old,
        "\"10.0.0.5/23\"",
        "\"10.0.0.55/23\", dns = [\"10.0.0.53\", \"9.9.9.9\"], mtu = 1400",
    ));
    eventually("the edit is in force", || lab.run("status").code == Some(0));
    // The renewal must first ask for the server's MAC, from the old address.
    lab.shell("laptop", "ip neighbour flush all").exits(0);
    let tap = lab.tap(&["s1"]);
    running.signal(Signal::USR1);
    eventually("it has moved", || {
        lab.read("laptop-eth0.options") == "10.0.0.55 dns=10.0.0.53 9.9.9.9 mtu=1400\n"
    });
    let unicast_renewal = [10, 0, 0, 5, 10, 0, 0, 254, 0, 68, 0, 67];
    assert!(tap.take().iter().any(|seen| seen.frame.get(26..38) == Some(&unicast_renewal)));
}
