//! The frames of a trace: the packet itself, and the earlier packets of its conversation.

use super::Request;
use crate::packet::{self, Addresses, Conversation, Probe, Segment, Step};
use crate::policy::Policy;
use crate::policy::access::{Context, Packet};
use crate::verify::addresses::PLACEHOLDERS;

const MTU: usize = 1500;

pub struct Frames {
    pub before: Vec<Step>,
    /// The packet, in as many fragments as a host would send.
    pub parts: Vec<Vec<u8>>,
    pub context: Context,
    /// Whether the sender is the higher host of a `control` back channel.
    pub is_rebuilt: bool,
    pub description: String,
}

impl Frames {
    pub fn new(policy: &Policy, request: &Request) -> Self {
        let (from, payload) = (&policy.hosts[request.from], vec![0; request.payload]);
        let addresses =
            Addresses { src_mac: from.mac, src_ip: request.source, dst_ip: request.to, ..PLACEHOLDERS };
        let probe = Probe::bare(from.at, addresses, request.packet);
        let (mut before, mut frame) = (Vec::new(), probe.frame_with(&payload, 0));
        let conversation = conversation(policy, request);
        if let Some(Packet::Tcp { src, dst, opens, .. }) = request.packet {
            let usual = match (opens, request.is_reply && payload.is_empty() && policy.stateful) {
                (true, _) => Segment::SYN,
                (_, true) => Segment::SYN | Segment::ACK,
                _ => Segment::ACK,
            };
            let flags = request.flags.map_or(usual, |flags| flags.0);
            frame = match conversation {
                Some(conversation) => {
                    // A SYN follows nothing, a SYN-ACK follows the SYN, and the rest follow the handshake.
                    let earlier = if opens {
                        0
                    } else if flags & Segment::SYN != 0 {
                        1
                    } else {
                        2
                    };
                    before = conversation.steps().into_iter().take(earlier).collect();
                    if earlier == 2 && request.is_reply {
                        before.push(
                            conversation
                                .segment("the ACK", conversation.subject, Segment::ACK, &[], [1, 1])
                                .tagged(policy),
                        );
                    }
                    conversation.segment("", request.from, flags, &payload, [(earlier == 2).into(), 1]).frame
                }
                None => addresses.tcp(Segment {
                    src,
                    dst,
                    seq: 1,
                    ack: (!opens).into(),
                    flags,
                    window: u16::MAX,
                    payload: &payload,
                }),
            };
        } else if let Some(conversation) = conversation.filter(|_| request.is_reply) {
            before = conversation.steps().into_iter().take(1).collect();
            frame = conversation.datagram("", request.from, &payload).frame;
        }

        // TCP would send smaller segments instead of fragments.
        let is_tcp = matches!(request.packet, Some(Packet::Tcp { .. }));
        let parts = packet::fragments(&frame, if is_tcp { frame.len() } else { MTU });
        let parts = Vec::from_iter(parts.into_iter().map(|part| packet::tagged(part, from.vlan)));
        let mut description = Probe { vlan: from.vlan, ..probe }.describe();
        description.extend(request.flags.map(|flags| format!(", with the flags {flags}")));
        description.extend((parts.len() > 1).then(|| format!(", in {} fragments", parts.len())));
        let context = match (before.is_empty(), request.is_reply) {
            (true, _) => Context::Alone,
            (_, true) => Context::OpenedByReceiver,
            _ => Context::OpenedBySender,
        };
        let is_rebuilt = conversation.is_some_and(|conversation| conversation.rebuilt == Some(request.from));
        Self { before, parts, context, is_rebuilt, description }
    }
}

/// The conversation that the packet is part of, if the policy has state and lets it be opened.
fn conversation<'a>(policy: &'a Policy, request: &Request) -> Option<Conversation<'a>> {
    let (packet, to) = request.packet.zip(policy.host_with(request.to))?;
    let is_opening = !request.is_reply && matches!(packet, Packet::Tcp { opens: true, .. });
    let addresses = Addresses {
        src_ip: request.source,
        dst_ip: request.to,
        ..Addresses::between(&policy.hosts[request.from], &policy.hosts[to])
    };
    match request.is_reply {
        _ if request.is_unsolicited && !is_opening => None,
        true => Conversation::new(policy, [to, request.from], addresses.reversed(), packet.request()?),
        false => Conversation::new(policy, [request.from, to], addresses, packet.with_flags(true, false)),
    }
}
