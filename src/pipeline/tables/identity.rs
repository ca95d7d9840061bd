//! The one entry in which a switch remembers who it is.

use crate::pipeline::entry::record;
use crate::pipeline::wire::Errand;
use crate::pipeline::{Key, SwitchName, Table};

record!(Match { errand: Errand });

record! {
    SendProbe = "send_probe" {
        name: SwitchName,
        /// Set only after the program is committed. Reads show a staged program as if it
        /// were live, and nothing else in P4Runtime tells the two apart.
        committed: bool,
    }
}

pub fn key() -> Key {
    Table::Identity.key(&Match { errand: Errand::Probe })
}
