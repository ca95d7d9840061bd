//! Plays a conversation of every class between each subject and object, from empty state.

use rustc_hash::FxHashMap;

use super::journey::Journey;
use super::report::{Fault, fate};
use super::senders::{Sender, Status};
use super::simulator::Simulator;
use super::{Finding, Kind, Verifier, check_distinct};
use crate::packet::{Addresses, Conversation, Probe, Step};
use crate::policy::access::Packet;
use crate::policy::{Family, HostId};
use crate::proto::hexadecimal;

impl Verifier<'_> {
    pub(super) fn conversations(&self, senders: &[Sender]) -> Vec<Finding> {
        let routed = senders.iter().filter(|sender| {
            self.policy.stateful && matches!(sender.status, Status::Carried(..) | Status::Suspect)
        });
        let routed: Vec<_> = routed
            .filter_map(|sender| Some(((sender.from?, sender.to?, sender.sample.addresses.family()), sender)))
            .collect();
        let by_hosts: FxHashMap<_, _> = routed.iter().copied().collect();
        let cases = routed.iter().map(|&((subject, object, family), sender)| {
            let back =
                by_hosts.get(&(object, subject, family)).map_or(Some(None), |back| back.case.map(Some));
            (sender.case.zip(back), (subject, object, family))
        });
        check_distinct(cases, |&(subject, object, family)| self.play_all(subject, object, family))
    }

    pub(super) fn conversation(
        &self,
        hosts: [HostId; 2],
        family: Family,
        opening: Packet,
    ) -> Option<Conversation<'_>> {
        let [subject, object] = hosts.map(|host| &self.policy.hosts[host]);
        Conversation::new(self.policy, hosts, Addresses::in_family(subject, object, family), opening)
    }

    /// Stops each conversation at its first fault, and keeps the first fault of each kind.
    fn play_all(&self, subject: HostId, object: HostId, family: Family) -> Vec<Finding> {
        let (mut simulator, mut findings) = (self.network.simulator(), Vec::<Finding>::new());
        simulator.remembers = true;
        for conversation in self
            .classes
            .packets
            .iter()
            .filter_map(|&opening| self.conversation([subject, object], family, opening))
        {
            simulator.forget();
            let found = conversation.steps().into_iter().find_map(|step| {
                let (journey, fault) = self.play(&mut simulator, &step);
                let probe = Probe::sent_by(
                    &self.policy.hosts[step.from],
                    conversation.addresses(step.from),
                    Some(step.packet),
                );
                fault.map(|fault| Finding {
                    frame: hexadecimal(&step.frame),
                    ..self.finding(fault, &probe, &journey)
                })
            });
            findings.extend(found.filter(|found| findings.iter().all(|known| known.kind != found.kind)));
        }
        findings
    }

    pub(super) fn play(&self, simulator: &mut Simulator, step: &Step) -> (Journey, Option<Fault>) {
        let (policy, from) = (self.policy, &self.policy.hosts[step.from]);
        let journey = simulator.follow_frame(from.at, step.frame.clone());
        let fault = if step.arrives.is_none()
            && journey.passed_first_switch()
            && policy.may_leave(step.from, step.to, step.packet).is_none()
        {
            Some((Kind::Leak, from.at.switch, fate(policy, &journey)))
        } else {
            self.judge_permitted(step.from, step.to, step.arrives.as_deref(), &journey)
        };
        let in_words = |(kind, at, what): Fault| {
            (
                kind,
                at,
                format!(
                    "in a conversation, {} from `{}` to `{}` {what}",
                    step.what, from.name, policy.hosts[step.to].name
                ),
            )
        };
        let fault = fault.map(in_words);
        (journey, fault)
    }
}
