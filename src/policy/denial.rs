//! Why the policy does not permit a packet, and how to say so.

use super::{BackChannel, Category, FlowId, HostId, Line, Policy, Protocol, Refusal};

#[derive(Debug, Clone, Copy)]
pub enum Denial {
    Quarantined(HostId),
    NoFlow,
    /// The two hosts share no family in which the packet could be sent.
    NoFamily(HostId, HostId),
    LinkLocal,
    Lattice(FlowId, Refusal),
    NoCategory(Protocol),
    NotInLabel(FlowId, Category),
    Excluded(FlowId, Category),
    ObjectOpens(FlowId),
    BackChannel(FlowId),
    NoConversation(FlowId),
    StrayFragment,
}

impl Denial {
    /// How many of a flow's checks the packet passed.
    pub(super) fn progress(self) -> u8 {
        match self {
            Self::Quarantined(_)
            | Self::NoFlow
            | Self::NoFamily(..)
            | Self::LinkLocal
            | Self::Lattice(..) => 0,
            Self::ObjectOpens(_) => 1,
            Self::NoCategory(_) | Self::NotInLabel(..) => 2,
            Self::Excluded(..) => 3,
            Self::BackChannel(_) => 4,
            Self::NoConversation(_) | Self::StrayFragment => 5,
        }
    }

    /// A stable name for the kind of rule that applies.
    pub fn rule(self) -> &'static str {
        match self {
            Self::Quarantined(_) => "quarantine",
            Self::NoFlow | Self::NoFamily(..) | Self::LinkLocal => "no_flow",
            Self::Lattice(..) => "access_control",
            Self::NoCategory(_) | Self::NotInLabel(..) | Self::Excluded(..) => "category",
            Self::ObjectOpens(_) => "subject_opens",
            Self::BackChannel(_) => "back_channel",
            Self::NoConversation(_) | Self::StrayFragment => "conversation",
        }
    }

    /// The reason in the policy's words, and the line responsible if there is one.
    pub fn explain(self, policy: &Policy) -> (String, Option<Line>) {
        let named = |id: FlowId| {
            let flow = &policy.flows[id];
            (flow, policy.flow_name(flow), &policy.specs[flow.spec])
        };
        match self {
            Self::Quarantined(host) => {
                let host = &policy.hosts[host];
                let switch = &policy.switches[host.at.switch];
                let (name, line) =
                    if host.quarantined { (&host.name, host.line) } else { (&switch.name, switch.line) };
                (format!("`{name}` is in quarantine"), Some(line))
            }
            Self::NoFlow => ("no flow permits these two hosts to talk".to_owned(), None),
            Self::NoFamily(from, to) => {
                let [from, to] = [from, to].map(|host| &policy.hosts[host]);
                let text =
                    format!("`{}` and `{}` share no address family that has this packet", from.name, to.name);
                (text, Some(to.line))
            }
            Self::LinkLocal => {
                ("neighbour and multicast discovery never leave the first switch".to_owned(), None)
            }
            Self::Lattice(id, refusal) => {
                let (_, name, spec) = named(id);
                (format!("flow `{name}` is denied, because {}", refusal.explain(policy)), Some(spec.line))
            }
            Self::NoCategory(protocol) => (format!("no category covers {protocol}"), None),
            Self::NotInLabel(id, category) => {
                let (flow, name, _) = named(id);
                let (origin, category) =
                    (&policy.hosts[flow.origin()], policy.lattice.category_name(category));
                let text = format!(
                    "the packet needs `{category}`, and flow `{name}` has the label of `{}`, which lacks it",
                    origin.name
                );
                (text, Some(origin.line))
            }
            Self::Excluded(id, category) => {
                let ((_, name, spec), category) = (named(id), policy.lattice.category_name(category));
                (
                    format!(
                        "the packet needs `{category}`, which `only` or `except` takes from flow `{name}`"
                    ),
                    Some(spec.line),
                )
            }
            Self::ObjectOpens(id) => {
                let (flow, name, spec) = named(id);
                let object = &policy.hosts[flow.object].name;
                (
                    format!(
                        "`{object}` is the object of flow `{name}`, and only the subject may open a conversation"
                    ),
                    Some(spec.line),
                )
            }
            Self::NoConversation(id) => {
                let (flow, name, spec) = named(id);
                let subject = &policy.hosts[flow.subject].name;
                (
                    format!("the packet is part of no conversation that `{subject}` opened in flow `{name}`"),
                    Some(spec.line),
                )
            }
            Self::StrayFragment => {
                ("a fragment passes only after the first of its datagram".to_owned(), None)
            }
            Self::BackChannel(id) => {
                let (flow, name, spec) = named(id);
                let passes = match spec.back_channel {
                    BackChannel::None => "nothing",
                    _ => "only TCP segments without payload",
                };
                let text = format!(
                    "flow `{name}` carries information from `{}`, and `back_channel = \"{}\"` lets {passes} go the other way; \
                     `back_channel = \"open\"` would let requests through, and with them a write down",
                    policy.hosts[flow.origin()].name,
                    spec.back_channel.name(),
                );
                (text, Some(spec.line))
            }
        }
    }
}
