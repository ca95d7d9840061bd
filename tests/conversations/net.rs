//! The network of `policy.toml`, and short ways to send into it.

use std::cell::RefCell;
use std::time::Duration;

use mlsnet::unstable::packet::{self, Addresses, Segment};
use mlsnet::unstable::pipeline::wire::REBUILT;
use mlsnet::unstable::pipeline::{Program, Reason};
use mlsnet::unstable::plan::Options;
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::rules::Scheme;
use mlsnet::unstable::runtime::{DesiredState, Retire, WriteCounts};
use mlsnet::unstable::testbed::Journey;

use crate::ensure::{ensure, ensure_eq};
use crate::rig::{Kind, PAYLOAD, Rig, by_family, mend_checksum, mss};
use crate::support::sessions::join_patiently;

pub const POLICY: &str = include_str!("policy.toml");
pub const FIN: u8 = Segment::FIN;
pub const SYN: u8 = Segment::SYN;
pub const RST: u8 = Segment::RST;
pub const ACK: u8 = Segment::ACK;

thread_local! {
    /// A program to load in place of the stock one.
    pub static PROGRAM: RefCell<Option<Program>> = const { RefCell::new(None) };
}

pub struct Net(pub Rig);

impl std::ops::Deref for Net {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.0
    }
}

pub fn segment(src: u16, dst: u16, flags: u8) -> Segment<'static> {
    Segment { src, dst, seq: 1, ack: 1, flags, window: u16::MAX, payload: &[] }
}

impl Net {
    pub fn new(kind: Kind) -> Self {
        Self::with(kind, POLICY)
    }

    pub fn with(kind: Kind, policy: &str) -> Self {
        let mut net = Self(Rig::blank(kind, policy));
        net.apply(policy);
        net
    }

    pub fn apply(&mut self, text: &str) -> WriteCounts {
        self.0.save(text);
        let policy = &self.policy;
        let program = PROGRAM
            .with_borrow(Clone::clone)
            .unwrap_or_else(|| Program::smallest(Scheme::of(policy)).unwrap());
        let plan = mlsnet::unstable::plan::plan(policy, &Options::default());
        let desired = DesiredState::reusing(policy, plan, &program).unwrap();
        self.runtime.block_on(async {
            let mut sessions = join_patiently(policy, &desired.program).await;
            let counts = sessions.converge(policy, &desired, Retire::AfterDrain).await.unwrap();
            assert_eq!(sessions.errors(policy).map(|error| error.to_string()).next(), None);
            WriteCounts::total(counts.values())
        })
    }

    /// Lets time pass. If the switches' clock cannot be moved, it really waits.
    pub fn wait(&self, time: Duration) {
        let is_embedded = self.testbed.nodes.values().filter(|node| node.advance_clock(time)).count() > 0;
        if !is_embedded && !crate::clock::step(time) {
            std::thread::sleep(time);
        }
    }

    pub fn journey(&self, from: &str, frame: Vec<u8>) -> Journey {
        self.inject(self.host(from).at, frame)
    }

    /// What reaches `to`. Nothing may reach anyone else.
    #[track_caller]
    pub fn arrival(&self, from: &str, to: &str, frame: Vec<u8>) -> Option<Vec<u8>> {
        let mut exits = self.journey(from, frame).exits;
        ensure!(exits.len() <= 1 && exits.iter().all(|(at, _)| *at == self.host(to).at));
        exits.pop().map(|(_, frame)| frame)
    }

    /// Whether the frame arrives. If it does, it must be unchanged.
    #[track_caller]
    pub fn passes(&self, from: &str, to: &str, frame: Vec<u8>) -> bool {
        let arrived = self.arrival(from, to, frame.clone());
        ensure!(arrived.as_ref().is_none_or(|arrived| *arrived == frame), "it arrived as {arrived:02x?}");
        arrived.is_some()
    }

    #[track_caller]
    pub fn tcp(&self, from: &str, to: &str, src: u16, dst: u16, flags: u8) -> bool {
        self.passes(from, to, self.between(from, to).tcp(segment(src, dst, flags)))
    }

    #[track_caller]
    pub fn udp(&self, from: &str, to: &str, src: u16, dst: u16) -> bool {
        self.passes(from, to, self.between(from, to).udp(src, dst, PAYLOAD))
    }

    /// Sends a message of an ICMP type, or of its counterpart in ICMPv6.
    #[track_caller]
    pub fn icmp(&self, from: &str, to: &str, kind: u8, id: u16) -> bool {
        let in_family = Packet::Icmp { kind, code: 0 }.in_family(crate::rig::family());
        let kind = in_family.map_or(kind, |packet| packet.service().to_be_bytes()[0]);
        self.passes(from, to, self.between(from, to).icmp(kind, 0, id, PAYLOAD))
    }

    /// A whole handshake with port 80 of `server`.
    #[track_caller]
    pub fn connect(&self, from: &str, port: u16) {
        ensure!(
            self.tcp(from, "server", port, 80, SYN)
                && self.tcp("server", from, 80, port, SYN | ACK)
                && self.tcp(from, "server", port, 80, ACK)
        );
    }

    /// How many of these frames reach another host.
    pub fn count(&self, from: &str, frames: impl IntoIterator<Item = Vec<u8>>) -> usize {
        let frames = frames.into_iter().map(|frame| (self.host(from).at, frame));
        self.runtime
            .block_on(self.testbed.send(frames))
            .unwrap()
            .iter()
            .map(|journey| journey.exits.len())
            .sum()
    }

