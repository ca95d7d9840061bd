//! The embedded switch and the kernel switch against BMv2, and `verify --live` on all three.

#![allow(clippy::unwrap_used, clippy::panic, reason = "this is a test")]

mod command;
mod corruptions;
mod live;
mod loading;
mod peer;
mod protocol;
#[path = "../support/mod.rs"]
mod support;
mod tables;

use mlsnet::unstable::testbed::Kind;

use support::{SWITCHES, Suite};

fn main() -> std::process::ExitCode {
    let mut suite = Suite::default();
    loading::add(&mut suite);
    command::add(&mut suite);
    protocol::add(&mut suite);
    tables::add(&mut suite);
    on_each_switch!(
        suite,
        corruptions::every_corruption_that_changes_behaviour_is_caught,
        corruptions::without_state_every_corruption_that_changes_behaviour_is_caught,
        live::trace_and_verify_show_what_the_switches_hold,
    );
    suite.run()
}

/// Adds asynchronous tests, each once for each kind of switch.
#[macro_export]
macro_rules! on_each_switch {
    ($suite:expr, $($test:path),* $(,)?) => {
        $($crate::add_on_each_switch(&mut $suite, stringify!($test), $test);)*
    };
}

fn add_on_each_switch<F: Future<Output = ()> + 'static>(suite: &mut Suite, name: &str, test: fn(Kind) -> F) {
    for (kind, needs) in SWITCHES {
        suite.add(format!("{kind:?}::{name}").to_lowercase(), needs, move || block_on(test(kind)));
    }
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Runtime::new().unwrap().block_on(work)
}
