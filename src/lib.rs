//! Multilevel security for P4 networks: from a policy to the program and the table entries that
//! make every hop enforce "no read up, no write down".
//!
//! ```
//! let policy = mlsnet::Policy::parse(
//!     r#"
//!     version = 2
//!     links = [{ between = ["s1:2", "s2:2"] }]
//!     flows = [{ subject = "desk", object = "feed", role = "provider" }]
//!
//!     [switches]
//!     s1 = { level = "Secret" }
//!     s2 = { level = "Public" }
//!
//!     [hosts]
//!     desk = { at = "s1:1", ip = "10.0.0.1/24", level = "Secret", categories = ["IP", "TCP"] }
//!     feed = { at = "s2:1", ip = "10.0.0.2/24", level = "Public", categories = ["IP", "TCP"] }
//!     "#,
//! )?;
//!
//! let plan = policy.plan();
//! assert_eq!(plan.path("feed", "desk"), Some(vec!["s2", "s1"]));
//!
//! let pipeline = plan.compile()?;
//! assert!(plan.to_json().contains("routed") && pipeline.p4_source().contains("V1Switch"));
//! for switch in pipeline.switches() {
//!     let admitted: Vec<_> = switch.entries().filter(|entry| entry.table().ends_with(".admit")).collect();
//!     assert_eq!(admitted.len(), 1);
//!     println!("{}: {}", switch.name(), admitted[0]);
//! }
//! # Ok::<(), mlsnet::Error>(())
//! ```

// `println!` panics when its reader has gone; `cli::output` does not.
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod api;
mod background;
mod cli;
mod controller;
mod diff;
mod files;
mod generate;
mod import;
mod lab;
mod packet;
mod pipeline;
mod plan;
mod policy;
mod proto;
mod report;
mod rules;
mod runtime;
mod switch;
mod testbed;
mod tutorials;
mod verify;

pub use api::{Diagnostic, Entry, Error, ErrorKind, Pipeline, Plan, Policy, Switch};

/// The internals, for this package's own binary, tests and benchmarks. Not part of the library's
/// interface: anything here may change in any release.
#[doc(hidden)]
pub mod unstable {
    pub use crate::cli::main;

    macro_rules! expose {
        ($($module:ident),*) => {$(
            pub mod $module {
                pub use crate::$module::*;
            }
        )*};
    }

    expose!(
        controller, diff, files, generate, import, lab, packet, pipeline, plan, policy, proto, report, rules,
        runtime, switch, testbed, tutorials, verify
    );
}