    pub fn dropped(&self, reason: Reason) -> u64 {
        self.drops()
            .iter()
            .filter(|((_, other), _)| *other == reason)
            .map(|(_, traffic)| traffic.packets)
            .sum()
    }
}

/// A TCP connection with a `control` back channel, to port 80 of its object.
pub struct Control<'a> {
    pub net: &'a Net,
    pub lower: &'static str,
    pub higher: &'static str,
    pub higher_opens: bool,
    /// The subject's port.
    pub port: u16,
    /// The first sequence numbers of the two hosts.
    pub lower_start: u32,
    pub higher_start: u32,
    /// The first sequence number that the lower host is shown.
    pub shown_start: u32,
}

impl<'a> Control<'a> {
    /// An upload across a link, an upload within one switch, and a feed.
    pub fn all(net: &'a Net) -> [Self; 3] {
        [("sensor", "server", false), ("sensor", "small", false), ("feed", "client", true)].map(
            |(lower, higher, higher_opens)| {
                // The lower host's numbers wrap around in its third segment.
                Self {
                    net,
                    lower,
                    higher,
                    higher_opens,
                    port: 40_000,
                    lower_start: u32::MAX - 4000,
                    higher_start: 0x7654_3210,
                    shown_start: 0,
                }
            },
        )
    }

    /// A segment of the higher host that acknowledges this many bytes.
    pub fn down(&self, flags: u8, bytes: u32) -> Segment<'static> {
        let (src, dst) = if self.higher_opens { (self.port, 80) } else { (80, self.port) };
        let seq = self.higher_start + u32::from(flags & SYN == 0);
        let ack = if flags & ACK == 0 { 0 } else { self.lower_start.wrapping_add(1 + bytes) };
        Segment { seq, ack, ..segment(src, dst, flags) }
    }

    /// A segment of the lower host that starts after this many bytes.
    pub fn up<'p>(&self, flags: u8, bytes: u32, payload: &'p [u8]) -> Segment<'p> {
        let (Segment { src, dst, .. }, ack) =
            (self.down(0, 0), if flags & ACK == 0 { 0 } else { self.shown_start + 1 });
        let seq = self.lower_start.wrapping_add(u32::from(flags & SYN == 0) + bytes);
        Segment { seq, ack, payload, ..segment(dst, src, flags) }
    }

    pub fn send_up(&self, segment: Segment) -> Option<Vec<u8>> {
        self.net.arrival(self.lower, self.higher, self.net.between(self.lower, self.higher).tcp(segment))
    }

    pub fn frame_down(&self, segment: Segment) -> Vec<u8> {
        self.net.between(self.higher, self.lower).tcp(segment)
    }

    pub fn send_down(&self, segment: Segment) -> Option<Vec<u8>> {
        self.net.arrival(self.higher, self.lower, self.frame_down(segment))
    }

    fn mtu(&self) -> u16 {
        self.net.host(self.lower).mtu.min(self.net.host(self.higher).mtu)
    }

    /// Sends a segment of the higher host, and expects its own switch to answer with a RST and pass nothing on.
    #[track_caller]
    pub fn is_reset_by_its_switch(&self, segment: Segment) {
        let from_switch = Addresses { src_mac: REBUILT, ..self.net.between(self.lower, self.higher) };
        let reset = Segment { seq: segment.ack, window: 0, ..self.up(RST, 0, &[]) };
        let exits = vec![(self.net.host(self.higher).at, from_switch.rebuilt(reset, self.mtu()))];
        ensure_eq!(
            self.net.journey(self.higher, self.frame_down(segment)),
            Journey { hops: Vec::new(), exits }
        );
    }

    /// The frame that the lower host should see. `seq` counts from `shown_start`.
    pub fn shown(&self, flags: u8, seq: u32, bytes: u32, window: u16) -> Option<Vec<u8>> {
        let segment = Segment { seq: self.shown_start + seq, window, ..self.down(flags, bytes) };
        Some(self.net.between(self.higher, self.lower).rebuilt(segment, self.mtu()))
    }

    /// The handshake. After it, the higher host has no credit.
    #[track_caller]
    pub fn open(&self) {
        if self.higher_opens {
            ensure_eq!(self.send_down(self.down(SYN, 0)), self.shown(SYN, 0, 0, 8192));
            ensure!(self.send_up(self.up(SYN | ACK, 0, &[])).is_some());
            ensure_eq!(self.send_down(self.down(ACK, 0)), self.shown(ACK, 1, 0, 32768));
        } else {
            ensure!(self.send_up(self.up(SYN, 0, &[])).is_some());
            ensure_eq!(self.send_down(self.down(SYN | ACK, 0)), self.shown(SYN | ACK, 0, 0, 32768));
            ensure!(self.send_up(self.up(ACK, 0, &[])).is_some());
        }
    }

    /// Sends these full segments, counted from 0.
    #[track_caller]
    pub fn upload(&self, segments: std::ops::Range<u32>) {
        let full = vec![7; mss() as usize];
        for number in segments {
            let arrived = self.send_up(self.up(ACK, number * mss(), &full));
            let translated = Segment { ack: self.higher_start + 1, ..self.up(ACK, number * mss(), &full) };
            ensure!(arrived == Some(self.net.between(self.lower, self.higher).tcp(translated)));
        }
    }
}

/// The fragments of a datagram, with an IP identifier.
pub fn fragments(frame: &[u8], id: u16) -> Vec<Vec<u8>> {
    let mut parts = packet::fragments(frame, 1500);
    for part in &mut parts {
        part[by_family(18..20, 60..62)].copy_from_slice(&id.to_be_bytes());
        mend_checksum(part, 14);
    }
    parts
}
