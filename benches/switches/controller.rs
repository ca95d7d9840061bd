//! How long the resident controller takes, in Mininet on BMv2.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::rig::{Kind, Lab, Network, Rig};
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
            let address = (lab.host(&name).ip, 7000);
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
