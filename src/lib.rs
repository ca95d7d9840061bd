//! Multilevel security for P4 networks.

// `println!` panics when its reader has gone; `cli::output` does not.
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod cli;
mod controller;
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
mod runtime;
mod switch;
mod testbed;
mod verify;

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
        controller, files, generate, import, lab, packet, pipeline, plan, policy, proto, report, runtime,
        switch, testbed, verify
    );
}
