//! A short conversation between two hosts, with what a stateful policy says must arrive at each step.
//! `test`, `verify` and `trace` all play these.

use super::{Addresses, PAYLOAD, Segment, fragments, tagged};
use crate::policy::access::{Context, Packet};
use crate::policy::{HostId, Policy, expected};

/// The first sequence numbers of the subject and of the object.
const SEQUENCE: [u32; 2] = [0x1000_0001, 0xFFFF_FFF0];
/// The windows of a rebuilt segment: on a higher subject's SYN, and the largest.
pub const OPENING_WINDOW: u16 = 8192;
const LARGEST_WINDOW: u16 = 32768;

#[derive(Clone, Copy)]
pub struct Conversation<'a> {
    policy: &'a Policy,
    pub subject: HostId,
    pub object: HostId,
    /// From the subject to the object.
    pub addresses: Addresses,
    pub opening: Packet,
    /// The ICMP identifier.
    pub id: u16,
    /// The higher host, if the conversation has a `control` back channel.
    pub rebuilt: Option<HostId>,
}

#[derive(Debug, Clone)]
pub struct Step {
    pub what: &'static str,
    pub from: HostId,
    pub to: HostId,
    pub packet: Packet,
    pub frame: Vec<u8>,
    /// The frame that must reach `to`. `None` if nothing may.
    pub arrives: Option<Vec<u8>>,
}

impl Step {
    /// The step with the tags that its two hosts' frames have.
    pub fn tagged(self, policy: &Policy) -> Self {
        let arrives = self.arrives.map(|frame| tagged(frame, policy.hosts[self.to].vlan));
        Self { frame: tagged(self.frame, policy.hosts[self.from].vlan), arrives, ..self }
    }
}

impl<'a> Conversation<'a> {
    /// `None` unless the policy has state, and lets `subject` open a conversation with this packet.
    pub fn new(
        policy: &'a Policy,
        [subject, object]: [HostId; 2],
        addresses: Addresses,
        opening: Packet,
    ) -> Option<Self> {
        let can_open = opening.answer().and_then(Packet::request) == Some(opening);
        let is_open = policy.stateful
            && can_open
            && opening.exists_in(addresses.family())
            && policy.opens(subject, object, opening);
        is_open.then(|| Self {
            policy,
            subject,
            object,
            addresses,
            opening,
            id: 1,
            rebuilt: policy.rebuilt_host(subject, object, opening),
        })
    }

    /// The opening comes first, and its answer second.
    pub fn steps(&self) -> Vec<Step> {
        let start = self.start();
        let rest = if matches!(self.opening, Packet::Tcp { .. }) {
            self.later_segments()
        } else {
            self.later_datagrams(&start)
        };
        start.into_iter().chain(rest).map(|step| step.tagged(self.policy)).collect()
    }

    /// The first two steps alone.
    pub fn opening_and_answer(&self) -> [Step; 2] {
        self.start().map(|step| step.tagged(self.policy))
    }

    fn start(&self) -> [Step; 2] {
        let (subject, object) = (self.subject, self.object);
        if matches!(self.opening, Packet::Tcp { .. }) {
            [
                self.segment("the SYN", subject, Segment::SYN, &[], [0, 0]),
                self.segment("the SYN-ACK", object, Segment::SYN | Segment::ACK, &[], [0, 1]),
            ]
        } else {
            [self.datagram("the request", subject, PAYLOAD), self.datagram("the answer", object, PAYLOAD)]
        }
    }

    fn later_segments(&self) -> Vec<Step> {
        let (subject, object) = (self.subject, self.object);
        // A higher host's payload is cut off, and so takes no sequence numbers.
        let sent = if self.rebuilt == Some(subject) { 0 } else { PAYLOAD.len() as u32 };
        vec![
            self.segment("the subject's data", subject, Segment::ACK, PAYLOAD, [1, 1]),
            self.segment("the object's data", object, Segment::ACK, PAYLOAD, [1, 1 + sent]),
            self.stray(),
            self.segment("the subject's reset", subject, Segment::RST | Segment::ACK, &[], [1 + sent, 1]),
        ]
    }

