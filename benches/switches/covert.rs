//! Codes with which two colluding hosts pass information down a `control` back channel.

use std::time::{Duration, Instant};

use mlsnet::unstable::packet::{Addresses, Segment};
use pnet_datalink::{DataLinkReceiver, DataLinkSender};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::back_channel::{POLICY, drop_incoming};
use crate::rig::{Kind, Lab, Rig, flag, mend_checksum, open_interface};

const SYN: u8 = Segment::SYN;
const ACK: u8 = Segment::ACK;
const SYMBOLS: usize = 3000;
const WINDOWS: [u16; 6] = [0, 365, 730, 1460, 8192, 32768];

pub fn run() {
    without_state();
    for kind in [Kind::Embedded, Kind::Bmv2] {
        println!("with state, on {}", flag(kind));
        let lab = Lab::start(kind, POLICY, "");
        let mut pair = Colluders::new(&lab);
        pair.by_choice_among(1);
        pair.by_choice_among(1000);
        pair.by_timing();
        pair.by_many_openings();
    }
}

/// Counts the bits of one segment that arrive as the higher host sets them.
fn without_state() {
    let rig = Rig::loaded(Kind::Embedded, &POLICY.replace("version = 2", "version = 1"));
    let segment = Segment { src: 80, dst: 40_000, seq: 1, ack: 1, flags: ACK, window: 9, payload: &[] };
    let frame = rig.between("high", "control").tcp_with(segment, &[1; 40], 0);
    let is_free = |&bit: &usize| {
        let mut changed = frame.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        mend_checksum(&mut changed, 14);
        let exits = rig.inject(rig.host("high").at, changed.clone()).exits;
        changed != frame && exits == [(rig.host("control").at, changed)]
    };
    let bits = (0..8 * frame.len()).filter(is_free).count();
    println!("without state: {:.1} bytes in each segment", bits as f64 / 8.0);
}

/// One of the two hosts, which sends and receives past its kernel.
struct Host {
    sender: Box<dyn DataLinkSender>,
    receiver: Box<dyn DataLinkReceiver>,
    addresses: Addresses,
}

impl Host {
    fn new(lab: &Lab, name: &str, peer: &str) -> Self {
        drop_incoming(lab, name, "");
        let (sender, receiver) = lab.on(name, || open_interface(&format!("{name}-eth0")));
        Self { sender, receiver, addresses: lab.between(name, peer) }
    }

    fn send(&mut self, segment: Segment) {
        self.sender.send_to(&self.addresses.tcp(segment), None).unwrap().unwrap();
    }

    /// The destination port and the window of the next segment from the other host.
    fn receive(&mut self) -> (u16, u16) {
        loop {
            let frame = self.receiver.next().unwrap();
            if frame[..6] == self.addresses.src_mac.0 {
                return (
                    u16::from_be_bytes([frame[36], frame[37]]),
                    u16::from_be_bytes([frame[48], frame[49]]),
                );
            }
        }
    }
}

struct Colluders {
    low: Host,
    high: Host,
    random: ChaCha8Rng,
    next_port: u16,
}

impl Colluders {
    fn new(lab: &Lab) -> Self {
        let low = Host::new(lab, "control", "high");
        let high = Host::new(lab, "high", "control");
        Self { low, high, random: ChaCha8Rng::seed_from_u64(1), next_port: 10_000 }
    }

    /// With the flag ACK, the segment is a probe. Either way it earns a credit.
    fn up(&mut self, port: u16, flags: u8) {
        let ack = u32::from(flags == ACK);
        self.low.send(Segment { src: port, dst: 80, seq: 0, ack, flags, window: 9000, payload: &[] });
        self.high.receive();
    }

    /// Returns what the lower host reads.
    fn down(&mut self, port: u16, flags: u8, window: u16) -> (u16, u16) {
        let seq = u32::from(flags & SYN == 0);
        self.high.send(Segment { src: 80, dst: port, seq, ack: 1, flags, window, payload: &[] });
        self.low.receive()
    }

    fn ports(&mut self, count: u16) -> Vec<u16> {
        self.next_port += count;
        Vec::from_iter(self.next_port - count..self.next_port)
    }

