//! Putting a quarantine into force, and saying how far it has got when some switches did not take it.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::apply::{Applied, Request};
use crate::pipeline::{Change, Table};
use crate::policy::{HostId, IdVec, Policy, SwitchId};
use crate::runtime::{Arbitration, CompileError, Installed, WriteCounts};

/// How much of a node's quarantine, or of its lifting, the switches are known to enforce.
#[derive(Debug, Serialize)]
pub struct Isolation {
    pub in_force: bool,
    /// The switches that matter to this node and are not known to have the change.
    pub unconfirmed: Vec<String>,
    /// The pairs of hosts that the quarantine separates, and that can no longer talk.
    pub cut_off: Vec<[String; 2]>,
    /// The pairs that may still talk, because neither host's switch has the change.
    pub not_cut_off: Vec<[String; 2]>,
    /// The links of a quarantined switch that neither end has closed.
    pub open_links: Vec<String>,
}

/// Updates the switches, or waits for a running controller to do so. The flag is true if the controller did.
pub async fn enforce(
    policy: &Policy,
    node: &str,
    request: &Request,
) -> Result<(Applied, Isolation, bool), CompileError> {
    let applied = request.run(policy).await?;
    let mut isolation = Isolation::new(policy, node, &confirmed(&applied, is_lifted(policy, node))?);
    let (start, reader) = (Instant::now(), Request { arbitration: Arbitration::Reader, ..request.clone() });
    if !applied.sessions.errors(policy).any(|error| error.fault.is_rival()) {
        return Ok((applied, isolation, false));
    }
    // Another controller is primary. If it is `serve`, it will see the edited file, so poll until
    // it has acted.
    loop {
        let mut seen = reader.run(policy).await?;
        let confirmed = confirmed(&seen, is_lifted(policy, node))?;
        isolation = Isolation::new(policy, node, &confirmed);
        if seen.sessions.by_switch.iter().all(|(id, session)| session.is_err() || confirmed[id]) {
            seen.write_counts = seen.write_counts.map(|_| WriteCounts::default());
            let by_controller = isolation.in_force;
            return Ok((seen, isolation, by_controller));
        }
        if start.elapsed() > request.settings.timeout {
            return Ok((applied, isolation, false));
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

fn is_lifted(policy: &Policy, node: &str) -> bool {
    crate::policy::quarantine::Node::find(policy, node).is_some_and(|node| !node.is_quarantined)
}

/// For each switch, whether it has made its revocations and opened or closed its ports as the policy says.
/// Routes are not compared, because a running controller may have routed around dead links.
fn confirmed(
    Applied { sessions, desired, .. }: &Applied,
    is_lifted: bool,
) -> Result<IdVec<SwitchId, bool>, CompileError> {
    let matters = |change: &Change| match change.key.table {
        Table::Attachment => is_lifted || change.new.is_none(),
        Table::Admit => !is_lifted && change.new.is_none(),
        _ => false,
    };
    let updates = sessions.updates(desired)?;
    let is_confirmed = |(id, session): (SwitchId, &Result<_, _>)| {
        // The entries of a foreign or staged program do not show what the switch really forwards.
        let is_legible = session.as_ref().is_ok_and(|session: &crate::runtime::Session| {
            matches!(session.installed, Installed::Blank) || session.live().is_ok()
        });
        is_legible && updates[id].as_ref().is_some_and(|update| !update.writes.changes().any(matters))
    };
    Ok(sessions.by_switch.iter().map(is_confirmed).collect())
}

impl Isolation {
    fn new(policy: &Policy, node: &str, confirmed: &IdVec<SwitchId, bool>) -> Self {
        let (host, switch, is_lifted) =
            (policy.host_named(node), policy.switch_named(node), is_lifted(policy, node));
        let switch_of = |host: HostId| policy.hosts[host].at.switch;
        let own = host.map(switch_of).or(switch);
        let mut unconfirmed = Vec::from_iter(own.filter(|&own| !confirmed[own]));
        let (mut cut_off, mut not_cut_off, mut open_links) = (Vec::new(), Vec::new(), Vec::new());

        let is_concerned = |&id: &HostId| Some(id) == host || Some(switch_of(id)) == switch;
        for pair in policy.pairs.values().filter(|pair| !is_lifted && pair.hosts.iter().any(is_concerned)) {
            let (names, edges) =
                (pair.hosts.map(|host| policy.hosts[host].name.clone()), pair.hosts.map(switch_of));
            if edges.iter().any(|&edge| confirmed[edge]) {
                cut_off.push(names);
            } else {
                not_cut_off.push(names);
                unconfirmed.extend(edges);
            }
        }
        for (id, link) in policy.links.iter() {
            let ends = link.ends.map(|end| end.switch);
            if ends.iter().any(|&end| Some(end) == switch) {
                // A quarantined switch is not trusted to close its own ports, so its neighbours
                // must confirm too.
                unconfirmed.extend(ends.into_iter().filter(|&end| !confirmed[end]));
                let is_open = !is_lifted && ends.iter().all(|&end| !confirmed[end]);
                open_links.extend(is_open.then(|| policy.link_name(id)));
            }
        }
        unconfirmed.sort_unstable();
        unconfirmed.dedup();
        let unconfirmed: Vec<_> =
            unconfirmed.into_iter().map(|id| policy.switches[id].name.clone()).collect();
        Self { in_force: unconfirmed.is_empty(), unconfirmed, cut_off, not_cut_off, open_links }
    }
}
