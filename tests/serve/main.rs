//! The resident controller: in Mininet on BMv2 and in the kernel, and without root on the embedded switch.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../rig/mod.rs"]
mod rig;
#[path = "../support/mod.rs"]
mod support;

mod connections;
mod demand;
mod endpoints;
mod failures;
mod isolation;
mod operation;
mod record;
mod takeover;
mod watch;

use rig::{Kind, LAB, Network};
use support::{BMV2, KERNEL, Suite};

const POLICY: &str = concat!("stateful = true\n", include_str!("three-ways.toml"));

/// Makes a network for a policy.
type Make = fn(&str) -> Network;

fn add(suite: &mut Suite, name: &str, test: fn(Make)) {
    suite.add(format!("embedded::{name}"), &[], move || {
        test(|policy| Network::rootless(Kind::Embedded, policy))
    });
    suite.add(format!("bmv2_in_mininet::{name}"), &[&[BMV2], LAB].concat(), move || {
        test(|policy| Network::in_mininet(Kind::Bmv2, policy))
    });
    suite.add(format!("kernel_in_mininet::{name}"), &[KERNEL, LAB].concat(), move || {
        test(|policy| Network::in_mininet(Kind::Kernel, policy))
    });
}

macro_rules! everywhere {
    ($suite:expr, [$($test:ident),* $(,)?]) => {
        $($crate::add($suite, stringify!($test), $test);)*
    };
}
use everywhere;

fn main() -> std::process::ExitCode {
    let mut suite = Suite::default();
    [
        connections::add,
        demand::add,
        endpoints::add,
        failures::add,
        isolation::add,
        operation::add,
        record::add,
        takeover::add,
        watch::add,
    ]
    .iter()
    .for_each(|add| add(&mut suite));
    suite.run_in_real_time()
}
