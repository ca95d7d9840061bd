//! The conversations that `test` plays under a stateful policy.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::judge::{DROPPED, Judge};
use super::{TestResults, Testbed, TestbedError};
use crate::packet::{self, Conversation, Step};
use crate::pipeline::wire::SYN_RATE;
use crate::plan::Plan;
use crate::policy::access::Packet;
use crate::policy::{Host, HostId, Policy, Rate};

/// Conversations played side by side. A half-open one lasts only two seconds.
const WAVE: usize = 64;
/// How many conversations one host opens, and how many single packets that could open one it sends.
const MOST_PER_HOST: usize = Host::DEFAULT_CONNECTIONS as usize * 2 / 5;

type Single = ((HostId, HostId), Packet);

/// Lifts the rates and rooms that a burst of probes would run into.
pub fn make_testable(policy: &mut Policy) {
    let is_policed = policy.has_limits();
    policy.specs.values_mut().for_each(|spec| spec.limit = is_policed.then_some(Rate(10_000_000_000)));
    policy.hosts.values_mut().for_each(|host| host.connections = Host::DEFAULT_CONNECTIONS);
}

/// The conversations that these probes could open, one for each service. It removes the probes that make
/// sense only in a conversation, and those for which their sender would have no room.
pub(super) fn take_from<'a>(
    policy: &'a Policy,
    singles: &mut Vec<Single>,
    results: &mut TestResults,
) -> Vec<Conversation<'a>> {
    let (mut conversations, mut seen, mut sent) = (Vec::new(), HashSet::new(), policy.hosts.map(|_| [0; 2]));
    singles.retain(|&((from, to), packet)| {
        // Ports of their own keep the conversations apart from the single probes.
        let opening = match packet {
            Packet::Tcp { dst, .. } => Packet::Tcp { src: 50_000, dst, opens: true, payload: false },
            Packet::Udp { dst, .. } => Packet::Udp { src: 50_000, dst },
            other => other,
        };
        let Some(conversation) = Conversation::new(policy, from, to, opening) else { return true };
        let [opened, alone] = &mut sent[from];
        if seen.insert((from, to, opening)) {
            *opened += 1;
            conversations.extend((*opened <= MOST_PER_HOST).then_some(conversation));
            results.untried += usize::from(*opened > MOST_PER_HOST);
        }
        if policy.permits(from, to, packet).is_err() {
            return true;
        }
        *alone += 1;
        results.is_sample |= *alone > MOST_PER_HOST;
        *alone <= MOST_PER_HOST
            && !(conversation.rebuilt.is_some() && matches!(packet, Packet::Tcp { opens: true, .. }))
    });
    conversations
}

pub(super) async fn play(
    testbed: &Testbed,
    policy: &Policy,
    plan: &Plan,
    conversations: Vec<Conversation<'_>>,
    results: &mut TestResults,
) -> Result<(), TestbedError> {
    let mut waiting: Vec<_> = conversations.into_iter().map(|conversation| (conversation, false)).collect();
    let mut syns = BTreeMap::<HostId, usize>::new();
    while !waiting.is_empty() {
        let mut size = 0;
        let fits = |(conversation, _): &mut (Conversation, bool)| {
            let metered = syns.entry(conversation.subject).or_default();
            let fits =
                size < WAVE && (*metered < SYN_RATE || conversation.rebuilt != Some(conversation.subject));
            size += usize::from(fits);
            *metered += usize::from(fits && conversation.rebuilt == Some(conversation.subject));
            fits
        };
        let wave: Vec<_> = waiting.extract_if(.., fits).collect();
        if wave.is_empty() {
            // Only higher subjects are left, and they have used up their SYNs for this second.
            tokio::time::sleep(Duration::from_millis(1100)).await;
            syns.clear();
        }
        let mut playing: Vec<_> =
            wave.into_iter().map(|entry| (entry, entry.0.steps().into_iter())).collect();
        while !playing.is_empty() {
            let steps: Vec<Step> = playing.iter_mut().filter_map(|(_, steps)| steps.next()).collect();
            let journeys = testbed
                .send(steps.iter().map(|step| (policy.hosts[step.from].at, step.frame.clone())))
                .await?;
            let mut outcomes = steps.iter().zip(journeys);
            playing.retain(|&((conversation, is_retry), ref rest)| {
                let Some((step, journey)) = outcomes.next() else { return false };
                let problem = Judge::new(policy, plan, (step.from, step.to)).step(step, &journey);
                let goes_on = problem.is_none() && rest.len() > 0;
                // On a very slow machine, a half-open conversation can expire between two steps.
                if problem.as_deref() == Some(DROPPED) && !is_retry {
                    waiting.push((conversation, true));
                    return false;
                }
                results.note(
                    (step.from, step.to),
                    || format!("{} ({})", packet::describe(step.packet), step.what),
                    problem,
                );
                results.note_arrival((step.from, step.to), &journey);
                goes_on
            });
        }
    }
    Ok(())
}