    fn later_datagrams(&self, [request, answer]: &[Step; 2]) -> Vec<Step> {
        let error = self.addresses(self.object).unreachable(&request.frame);
        let unreachable = Packet::Icmp { kind: 3, code: 3 };
        let as_message = unreachable.in_family(self.addresses.family()).unwrap_or(unreachable);
        // The answer may itself have opened a conversation, if its sender is the subject of another flow.
        let is_two_way = |subject, object, opening| {
            self.policy.opens(subject, object, opening) && self.policy.answers(subject, object, opening)
        };
        let passes = self.policy.permits(self.object, self.subject, as_message).is_ok()
            || is_two_way(self.subject, self.object, self.opening)
            || is_two_way(self.object, self.subject, answer.packet);
        let error = Step {
            what: "an ICMP error",
            packet: as_message,
            arrives: passes.then(|| error.clone()),
            frame: error,
            ..*answer
        };
        let large = self.datagram("a fragment of an answer", self.object, &[PAYLOAD; 4].concat());
        let parts = fragments(&large.frame, 100).into_iter().map(|part| Step {
            arrives: large.arrives.as_ref().map(|_| part.clone()),
            frame: part,
            ..large.clone()
        });
        let stray = (!matches!(self.opening, Packet::Other(_))).then(|| self.stray());
        [error].into_iter().chain(parts).chain(stray).collect()
    }

    /// An answer to another port or identifier of the subject's, which it never used.
    fn stray(&self) -> Step {
        let opening = match self.opening {
            Packet::Tcp { src, dst, .. } | Packet::Udp { src, dst } => {
                Packet::plain(self.opening.protocol(), src ^ 0x100, dst)
            }
            other => other,
        };
        let unopened = Self { opening, id: !self.id, ..*self };
        let (packet, frame) = unopened.frame(self.object, PAYLOAD);
        let arrives = self.policy.permits(self.object, self.subject, packet).is_ok().then(|| frame.clone());
        Step {
            what: "an answer to another port",
            from: self.object,
            to: self.subject,
            packet,
            frame,
            arrives,
        }
    }

    fn peer(&self, host: HostId) -> HostId {
        if host == self.subject { self.object } else { self.subject }
    }

    pub fn addresses(&self, from: HostId) -> Addresses {
        if from == self.subject { self.addresses } else { self.addresses.reversed() }
    }

    fn packet(&self, from: HostId) -> Packet {
        if from == self.subject { self.opening } else { self.opening.answer().unwrap_or(self.opening) }
    }

    fn permits(&self, from: HostId, packet: Packet) -> bool {
        let context = if from == self.subject { Context::OpenedBySender } else { Context::OpenedByReceiver };
        self.policy.permits_in(context, from, self.peer(from), packet).is_ok()
    }

    fn frame(&self, from: HostId, payload: &[u8]) -> (Packet, Vec<u8>) {
        match self.packet(from).with_flags(false, true) {
            packet @ (Packet::Icmp { kind, code } | Packet::Icmpv6 { kind, code }) => {
                (packet, self.addresses(from).icmp(kind, code, self.id, payload))
            }
            packet => (packet, self.addresses(from).frame(packet, payload)),
        }
    }

    /// An untagged step of any protocol but TCP.
    pub fn datagram(&self, what: &'static str, from: HostId, payload: &[u8]) -> Step {
        let (packet, frame) = self.frame(from, payload);
        Step {
            what,
            from,
            to: self.peer(from),
            packet,
            arrives: self.permits(from, packet).then(|| frame.clone()),
            frame,
        }
    }

    /// An untagged step of TCP. `seq` and `ack` count from the two hosts' first sequence numbers.
    pub fn segment(
        &self,
        what: &'static str,
        from: HostId,
        flags: u8,
        payload: &[u8],
        [seq, ack]: [u32; 2],
    ) -> Step {
        let (to, addresses, side) =
            (self.peer(from), self.addresses(from), usize::from(from != self.subject));
        let (is_opening, has_ack) =
            (flags & (Segment::SYN | Segment::ACK) == Segment::SYN, flags & Segment::ACK != 0);
        let packet = self.packet(from).with_flags(is_opening, !payload.is_empty());
        let (src, dst) = (packet.answer().map_or(0, Packet::service), packet.service());
        let real = Segment {
            src,
            dst,
            seq: SEQUENCE[side].wrapping_add(seq),
            ack: if has_ack { SEQUENCE[1 - side].wrapping_add(ack) } else { 0 },
            flags,
            window: u16::MAX,
            payload,
        };
        let mtu = expected::common_mtu(&self.policy.hosts[from], &self.policy.hosts[to]);
        let (sent, arrives) = match self.rebuilt {
            // The lower host is shown sequence numbers that count from 0.
            Some(higher) if higher == from => {
                let window = if is_opening {
                    OPENING_WINDOW
                } else if flags & Segment::RST != 0 {
                    0
                } else {
                    LARGEST_WINDOW
                };
                (real, Some(addresses.rebuilt(Segment { seq, window, ..real }, mtu)))
            }
            Some(_) if is_opening => (real, Some(addresses.rebuilt(real, mtu))),
            Some(_) => (Segment { ack: if has_ack { ack } else { 0 }, ..real }, Some(addresses.tcp(real))),
            None => (real, self.permits(from, packet).then(|| addresses.tcp(real))),
        };
        Step { what, from, to, packet, frame: addresses.tcp(sent), arrives }
    }
}
