//! Breaks each check of the stateful program in turn, and expects some scenario to notice.

use std::panic::{catch_unwind, resume_unwind};

use mlsnet::unstable::pipeline::{Program, ProgramParameters, Variant};
use mlsnet::unstable::policy::Family;

use crate::ensure::{ensure, is_disappointed};
use crate::net::{Net, PROGRAM};
use crate::rig::{Kind, edited, in_family, scaled};
use crate::support::{P4C, Suite};

pub fn add(suite: &mut Suite) {
    suite.add(
        "faults::only_an_assertion_about_packets_notices",
        &[],
        only_an_assertion_about_packets_notices,
    );
    // Each takes a run of p4c, so a quick run tries every twelfth.
    for (family, faults) in
        [(Family::V4, include_str!("faults.txt")), (Family::V6, include_str!("faults-ipv6.txt"))]
    {
        for (line, fault) in (1..).zip(faults.lines()).skip(2).step_by(scaled(12, 1)) {
            let name = format!("faults::{family}::line_{line}_is_noticed").to_lowercase();
            suite.add(name, &[P4C], move || in_family(family, || is_noticed(fault)));
        }
    }
}

fn is_noticed(fault: &str) {
    let [scenario, old, new] = fault.split(" ~ ").map(str::trim).collect::<Vec<_>>()[..] else {
        panic!("{fault}")
    };
    let parameters = ProgramParameters::stock(Variant::Stateful);
    let source = edited(&parameters.render(), &old.replace("\\n", "\n"), new);
    let program = Program::from_source(parameters, &source).unwrap_or_else(|error| panic!("{error}"));
    let mut scenarios = crate::SCENARIOS.into_iter().flatten().chain(crate::partitions::WITH_CLOCK);
    let (_, test) = scenarios.find(|(name, _)| name.starts_with(scenario)).expect(scenario);
    PROGRAM.set(Some(program));
    let outcome = catch_unwind(|| is_disappointed(|| test(Kind::Embedded)));
    PROGRAM.set(None);
    let is_noticed = outcome.unwrap_or_else(|panic| resume_unwind(panic));
    assert!(is_noticed, "`{scenario}` passes with `{new}` in place of `{old}`");
}

fn only_an_assertion_about_packets_notices() {
    let net = Net::new(Kind::Embedded);
    assert!(!is_disappointed(|| ensure!(net.udp("client", "server", 40_000, 53))));
    assert!(is_disappointed(|| ensure!(net.udp("server", "client", 53, 40_001))));
    let broken_rig = || -> bool { resume_unwind(Box::new("the rig has failed")) };
    assert!(catch_unwind(|| is_disappointed(|| ensure!(broken_rig()))).is_err());
}
