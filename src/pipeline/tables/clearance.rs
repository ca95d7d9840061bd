//! The label of a host, of a neighbouring switch, or of this switch.

use crate::pipeline::entry::record;
use crate::pipeline::{ActionRecord, Change, Entries, LatticeHash, Phase, Schedule, Table};
use crate::rules::HostUid;
use crate::rules::{Categories, Label, Level, Port, Vlan};

record! {
    /// A switch's clearance has no VLAN and no host, and this switch's own has the port 0.
    Match { lattice: LatticeHash, port: Port, vlan: Option<Vlan>, host: HostUid }
}

record!(Cleared { level: Level, categories: Categories });

impl From<Label> for Cleared {
    fn from(Label { level, categories }: Label) -> Self {
        Self { level, categories }
    }
}

impl From<Cleared> for Label {
    fn from(Cleared { level, categories }: Cleared) -> Self {
        Self { level, categories }
    }
}

/// During an update, packets with old and new labels are both in flight, so a clearance that
/// changes first becomes the join of its old and new values.
pub fn schedule(change: &Change, desired: &Entries) -> Schedule {
    if let Some((old, new)) = change.modified::<Cleared>() {
        return Schedule::Via(
            Phase::Prepare,
            Cleared::from(Label::from(old).join(&new.into())).action(),
            Phase::Retire,
        );
    }
    // If a port stays attached but loses its peer's clearance, it was recabled or its link failed,
    // and it must close at once. A link that is only leaving the policy stays open until its
    // traffic has been rerouted.
    let has_lost_its_peer = |Match { port, host, .. }| {
        let mut peers = Table::NextClearance.rows::<Match, Cleared>(desired);
        desired.contains_key(&Table::Attachment.key(&super::attachment::Match { port }))
            && !peers.any(|(key, _)| key.port == port && key.host == host)
    };
    let is_urgent = change.new.is_none() && change.key.of(change.key.table).is_none_or(has_lost_its_peer);
    change.by_kind(Phase::Prepare, Phase::Prepare, if is_urgent { Phase::Revoke } else { Phase::Retire })
}
