//! Applications must see the same bytes and the same errors across our switches as across a Linux bridge.

use crate::rig::{self, Kind, LAB, Lab, Ran, scaled};
use crate::support::{Need, Suite, python, repository};

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[LAB, &[Need::Tool("nft")]].concat(),
        [known_hard_cases_end_as_across_a_bridge, random_socket_calls_end_as_across_a_bridge]
    );
}

fn known_hard_cases_end_as_across_a_bridge(kind: Kind) {
    compare(kind, "cases");
}

fn random_socket_calls_end_as_across_a_bridge(kind: Kind) {
    compare(kind, scaled("18", "1000"));
}

fn compare(kind: Kind, what: &str) {
    let mut lab = Lab::start(kind, include_str!("policy.toml"), "");
    let hosts = lab.mininet(r#"py " ".join(f"{host.name}={host.pid}" for host in net.hosts)"#);
    let mut command = python();
    command.arg("-B").arg(repository("tests/mininet/linux/main.py")).args(hosts.split(' ')).arg(what);
    println!("{}", lab.inside(|| Ran::of(&mut command)).exits(0).says(" 0 with a difference").out);
}
