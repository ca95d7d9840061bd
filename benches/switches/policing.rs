//! How closely a flow is held to its limit, and what a flood does to the flow beside it.

use std::time::{Duration, Instant};

use crate::back_channel::goodput;
use crate::hosts;
use crate::rig::{Kind, Lab};
use crate::sockets::udp;

const PERIOD: Duration = Duration::from_secs(5);
const MEGABITS: f64 = 10.0;
/// A full datagram, and the frame that the meter counts.
const PAYLOAD: usize = 1472;
const FRAME: f64 = 1514.0;

/// Sends datagrams at one rate, and returns the megabits a second of the frames that arrive.
fn carried(lab: &Lab, from: &str, megabits: f64) -> f64 {
    let (sender, receiver, start) = (udp(lab, from), udp(lab, "b1"), Instant::now());
    receiver.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for number in 0..(PERIOD.as_secs_f64() * megabits * 1e6 / 8.0 / FRAME) as u32 {
                let due = start + Duration::from_secs_f64(f64::from(number) * 8e-6 * FRAME / megabits);
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                sender.send_to(&[7; PAYLOAD], receiver.local_addr().unwrap()).unwrap();
            }
        });
        let frames = std::iter::from_fn(|| receiver.recv(&mut [0; PAYLOAD]).ok()).count();
        frames as f64 * 8e-6 * FRAME / PERIOD.as_secs_f64()
    })
}

pub fn run() {
    let policy = format!(
        "version = 2\nrouting.police = true\nlinks = [{{ between = [\"s1:9\", \"s2:9\"] }}]\n\
         flows = [{{ subject = \"a*\", object = \"b1\", demand = \"{MEGABITS}Mbps\" }}]\n\
         [switches]\ns1 = {{ level = \"Secret\" }}\ns2 = {{ level = \"Secret\" }}\n[hosts]\n{}{}",
        hosts("a", 2, "s1", 1),
        hosts("b", 1, "s2", 2)
    );
    let lab = Lab::start(Kind::Bmv2, &policy, "");
    let show = |what: &str, rate: f64| {
        println!("{what:<36} {rate:>5.2} Mbit/s  {:>3.0}% of the limit", 100.0 * rate / MEGABITS)
    };
    show("TCP, as payload", goodput(&lab, "a1", "b1", PERIOD));
    std::thread::scope(|scope| {
        let flood = scope.spawn(|| carried(&lab, "a1", 10.0 * MEGABITS));
        show("UDP at its demand, beside a flood", carried(&lab, "a2", MEGABITS));
        show("the flood, at ten times its limit", flood.join().unwrap());
    });
}
