//! `mlsnet lab`: real hosts sending real traffic, in Mininet.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../rig/mod.rs"]
mod rig;
#[path = "../support/mod.rs"]
mod support;

mod attacks;
mod back_channel;
mod busy;
mod conversations;
mod dhcp;
mod lifecycle;
mod linux;
mod networks;
mod prompt;
mod sockets;
mod traffic;

fn main() -> std::process::ExitCode {
    let mut suite = support::Suite::default();
    [
        traffic::add,
        attacks::add,
        conversations::add,
        back_channel::add,
        linux::add,
        busy::add,
        networks::add,
        dhcp::add,
        lifecycle::add,
        prompt::add,
    ]
    .iter()
    .for_each(|add| add(&mut suite));
    suite.run_in_real_time()
}
