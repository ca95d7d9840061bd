//! The packet rate of one BMv2 between two veth pairs, as first hop, in transit and as last hop.

use std::net::{SocketAddr, TcpStream};
use std::ops::Not;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use mlsnet::unstable::policy::Port;
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::testbed::Bmv2;

use crate::rig::{Kind, Ran, Rig, Running, eventually, open_interface, segment};
use crate::support::repository;
use crate::{hosts, median};

const ROUNDS: usize = 21;
const PERIOD: Duration = Duration::from_millis(300);
/// The frames in flight. BMv2's capture buffer loses what a burst has beyond 32.
const WINDOW: usize = 30;

/// One packet as it enters each of three switches.
type Hops = [Vec<u8>; 3];

/// A switch's name, and the ports by which the frames enter and leave it.
pub type Switch = (&'static str, [u16; 2]);

pub const SWITCHES: [Switch; 3] = [("first", [1, 500]), ("transit", [1, 2]), ("last", [500, 1])];

/// A switch under test, and frames that it forwards from its first interface to its second.
pub struct Subject {
    pub name: String,
    frames: Vec<Vec<u8>>,
    number: u16,
    _process: Running,
}

impl Subject {
    pub fn start(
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
        bmv2.args(["--log-level", "warn", program, "--", "--grpc-server-addr", &address.to_string()])
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let _process = Running(bmv2.spawn().unwrap());
        eventually("BMv2 listens", || TcpStream::connect(address).is_ok());
        (Self { name, frames, number, _process }, address)
    }

    /// Opens a conversation for each frame, by sending it and its counterpart in turn.
    fn establish(&self, counterparts: &[Vec<u8>], subject_is_first: bool) {
        let [mut near, mut far] = ["in", "out"].map(|side| open_interface(&format!("{side}{}", self.number)));
        for (ours, theirs) in self.frames.iter().zip(counterparts) {
            for is_ours in [subject_is_first, !subject_is_first] {
                let (from, to, frame) =
                    if is_ours { (&mut near, &mut far, ours) } else { (&mut far, &mut near, theirs) };
                from.0.send_to(frame, None).unwrap().unwrap();
                // An interface also sees what was sent on it.
                while to.1.next().expect("no packet is lost").ends_with(&frame[frame.len() - 8..]).not() {}
            }
        }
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
        (0..WINDOW).for_each(|_| _ = receiver.next().expect("no packet is lost"));
        rate
    }
}

pub fn policy(header: &str, flow: &str, senders: usize, receivers: usize) -> String {
    format!(
        "{header}\nlinks = [{{ between = [\"first:500\", \"transit:1\"] }}, {{ between = [\"transit:2\", \"last:500\"] }}]\n\
         flows = [{{ {flow} }}]\n[switches]\n\
         first = {{ level = \"Secret\" }}\ntransit = {{ level = \"Secret\" }}\nlast = {{ level = \"Secret\" }}\n[hosts]\n{}{}",
        hosts("a", senders, "first", 1),
        hosts("b", receivers, "last", 2)
    )
}

fn hops(rig: &Rig, from: &str, to: &str, packet: Packet, payload: &[u8]) -> Hops {
    let frame = rig.between(from, to).frame(packet, payload);
    let hops = rig.inject(rig.host(from).at, frame.clone()).hops;
    [frame, hops[0].1.clone(), hops[1].1.clone()]
}

/// One switch of a line with state. The first and the last are each measured as the subject's
/// edge, which is the one that looks up the conversation.
fn with_state(hop: usize, conversations: u16, number: u16) -> Subject {
    let ((switch, ports), subject_is_first) = (SWITCHES[hop], hop < 2);
    let flow = if subject_is_first {
        r#"subject = "a1", object = "b1""#
    } else {
        r#"subject = "b1", object = "a1""#
    };
    let text = policy("version = 2", flow, 1, 1).replace("/16\",", "/16\", connections = 10000,");
    let mut rig = Rig::loaded(Kind::Embedded, &text);
    let frames = |client: u16| {
        let (a, b) = if subject_is_first { (client, 80) } else { (80, client) };
        let (ours, theirs) = (
            hops(&rig, "a1", "b1", segment(a, b, true), &[7; 1460]),
            hops(&rig, "b1", "a1", segment(b, a, true), &[8; 8]),
        );
        (ours[hop].clone(), theirs[2 - hop].clone())
    };
    let (frames, counterparts): (Vec<_>, Vec<_>) = (20_000..20_000 + conversations).map(frames).unzip();
    let (subject, address) = Subject::start(
        format!("{switch}, {conversations} conversations"),
        number,
        ports.map(Port),
        "--no-p4",
        frames,
    );
    rig.addresses.insert(switch.to_owned(), (address, 0));
    rig.save(&text);
    rig.json("apply");
    subject.establish(&counterparts, subject_is_first);
    subject
}

/// The three switches of a line without state, each replaced by a BMv2 on interfaces.
fn line(senders: usize, receivers: usize, first_number: u16) -> Vec<Subject> {
    let policy = policy("version = 1", r#"subject = "a*", object = "b*""#, senders, receivers);
    let mut rig = Rig::loaded(Kind::Embedded, &policy);
    let frames = |from: usize, to: usize| {
        hops(&rig, &format!("a{from}"), &format!("b{to}"), segment(40_000, 80, true), &[7; 1460])
    };
    let (from_one, to_one): (Vec<_>, Vec<_>) = (
        (1..=receivers).map(|to| frames(1, to)).collect(),
        (1..=senders).map(|from| frames(from, 1)).collect(),
    );
    let roles = SWITCHES.into_iter().zip([&from_one, &from_one, &to_one]);
    let start = |(hop, ((switch, ports), journeys)): (usize, (Switch, &Vec<Hops>))| {
        let (name, frames) = (
            format!("{switch}, {} flows", senders * receivers),
            journeys.iter().map(|frames| frames[hop].clone()),
        );
        let (subject, address) =
            Subject::start(name, first_number + hop as u16, ports.map(Port), "--no-p4", frames.collect());
        rig.addresses.insert(switch.to_owned(), (address, 0));
        subject
    };
    let subjects = roles.enumerate().map(start).collect();
    rig.save(&policy);
    rig.json("apply");
    subjects
}

/// Each subject's rate in each round. Taking turns spreads the machine's moods over all of them.
pub fn rates(subjects: &[Subject]) -> Vec<Vec<f64>> {
    let rounds: Vec<Vec<f64>> = (0..ROUNDS).map(|_| subjects.iter().map(Subject::rate).collect()).collect();
    (0..subjects.len()).map(|index| rounds.iter().map(|round| round[index]).collect()).collect()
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
    let sizes =
        [10, 10_000].into_iter().flat_map(|conversations| (0..3).map(move |hop| (hop, conversations)));
    let stateful =
        sizes.zip(7..).map(|((hop, conversations), number)| with_state(hop, conversations, number));
    let subjects: Vec<_> = [minimal].into_iter().chain(few).chain(many).chain(stateful).collect();

    let rates = rates(&subjects);
    let rate = |index: usize| median(&rates[index]);
    println!("full-size TCP frames, {WINDOW} in flight, median of {ROUNDS} rounds");
    for (index, subject) in subjects.iter().enumerate() {
        println!(
            "{:<28} {:>7.0} packets/s  {:>3.0}% of minimal",
            subject.name,
            rate(index),
            100.0 * rate(index) / rate(0)
        );
    }
}
