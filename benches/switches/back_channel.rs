//! What `control` costs TCP.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use crate::median;
use crate::rig::{Kind, Lab};
use crate::sockets::{connect, connect_to, listen};

const ROUNDS: usize = 5;
const PERIOD: Duration = Duration::from_secs(3);

pub const POLICY: &str = r#"
version = 2
links = [{ between = ["s1:9", "s2:9"] }]
flows = [
    { subject = "control", object = "high", role = "receiver" },
    { subject = "open", object = "high", role = "receiver", back_channel = "open" },
]

[switches]
s1 = { level = "Secret" }
s2 = { level = "Secret" }

[hosts]
control = { at = "s1:1", ip = "10.0.0.1/24", level = "Public", categories = ["ARP", "IP", "TCP"] }
open = { at = "s1:2", ip = "10.0.0.2/24", level = "Public", categories = ["ARP", "IP", "TCP"] }
high = { at = "s2:1", ip = "10.0.0.3/24", level = "Secret", categories = ["ARP", "IP", "TCP"] }
"#;

/// The megabits a second that one TCP connection delivers.
pub fn goodput(lab: &Lab, from: &str, to: &str, period: Duration) -> f64 {
    rate_of(connect(lab, from, to), period)
}

pub fn rate_of((sender, mut receiver): (TcpStream, TcpStream), period: Duration) -> f64 {
    let mut bytes = 0;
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

pub fn drop_incoming(lab: &Lab, host: &str, condition: &str) {
    let chain = "add table ip loss; add chain ip loss in { type filter hook input priority 0; }";
    lab.shell(host, &format!("nft '{chain}; add rule ip loss in {condition} drop'")).exits(0);
}

pub fn throughput() {
    let lab = Lab::start(Kind::Bmv2, POLICY, "");
    println!("one upload across two switches, median of {ROUNDS} rounds");
    let cramped = listen(&lab, "high", 0);
    rustix::net::sockopt::set_socket_recv_buffer_size(&cramped, 2048).unwrap();
    let [control, open] = ["control", "open"].map(|host| rate_of(connect_to(&lab, host, &cramped), PERIOD));
    println!("a buffer of 2 kB  control {control:>6.1} Mbit/s  open {open:>6.1} Mbit/s");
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
