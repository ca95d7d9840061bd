//! Writes terms as SMT-LIB, and reads the solver's answer. Any answer but `sat` or `unsat` fails the test.

use std::collections::{HashMap, HashSet};
use std::fmt::Write as _;
use std::io::Write as _;
use std::process::Stdio;

use mlsnet::unstable::switch::engine::Word;

use crate::bits::{Bits, Head};
use crate::support::{Need, python, repository};

pub const SOLVER: Need = Need::Python("bitwuzla");
/// This only keeps a query that is too hard from hanging the suite.
const PATIENCE_MILLISECONDS: u32 = 900_000;

/// The values of some terms, as binary digits.
pub struct Model(HashMap<Bits, String>);

impl Model {
    pub fn holds(&self, term: Bits) -> bool {
        self.0[&term] == "1"
    }

    /// The least significant comes first.
    pub fn words(&self, term: Bits) -> Vec<Word> {
        self.0[&term].as_bytes().rchunks(128).map(parse).collect()
    }

    pub fn number(&self, term: Bits) -> usize {
        self.words(term)[0] as usize
    }

    pub fn bytes(&self, term: Bits) -> Vec<u8> {
        self.0[&term].as_bytes().rchunks(8).rev().map(|digits| parse(digits) as u8).collect()
    }
}

fn parse(digits: &[u8]) -> Word {
    Word::from_str_radix(str::from_utf8(digits).unwrap(), 2).unwrap()
}

/// A case in which all the `facts` hold, if there is one, with the values of the `wanted` terms.
pub fn solve(facts: &[Bits], wanted: &[Bits]) -> Option<Model> {
    let mut solver = python();
    solver.arg(repository("tests/proofs/solve.py"));
    let mut solver =
        solver.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    solver.stdin.take().unwrap().write_all(script(facts, wanted).as_bytes()).unwrap();
    let output = solver.wait_with_output().unwrap();
    let answer = String::from_utf8(output.stdout).unwrap();
    match answer.lines().next() {
        Some("unsat") => None,
        Some("sat") if output.status.success() => {
            let values = answer.split("#b").skip(1).map(|rest| rest[..rest.find(')').unwrap()].to_owned());
            let values = Vec::from_iter(values.filter(|digits| !digits.is_empty()));
            assert_eq!(values.len(), wanted.len(), "{answer}");
            Some(Model(wanted.iter().copied().zip(values).collect()))
        }
        _ => panic!("the solver has no answer: {answer}{}", String::from_utf8_lossy(&output.stderr)),
    }
}

fn script(facts: &[Bits], wanted: &[Bits]) -> String {
    let mut script = format!(
        "(set-logic QF_UFBV)\n(set-option :produce-models true)\n(set-option :time-limit-per {PATIENCE_MILLISECONDS})\n"
    );
    let sort = |term: Bits| format!("(_ BitVec {})", term.width());
    let mut declared = HashSet::new();
    for term in Bits::parts(&[facts, wanted].concat()) {
        let node = term.node();
        let names = Vec::from_iter(node.operands.iter().map(|operand| operand.name()));
        let operands = names.join(" ");
        let body = match node.head {
            Head::Constant(digits) => format!("#b{digits}"),
            Head::Operator(operator) => format!("({operator} {operands})"),
            Head::Slice(low) => format!("((_ extract {} {low}) {operands})", low + node.width - 1),
            Head::Concat => format!("(concat {operands})"),
            Head::Predicate(predicate) => format!("(ite ({predicate} {operands}) #b1 #b0)"),
            Head::Choice => format!("(ite (= {} #b1) {} {})", names[0], names[1], names[2]),
            Head::Unknown(name) => {
                if declared.insert(name.clone()) {
                    let domain = String::from_iter(node.operands.iter().copied().map(sort));
                    writeln!(script, "(declare-fun {name} ({domain}) {})", sort(term)).unwrap();
                }
                if names.is_empty() { name } else { format!("({name} {operands})") }
            }
        };
        writeln!(script, "(define-fun {} () {} {body})", term.name(), sort(term)).unwrap();
    }
    facts.iter().for_each(|fact| writeln!(script, "(assert (= {} #b1))", fact.name()).unwrap());
    script += "(check-sat)\n";
    if !wanted.is_empty() {
        writeln!(script, "(get-value ({}))", Vec::from_iter(wanted.iter().map(|term| term.name())).join(" "))
            .unwrap();
    }
    script
}
