//! The packet rate of one BMv2 between two veth pairs, as first hop, in transit and as last hop.

use std::net::{SocketAddr, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use mlsnet::unstable::policy::Port;
use mlsnet::unstable::testbed::Bmv2;

use crate::rig::{Kind, Ran, Rig, Running, eventually, open_interface, segment};
use crate::support::repository;
use crate::{hosts, median};

const ROUNDS: usize = 21;
const PERIOD: Duration = Duration::from_millis(300);
/// Packets under way at once. BMv2's egress queue holds 64, so none is lost.
const WINDOW: usize = 60;

/// One packet as it enters each of three switches.
type Hops = [Vec<u8>; 3];

/// A switch under test, and frames that it forwards from its first interface to its second.
struct Subject {
    name: String,
    frames: Vec<Vec<u8>>,
    number: u16,
    _process: Running,
}

impl Subject {
    fn start(
        name: String,
        number: u16,
        ports: [Port; 2],
        program: &str,
        frames: Vec<Vec<u8>>,
    ) -> (Self, SocketAddr) {
        let mut bmv2 = Command::new("simple_switch_grpc");
        for (side, port) in ["in", "out"].into_iter().zip(ports) {
            let (ours, its) = (format!("{side}{number}"), format!("{side}{number}s"));
            let up =
                |end| format!("sysctl -qe net.ipv6.conf.{end}.disable_ipv6=1; ip link set {end} mtu 1600 up");
            Ran::of(Command::new("sh").arg("-c").arg(format!(
                "ip link add {ours} type veth peer {its}; {}; {}",
                up(&ours),
                up(&its)
            )))
            .exits(0);
            bmv2.args(["-i", &format!("{port}@{its}")]);
        }
        let address = SocketAddr::from(([127, 0, 0, 1], 20_000 + number));
        // The benchmark has a network namespace of its own, so Thrift is out of reach.
        if Bmv2::build().has_thrift {
            bmv2.args(["--thrift-port", &(21_000 + number).to_string()]);
        }
        bmv2.args([program, "--", "--grpc-server-addr", &address.to_string()])
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let _process = Running(bmv2.spawn().unwrap());
        eventually("BMv2 listens", || TcpStream::connect(address).is_ok());
        (Self { name, frames, number, _process }, address)
    }

    fn rate(&self) -> f64 {
        let [(mut sender, _), (_, mut receiver)] =
            ["in", "out"].map(|side| open_interface(&format!("{side}{}", self.number)));
        let (mut frames, start, mut arrived) = (self.frames.iter().cycle(), Instant::now(), 0);
        let mut send = || sender.send_to(frames.next().unwrap(), None).unwrap().unwrap();
        (0..WINDOW).for_each(|_| send());
        while start.elapsed() < PERIOD {
            receiver.next().expect("no packet is lost");
            arrived += 1;
            send();
        }
        let rate = f64::from(arrived) / start.elapsed().as_secs_f64();
        while receiver.next().is_ok() {}
        rate
    }
}

/// The three switches of a line, each in turn replaced by a BMv2 on interfaces.
fn line(senders: usize, receivers: usize, first_number: u16) -> Vec<Subject> {
    let policy = format!(
        "version = 1\nlinks = [{{ between = [\"first:500\", \"transit:1\"] }}, {{ between = [\"transit:2\", \"last:500\"] }}]\n\
         flows = [{{ subject = \"a*\", object = \"b*\" }}]\n[switches]\n\
         first = {{ level = \"Secret\" }}\ntransit = {{ level = \"Secret\" }}\nlast = {{ level = \"Secret\" }}\n[hosts]\n{}{}",
        hosts("a", senders, "first", 1),
        hosts("b", receivers, "last", 2)
    );
    let mut rig = Rig::loaded(Kind::Embedded, &policy);
    let frames = |from: usize, to: usize| {
        let frame =
            rig.between(&format!("a{from}"), &format!("b{to}")).frame(segment(40_000, 80, true), &[7; 1460]);
        let hops = rig.inject(rig.host(&format!("a{from}")).at, frame.clone()).hops;
        [frame, hops[0].1.clone(), hops[1].1.clone()]
    };
    let (from_one, to_one): (Vec<_>, Vec<_>) = (
        (1..=receivers).map(|to| frames(1, to)).collect(),
        (1..=senders).map(|from| frames(from, 1)).collect(),
    );
    let roles = [("first", [1, 500], &from_one), ("transit", [1, 2], &from_one), ("last", [500, 1], &to_one)];
    let start = |(hop, (switch, ports, journeys)): (usize, (&str, [u16; 2], &Vec<Hops>))| {
        let (name, frames) = (
            format!("{switch}, {} flows", senders * receivers),
            journeys.iter().map(|frames| frames[hop].clone()),
        );
        let (subject, address) =
            Subject::start(name, first_number + hop as u16, ports.map(Port), "--no-p4", frames.collect());
        rig.addresses.insert(switch.to_owned(), (address, 0));
        subject
    };
    let subjects = roles.into_iter().enumerate().map(start).collect();
    rig.save(&policy);
    rig.json("apply");
    subjects
}

pub fn run() {
    let json = tempfile::NamedTempFile::new().unwrap();
    Ran::of(
        Command::new("p4c-bm2-ss").arg(repository("benches/switches/minimal.p4")).arg("-o").arg(json.path()),
    )
    .exits(0);
    let (few, many) = (line(2, 5, 1), line(100, 100, 4));
    let (minimal, _) = Subject::start(
        "minimal program".to_owned(),
        0,
        [1, 2].map(Port),
        json.path().to_str().unwrap(),
        few[0].frames.clone(),
    );
    let subjects: Vec<_> = [minimal].into_iter().chain(few).chain(many).collect();

    // Taking turns spreads the machine's moods over all of them.
    let rounds: Vec<Vec<f64>> = (0..ROUNDS).map(|_| subjects.iter().map(Subject::rate).collect()).collect();
    let rate = |index: usize| median(&Vec::from_iter(rounds.iter().map(|round| round[index])));
    println!("full-size TCP frames, {WINDOW} in flight, median of {ROUNDS} rounds");
    for (index, subject) in subjects.iter().enumerate() {
        println!(
            "{:<22} {:>7.0} packets/s  {:>3.0}% of minimal",
            subject.name,
            rate(index),
            100.0 * rate(index) / rate(0)
        );
    }
}
