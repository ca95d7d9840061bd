//! What is plugged into each port.

use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, Schedule};
use crate::rules::HostUid;
use crate::rules::{Mac, Port, Vlan};

record!(Match { port: Port });
record!(Host { mac: Mac, vlan: Option<Vlan>, uid: HostUid });
record!(Link {});
record!(Shared {});

/// A host's port closes at once. A link that leaves the policy stays open until its traffic has
/// been rerouted.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    let was_host = change.old.as_ref().is_some_and(|old| !old.is::<Link>());
    change.by_kind(Phase::Prepare, Phase::Prepare, if was_host { Phase::Revoke } else { Phase::Retire })
}
