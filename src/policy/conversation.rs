//! What a stateful policy permits. This is part of the specification in [`access`](super::access),
//! and likewise shares no code with the compiler.

use super::access::{Context, Denial, Packet};
use super::{BackChannel, Category, FlowId, HostId, Policy, Protocol, expected};

/// The ICMP types that open a conversation, each with the type that answers it: echo and timestamp.
const ICMP_EXCHANGES: [(Protocol, u8, u8); 3] =
    [(Protocol::ICMP, 8, 0), (Protocol::ICMP, 13, 14), (Protocol::ICMPV6, 128, 129)];

fn icmp_exchanges(code: u8) -> impl Iterator<Item = [Packet; 2]> {
    ICMP_EXCHANGES.into_iter().map(move |(protocol, request, reply)| {
        [request, reply].map(|kind| Packet::plain(protocol, 0, u16::from_be_bytes([kind, code])))
    })
}

impl Packet {
    /// The answer to this packet, if it can be the subject's in a conversation.
    pub fn answer(self) -> Option<Self> {
        match self {
            Self::Tcp { src, dst, .. } | Self::Udp { src, dst } => {
                Some(Self::plain(self.protocol(), dst, src))
            }
            Self::Icmp { code, .. } | Self::Icmpv6 { code, .. } => {
                icmp_exchanges(code).find(|&[request, _]| request == self).map(|[_, reply]| reply)
            }
            Self::Other(_) => Some(self),
            Self::Fragment(_) => None,
        }
    }

    /// The packet that opens the conversation in which this one is an answer, if it can be one.
    pub fn request(self) -> Option<Self> {
        match self {
            Self::Tcp { opens: true, .. } => None,
            Self::Icmp { code, .. } | Self::Icmpv6 { code, .. } => {
                icmp_exchanges(code).find(|&[_, reply]| reply == self).map(|[request, _]| request)
            }
            _ => Some(self.answer()?.with_flags(true, false)),
        }
    }

    /// The number by which its destination is classified: a port, or an ICMP type and code.
    pub fn service(self) -> u16 {
        match self {
            Self::Tcp { dst, .. } | Self::Udp { dst, .. } => dst,
            Self::Icmp { kind, code } | Self::Icmpv6 { kind, code } => u16::from_be_bytes([kind, code]),
            Self::Other(_) | Self::Fragment(_) => 0,
        }
    }
}

impl Policy {
    pub(super) fn permits_with_state(
        &self,
        id: FlowId,
        context: Context,
        from: HostId,
        packet: Packet,
    ) -> Result<(), Denial> {
        let (flow, protocol) = (&self.flows[id], packet.protocol());
        // A conversation has the category of the port that it was opened to.
        let has_category_of = |opening: Packet| {
            let category = self.lattice.traffic.category(protocol, opening.service());
            self.check_categories(id, [Category::IP, category.ok_or(Denial::NoCategory(protocol))?])
        };
        let only_if = |holds: bool| if holds { Ok(()) } else { Err(Denial::NoConversation(id)) };
        // The flows between two hosts add up, so one may carry the answers to another's requests.
        let is_opened_by_another_flow = || {
            context == Context::OpenedByReceiver
                && packet.request().is_some_and(|request| self.opens(flow.subject, from, request))
        };
        if let Packet::Fragment(_) = packet {
            Err(Denial::StrayFragment)
        } else if from == flow.subject {
            has_category_of(packet)?;
            self.check_direction(id, from, packet)?;
            let is_data =
                expected::carries_from(flow, from) || self.specs[flow.spec].back_channel == BackChannel::Open;
            only_if(is_data || packet.may_open() || context == Context::OpenedBySender)
        } else if self.check_direction(id, flow.subject, Packet::plain(protocol, 0, 0)).is_err()
            && !is_opened_by_another_flow()
        {
            // The subject cannot ask, so the object's packets pass unsolicited.
            self.permits_without_state(id, from, packet)
        } else {
            has_category_of(packet.request().ok_or(Denial::ObjectOpens(id))?)?;
            self.check_direction(id, from, packet)?;
            only_if(context == Context::OpenedByReceiver)
        }
    }

    /// The flow under which a packet may leave its first switch when no conversation is open. Only the
    /// subject's switch knows what the subject has opened, so data that could be an answer gets that far.
    pub fn may_leave(&self, from: HostId, to: HostId, packet: Packet) -> Option<FlowId> {
        let as_answer = || {
            let with_data = packet.with_flags(packet.may_open(), true);
            self.permits_in(Context::OpenedByReceiver, from, to, with_data).ok().filter(|_| self.stateful)
        };
        self.permits(from, to, packet).ok().or_else(as_answer)
    }

    /// Whether a flow that `subject` is the subject of permits a packet of a conversation that it opened.
    fn is_permitted_within(&self, subject: HostId, from: HostId, to: HostId, packet: Packet) -> bool {
        let context = if from == subject { Context::OpenedBySender } else { Context::OpenedByReceiver };
        let flows = self.pair_of(from, to).into_iter().flat_map(|pair| &self.pairs[pair].flows);
        let mut own = flows.filter(|&&id| self.flows[id].subject == subject);
        self.check_hosts(from, to, packet).is_ok()
            && own.any(|&id| self.flow_permits(id, context, from, packet).is_ok())
    }

    /// Whether `subject` may open a conversation with this packet.
    pub fn opens(&self, subject: HostId, object: HostId, opening: Packet) -> bool {
        self.is_permitted_within(subject, subject, object, opening)
    }

    /// Whether `object` may answer with data in the conversation that this packet opens.
    pub fn answers(&self, subject: HostId, object: HostId, opening: Packet) -> bool {
        opening.answer().is_some_and(|answer| {
            self.is_permitted_within(subject, object, subject, answer.with_flags(false, true))
        })
    }

    /// The host whose segments are rebuilt, if the conversation that `subject` opens with this packet
    /// has a `control` back channel.
    pub fn rebuilt_host(&self, subject: HostId, object: HostId, opening: Packet) -> Option<HostId> {
        if !self.stateful || opening.protocol() != Protocol::TCP {
            return None;
        }
        let is_control = |&(from, to, packet): &(_, _, Packet)| {
            [false, true]
                .map(|payload| self.is_permitted_within(subject, from, to, packet.with_flags(false, payload)))
                == [true, false]
        };
        [(subject, object, opening), (object, subject, opening.answer()?)]
            .into_iter()
            .find(is_control)
            .map(|(from, ..)| from)
    }
}
