//! State in the data plane, tested with crafted packets on BMv2 and on the embedded switch, over IPv4 and IPv6.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../rig/mod.rs"]
mod rig;
#[path = "../support/mod.rs"]
mod support;

mod clock;
mod commands;
mod control;
mod ensure;
mod faults;
mod interference;
mod net;
mod opening;
mod partitions;
mod sequences;
mod updates;

/// A test that runs on either kind of switch, and its name.
type Scenario = (&'static str, fn(rig::Kind));

macro_rules! scenarios {
    ($($test:ident),* $(,)?) => {
        pub const SCENARIOS: &[$crate::Scenario] = &[$((stringify!($test), $test)),*];
    };
}
use scenarios;

const SCENARIOS: [&[Scenario]; 5] = [
    opening::SCENARIOS,
    control::SCENARIOS,
    interference::SCENARIOS,
    partitions::SCENARIOS,
    updates::SCENARIOS,
];

fn main() -> std::process::ExitCode {
    let mut suite = support::Suite::default();
    for &(name, test) in SCENARIOS.into_iter().flatten() {
        rig::in_both_families(&mut suite, name, &[], test);
    }
    for &scenario in partitions::WITH_CLOCK {
        clock::add(&mut suite, scenario);
    }
    for add in [commands::add, sequences::add, faults::add] {
        add(&mut suite);
    }
    suite.run()
}
