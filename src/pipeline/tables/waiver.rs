//! The level checks that one path is excused from at this switch.

use crate::pipeline::WaiverName;
use crate::pipeline::entry::record;
use crate::policy::{Level, Port};

record!(Match { waiver: WaiverName, level: Level });

record! {
    /// Port 0 excuses no neighbour.
    Waive = "waive" { in_port: Port, here: bool, out_port: Port }
}
