//! The embedded switch against BMv2, and `verify --live` on both.

#![allow(clippy::unwrap_used, clippy::panic, reason = "this is a test")]

mod loading;
#[path = "../support/mod.rs"]
mod support;

fn main() -> std::process::ExitCode {
    let mut suite = support::Suite::default();
    loading::add(&mut suite);
    suite.run()
}
