//! Benchmarks against running switches: `cargo bench --bench switches [NAME...]`, as root.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a benchmark fails by panicking")]

#[path = "../../tests/rig/mod.rs"]
mod rig;
#[path = "../../tests/support/mod.rs"]
mod support;

mod addresses;
mod back_channel;
mod controller;
mod covert;
mod forwarding;
mod kernel;
mod loading;
mod policing;
#[allow(dead_code, reason = "the benchmarks use a part of this")]
#[path = "../../tests/mininet/sockets.rs"]
mod sockets;

use std::env;
use std::os::unix::process::CommandExt;
use std::process::Command;

const BENCHMARKS: [(&str, fn()); 12] = [
    ("loading", loading::run),
    ("forwarding", forwarding::run),
    ("kernel", kernel::run),
    ("addresses", addresses::run),
    ("back-channel", back_channel::throughput),
    ("covert", covert::run),
    ("policing", policing::run),
    ("on-demand", controller::on_demand),
    ("failover", controller::failover),
    ("false-alarms", controller::false_alarms),
    ("idle", controller::idle),
    ("recovery", controller::recovery),
];

fn main() {
    // `cargo test --all-targets` runs this too, without the flag.
    if !env::args().any(|argument| argument == "--bench") {
        return;
    }
    // The interfaces that it makes go away with the namespace.
    if env::var_os("MLSNET_BENCH_INSIDE").is_none() {
        let mut again = Command::new("unshare");
        again.args(["--net", "sh", "-c", r#"ip link set lo up && exec "$@""#, "sh"]).args(env::args());
        panic!("cannot run `unshare`: {}", again.env("MLSNET_BENCH_INSIDE", "1").exec());
    }
    let wanted: Vec<_> = env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    for (name, run) in BENCHMARKS
        .into_iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        println!("\n## {name}");
        run();
    }
}

/// The value below which `share` of the samples lie.
fn percentile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

fn median(samples: &[f64]) -> f64 {
    percentile(samples, 0.5)
}

/// Lines of `[hosts]`: `NAME1` and so on, on the first ports of a switch.
fn hosts(name: &str, count: usize, switch: &str, subnet: u8) -> String {
    let label = r#"level = "Secret", categories = ["ARP", "IP", "TCP", "UDP"]"#;
    (1..=count)
        .map(|n| format!("{name}{n} = {{ at = \"{switch}:{n}\", ip = \"10.0.{subnet}.{n}/16\", {label} }}\n"))
        .collect()
}
