//! The label-check pipeline: the P4 program, and the entries that make it enforce a plan.

mod build;
mod codec;
mod entry;
pub mod export;
mod names;
mod p4c;
mod program;
mod reason;
pub mod tables;
pub mod wire;

pub use build::{Collision, compile};
pub use codec::{Codec, Mismatch};
pub use entry::{Action, ActionRecord, Entries, Key, Record, Values};
pub use names::{LatticeName, PairName, RouteName, RulesName, SwitchName, WaiverName};
pub use p4c::P4cError;
pub use program::{Program, Shape};
pub use reason::Reason;
pub use tables::Table;
