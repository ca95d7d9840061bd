//! The conversations that `test` plays under a stateful policy.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::judge::Judge;
use super::probes::Single;
use super::results::describe;
use super::{TestResults, Testbed, TestbedError};
use crate::packet::{Conversation, Step};
use crate::plan::Plan;
use crate::policy::access::Packet;
use crate::policy::{Host, HostId, Policy, Rate, expected};

/// Conversations played side by side.
const WAVE: usize = 64;
/// How many conversations one host opens, and how many single packets that could open one it sends.
const MOST_PER_HOST: usize = Host::DEFAULT_CONNECTIONS as usize * 2 / 5;

/// Lifts the rates and the limits on conversations that a burst of probes would run into.
pub fn make_testable(policy: &mut Policy) {
    let is_policed = expected::has_any_rate(policy);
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
    singles.retain(|&Single { hosts: (from, to), addresses, packet }| {
        // Ports of their own keep the conversations apart from the single probes.
        let opening = match packet {
            Packet::Tcp { dst, .. } => Packet::Tcp { src: 50_000, dst, opens: true, payload: false },
            Packet::Udp { dst, .. } => Packet::Udp { src: 50_000, dst },
            other => other,
        };
        let Some(conversation) = Conversation::new(policy, [from, to], addresses, opening) else {
            return true;
        };
        let [opened, alone] = &mut sent[from];
        if seen.insert((addresses.src_ip, addresses.dst_ip, opening)) {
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
    mut waiting: Vec<Conversation<'_>>,
    results: &mut TestResults,
) -> Result<(), TestbedError> {
    let mut syns = BTreeMap::<HostId, usize>::new();
    let bursts = expected::syn_intervals(policy).map(|&interval| expected::syn_burst(interval));
    while !waiting.is_empty() {
        let mut size = 0;
        let fits = |conversation: &mut Conversation| {
            let metered = syns.entry(conversation.subject).or_default();
            let fits = size < WAVE
                && (*metered < bursts[conversation.subject]
                    || conversation.rebuilt != Some(conversation.subject));
            size += usize::from(fits);
            *metered += usize::from(fits && conversation.rebuilt == Some(conversation.subject));
            fits
        };
        let wave: Vec<_> = waiting.extract_if(.., fits).collect();
        if wave.is_empty() {
            // Only higher subjects are left, and they have used up their SYNs for now.
            let milliseconds = if policy.has_only_plain_hosts() { 1100 } else { 1600 };
            tokio::time::sleep(Duration::from_millis(milliseconds)).await;
            syns.clear();
        }
        play_wave(testbed, policy, plan, &wave, results).await?;
    }
    Ok(())
}

/// Plays conversations side by side, each until its first problem.
async fn play_wave(
    testbed: &Testbed,
    policy: &Policy,
    plan: &Plan,
    wave: &[Conversation<'_>],
    results: &mut TestResults,
) -> Result<(), TestbedError> {
    let scripts: Vec<_> = wave.iter().map(Conversation::steps).collect();
    // The fragments of a datagram go back to back, as a host would send them.
    let mut scripts: Vec<_> = scripts.iter().map(|steps| steps.chunk_by(|a, b| a.what == b.what)).collect();
    let mut has_failed = vec![false; wave.len()];
    loop {
        let next = scripts.iter_mut().enumerate().filter(|(index, _)| !has_failed[*index]);
        let steps: Vec<(usize, &Step)> = next
            .flat_map(|(index, script)| script.next().into_iter().flatten().map(move |step| (index, step)))
            .collect();
        if steps.is_empty() {
            return Ok(());
        }
        let journeys = testbed
            .send(steps.iter().map(|(_, step)| (policy.hosts[step.from].at, step.frame.clone())))
            .await?;
        for ((index, step), journey) in steps.into_iter().zip(journeys) {
            let pair = (step.from, step.to);
            let problem = Judge::new(policy, plan, pair).step(step, &journey);
            has_failed[index] |= problem.is_some();
            let packet = || describe(policy, wave[index].addresses(step.from), step.packet);
            results.note(pair, || format!("{} ({})", packet(), step.what), problem);
            results.note_arrival(pair, &journey);
        }
    }
}
