//! The label of a host, of a neighbouring switch, or of this switch.

use std::net::Ipv4Addr;

use crate::pipeline::entry::record;
use crate::pipeline::{ActionRecord, Change, Entries, LatticeHash, Phase, Schedule, Table};
use crate::policy::{Categories, Label, Level, Port};

record! {
    /// The address is 0.0.0.0 for a switch, and the port is 0 for this one.
    Match { lattice: LatticeHash, port: Port, host_ip: Ipv4Addr }
}

record!(Cleared = "cleared" { level: Level, categories: Categories });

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

/// While packets with both the old and the new labels are under way, a clearance covers both.
pub fn schedule(change: &Change, desired: &Entries) -> Schedule {
    if let Some((old, new)) = change.modified::<Cleared>() {
        return Schedule::Via(Cleared::from(Label::from(old).join(&new.into())).action());
    }
    // A port that stays attached without its old peer has been recabled or has failed, and must close
    // at once. A link that is only leaving the policy may carry its traffic until that has moved.
    let has_lost_its_peer = |Match { port, host_ip, .. }| {
        let mut peers = Table::NextClearance.rows::<Match, Cleared>(desired);
        desired.contains_key(&Table::Attachment.key(&super::attachment::Match { port }))
            && !peers.any(|(key, _)| (key.port, key.host_ip) == (port, host_ip))
    };
    let is_urgent = change.new.is_none() && change.key.of(change.key.table).is_none_or(has_lost_its_peer);
    change.by_kind(Phase::Prepare, Phase::Prepare, if is_urgent { Phase::Revoke } else { Phase::Retire })
}
