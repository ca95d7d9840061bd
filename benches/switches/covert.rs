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
const ROUNDS: usize = 100;
/// How many segments are on their way at once. BMv2's capture buffer loses what a burst has beyond 32.
const IN_FLIGHT: usize = 30;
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

    fn answer(&mut self, port: u16, flags: u8, window: u16) {
        let seq = u32::from(flags & SYN == 0);
        self.send(Segment { src: 80, dst: port, seq, ack: 1, flags, window, payload: &[] });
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

    /// With the flag ACK, a segment is a probe. Either way it earns a credit.
    fn up(&mut self, ports: &[u16], flags: u8) {
        let ack = u32::from(flags == ACK);
        for burst in ports.chunks(IN_FLIGHT) {
            for &src in burst {
                self.low.send(Segment { src, dst: 80, seq: 0, ack, flags, window: 9000, payload: &[] });
            }
            burst.iter().for_each(|_| _ = self.high.receive());
        }
    }

    /// Sends a segment to each port, with its window. Returns what the lower host reads.
    fn down(&mut self, symbols: &[(u16, u16)], flags: u8) -> Vec<(u16, u16)> {
        let mut read = Vec::new();
        for burst in symbols.chunks(IN_FLIGHT) {
            burst.iter().for_each(|&(port, window)| self.high.answer(port, flags, window));
            read.extend(burst.iter().map(|_| self.low.receive()));
        }
        read
    }

    fn with_any_windows(&mut self, ports: &[u16]) -> Vec<(u16, u16)> {
        ports.iter().map(|&port| (port, *WINDOWS.choose(&mut self.random).unwrap())).collect()
    }

    fn ports(&mut self, count: u16) -> Vec<u16> {
        self.next_port += count;
        Vec::from_iter(self.next_port - count..self.next_port)
    }

    /// Each connection is left with this many credits. With fewer than two, a window of 0 is held back.
    fn open(&mut self, count: u16, credits: usize) -> Vec<u16> {
        let ports = self.ports(count);
        self.up(&ports, SYN);
        self.down(&Vec::from_iter(ports.iter().map(|&port| (port, 9000))), SYN | ACK);
        self.up(&ports.repeat(credits), ACK);
        ports
    }

    fn close(&mut self, ports: &[u16]) {
        self.down(&Vec::from_iter(ports.iter().map(|&port| (port, 0))), Segment::RST);
    }

    /// The higher host picks a connection and a window, and the lower host replaces the credit.
    fn by_choice_among(&mut self, connections: u16) {
        let ports = self.open(connections, if connections == 1 { IN_FLIGHT + 1 } else { 6 });
        let start = Instant::now();
        for _ in 0..ROUNDS {
            let chosen = Vec::from_iter((0..IN_FLIGHT).map(|_| *ports.choose(&mut self.random).unwrap()));
            let symbols = self.with_any_windows(&chosen);
            assert_eq!(self.down(&symbols, ACK), symbols);
            self.up(&chosen, ACK);
        }
        let rate = (ROUNDS * IN_FLIGHT) as f64 / start.elapsed().as_secs_f64();
        let bytes = ((ports.len() * WINDOWS.len()) as f64).log2() / 8.0;
        println!(
            "  by the window and one of {connections} connections: {rate:.0} segments/s, {:.0} bytes/s",
            rate * bytes
        );
        self.close(&ports);
    }

    /// Every segment is the same, and the gap before it is short or three times as long. The rate is that of a binary
    /// channel with the errors seen, for the best length of the gap.
    fn by_timing(&mut self) {
        let port = self.open(1, 2)[0];
        let tries = [50, 100, 200, 400, 800].map(|micros| self.by_gaps(port, Duration::from_micros(micros)));
        let (rate, errors) = tries.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        println!("  by timing: {:.1}% errors, {:.0} bytes/s after correction", 100.0 * errors, rate / 8.0);
        self.close(&[port]);
    }

    /// The bits a second, and the share of errors.
    fn by_gaps(&mut self, port: u16, gap: Duration) -> (f64, f64) {
        let (start, mut wrong) = (Instant::now(), 0);
        for _ in 0..ROUNDS / 4 {
            self.up(&[port; IN_FLIGHT], ACK);
            let bits = Vec::from_iter((0..IN_FLIGHT).map(|_| self.random.random_bool(0.5)));
            let Self { low, high, .. } = self;
            let arrivals = std::thread::scope(|scope| {
                scope.spawn(|| {
                    for &bit in &bits {
                        std::thread::sleep(gap + gap * 2 * bit.into());
                        high.answer(port, ACK, 9000);
                    }
                });
                Vec::from_iter(bits.iter().map(|_| (low.receive(), Instant::now()).1))
            });
            let gaps = Vec::from_iter(arrivals.windows(2).map(|pair| pair[1] - pair[0]));
            let mean = gaps.iter().sum::<Duration>() / gaps.len() as u32;
            wrong += gaps.iter().zip(&bits[1..]).filter(|&(&gap, &bit)| (gap > mean) != bit).count();
        }
        let symbols = (ROUNDS / 4 * (IN_FLIGHT - 1)) as f64;
        let errors = (wrong as f64 / symbols).clamp(1e-9, 0.5);
        let capacity = 1.0 + errors * errors.log2() + (1.0 - errors) * (1.0 - errors).log2();
        (capacity * symbols / start.elapsed().as_secs_f64(), errors)
    }

    /// The lower host sends only SYNs. The higher host picks the order of the SYN-ACKs, the FINs, their repeats and
    /// the resets, and the windows of the first two.
    fn by_many_openings(&mut self) {
        let mut ports = self.ports(1000);
        let start = Instant::now();
        self.up(&ports, SYN);
        let orders: f64 = (1..=ports.len()).map(|n| (n as f64).log2()).sum();
        let mut bits = 0.0;
        let fin = Segment::FIN | ACK;
        for (flags, has_window) in [(SYN | ACK, true), (fin, true), (fin, false), (Segment::RST, false)] {
            ports.shuffle(&mut self.random);
            let symbols = self.with_any_windows(&ports);
            let read = self.down(&symbols, flags);
            assert!(
                read.iter().zip(&symbols).all(|(read, sent)| read == sent || !has_window && read.0 == sent.0)
            );
            bits +=
                orders + if has_window { ports.len() as f64 * (WINDOWS.len() as f64).log2() } else { 0.0 };
        }
        let each = bits / 8.0 / ports.len() as f64;
        let rate = bits / 8.0 / start.elapsed().as_secs_f64();
        println!("  by many openings: {each:.2} bytes for each upward packet, {rate:.0} bytes/s");
    }
}
