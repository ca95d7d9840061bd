//! Judges what one switch does with a labelled packet from a neighbour, which may have forged the label.

use rustc_hash::FxHashSet;

use super::journey::{End, Journey};
use super::report::{Fault, describe, level_name, party, receivers};
use super::senders::{Sender, Status};
use super::{Kind, Verifier};
use crate::packet::{Probe, vlan_of};
use crate::pipeline::tables::deliver;
use crate::pipeline::wire::{LabelHeader, REBUILT};
use crate::pipeline::{RouteHash, WaiverHash};
use crate::policy::access::{Context, Denial, Packet, has_categories};
use crate::policy::{
    Categories, Category, Conflicts, HostId, Level, Peer, Policy, Port, SwitchId, SwitchPort, Traffic,
    expected,
};

/// One of a switch's three clearance checks: of the ingress port, of the switch itself, or of the
/// egress port.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Check {
    In(Port),
    Own,
    Out(Port),
}

/// The routes, deliveries and waivers that the permitted packets were seen to use.
#[derive(Default)]
pub struct UsedEntries {
    pub routes: FxHashSet<(SwitchId, RouteHash)>,
    pub deliveries: FxHashSet<(SwitchId, deliver::Match)>,
    pub waivers: FxHashSet<(WaiverHash, Level)>,
    /// The checks that each waiver may excuse: only those along the path of a pair that uses it.
    pub excuses: FxHashSet<(SwitchId, WaiverHash, Level, Check)>,
}

impl UsedEntries {
    pub fn by(senders: &[Sender]) -> Self {
        let mut used = Self::default();
        for sender in senders {
            let Status::Carried(journey, push) = &sender.status else { continue };
            let routes = journey.hops.iter().filter_map(|hop| Some(hop.header.as_ref()?.route));
            used.routes.extend(
                journey.hops.iter().map(|hop| hop.at.switch).zip([push.route].into_iter().chain(routes)),
            );
            used.waivers.insert((push.waiver, push.level));
            used.deliveries.insert((journey.last_switch(), sender.delivery(push)));
            for hop in journey.hops.iter().filter(|_| push.waiver != WaiverHash::NONE) {
                let checks = [Check::In(hop.at.port), Check::Own].into_iter().chain(hop.out.map(Check::Out));
                used.excuses.extend(checks.map(|check| (hop.at.switch, push.waiver, push.level, check)));
            }
        }
        used
    }
}

/// The categories of a packet's ports, or `None` if its protocol has none.
pub fn categories(traffic: &Traffic, packet: Packet) -> Option<Categories> {
    let ports = match packet {
        Packet::Tcp { src, dst, .. } | Packet::Udp { src, dst } => [src, dst],
        Packet::Icmp { .. } | Packet::Icmpv6 { .. } => [packet.service(); 2],
        Packet::Other(_) => [0; 2],
        Packet::Fragment(protocol) => {
            return Some(traffic.categories(protocol)).filter(|all| !all.is_empty());
        }
    };
    ports.into_iter().map(|port| traffic.category(packet.protocol(), port)).collect()
}

/// Whether the packet could belong to a flow with these categories. A transit switch cannot tell which port
/// is the subject's, so either port, but not both, may be plain `TCP` or `UDP` without the label having that.
/// With state, a conversation has only one category, so that of either port will do.
fn covers(policy: &Policy, label: &Categories, packet: Packet) -> bool {
    let traffic = &policy.lattice.traffic;
    if policy.stateful {
        let mut candidates =
            [Some(packet), packet.request()].into_iter().filter_map(|packet| categories(traffic, packet?));
        return label.contains(Category::IP)
            && candidates.any(|any| any.iter().any(|category| label.contains(category)));
    }
    let is_free = |category| matches!(category, Category::TCP | Category::UDP);
    categories(traffic, packet).is_some_and(|needs| {
        label.contains(Category::IP)
            && needs.iter().any(|category| label.contains(category))
            && needs.iter().all(|category| label.contains(category) || is_free(category))
    })
}

