//! Checks packets from hosts, following each until it is delivered or dropped.

use super::journey::{End, Journey};
use super::report::{Fault, describe, fate, note, party};
use super::senders::{Sender, Status};
use super::{Finding, Kind, Verifier, check_distinct};
use crate::packet::{Addresses, OPENING_WINDOW, Probe, Segment, tagged, vlan_of};
use crate::pipeline::wire::LabelHeader;
use crate::pipeline::{Reason, WaiverHash};
use crate::policy::access::{Denial, Packet, has_categories};
use crate::policy::{Conflicts, Family, HostId, Label, Mac, Policy, SwitchId, expected};

impl Verifier<'_> {
    /// Sends one sample packet from every sender. Then sends every class of packet, from one sender
    /// for each case key.
    pub(super) fn hosts(&self) -> (Vec<Sender>, Vec<Finding>) {
        let senders = self.senders();
        let active =
            senders.iter().filter(|sender| matches!(sender.status, Status::Carried(..) | Status::Suspect));
        let cases = active.map(|sender| (sender.case, sender));
        let findings = check_distinct(cases, |sender| self.sweep(sender));
        (senders, findings)
    }

    fn sweep(&self, sender: &Sender) -> Vec<Finding> {
        let (mut simulator, mut findings) = (self.network.simulator(), Vec::new());
        for packet in self.classes.packets_in(sender.sample.addresses.family()) {
            let probe = Probe { packet: Some(packet), ..sender.sample.clone() };
            let journey = simulator.follow(&probe);
            note(&mut findings, self.judge(sender, packet, &journey), |fault| {
                self.finding(fault, &probe, &journey)
            });
        }
        findings
    }

    pub(super) fn judge(&self, sender: &Sender, packet: Packet, journey: &Journey) -> Option<Fault> {
        let (policy, at, addresses) = (self.policy, sender.sample.at, sender.sample.addresses);
        let Some(from) = sender.from else {
            let claim =
                || format!("{} can send as {} ({})", party(policy, at), addresses.src_ip, addresses.src_mac);
            return journey.passed_first_switch().then(|| (Kind::Forgery, at.switch, claim()));
        };
        let subject = || format!("a packet from `{}`", policy.hosts[from].name);
        match sender.to.ok_or(Denial::NoFlow).and_then(|to| Ok((to, policy.permits(from, to, packet)?))) {
            Ok((to, _)) => {
                let (kind, switch, what) = self.judge_permitted(
                    from,
                    to,
                    Some(&self.arrival(from, to, addresses.family(), packet)),
                    journey,
                )?;
                Some((kind, switch, format!("{} to `{}` {what}", subject(), policy.hosts[to].name)))
            }
            // With state, a possible answer may travel to the subject's switch, but must end there.
            Err(_)
                if !matches!(journey.end, End::Left(..))
                    && sender.to.is_some_and(|to| policy.may_leave(from, to, packet).is_some()) =>
            {
                let (kind, switch, what) = self.judge_permitted(from, sender.to?, None, journey)?;
                Some((kind, switch, format!("{} {what}", subject())))
            }
            // A higher subject's SYN opens its connection, whatever payload is cut from it.
            Err(_)
                if matches!(packet, Packet::Tcp { opens: true, payload: true, .. })
                    && sender.to.is_some_and(|to| policy.rebuilt_host(from, to, packet) == Some(from)) =>
            {
                self.judge(sender, packet.with_flags(true, false), journey)
            }
            // A forbidden packet must be dropped at the first switch, since its label does not
            // describe its content.
            Err(denial) if journey.passed_first_switch() => Some((
                Kind::Leak,
                at.switch,
                format!("{} {}, though {}", subject(), fate(policy, journey), denial.explain(policy).0),
            )),
            Err(_)
                if sender.sample.packet.is_none()
                    && matches!(journey.end, End::Dropped(Some(Reason::OnDemand))) =>
            {
                Some((
                    Kind::Stray,
                    at.switch,
                    format!("{} asks the controller for a flow that the policy lacks", subject()),
                ))
            }
            Err(_) => None,
        }
    }

    /// The frame in which a permitted packet must arrive when no conversation is open.
    fn arrival(&self, from: HostId, to: HostId, family: Family, packet: Packet) -> Vec<u8> {
        let (sender, receiver) = (&self.policy.hosts[from], &self.policy.hosts[to]);
        let probe = Probe::bare(sender.at, Addresses::in_family(sender, receiver, family), Some(packet));
        let frame = match (packet, self.policy.rebuilt_host(from, to, packet)) {
            (Packet::Tcp { src, dst, opens: true, .. }, Some(higher)) => {
                let (seq, window) = if higher == from { (0, OPENING_WINDOW) } else { (1, u16::MAX) };
                let syn = Segment { src, dst, seq, ack: 0, flags: Segment::SYN, window, payload: &[] };
                probe.addresses.rebuilt(syn, expected::common_mtu(sender, receiver))
            }
            _ => probe.frame(0),
        };
        tagged(frame, receiver.vlan)
    }

    /// Judges a packet that may cross its pair's route. It must end as the frame `due`, or else be dropped.
    pub(super) fn judge_permitted(
        &self,
        from: HostId,
        to: HostId,
        due: Option<&[u8]>,
        journey: &Journey,
    ) -> Option<Fault> {
        let (policy, last) = (self.policy, journey.last_switch());
        let label = &expected::path_label(policy, &policy.pairs[policy.pair_of(from, to)?]);
        let is_waived =
            journey.hops[0].header.as_ref().is_none_or(|header| header.waiver != WaiverHash::NONE);
        // A host's own switch sees its packets anyway. It matters only if it passes them on.
        for hop in journey.hops.iter().filter(|_| journey.passed_first_switch()) {
            let switch = &policy.switches[hop.at.switch];
            if !may_carry(policy, hop.at.switch, label)
                || (switch.clearance.level < label.level && !is_waived)
            {
                let what = format!(
                    "crosses `{}`, which is not cleared for {}",
                    switch.name,
                    policy.lattice.describe(label)
                );
                return Some((Kind::LowSwitch, hop.at.switch, what));
            }
        }
        let wrong = journey.hops.iter().find_map(|hop| {
            let header = hop
                .header
                .as_ref()
                .filter(|header| header.lattice != self.lattice || header.label != *label)?;
            Some((Kind::Mislabelled, hop.at.switch, self.mislabelled(header, label)))
        });
        match &journey.end {
            End::Left(at, frame)
                if due.is_none() || policy.hosts_on(*at, vlan_of(frame)).all(|host| host != to) =>
            {
                Some((Kind::Leak, last, fate(policy, journey)))
            }
            _ if wrong.is_some() => wrong,
            End::Left(_, frame) if due == Some(frame) => None,
            End::Left(_, frame) => {
                let mac = Mac(frame.first_chunk().copied().unwrap_or_default());
                let how = if mac == policy.hosts[to].mac {
                    "altered".to_owned()
                } else {
                    format!("addressed to {mac}")
                };
                Some((Kind::Lost, last, format!("arrives {how}")))
            }
            End::Returned(_) => Some((Kind::Loop, last, fate(policy, journey))),
            End::Dropped(reason) => due.map(|_| (Kind::Lost, last, dropped(policy, last, *reason))),
        }
    }

    fn mislabelled(&self, header: &LabelHeader, label: &Label) -> String {
        let lattice = &self.policy.lattice;
        if header.lattice == self.lattice {
            format!("travels as {}, not as {}", describe(lattice, &header.label), lattice.describe(label))
        } else {
            "is labelled for other levels or categories than the policy's".to_owned()
        }
    }
}

/// Equations 4 to 6. Conflicts excuse a switch's level, never its categories.
pub fn may_carry(policy: &Policy, switch: SwitchId, label: &Label) -> bool {
    let switch = &policy.switches[switch];
    (switch.clearance.level >= label.level || policy.routing.conflicts == Conflicts::Minimize)
        && has_categories(&switch.clearance, label)
        && !switch.quarantined
}

pub fn dropped(policy: &Policy, at: SwitchId, reason: Option<Reason>) -> String {
    let because = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
    format!("is dropped at `{}`{because}", policy.switches[at].name)
}
