//! The P4Runtime client: reading switches, working out the difference, and writing it in order.
//!
//! Any mixture of an old policy's entries with a new one's is safe, because every name in a label
//! is a hash of what it stands for. The order of [`Phase`]s is what keeps traffic flowing.

mod certificate;
mod client;
mod election;
mod fault;
mod fleet;
mod goal;
mod member;
mod narrate;
mod primacy;
mod routes;
mod script;
mod target;
mod update;

pub use client::{Client, Traffic};
pub use election::{DEAD_INTERVAL, ElectionId, Rival, Seat, Term};
pub use fault::{Fault, Rejection, SwitchError};
pub use fleet::{Fleet, Retire, Settings, Tally, check_name};
pub use goal::{Goal, GoalError};
pub use member::{Installed, Loaded, Member, Revision};
pub use narrate::{hops, narrate};
pub use primacy::{Listener, Primacy};
pub use routes::Routes;
pub use script::{Change, Phase, Script};
pub use target::Target;
pub use update::{REPORT_RATE, Update};
