//! An update in the policy's words.

use std::net::Ipv4Addr;

use super::{Change, Goal, Phase, Update};
use crate::pipeline::tables::{admit, attachment, clearance};
use crate::pipeline::{ActionRecord, Table};
use crate::plan::Plan;
use crate::policy::{HostId, IdVec, Label, Policy, SwitchId};

/// A line for each change that the policy's author would recognise, in the order of the update.
pub fn narrate(policy: &Policy, goal: &Goal, updates: &IdVec<SwitchId, Option<Update>>) -> Vec<String> {
    let narrator = Narrator { policy, goal };
    let updates = || updates.iter().filter_map(|(switch, update)| Some((switch, update.as_ref()?)));
    let loads = updates().filter(|(_, update)| update.program.is_some());
    let mut lines: Vec<_> =
        loads.map(|(switch, _)| format!("load the program on {}", policy.switches[switch].name)).collect();
    for phase in Phase::ALL {
        for (switch, update) in updates() {
            lines.extend(
                update.script.phase(phase).iter().filter_map(|change| narrator.line(switch, phase, change)),
            );
        }
    }
    lines
}

/// The names of the switches from one host to another.
pub fn hops<'a>(policy: &'a Policy, plan: &Plan, from: HostId, to: HostId) -> Option<Vec<&'a str>> {
    let pair = policy.pair_of(from, to)?;
    let mut hops: Vec<_> = plan.pairs[pair]
        .path()?
        .switches
        .iter()
        .map(|&switch| policy.switches[switch].name.as_str())
        .collect();
    if policy.pairs[pair].hosts[0] != from {
        hops.reverse();
    }
    Some(hops)
}

struct Narrator<'a> {
    policy: &'a Policy,
    goal: &'a Goal,
}

impl Narrator<'_> {
    fn line(&self, switch: SwitchId, phase: Phase, change: &Change) -> Option<String> {
        let name = &self.policy.switches[switch].name;
        match change.key.table {
            Table::Admit => self.admission(change),
            Table::Attachment if change.old.is_some() => {
                let attachment::Match { port } = change.key.of(Table::Attachment)?;
                Some(format!("{} port {name}:{port}", if change.new.is_some() { "rebind" } else { "close" }))
            }
            Table::OwnClearance => {
                let (_, new) = change.modified::<clearance::Cleared>()?;
                let (label, verb) =
                    (Label::from(new), if phase == Phase::Retire { "lower" } else { "raise" });
                let lattice = &self.policy.lattice;
                let is_final = label == self.policy.switches[switch].clearance;
                is_final.then(|| format!("{verb} the clearance of {name} to {}", lattice.describe(&label)))
            }
            _ => None,
        }
    }

    /// A host's name, or its address if it has left the policy.
    fn host(&self, ip: Ipv4Addr) -> String {
        self.policy.host_with(ip).map_or_else(|| ip.to_string(), |host| self.policy.hosts[host].name.clone())
    }

    fn admission(&self, change: &Change) -> Option<String> {
        let (policy, key): (_, admit::Match) = (self.policy, change.key.of(Table::Admit)?);
        let who = format!("{} -> {}", self.host(key.src_ip), self.host(key.dst_ip));
        match &change.new {
            None => return Some(format!("revoke {who}")),
            Some(action) if action.name == admit::AskController::NAME => {
                return Some(format!("permit {who} on demand"));
            }
            Some(_) => {}
        }
        let (sender, receiver) = policy.host_with(key.src_ip).zip(policy.host_with(key.dst_ip))?;
        let pair = policy.pair_of(sender, receiver)?;
        let path = self.goal.plan.pairs[pair].path()?;
        let hops = hops(policy, &self.goal.plan, sender, receiver)?;
        let waived: String = path
            .conflicts(policy, pair)
            .map(|conflict| format!(", waiving {}", policy.switches[conflict.switch].name))
            .collect();
        let verb = match change.modified::<admit::PushLabel>() {
            None => "permit",
            Some((old, new)) if old.lattice != new.lattice => "renumber",
            Some((old, new)) if (old.level, &old.categories) != (new.level, &new.categories) => "relabel",
            Some((old, new)) if old.rules != new.rules => "change the packets of",
            Some(_) => "reroute",
        };
        Some(format!(
            "{verb} {who}: {} over {}{waived}",
            policy.lattice.describe(&policy.pairs[pair].label),
            hops.join(" ")
        ))
    }
}
