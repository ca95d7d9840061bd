//! Breaks each check of the stateful program in turn, and expects some scenario to notice.

use std::panic::catch_unwind;

use mlsnet::unstable::pipeline::{Program, ProgramParameters, Variant};
use mlsnet::unstable::policy::Family;

use crate::net::PROGRAM;
use crate::rig::{Kind, by_family, edited, in_family, scaled};
use crate::support::{P4C, Suite};

pub fn add(suite: &mut Suite) {
    // A scenario is meant to panic under a fault, so that is not printed.
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if PROGRAM.with_borrow(Option::is_none) {
            print(panic);
        }
    }));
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
    let parameters = ProgramParameters::stock(by_family(Variant::Stateful, Variant::StatefulEndpoints));
    let source = edited(&parameters.render(), &old.replace("\\n", "\n"), new);
    let program = Program::from_source(parameters, &source).unwrap_or_else(|error| panic!("{error}"));
    let (_, test) =
        crate::SCENARIOS.into_iter().flatten().find(|(name, _)| name.starts_with(scenario)).expect(scenario);
    PROGRAM.set(Some(program));
    let outcome = catch_unwind(|| test(Kind::Embedded));
    PROGRAM.set(None);
    assert!(outcome.is_err(), "`{scenario}` passes with `{new}` in place of `{old}`");
}
