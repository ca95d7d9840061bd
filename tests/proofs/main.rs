//! Theorems about the JSON in `p4/`, for every packet, every table's contents and every state.
//! `docs/proofs.md` says what they show, and `theorems/` has their exact statements.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../rig/mod.rs"]
mod rig;
#[path = "../support/mod.rs"]
mod support;

mod agreement;
mod assumptions;
mod bits;
mod cell;
mod claim;
mod encoding;
mod packet;
mod replay;
mod solver;
mod theorems;
mod twins;

use mlsnet::unstable::pipeline::{Program, ProgramParameters, Variant};

use claim::Theorem;
use solver::SOLVER;
use support::{P4C, Suite};

fn main() -> std::process::ExitCode {
    let mut suite = Suite::default();
    for variant in Variant::ALL {
        let prefix = format!("{variant:?}").to_lowercase();
        for theorem in theorems::all().filter(|theorem| theorem.is_about(variant)) {
            suite.add(format!("{prefix}::{}", theorem.name), &[SOLVER], move || holds(theorem, variant));
        }
        suite.add(format!("{prefix}::the_encoding_agrees_with_the_engine"), &[SOLVER], move || {
            agreement::test(variant)
        });
    }
    for theorem in theorems::all() {
        suite.add(format!("faults::{}", theorem.name), &[SOLVER, P4C], move || fails_with_its_fault(theorem));
    }
    suite.add("the_manual_lists_every_theorem", &[], the_manual_lists_every_theorem);
    suite.run_in_real_time()
}

fn holds(theorem: &Theorem, variant: Variant) {
    let program = Program::new(ProgramParameters::stock(variant)).unwrap();
    if !theorem.is_proved(&program) {
        let counterexample = theorem.counterexample(&program);
        panic!(
            "{}",
            counterexample.unwrap_or("the proof fails, but no case shows that on a real switch".into())
        );
    }
    assert!(theorem.example(&program).is_some(), "no packet meets the premise");
}

fn fails_with_its_fault(theorem: &Theorem) {
    let variant = Variant::ALL.into_iter().find(|&variant| theorem.is_about(variant)).unwrap();
    let (parameters, [old, new]) = (ProgramParameters::stock(variant), theorem.fault);
    let source = rig::edited(&parameters.render(), old, new);
    let program = Program::from_source(parameters, &source).unwrap_or_else(|error| panic!("{error}"));
    assert!(theorem.counterexample(&program).is_some(), "the theorem holds with `{new}` in place of `{old}`");
    // The prover itself must say no too. With state, that takes as long again.
    if !theorem.needs_state || rig::scaled(false, true) {
        assert!(!theorem.is_proved(&program));
    }
}

fn the_manual_lists_every_theorem() {
    let page = include_str!("../../docs/proofs.md");
    let listed = page.lines().filter_map(|line| Some(line.strip_prefix("| `")?.split_once('`')?.0));
    assert_eq!(Vec::from_iter(listed), Vec::from_iter(theorems::all().map(|theorem| theorem.name)));
}
