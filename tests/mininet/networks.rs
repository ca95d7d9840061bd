//! Real hosts with IPv6, behind routers, and on shared ports.

use std::net::{IpAddr, TcpListener, TcpStream};
use std::time::Duration;

use mlsnet::unstable::packet::{self, Addresses, discovery, tagged};
use mlsnet::unstable::policy::Vlan;
use mlsnet::unstable::policy::access::Packet;

use crate::rig::{
    self, DATAGRAM, ENDPOINTS, Kind, LAB, Lab, PAYLOAD, Sighting, contains, edited, eventually,
};
use crate::sockets::{connect, connect_to, noise, transfer};
use crate::support::{Need, Suite};

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[LAB, &[Need::Tool("nmap")]].concat(),
        [a_host_keeps_its_neighbours_and_finds_no_stranger]
    );
    rig::tests!(
        suite,
        LAB,
        [
            only_public_hosts_reach_what_is_behind_the_router,
            hosts_on_one_port_reach_what_the_policy_says,
            a_name_at_the_prompt_stands_for_an_ipv6_address,
            serve_names_a_link_with_a_small_mtu
        ]
    );
}

fn a_host_keeps_its_neighbours_and_finds_no_stranger(kind: Kind) {
    let mut lab = Lab::start(kind, ENDPOINTS, "");
    // The host boots again, this time with duplicate address detection.
    let tap = lab.tap(&["s1"]);
    lab.shell(
        "guest",
        "sysctl -q net.ipv6.conf.guest-eth0.accept_dad=1 && ip address add 2001:db8::abc/64 dev guest-eth0",
    )
    .exits(0);
    eventually("it has checked the address", || {
        !lab.shell("guest", "ip -6 address").out.contains("tentative")
    });
    lab.shell("guest", "ip address delete 2001:db8::abc/64 dev guest-eth0").exits(0);
    lab.mininet("link guest s1 down");
    lab.mininet("link guest s1 up");
    eventually("its link-local address is ready", || {
        let addresses = lab.shell("guest", "ip -6 address").out;
        addresses.contains("fe80::") && !addresses.contains("tentative")
    });

    // Datagrams confirm nothing, so the kernel must probe its neighbour again and again.
    let timers = "net.ipv6.neigh.guest-eth0";
    lab.shell(
        "guest",
        &format!("sysctl -q {timers}.base_reachable_time_ms=300 {timers}.delay_first_probe_time=1"),
    )
    .exits(0);
    let bind = |host, ip: &str| lab.on(host, || std::net::UdpSocket::bind((ip, 0)).unwrap());
    let (sender, receiver) = (bind("guest", "2001:db8::1"), bind("twin1", "2001:db8::3"));
    receiver.set_read_timeout(Some(rig::Rig::TIMEOUT)).unwrap();
    let is_probe = |seen: &Sighting| {
        discovery::target(&seen.frame).is_some() && seen.frame.get(22..24) == Some(&[0xfe, 0x80])
    };
    let mut probes = 0;
    eventually("it has probed twice from its link-local address", || {
        sender
            .send_to(PAYLOAD, receiver.local_addr().unwrap())
            .and_then(|_| receiver.recv(&mut [0; 100]))
            .unwrap();
        probes += tap
            .take()
            .iter()
            .filter(|seen| is_probe(seen) && seen.frame[..6] == lab.host("twin1").mac.0)
            .count();
        probes >= 2
    });
    eventually("a probe is answered", || {
        sender.send_to(PAYLOAD, receiver.local_addr().unwrap()).unwrap();
        lab.shell("guest", "ip -6 neighbour show 2001:db8::3").out.contains("REACHABLE")
    });

    tap.take();
    let ping = lab.shell("guest", "ping -c 2 -i 0.3 -W 1 -L ff02::1%guest-eth0").exits(1);
    assert!(ping.out.contains(" 0 received"), "{}", ping.out);
    let is_echo =
        |seen: &Sighting| matches!(packet::read(&seen.frame), Some((_, Packet::Icmpv6 { kind: 128, .. })));
    let echoes = Vec::from_iter(tap.take().into_iter().filter(is_echo).map(|seen| seen.at));
    assert_eq!(echoes, [lab.host("guest").at; 2]);
    let scan = lab
        .shell("guest", "nmap -6 -n -sn --max-retries 1 -oG - --exclude 2001:db8::1 2001:db8::/124")
        .exits(0)
        .out;
    let found = scan
        .lines()
        .filter(|line| line.contains("Status: Up"))
        .map(|line| line.split_whitespace().nth(1).unwrap());
    assert_eq!(Vec::from_iter(found), ["2001:db8::3", "2001:db8::7"]);

    assert!(lab.dropped(0, "routine") > 0);
    for switch in 0..2 {
        assert_eq!(
            ["spoofed_ip", "spoofed_mac", "malformed"].map(|reason| lab.dropped(switch, reason)),
            [0; 3]
        );
    }
}

