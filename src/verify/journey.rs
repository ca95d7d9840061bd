//! What became of one packet in the simulated network.

use crate::pipeline::Reason;
use crate::pipeline::wire::LabelHeader;
use crate::policy::{Port, SwitchId, SwitchPort};
use crate::switch::engine::{Call, Word};

/// What one switch did with a packet.
pub struct Crossing {
    pub at: SwitchPort,
    pub out: Option<Port>,
    /// The label with which it left.
    pub header: Option<LabelHeader>,
    /// Empty unless the simulator is watching.
    pub lookups: Vec<Lookup>,
}

pub struct Lookup {
    pub table: usize,
    pub exact: Vec<Word>,
    pub ranged: Vec<Word>,
    pub hit: Option<Call>,
}

pub enum End {
    Dropped(Option<Reason>),
    /// It left by a port that is not a link or, if only one switch was run, by any port.
    Left(SwitchPort, Vec<u8>),
    /// It came back to a switch that it had already crossed.
    Returned(SwitchId),
}

pub struct Journey {
    /// Never empty.
    pub hops: Vec<Crossing>,
    pub end: End,
}

impl Journey {
    pub fn passed_first_switch(&self) -> bool {
        self.hops[0].out.is_some()
    }

    pub fn last_switch(&self) -> SwitchId {
        self.hops[self.hops.len() - 1].at.switch
    }
}
