//! The loaded JSON, as terms. Like the engine, this knows nothing of security levels.

mod expression;
mod guide;
mod paths;
mod run;
mod switch;
mod walk;

pub use guide::{Guide, Stage};
pub use run::{Access, Headers, Input, Run};
pub use switch::{Entry, Switch};
