//! How long the resident controller takes, in Mininet on BMv2.

use std::io::Write;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use mlsnet::unstable::pipeline::Table;
use rustix::process::Signal;
use serde_json::json;

use crate::rig::{Channel, Kind, Network, Running, edited};
use crate::sockets::{connect, udp};
use crate::{median, percentile};

const SIDE: usize = 12;

fn milliseconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1000.0
}

/// The hosts on each side of a crowd, which has the square of this many pairs.
const CROWD: usize = 200;

/// `three-ways.toml` with real hosts' categories, on-demand pairs, and perhaps a crowd. The crowd's hosts
/// are in the policy only, on switches that the other flows use too.
fn policy(crowd: usize) -> String {
    let side = |name: &str, switch: &str, first_port: usize, count: usize, subnet: u8, level: &str| {
        let line = |n: usize| {
            let label = format!(r#"level = "{level}", categories = ["ARP", "IP", "TCP", "UDP"]"#);
            format!(
                "{name}{n} = {{ at = \"{switch}:{}\", ip = \"10.0.{subnet}.{n}/16\", {label} }}\n",
                first_port + n
            )
        };
        String::from_iter((1..=count).map(line))
    };
    let mut flows = r#"flows = [{ subject = "client*", object = "server*", on_demand = true },"#.to_owned();
    flows += if crowd > 0 { r#"{ subject = "left*", object = "right*", role = "receiver" },"# } else { "" };
    let base = edited(include_str!("../../tests/serve/three-ways.toml"), "flows = [", &flows);
    let sides = [
        side("client", "west", 10, SIDE, 1, "Secret"),
        side("server", "east", 10, SIDE, 2, "Secret"),
        side("left", "low", 100, crowd, 3, "Public"),
        side("right", "west", 100, crowd, 4, "Secret"),
    ];
    base.replace(r#"["IP", "UDP"]"#, r#"["ARP", "IP", "TCP", "UDP"]"#) + &sides.concat()
}

/// A network under a controller that has installed all that it will.
fn served(crowd: usize, flags: &str) -> (Network, Running) {
    let mut net = Network::in_mininet(Kind::Bmv2, &policy(0));
    net.save(&policy(crowd));
    net.json("apply --timeout 60s");
    let serve = net.serve("audit", flags);
    net.wait_until_healthy("audit");
    std::thread::sleep(Duration::from_secs(2));
    (net, serve)
}

pub fn on_demand() {
    let medians = [0, CROWD].map(|crowd| {
        let (mut net, _serve) = served(crowd, "");
        net.stop_capturing();
        let sockets = |side: &str| Vec::from_iter((1..=SIDE).map(|n| udp(net.lab(), &format!("{side}{n}"))));
        let deliver = |from: &UdpSocket, to: &UdpSocket| {
            from.send_to(b"ping", to.local_addr().unwrap()).and_then(|_| to.recv(&mut [0; 4])).unwrap();
        };
        let (clients, servers, mut firsts, mut round_trips) =
            (sockets("client"), sockets("server"), Vec::new(), Vec::new());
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
        println!("{} flows over three switches, beside {} installed pairs", firsts.len(), crowd * crowd);
        for (what, times) in
            [("first packet to delivery, with ARP", &firsts), ("round trip once installed", &round_trips)]
        {
            println!(
                "  {what:<35} median {:.2} ms, 99th percentile {:.2} ms",
                median(times),
                percentile(times, 0.99)
            );
        }
        median(&firsts)
    });
    println!("beside the crowd, the first packet takes {:.2} times as long", medians[1] / medians[0]);
}

pub fn failover() {
    const CUTS: u32 = 10;
    for (crowd, detection) in [(0, 1000), (CROWD, 1000), (CROWD, 150)] {
        let (mut net, _serve) = served(crowd, &format!("--detection-time {detection}ms"));
        let cut = |number: u32| {
            net.flows("alice", "north", "vault");
            net.forget();
            // Cuts fall at different moments between two probes.
            std::thread::sleep(Duration::from_millis(detection) / 6 * number / CUTS);
            net.set_link("north", "east", false);
            let start = Instant::now();
            let outage = net.flows("alice", "south", "vault") - start;
            net.set_link("north", "east", true);
            outage.as_secs_f64() * 1000.0
        };
        let outages: Vec<_> = (0..CUTS).map(cut).collect();
        println!(
            "beside {} pairs, with a detection time of {detection} ms: traffic resumes after {:.0} ms at the median, {:.0} ms at worst",
            crowd * crowd,
            median(&outages),
            percentile(&outages, 1.0)
        );
    }
}

/// How often a healthy link is taken for dead, while a TCP transfer keeps the switches on it busy.
pub fn false_alarms() {
    const PERIOD: Duration = Duration::from_secs(20);
    for detection in ["1s", "300ms", "150ms", "75ms"] {
        let (mut net, _serve) = served(0, &format!("--detection-time {detection}"));
        net.stop_capturing();
        let ((mut client, mut server), start) = (connect(net.lab(), "alice", "vault"), Instant::now());
        let bytes = std::thread::scope(|scope| {
            scope.spawn(move || while start.elapsed() < PERIOD && client.write_all(&[7; 1 << 16]).is_ok() {});
            std::io::copy(&mut server, &mut std::io::sink()).unwrap()
        });
        let alarms = net.events("audit", &json!({ "event": "link_down" })).len();
        let rate = 8.0 * bytes as f64 / start.elapsed().as_secs_f64() / 1e6;
        println!(
            "detection time {detection:>5}: {alarms} false alarms in {PERIOD:?}, under {rate:.0} Mbit/s"
        );
    }
}

/// The processor time of a controller that has nothing to do, and how long it takes to notice a deleted entry.
pub fn idle() {
    const PERIOD: Duration = Duration::from_secs(75);
    let mut net = Network::rootless(Kind::Bmv2, &policy(CROWD));
    net.json("apply --timeout 60s");
    let serve = net.serve("audit", "");
    net.wait_until_healthy("audit");
    let seconds_used = || {
        let stat = std::fs::read_to_string(serve.proc("stat")).unwrap();
        stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum::<f64>()
    };
    net.flows("alice", "north", "vault");
    let before = seconds_used();
    std::thread::sleep(PERIOD);
    println!(
        "{} pairs: {:.1}% of a core over {PERIOD:?}",
        CROWD * CROWD,
        100.0 * (seconds_used() - before) / PERIOD.as_secs_f64()
    );

    let (rig, _) = net.parts();
    let route = Table::Forward.entries(&rig.entries("north")).next().unwrap().0.clone();
    rig.tamper_unseen("north", route);
    println!(
        "drift is found after {:.1} s",
        milliseconds(|| drop(net.expect("audit", json!({ "event": "drift" })))) / 1000.0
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