fn only_public_hosts_reach_what_is_behind_the_router(kind: Kind) {
    let mut lab = Lab::start(kind, ENDPOINTS, "");
    assert!(lab.read("lab.log").contains("router-far is behind `router`, at 198.51.100.1, 2001:db8:ffff::1"));
    let listen = |lab: &Lab, host, ip: &str| lab.on(host, || TcpListener::bind((ip, 80)).unwrap());
    // The flow has no ICMP, so the transfer works only if the router's "too big" is taken for part of it.
    lab.shell("router", "ip link set behind mtu 1300").exits(0);
    for ip in ["198.51.100.1", "2001:db8:ffff::1"] {
        let listener = listen(&lab, "router-far", ip);
        // `twin1` has no gateway of its own.
        for host in ["guest", "twin1"] {
            let (near, far) = connect_to(&lab, host, &listener);
            transfer(&near, &far, &noise(200_000));
        }
        let address = listener.local_addr().unwrap();
        assert!(lab.on("desk", || TcpStream::connect_timeout(&address, Duration::from_millis(500))).is_err());
    }
    for ip in ["10.9.0.1", "2001:db8:9::1"] {
        let (near, far) = connect_to(&lab, "desk", &listen(&lab, "vault-far", ip));
        transfer(&far, &near, &noise(200_000));
    }

    // The guest hands the router packets for the Secret host all the while that its entries change.
    let secret =
        ["10.0.0.6", "10.9.0.1", "2001:db8::6", "2001:db8:9::1"].map(|ip| ip.parse::<IpAddr>().unwrap());
    lab.shell("guest", "ip route add 10.0.0.6 via 10.0.0.254 && ip route add 2001:db8::6 via 2001:db8::fe")
        .exits(0);
    let (tap, socket) = (lab.tap(&["s2"]), lab.on("guest", || std::net::UdpSocket::bind("[::]:0").unwrap()));
    let quarantined = edited(ENDPOINTS, "vault  = { ", "vault  = { quarantine = true, ");
    let moved =
        edited(ENDPOINTS, r#""10.9.0.0/16", "2001:db8:9::/48""#, r#""10.9.0.0/24", "2001:db8:8::/47""#);
    for policy in [&quarantined, &moved, ENDPOINTS] {
        lab.site.save(policy);
        std::thread::scope(|scope| {
            let apply = scope.spawn(|| lab.json("apply"));
            while !apply.is_finished() {
                secret.iter().for_each(|&ip| _ = socket.send_to(b"for the vault", (ip, 7000)).unwrap());
                std::thread::sleep(Duration::from_millis(4));
            }
        });
    }
    socket.send_to(b"for the Internet", ("198.51.100.1", 7000)).unwrap();
    let mut seen = Vec::new();
    eventually("the capture works", || {
        seen.extend(tap.take());
        seen.iter().any(|seen| seen.at == lab.host("router").at && contains(&seen.frame, b"for the Internet"))
    });
    assert!(
        !seen.iter().any(|seen| contains(&seen.frame, b"for the vault")) && lab.dropped(0, "no_flow") > 100
    );

    // What is behind the router takes the Secret host's address, and the router passes its packets on.
    lab.shell("router-far", "ip address add 10.9.0.1/32 dev eth0").exits(0);
    lab.shell("router", "sysctl -q net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.behind.rp_filter=0").exits(0);
    let impostor = lab.on("router-far", || std::net::UdpSocket::bind("10.9.0.1:0").unwrap());
    assert_eq!(lab.dropped(1, "spoofed_ip"), 0);
    impostor.send_to(PAYLOAD, "10.0.0.1:7000").unwrap();
    eventually("the spoof is counted", || lab.dropped(1, "spoofed_ip") > 0);
}

fn hosts_on_one_port_reach_what_the_policy_says(kind: Kind) {
    let lab = Lab::start(kind, ENDPOINTS, "");
    for twin in ["twin1", "twin2"] {
        let (near, far) = connect(&lab, "guest", twin);
        transfer(&far, &near, &noise(200_000));
    }

    // Where the kernel cannot tag, the lab says so, and the frames are tagged here.
    let is_tagged_by_kernel = !lab.read("lab.log").contains("`low` has no address and cannot use VLAN 10");
    let send = |host, addresses: Addresses, tags: &[u16], mark: &str| {
        let own = lab.host(host).vlan.filter(|_| is_tagged_by_kernel).map(|vlan| vlan.0);
        let Some(added) = own.map_or(Some(tags), |own| tags.strip_suffix(&[own])) else { return 0 };
        let frame = added
            .iter()
            .fold(addresses.frame(DATAGRAM, mark.as_bytes()), |frame, &id| tagged(frame, Some(Vlan(id))));
        lab.send(host, &frame);
        1
    };
    let tap = lab.tap(&["s1", "s2"]);
    let wrong: [&[u16]; 4] = [&[], &[20], &[11], &[20, 10]];
    let refused: u64 =
        wrong.iter().map(|tags| send("low", lab.between("low", "high"), tags, "refused")).sum();
    send("low", lab.between("high", "desk"), &[10], "refused");
    send("low", lab.between("low", "desk"), &[10], "refused");
    send("high", lab.between("high", "low"), &[20], "refused");
    send("high", lab.between("high", "guest"), &[20], "refused");
    send("guest", lab.between("guest", "high"), &[], "refused");
    let permitted = [("low", "high", &[10][..]), ("guest", "low", &[]), ("desk", "high", &[])];
    permitted.iter().for_each(|(from, to, tags)| _ = send(from, lab.between(from, to), tags, "permitted"));

    let mut seen = Vec::new();
    for (from, to, _) in permitted {
        let arrival = tagged(lab.between(from, to).frame(DATAGRAM, b"permitted"), lab.host(to).vlan);
        eventually(&format!("{from} reaches {to} under its tag"), || {
            seen.extend(tap.take());
            seen.iter().any(|seen| seen.at == lab.host(to).at && seen.frame == arrival)
        });
    }
    let drops = ["spoofed_mac", "wrong_vlan", "no_flow", "not_permitted"]
        .map(|reason| lab.dropped(0, reason) + lab.dropped(1, reason));
    // A host on a shared port is known by its MAC and its tag together, so only the two tags count as a wrong VLAN.
    assert_eq!(drops, [refused, 1, 3, 1]);
}

fn a_name_at_the_prompt_stands_for_an_ipv6_address(kind: Kind) {
    let policy = r#"
version = 2
switches.s1 = { level = "Public" }
hosts.desk = { at = "s1:1", ip = "2001:db8::1", level = "Public", categories = ["ARP", "IP", "ICMP"] }
hosts.gate = { at = "s1:2", ip = "2001:db8::2", prefixes = ["::/0"], level = "Public", categories = ["ARP", "IP", "ICMP"] }
flows = [{ subject = "desk", object = "gate" }]
"#;
    let mut lab = Lab::start(kind, policy, "");
    for name in ["gate", "gate-far"] {
        let printed = lab.mininet(&format!("desk ping -c 1 -W 10 {name}"));
        assert!(printed.contains(" 1 received"), "{printed}");
    }
}

fn serve_names_a_link_with_a_small_mtu(kind: Kind) {
    let mut lab = Lab::start(kind, ENDPOINTS, "--serve --audit audit.jsonl");
    let is_logged = |lab: &Lab, event| {
        lab.read("audit.jsonl").contains(&format!(r#""event":"{event}","link":"s1:9 - s2:9""#))
    };
    lab.mininet("sh ip link set s2-eth9 mtu 1500");
    eventually("the link is reported", || is_logged(&lab, "mtu_too_small"));
    assert!(
        lab.read("lab.log")
            .contains("link s1:9 - s2:9 loses full-size packets: with their label, they need an MTU of 1536")
    );
    // It stays in use for what fits.
    lab.shell("desk", "ping -c 1 -W 30 10.0.0.6").exits(0);
    lab.shell("desk", "ping -c 1 -W 1 -s 1472 10.0.0.6").exits(1);

    // The switch listens on a macvlan, whose MTU followed the link's down.
    lab.mininet("sh ip link set s2-eth9 mtu 1536");
    lab.mininet("py (s2.sandbox or s2).cmd('ip link set', s2.listens_on['s2-eth9'], 'mtu 1536')");
    eventually("the link is reported as mended", || is_logged(&lab, "mtu_restored"));
    lab.shell("desk", "ping -c 1 -W 30 -s 1472 10.0.0.6").exits(0);
    assert!(!is_logged(&lab, "link_down"));
}
