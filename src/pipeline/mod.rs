//! The label-check pipeline: the P4 program, and the entries that make it enforce the rules.

mod action;
mod build;
mod capacity;
mod change;
mod codec;
mod describe;
mod earlier;
mod editor;
mod entry;
pub mod export;
mod hash;
pub mod p4c;
mod pair_entries;
mod program;
mod reason;
mod rule_set;
mod source;
mod switch_entries;
pub mod tables;
mod variant;
pub mod wire;

pub use action::ActionKind;
pub use build::{Compiler, compile};
pub use capacity::Capacity;
pub use change::{Change, Phase, Schedule};
pub use codec::{Codec, Mismatch};
pub use earlier::EarlierProgram;
pub use editor::{Collision, Edit};
pub use entry::{Action, ActionRecord, Entries, Key, Record, Values};
pub use hash::{LatticeHash, PairHash, RouteHash, RuleSetHash, SwitchHash, WaiverHash};
pub use p4c::P4cError;
pub use program::{Program, ProgramParameters};
pub use reason::Reason;
pub use tables::Table;
pub use variant::{Stock, Variant};
