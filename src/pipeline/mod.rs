//! The label-check pipeline: the P4 program, and the entries that make it enforce a plan.

mod build;
mod change;
mod codec;
mod desired;
mod editor;
mod entry;
pub mod export;
mod hash;
mod p4c;
mod pair_entries;
mod program;
mod reason;
mod routes;
mod rule_set;
mod source;
mod switch_entries;
pub mod tables;
mod variant;
pub mod wire;

pub use build::{Compiler, compile};
pub use change::{Change, Phase, Schedule};
pub use codec::{Codec, Mismatch};
pub use desired::{CompileError, DesiredState};
pub use editor::Collision;
pub use entry::{Action, ActionRecord, Entries, Key, Record, Values};
pub use hash::{LatticeHash, PairHash, RouteHash, RuleSetHash, SwitchHash, WaiverHash};
pub use p4c::P4cError;
pub use program::{Program, ProgramParameters};
pub use reason::Reason;
pub use routes::Routes;
pub use tables::Table;
pub use variant::Variant;
