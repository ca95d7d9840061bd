//! Breaks each check of the stateful program in turn, and expects some scenario to notice.

use std::panic::catch_unwind;

use mlsnet::unstable::pipeline::{Program, ProgramParameters, Variant};

use crate::net::PROGRAM;
use crate::rig::{Kind, edited, scaled};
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
    for (line, fault) in (1..).zip(include_str!("faults.txt").lines()).skip(2).step_by(scaled(12, 1)) {
        suite.add(format!("faults::line_{line}_is_noticed"), &[P4C], move || is_noticed(fault));
    }
}

fn is_noticed(fault: &str) {
    let [scenario, old, new] = fault.split(" ~ ").map(str::trim).collect::<Vec<_>>()[..] else {
        panic!("{fault}")
    };
    let parameters = ProgramParameters::stock(Variant::Stateful);
    let source = edited(&parameters.render(), old, new);
    let program = Program::from_source(parameters, &source).unwrap_or_else(|error| panic!("{error}"));
    let (_, test) =
        crate::SCENARIOS.into_iter().flatten().find(|(name, _)| name.starts_with(scenario)).expect(scenario);
    PROGRAM.set(Some(program));
    let outcome = catch_unwind(|| test(Kind::Embedded));
    PROGRAM.set(None);
    assert!(outcome.is_err(), "`{scenario}` passes with `{new}` in place of `{old}`");
}
