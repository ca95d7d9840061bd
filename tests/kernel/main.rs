//! What only the kernel switch has: a translator, other processors, and a life of its own.
//! The suites `switches`, `conversations`, `serve` and `mininet` run on it too.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../rig/mod.rs"]
mod rig;
#[path = "../support/mod.rs"]
mod support;

mod expressions;
mod frames;
mod lifecycle;
mod manual;
mod processors;

use std::net::UdpSocket;
use std::time::Duration;

use rig::{Machine, PAYLOAD};
use support::{KERNEL, Need, Suite};

const POLICY: &str = include_str!("policy.toml");

macro_rules! tests {
    ($suite:expr, [$($test:ident),* $(,)?]) => {
        $($suite.add(stringify!($test), &$crate::needs(), $test);)*
    };
}
use tests;

fn needs() -> Vec<Need> {
    [KERNEL, &[Need::Namespaces, Need::Tool("tc"), Need::Tool("sysctl")]].concat()
}

fn main() -> std::process::ExitCode {
    let mut suite = Suite::default();
    for add in [expressions::add, frames::add, lifecycle::add, processors::add, manual::add] {
        add(&mut suite);
    }
    suite.run_in_real_time()
}

/// Each host knows the others' MACs, so that it sends even where the switches would not answer it.
fn machine() -> Machine {
    let machine = Machine::new(POLICY, &["a", "low", "b"]);
    ["a", "low", "b"].into_iter().for_each(|host| introduce(&machine, host));
    machine
}

fn introduce(machine: &Machine, host: &str) {
    for other in machine.policy.hosts.values().filter(|other| other.name != host) {
        machine
            .shell_on(host, &format!("ip neighbour replace {} lladdr {} dev eth0", other.ip(), other.mac))
            .exits(0);
    }
}

fn socket(machine: &Machine, host: &str) -> UdpSocket {
    let socket = machine.on(host, || UdpSocket::bind((machine.host(host).ip(), 0)).unwrap());
    socket.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
    socket
}

/// The kernel forwards a datagram before the call that sends it returns, so a short wait is ample.
fn reaches(machine: &Machine, from: &str, to: &str) -> bool {
    let receiver = socket(machine, to);
    socket(machine, from).send_to(PAYLOAD, receiver.local_addr().unwrap()).unwrap();
    receiver.recv(&mut [0; 100]).is_ok()
}
