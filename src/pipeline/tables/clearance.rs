//! The label of a host, of a neighbouring switch, or of this switch.

use std::net::Ipv4Addr;

use crate::pipeline::LatticeName;
use crate::pipeline::entry::record;
use crate::policy::{Categories, Label, Level, Port};

record! {
    /// The address is 0.0.0.0 for a switch, and the port is 0 for this one.
    Match { lattice: LatticeName, port: Port, host_ip: Ipv4Addr }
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
