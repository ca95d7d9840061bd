//! The pipeline and its client, on BMv2 and on the embedded switch, without root.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../rig/mod.rs"]
mod rig;
#[path = "../support/mod.rs"]
mod support;

mod apply;
mod clients;
mod differential;
mod discovery;
mod edge;
mod endpoints;
mod events;
mod hops;
mod interrupted;
mod outages;
mod patience;
mod pitfalls;
mod probing;
mod program;
mod proxy;
mod random;
mod reports;
mod startup;
mod tls;
mod transition;
mod updates;

fn main() -> std::process::ExitCode {
    let mut suite = support::Suite::default();
    let modules = [
        updates::add,
        events::add,
        interrupted::add,
        differential::add,
        program::add,
        edge::add,
        endpoints::add,
        discovery::add,
        hops::add,
        reports::add,
        probing::add,
        apply::add,
        pitfalls::add,
        outages::add,
        patience::add,
        startup::add,
        tls::add,
        clients::add,
    ];
    for add in modules {
        add(&mut suite);
    }
    suite.run()
}