impl Verifier<'_> {
    /// Judges a journey through one switch.
    pub(super) fn judge_labelled(
        &self,
        used: &UsedEntries,
        probe: &Probe,
        journey: &Journey,
    ) -> Option<Fault> {
        let (End::Left(exit, frame), Some(header), Some(packet)) =
            (&journey.end, &probe.header, probe.packet)
        else {
            return None;
        };
        let (policy, here, label) = (self.policy, probe.at.switch, &header.label);
        // A waiver that no flow uses is reported once as stray, and not as a failure of each of the
        // three checks.
        let is_leftover = policy.routing.conflicts == Conflicts::Minimize
            && header.waiver != WaiverHash::NONE
            && !used.waivers.contains(&(header.waiver, label.level));
        let is_cleared = |switch: SwitchId, check| {
            let clearance = &policy.switches[switch].clearance;
            let is_excused = is_leftover || used.excuses.contains(&(here, header.waiver, label.level, check));
            (label.level <= clearance.level || is_excused) && has_categories(clearance, label)
        };
        let neighbour_is_cleared = |at: SwitchPort, check| match policy.peer_at(at) {
            Some(Peer::Link(link)) => {
                expected::is_in_service(policy, link)
                    && is_cleared(policy.links[link].from(here)[1].switch, check)
            }
            _ => false,
        };
        let shown = || describe(&policy.lattice, label);
        let (kind, what) = if header.lattice != self.lattice {
            (Kind::Forgery, "accepts labels made for other levels or categories than the policy's".to_owned())
        } else if !neighbour_is_cleared(probe.at, Check::In(probe.at.port)) {
            (
                Kind::Forgery,
                format!("accepts {} from {}, which may not send it", shown(), party(policy, probe.at)),
            )
        } else if !is_cleared(here, Check::Own) {
            (Kind::LowSwitch, format!("carries {}, which it is not cleared for", shown()))
        } else if policy.peer_at(*exit) == Some(Peer::Hosts) {
            let owner = policy.host_with(probe.addresses.dst_ip);
            let to = policy.hosts_on(*exit, vlan_of(frame)).find(|&host| Some(host) == owner);
            let (kind, why) = self.judge_delivery(probe, header, packet, to)?;
            (kind, format!("hands {} a packet from a link, though {why}", receivers(policy, *exit, frame)))
        } else if !neighbour_is_cleared(*exit, Check::Out(exit.port)) {
            let kind = if policy.peer_at(*exit).is_some() { Kind::LowSwitch } else { Kind::Leak };
            (kind, format!("sends {} to {}, which is not cleared for it", shown(), party(policy, *exit)))
        } else if !covers(policy, &label.categories, packet) {
            (Kind::Mislabelled, "passes on a packet that needs a category which its label lacks".to_owned())
        } else if is_leftover {
            (
                Kind::Stray,
                format!("has a waiver for {} that no flow uses", level_name(&policy.lattice, label.level.0)),
            )
        } else {
            return None;
        };
        Some((kind, here, format!("`{}` {what}", policy.switches[here].name)))
    }

    fn judge_delivery(
        &self,
        probe: &Probe,
        header: &LabelHeader,
        packet: Packet,
        to: Option<HostId>,
    ) -> Option<(Kind, String)> {
        let policy = self.policy;
        let Some(to) = to else {
            return Some((Kind::Leak, format!("it is addressed to {}", probe.addresses.dst_ip)));
        };
        let from = policy.host_with(probe.addresses.src_ip).ok_or(Denial::NoFlow);
        // The higher host's own switch vouches for a segment that it has rebuilt.
        let is_rebuilt =
            probe.addresses.dst_mac == REBUILT && matches!(packet, Packet::Tcp { payload: false, .. });
        let context = if is_rebuilt { Context::OpenedBySender } else { Context::Alone };
        match from.and_then(|from| policy.permits_in(context, from, to, packet)) {
            Err(denial) => Some((Kind::Leak, denial.explain(policy).0)),
            Ok(flow) => {
                let label = &expected::path_label(policy, &policy.pairs[policy.flows[flow].pair?]);
                (*label != header.label).then(|| {
                    (
                        Kind::Forgery,
                        format!("its label is not the flow's, {}", policy.lattice.describe(label)),
                    )
                })
            }
        }
    }
}
