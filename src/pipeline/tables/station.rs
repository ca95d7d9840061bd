//! The hosts on a port that is shared.

use super::attachment;
use crate::pipeline::entry::record;
use crate::pipeline::{Change, Entries, Phase, Schedule, Table};
use crate::rules::HostUid;
use crate::rules::{Mac, Port, Vlan};

record!(Match { port: Port, vlan: Option<Vlan>, src_mac: Mac });
record!(Bind { uid: HostUid });

/// A host that leaves loses its entry at once. One that is left alone on its port keeps it until
/// `attachment` has taken over.
pub fn schedule(change: &Change, desired: &Entries) -> Schedule {
    let stays = change.key.of(Table::Station).is_some_and(|Match { port, vlan, src_mac }| {
        let attached = desired.get(&Table::Attachment.key(&attachment::Match { port }));
        attached
            .and_then(|action| action.get())
            .is_some_and(|host: attachment::Host| host.mac == src_mac && host.vlan == vlan)
    });
    change.by_kind(Phase::Prepare, Phase::Prepare, if stays { Phase::Retire } else { Phase::Revoke })
}