    /// Each connection is left with two credits, so that a window of 0 is not held back.
    fn open(&mut self, count: u16) -> Vec<u16> {
        let ports = self.ports(count);
        for &port in &ports {
            self.up(port, SYN);
            self.down(port, SYN | ACK, 9000);
            self.up(port, ACK);
            self.up(port, ACK);
        }
        ports
    }

    fn close(&mut self, ports: &[u16]) {
        ports.iter().for_each(|&port| _ = self.down(port, Segment::RST, 0));
    }

    /// The higher host picks a connection and a window, and the lower host replaces the credit.
    fn by_choice_among(&mut self, connections: u16) {
        let ports = self.open(connections);
        let start = Instant::now();
        for _ in 0..SYMBOLS {
            let port = *ports.choose(&mut self.random).unwrap();
            let window = *WINDOWS.choose(&mut self.random).unwrap();
            assert_eq!(self.down(port, ACK, window), (port, window));
            self.up(port, ACK);
        }
        let rate = SYMBOLS as f64 / start.elapsed().as_secs_f64();
        let bytes = ((ports.len() * WINDOWS.len()) as f64).log2() / 8.0;
        println!(
            "  by the window and one of {connections} connections: {rate:.0} segments/s, {:.0} bytes/s",
            rate * bytes
        );
        self.close(&ports);
    }

    /// The higher host answers at once or after a delay. The rate is that of a binary channel with these errors.
    fn by_timing(&mut self) {
        let port = self.open(1)[0];
        let mut round_trip = |delay: Duration| {
            let start = Instant::now();
            self.up(port, ACK);
            let received = Instant::now();
            while received.elapsed() < delay {}
            self.down(port, ACK, 9000);
            start.elapsed()
        };
        let usual =
            crate::median(&Vec::from_iter((0..200).map(|_| round_trip(Duration::ZERO).as_secs_f64())));
        let delay = Duration::from_secs_f64(usual / 2.0);
        let threshold = Duration::from_secs_f64(usual) + delay / 2;
        let mut bits = ChaCha8Rng::seed_from_u64(2);
        let start = Instant::now();
        let is_wrong = |_: &usize| {
            let bit = bits.random_bool(0.5);
            (round_trip(delay * bit.into()) > threshold) != bit
        };
        let errors = ((0..SYMBOLS).filter(is_wrong).count() as f64 / SYMBOLS as f64).max(1e-9);
        let capacity = 1.0 + errors * errors.log2() + (1.0 - errors) * (1.0 - errors).log2();
        let rate = capacity * SYMBOLS as f64 / start.elapsed().as_secs_f64();
        println!("  by timing: {:.1}% errors, {:.0} bytes/s after correction", 100.0 * errors, rate / 8.0);
        self.close(&[port]);
    }

    /// The lower host sends only SYNs. The higher host picks the order of the SYN-ACKs, the FINs, their repeats and
    /// the resets, and the windows of the first two.
    fn by_many_openings(&mut self) {
        let mut ports = self.ports(1000);
        let start = Instant::now();
        ports.iter().for_each(|&port| self.up(port, SYN));
        let orders: f64 = (1..=ports.len()).map(|n| (n as f64).log2()).sum();
        let mut bits = 0.0;
        let fin = Segment::FIN | ACK;
        for (flags, has_window) in [(SYN | ACK, true), (fin, true), (fin, false), (Segment::RST, false)] {
            ports.shuffle(&mut self.random);
            for &port in &ports {
                let window = *WINDOWS.choose(&mut self.random).unwrap();
                let read = self.down(port, flags, window);
                assert!(read.0 == port && (read.1 == window || !has_window));
            }
            bits +=
                orders + if has_window { ports.len() as f64 * (WINDOWS.len() as f64).log2() } else { 0.0 };
        }
        let each = bits / 8.0 / ports.len() as f64;
        let rate = bits / 8.0 / start.elapsed().as_secs_f64();
        println!("  by many openings: {each:.2} bytes for each upward packet, {rate:.0} bytes/s");
    }
}
