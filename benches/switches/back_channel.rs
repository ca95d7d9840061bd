//! What `control` costs TCP, and what a higher host can still signal through it.

use std::io::{Read, Write};
use std::time::{Duration, Instant};

use mlsnet::unstable::packet::Segment;
use rand::{Rng, SeedableRng};

use crate::median;
use crate::rig::{Kind, Lab, open_interface};
use crate::sockets::connect;

const ROUNDS: usize = 5;
const PERIOD: Duration = Duration::from_secs(3);

const POLICY: &str = r#"
version = 2
links = [{ between = ["s1:9", "s2:9"] }]
switches = { s1 = { level = "Secret" }, s2 = { level = "Secret" } }
flows = [
    { subject = "control", object = "high", role = "receiver" },
    { subject = "open", object = "high", role = "receiver", back_channel = "open" },
]

[hosts]
control = { at = "s1:1", ip = "10.0.0.1/24", level = "Public", categories = ["ARP", "IP", "TCP"] }
open = { at = "s1:2", ip = "10.0.0.2/24", level = "Public", categories = ["ARP", "IP", "TCP"] }
high = { at = "s2:1", ip = "10.0.0.3/24", level = "Secret", categories = ["ARP", "IP", "TCP"] }
"#;

/// The megabits a second that one TCP connection delivers.
pub fn goodput(lab: &Lab, from: &str, to: &str, period: Duration) -> f64 {
    let ((sender, mut receiver), mut bytes) = (connect(lab, from, to), 0);
    let start = Instant::now();
    std::thread::scope(|scope| {
        scope.spawn(|| while (&sender).write_all(&[7; 1 << 16]).is_ok() {});
        while start.elapsed() < period {
            bytes += receiver.read(&mut [0; 1 << 16]).unwrap();
        }
        let rate = 8e-6 * bytes as f64 / start.elapsed().as_secs_f64();
        rustix::net::sockopt::set_socket_linger(&sender, Some(Duration::ZERO)).unwrap();
        sender.shutdown(std::net::Shutdown::Both).unwrap();
        rate
    })
}

fn drop_incoming(lab: &Lab, host: &str, condition: &str) {
    let chain = "add table ip loss; add chain ip loss in { type filter hook input priority 0; }";
    lab.shell(host, &format!("nft '{chain}; add rule ip loss in {condition} drop'")).exits(0);
}

pub fn throughput() {
    let lab = Lab::start(Kind::Bmv2, POLICY, "");
    println!("one upload across two switches, median of {ROUNDS} rounds");
    for (loss, lossy) in
        [("no loss", &[][..]), ("1% loss of data", &["high"]), ("1% loss each way", &["control", "open"])]
    {
        lossy.iter().for_each(|host| drop_incoming(&lab, host, "numgen random mod 100 == 0"));
        let rounds = Vec::from_iter(
            (0..ROUNDS).map(|_| ["control", "open"].map(|host| goodput(&lab, host, "high", PERIOD))),
        );
        let [control, open] =
            [0, 1].map(|side| median(&Vec::from_iter(rounds.iter().map(|round| round[side]))));
        println!(
            "{loss:<17} control {control:>6.1} Mbit/s  open {open:>6.1} Mbit/s  {:>3.0}%",
            100.0 * control / open
        );
    }
}

/// Two hosts collude. The lower sends one segment at a time, and the higher answers each with a
/// symbol: first in its choice of window, and then in its delay alone.
pub fn covert() {
    const SYMBOLS: usize = 3000;
    const WINDOWS: [u16; 5] = [0, 536, 1460, 8192, 32768];
    const DELAY: Duration = Duration::from_micros(400);
    let lab = Lab::start(Kind::Bmv2, POLICY, "");
    let [mut low, mut high] = ["control", "high"].map(|host| {
        drop_incoming(&lab, host, "");
        let is_ours = |name: &String| name.ends_with("eth0");
        lab.on(host, || {
            open_interface(
                &pnet_datalink::interfaces()
                    .into_iter()
                    .map(|interface| interface.name)
                    .find(is_ours)
                    .unwrap(),
            )
        })
    });
    let (up, down) = (lab.between("control", "high"), lab.between("high", "control"));
    let mut exchange = |flags: u8, window: u16, delay: Duration| {
        let (seq, start) = (u32::from(flags == Segment::ACK), Instant::now());
        let segment = Segment { src: 40_000, dst: 80, seq, ack: seq, flags, window, payload: &[] };
        low.0.send_to(&up.tcp(segment), None).unwrap().unwrap();
        while high.1.next().unwrap()[..6] != up.dst_mac.0 {}
        let received = Instant::now();
        while received.elapsed() < delay {}
        high.0
            .send_to(
                &down.tcp(Segment { src: 80, dst: 40_000, ack: 1, flags: flags | Segment::ACK, ..segment }),
                None,
            )
            .unwrap()
            .unwrap();
        loop {
            let frame = low.1.next().unwrap();
            if frame[..6] == down.dst_mac.0 {
                return (u16::from_be_bytes([frame[48], frame[49]]), start.elapsed());
            }
        }
    };
    exchange(Segment::SYN, 0, Duration::ZERO);

    let (mut rng, start) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), Instant::now());
    for _ in 0..SYMBOLS {
        let window = WINDOWS[rng.random_range(0..WINDOWS.len())];
        assert_eq!(exchange(Segment::ACK, window, Duration::ZERO).0, window);
    }
    let rate = SYMBOLS as f64 / start.elapsed().as_secs_f64();
    println!("by the window: {rate:.0} segments/s, {:.0} bytes/s", rate * 5f64.log2() / 8.0);

    let (threshold, start) = (Duration::from_secs_f64(1.0 / rate) + DELAY / 2, Instant::now());
    let is_wrong = |_: &usize| {
        let bit = rng.random_bool(0.5);
        (exchange(Segment::ACK, 0, DELAY * bit.into()).1 > threshold) != bit
    };
    let errors = ((0..SYMBOLS).filter(is_wrong).count() as f64 / SYMBOLS as f64).max(1e-9);
    let capacity = 1.0 + errors * errors.log2() + (1.0 - errors) * (1.0 - errors).log2();
    let rate = capacity * SYMBOLS as f64 / start.elapsed().as_secs_f64();
    println!("by timing: {:.1}% errors, {:.0} bytes/s after correction", 100.0 * errors, rate / 8.0);
}
