//! The label-check pipeline: the P4 program, and the entries that make it enforce a plan.

mod build;
mod change;
mod codec;
mod desired;
mod entry;
pub mod export;
mod hash;
mod p4c;
mod program;
mod reason;
mod routes;
mod rule_set;
mod source;
pub mod tables;
mod variant;
pub mod wire;

pub use build::{Collision, compile};
pub use change::{Change, Phase, Schedule};
pub use codec::{Codec, Mismatch};
pub use desired::{CompileError, DesiredState};
pub use entry::{Action, ActionRecord, Entries, Key, Record, Values};
pub use hash::{LatticeHash, PairHash, RouteHash, RuleSetHash, SwitchHash, WaiverHash};
pub use p4c::P4cError;
pub use program::{Program, ProgramParameters};
pub use reason::Reason;
pub use routes::Routes;
pub use tables::Table;
pub use variant::Variant;
