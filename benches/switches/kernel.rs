//! The kernel switch beside Linux bridges, nftables and BMv2: two switches with state, and offloads off.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use mlsnet::unstable::packet::Segment;

use crate::back_channel::rate_of;
use crate::median;
use crate::rig::{Kind, Machine, Running, open_interface};

const ROUNDS: usize = 7;
const PERIOD: Duration = Duration::from_millis(500);
const HOSTS: [&str; 3] = ["a1", "low", "b1"];

/// Each of `side` hosts on one switch has a flow to each of as many on the other.
fn policy(side: usize) -> String {
    let hosts = [("a", "s1", 1), ("b", "s2", 2)].map(|(name, switch, subnet)| {
        let host = |n: usize| {
            let ip = format!("10.{subnet}.{}.{}/8", n / 200, n % 200 + 1);
            let room = if n == 1 { 110_000 } else { 8 };
            format!("{name}{n} = {{ at = \"{switch}:{n}\", ip = \"{ip}\", group = \"all\", connections = {room} }}\n")
        };
        String::from_iter((1..=side).map(host))
    });
    format!(
        r#"version = 2
        links = [{{ between = ["s1:500", "s2:500"] }}]
        flows = [{{ subject = "a*", object = "b*" }}, {{ subject = "low", object = "b1", role = "receiver" }}]
        groups.all = {{ level = "Secret", categories = ["ARP", "IP", "TCP", "UDP"] }}
        switches = {{ s1 = {{ level = "Secret" }}, s2 = {{ level = "Secret" }} }}
        [hosts]
        low = {{ at = "s1:499", ip = "10.3.0.1/8", group = "all", level = "Public" }}
        {}"#,
        hosts.concat()
    )
}

struct Contender {
    name: &'static str,
    machine: Machine,
    _switches: Vec<Running>,
}

impl Contender {
    fn switches(name: &'static str, kind: Kind, side: usize) -> Self {
        let machine = Machine::new(&policy(side), &HOSTS);
        Self { name, _switches: machine.start_all(kind), machine }
    }

    fn bridges(name: &'static str, filters: bool) -> Self {
        let machine = Machine::new(&policy(3), &HOSTS);
        machine
            .shell(&format!("sysctl -qe net.bridge.bridge-nf-call-iptables={}", u8::from(filters)))
            .exits(0);
        for switch in ["s1", "s2"] {
            let ports = machine
                .ports(switch)
                .into_iter()
                .map(|(_, port)| format!("ip link set {port} master {switch};"));
            machine
                .shell(&format!("ip link add {switch} up type bridge; {}", String::from_iter(ports)))
                .exits(0);
        }
        let rules = "table ip pairs {
            set allowed { type ipv4_addr . ipv4_addr; elements = { 10.1.0.2 . 10.2.0.2, 10.3.0.1 . 10.2.0.2 }; }
            chain forward {
                type filter hook forward priority 0; policy drop
                ct state established,related accept
                ip saddr . ip daddr @allowed accept
            }
        }";
        if filters {
            machine.shell(&format!("echo '{rules}' | nft -f -")).exits(0);
        }
        Self { name, machine, _switches: Vec::new() }
    }

    /// Establishes this many more conversations, with crafted segments.
    fn crowded(self, conversations: u32) -> Self {
        let machine = &self.machine;
        let mut senders = ["a1", "b1"].map(|host| machine.on(host, || open_interface("eth0")).0);
        let addresses = [machine.between("a1", "b1"), machine.between("b1", "a1")];
        for number in 0..conversations {
            let ports = [1000 + (number % 25_000) as u16, 1 + (number / 25_000) as u16];
            // The checksum is wrong, so that neither host answers with a reset.
            for side in [0, 1] {
                let (src, dst) = (ports[side], ports[1 - side]);
                let mut frame = addresses[side].tcp(Segment {
                    src,
                    dst,
                    seq: 1,
                    ack: 1,
                    flags: Segment::ACK,
                    window: 9,
                    payload: &[],
                });
                frame[51] ^= 1;
                senders[side].send_to(&frame, None).unwrap().unwrap();
            }
        }
        let opened = machine.json("status")["switches"][0]["conversations"]["opened"].as_u64().unwrap();
        assert!(opened >= u64::from(conversations) * 999 / 1000);
        self
    }

    /// The datagrams of 18 bytes that arrive in a second, from one sender, in thousands.
    fn small_packets(&self) -> f64 {
        let machine = &self.machine;
        let [sender, sink] = ["a1", "b1"]
            .map(|host| machine.on(host, || UdpSocket::bind((machine.host(host).ip(), 0)).unwrap()));
        sender.connect(sink.local_addr().unwrap()).unwrap();
        let arrived = || {
            let link = machine.shell_on("b1", "ip -json -statistics link show eth0").exits(0).json();
            link[0]["stats64"]["rx"]["packets"].as_f64().unwrap()
        };
        let (before, start) = (arrived(), Instant::now());
        while start.elapsed() < PERIOD {
            (0..100).for_each(|_| _ = sender.send(&[0; 18]));
        }
        let seconds = start.elapsed().as_secs_f64();
        (arrived() - before) / seconds / 1000.0
    }

    fn measure(&self) -> [f64; 3] {
        let [equal, upward] = ["a1", "low"].map(|host| rate_of(self.machine.connect(host, "b1"), PERIOD));
        [equal, upward, self.small_packets()]
    }
}

pub fn run() {
    let contenders = [
        Contender::bridges("two Linux bridges", false),
        Contender::bridges("with nftables and conntrack", true),
        Contender::switches("kernel, 10 pairs", Kind::Kernel, 3),
        Contender::switches("kernel, 100,000 pairs", Kind::Kernel, 317),
        Contender::switches("kernel, 100,000 conversations", Kind::Kernel, 3).crowded(100_000),
        Contender::switches("embedded", Kind::Embedded, 3),
        Contender::switches("BMv2", Kind::Bmv2, 3),
    ];
    let rounds = Vec::from_iter((0..ROUNDS).map(|_| contenders.each_ref().map(Contender::measure)));
    println!("medians of {ROUNDS} rounds, and of the shares of the bridges' rate in each round");
    println!("{:<30} {:>18} {:>18} {:>18}", "", "TCP, Mbit/s", "upward, Mbit/s", "small, 1000/s");
    for (index, contender) in contenders.iter().enumerate() {
        let columns = [0, 1, 2].map(|column| {
            let rate = median(&Vec::from_iter(rounds.iter().map(|round| round[index][column])));
            let share =
                median(&Vec::from_iter(rounds.iter().map(|round| round[index][column] / round[0][column])));
            format!("{rate:>11.0} {:>5.1}%", 100.0 * share)
        });
        println!("{:<30} {}", contender.name, columns.join(" "));
    }
}
