//! Describes an update in terms of the policy, such as `revoke desk -> vault`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::{DesiredState, Update};
use crate::pipeline::tables::{admit, attachment, clearance, owner};
use crate::pipeline::{Change, Phase, Table};
use crate::policy::{HostUid, IdVec, Label, Policy, SwitchId};

/// A line for each change that the policy's author would recognise, in the order of the update.
pub fn describe(
    policy: &Policy,
    desired: &DesiredState,
    updates: &IdVec<SwitchId, Option<Update>>,
) -> Vec<String> {
    let updates = || updates.iter().filter_map(|(switch, update)| Some((switch, update.as_ref()?)));
    let changes = updates().flat_map(|(_, update)| update.writes.phase(Phase::Revoke));
    let mut addresses = BTreeMap::new();
    for (uid, address) in changes.filter_map(lost_address) {
        addresses.entry(uid).or_insert(address);
    }
    let describer = Describer { policy, desired, addresses };
    let loads = updates().filter(|(_, update)| update.program.is_some());
    let mut lines: Vec<_> =
        loads.map(|(switch, _)| format!("load the program on {}", policy.switches[switch].name)).collect();
    for phase in Phase::ALL {
        for (switch, update) in updates() {
            lines.extend(
                update.writes.phase(phase).iter().filter_map(|change| describer.line(switch, phase, change)),
            );
        }
    }
    lines
}

/// The host that a change takes a single address from, and that address.
fn lost_address(change: &Change) -> Option<(HostUid, IpAddr)> {
    let owner::OwnedBy { uid } = change.old.as_ref()?.get()?;
    let prefix = change.key.of::<owner::Match>(change.key.table)?.addresses()?;
    (prefix.prefix_len() == prefix.max_prefix_len()).then_some((uid, prefix.addr()))
}

struct Describer<'a> {
    policy: &'a Policy,
    desired: &'a DesiredState,
    /// An address of each host that loses one, as every host does that leaves the policy.
    addresses: BTreeMap<HostUid, IpAddr>,
}

impl Describer<'_> {
    fn line(&self, switch: SwitchId, phase: Phase, change: &Change) -> Option<String> {
        let name = &self.policy.switches[switch].name;
        match change.key.table {
            Table::Admit => self.admission(change),
            Table::Attachment if change.old.is_some() => {
                let attachment::Match { port } = change.key.of(Table::Attachment)?;
                Some(format!("{} port {name}:{port}", if change.new.is_some() { "rebind" } else { "close" }))
            }
            Table::DestinationOwner if phase != Phase::Prepare => {
                let prefix = change.key.of::<owner::Match>(change.key.table)?.addresses()?;
                let [old, new] = [&change.old, &change.new]
                    .map(|action| action.as_ref()?.get().filter(|key| *key != owner::NOBODY));
                // The lines for a host's flows say enough about its first address.
                let is_telling = |owner::OwnedBy { uid }: &owner::OwnedBy| {
                    let first = self.policy.host_of(*uid).map(|host| self.policy.hosts[host].ip());
                    first.or(self.addresses.get(uid).copied()).is_none_or(|first| prefix != first.into())
                };
                let taken = old
                    .filter(is_telling)
                    .map(|old| format!("take {prefix} from {} on {name}", self.host(old.uid)));
                taken.or(new
                    .filter(is_telling)
                    .map(|new| format!("give {prefix} to {} on {name}", self.host(new.uid))))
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
    fn host(&self, uid: HostUid) -> String {
        let address = || self.addresses.get(&uid).map_or_else(|| uid.to_string(), IpAddr::to_string);
        self.policy.name_of(uid).map_or_else(address, str::to_owned)
    }

    fn admission(&self, change: &Change) -> Option<String> {
        let (policy, key): (_, admit::Match) = (self.policy, change.key.of(Table::Admit)?);
        let who = format!("{} -> {}", self.host(key.src_host), self.host(key.dst_host));
        match &change.new {
            None => return Some(format!("revoke {who}")),
            Some(action) if action.is::<admit::AskController>() => {
                return Some(format!("permit {who} on demand"));
            }
            Some(_) => {}
        }
        let (sender, receiver) = policy.host_of(key.src_host).zip(policy.host_of(key.dst_host))?;
        let pair = policy.pair_of(sender, receiver)?;
        let path = self.desired.plan.pairs[pair].path()?;
        let hops = self.desired.plan.hops(policy, sender, receiver)?;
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
