//! The P4Runtime client: reading switches, working out the difference, and writing it in order.
//!
//! Any mixture of an old policy's entries with a new one's is safe, because every identifier in a label is a
//! hash of what it stands for. The order of the phases is what keeps traffic flowing during an update.

mod backlog;
mod certificate;
mod client;
mod credit;
mod describe;
mod desired;
mod election;
mod fault;
mod load_gate;
mod patience;
mod phased;
mod routes;
mod session;
mod sessions;
mod stream;
mod target;
mod update;

pub use backlog::Backlog;
pub use client::{Client, Conversations, Traffic};
pub use describe::describe;
pub use desired::{CompileError, DesiredState};
pub use election::{Arbitration, DEAD_INTERVAL, ElectionId, Epoch, Rival};
pub use fault::{Fault, Rejection, SwitchError};
pub use patience::{Grace, Lockstep, within};
pub use phased::PhasedWrites;
pub use routes::Routes;
pub use session::{Installed, LastKnown, Loaded, Revision, Session};
pub use sessions::{Retire, Sessions, Settings, WriteCounts, check_name};
pub use stream::{Listener, PrimaryStream};
pub use target::Target;
pub use update::{REPORT_RATE, Update};
