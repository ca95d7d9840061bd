//! How long the resident controller takes, in Mininet on BMv2.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::json;

use crate::rig::{Channel, Kind, Lab, Network, Rig, edited};
use crate::{hosts, median, percentile};

const SIDE: usize = 15;

fn milliseconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1000.0
}

pub fn on_demand() {
    let policy = format!(
        "version = 1\nlinks = [{{ between = [\"s1:99\", \"s2:1\"] }}, {{ between = [\"s2:2\", \"s3:99\"] }}]\n\
         flows = [{{ subject = \"a*\", object = \"b*\", on_demand = true }}]\n[switches]\n\
         s1 = {{ level = \"Secret\" }}\ns2 = {{ level = \"Secret\" }}\ns3 = {{ level = \"Secret\" }}\n[hosts]\n{}{}",
        hosts("a", SIDE, "s1", 1),
        hosts("b", SIDE, "s3", 2)
    );
    let lab = Lab::start(Kind::Bmv2, &policy, "--serve");
    let sockets = |side: &str| -> Vec<_> {
        let bind = |name: String| {
            let address = (lab.host(&name).ip(), 7000);
            let socket = lab.on(&name, || UdpSocket::bind(address).unwrap());
            socket.set_read_timeout(Some(Rig::TIMEOUT)).map(|()| socket).unwrap()
        };
        (1..=SIDE).map(|n| bind(format!("{side}{n}"))).collect()
    };
    let deliver = |from: &UdpSocket, to: &UdpSocket| {
        from.send_to(b"ping", to.local_addr().unwrap()).and_then(|_| to.recv(&mut [0; 4])).unwrap();
    };
    let (clients, servers, mut firsts, mut round_trips) =
        (sockets("a"), sockets("b"), Vec::new(), Vec::new());
    for (client, server) in
        clients.iter().flat_map(|client| servers.iter().map(move |server| (client, server)))
    {
        firsts.push(milliseconds(|| deliver(client, server)));
        deliver(server, client);
        std::thread::sleep(Duration::from_millis(20));
        round_trips.push(milliseconds(|| {
            [(client, server), (server, client)].into_iter().for_each(|(from, to)| deliver(from, to))
        }));
    }
    println!("{} flows over three switches", firsts.len());
    for (what, times) in
        [("first packet to delivery, with ARP", &firsts), ("round trip once installed", &round_trips)]
    {
        println!(
            "{what:<35} median {:.2} ms, 99th percentile {:.2} ms",
            median(times),
            percentile(times, 0.99)
        );
    }
    println!("ratio of medians: {:.1}", median(&firsts) / median(&round_trips));
}

pub fn failover() {
    const CUTS: usize = 10;
    let mut net = Network::in_mininet(Kind::Bmv2, include_str!("../../tests/serve/three-ways.toml"));
    let _serve = net.serve("audit", "");
    net.expect("audit", json!({ "event": "primary" }));
    let cut = |number: usize| {
        net.flows("alice", "north", "vault");
        net.forget();
        // Cuts fall at different moments between two probes.
        std::thread::sleep(Duration::from_millis(20 * number as u64));
        let start = Instant::now();
        net.set_link("north", "east", false);
        let outage = net.flows("alice", "south", "vault") - start;
        net.set_link("north", "east", true);
        outage.as_secs_f64()
    };
    let outages: Vec<_> = (0..CUTS).map(cut).collect();
    println!(
        "{CUTS} cuts: traffic resumes after {:.2} s at the median, {:.2} s at worst",
        median(&outages),
        percentile(&outages, 1.0)
    );
}

/// How long a revocation takes to land when a controller freezes, a channel returns, or a switch hangs.
pub fn recovery() {
    const POLICY: &str = include_str!("../../tests/serve/three-ways.toml");
    let revoked = edited(POLICY, r#"subject = "alice""#, r#"subject = "bob""#);
    // The policy grants `bob` what it takes from `alice`, and grants come after revocations.
    let landed =
        |net: &mut Network, start: Instant| (net.flows("bob", "west", "vault") - start).as_secs_f64();
    let frozen = |_| {
        let mut net = Network::rootless(Kind::Bmv2, POLICY);
        let first = net.serve("first", "");
        net.flows("alice", "north", "vault");
        let _second = net.serve("second", "");
        net.expect("second", json!({ "event": "standby" }));
        first.signal(Signal::STOP);
        let start = Instant::now();
        net.save(&revoked);
        landed(&mut net, start)
    };
    let cut = |seconds| {
        let mut net = Network::rootless(Kind::Bmv2, POLICY);
        let channels =
            ["west", "north", "south", "south2", "low", "east"].map(|switch| net.interpose(switch));
        net.save(POLICY);
        let _serve = net.serve("audit", "");
        net.flows("alice", "north", "vault");
        channels.iter().for_each(Channel::cut);
        net.save(&revoked);
        std::thread::sleep(Duration::from_secs(seconds));
        channels.iter().for_each(Channel::restore);
        landed(&mut net, Instant::now())
    };
    let hung = |_| {
        let mut net = Network::rootless(Kind::Bmv2, POLICY);
        net.json("apply");
        net.interpose("low").cut();
        net.save(&revoked);
        let (start, _apply) = (Instant::now(), net.spawn("apply", "apply.log"));
        landed(&mut net, start)
    };
    let cases: [(_, &dyn Fn(u64) -> f64); 3] = [
        ("the primary freezes", &frozen),
        ("the cut channels return", &cut),
        ("`apply` starts beside a hung switch", &hung),
    ];
    for (what, run) in cases {
        let times: Vec<_> = (0..6).map(run).collect();
        println!(
            "{:.2} s at the median, {:.2} s at worst, after {what}",
            median(&times),
            percentile(&times, 1.0)
        );
    }
}
