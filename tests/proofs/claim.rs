//! A theorem, and the questions about it that the solver is asked.

use std::collections::BTreeMap;

use mlsnet::unstable::pipeline::{Program, Variant};
use mlsnet::unstable::verify::Assumption;

use crate::assumptions;
use crate::bits::{Bits, Head, Node, all};
use crate::encoding::{Run, Stage, Switch};
use crate::solver::solve;
use crate::twins::Twins;

pub struct Theorem {
    pub name: &'static str,
    /// It is about the program with state alone.
    pub needs_state: bool,
    /// What it assumes about the entries.
    pub assumes: &'static [Assumption],
    pub statement: Statement,
    /// Some text of the P4, and a fault in its place with which the theorem must fail.
    pub fault: [&'static str; 2],
}

pub enum Statement {
    Plain(for<'a> fn(&'a Switch) -> Claim<'a>),
    /// About two segments that take the same way until their conversation has been found.
    OfTwins(for<'a> fn(&Twins<'a>) -> Claim<'a>),
}

pub struct Claim<'a> {
    pub given: Vec<Bits>,
    /// Each conclusion, in words and as a term.
    pub then: Vec<(&'static str, Bits)>,
    pub runs: Vec<Run<'a>>,
}

impl Theorem {
    pub fn is_about(&self, variant: Variant) -> bool {
        variant == Variant::Stateful || !self.needs_state
    }

    fn claim<'a>(&self, switch: &'a Switch) -> Claim<'a> {
        self.with_assumptions(match self.statement {
            Statement::Plain(state) => state(switch),
            Statement::OfTwins(state) => state(&Twins { switch, shared_until: Stage::Rest }),
        })
    }

    fn with_assumptions<'a>(&self, mut claim: Claim<'a>) -> Claim<'a> {
        let switch = claim.runs[0].switch;
        claim.given.extend(claim.runs.iter().map(|run| run.guide.is_faithful()));
        claim.given.extend(self.assumes.iter().map(|&assumption| assumptions::term(assumption, switch)));
        claim
    }

    /// For twins, it proves stage by stage that the two agree, and lets them share that stage from then on.
    pub fn is_proved(&self, program: &Program) -> bool {
        let switch = || Switch::new(program.clone(), None);
        let Statement::OfTwins(state) = self.statement else { return self.claim(&switch()).is_proved() };
        let agree_in = |stage| {
            let switch = switch();
            let claim = self.with_assumptions(state(&Twins { switch: &switch, shared_until: stage }));
            let joints = claim.runs[0].guide.joints.iter().zip(&claim.runs[1].guide.joints);
            let joints = joints.filter(|(joint, _)| joint.stage == stage);
            let agree = all(joints.map(|(ours, theirs)| theirs.happens.implies(theirs.value.is(ours.value))));
            Claim { then: vec![("the two agree", agree)], ..claim }.is_proved()
        };
        agree_in(Stage::Parser) && agree_in(Stage::Checks) && self.claim(&switch()).holds_in_steps()
    }

    /// A case that meets the premise.
    pub fn example(&self, program: &Program) -> Option<String> {
        self.case(program, |_| true.into())
    }

    pub fn counterexample(&self, program: &Program) -> Option<String> {
        self.case(program, |claim| claim.is_broken())
    }

    /// A case is found far sooner where each partition has just one cell, so that is tried first.
    fn case(&self, program: &Program, condition: impl Fn(&Claim) -> Bits) -> Option<String> {
        [Some("mask"), None].into_iter().find_map(|zero| {
            let switch = Switch::new(program.clone(), zero);
            let claim = self.claim(&switch);
            claim.case(condition(&claim))
        })
    }
}

impl Claim<'_> {
    fn is_broken(&self) -> Bits {
        !all(self.then.iter().map(|&(_, conclusion)| conclusion))
    }

    fn is_proved(&self) -> bool {
        solve(&[&self.given[..], &[self.is_broken(), self.hints()]].concat(), &[]).is_none()
    }

    /// Each conclusion may use those before it.
    fn holds_in_steps(mut self) -> bool {
        std::mem::take(&mut self.then).into_iter().all(|step| {
            self.given.extend(self.then.pop().map(|(_, proved)| proved));
            self.then.push(step);
            self.is_proved()
        })
    }

    /// That equal keys give equal entries, and equal indices equal cells. This is true of any function, so it
    /// assumes nothing. The solver would find it out pair by pair, and start its search again each time.
    fn hints(&self) -> Bits {
        let terms = Vec::from_iter(self.given.iter().copied().chain([self.is_broken()]));
        let mut uses = BTreeMap::<String, Vec<(Bits, Bits)>>::new();
        for term in Bits::parts(&terms) {
            if let Node { head: Head::Unknown(function), operands, .. } = term.node() {
                uses.entry(function).or_default().extend(operands.first().map(|&argument| (argument, term)));
            }
        }
        let mut hints = Vec::new();
        for uses in uses.values() {
            // The many probes of a search need agree only with the cell that it picks, and with their twins.
            let each = uses.len().div_ceil(self.runs.len());
            for (later, earlier) in (0..uses.len()).flat_map(|later| (0..later).map(move |it| (later, it))) {
                let picks = later % each == each - 1 && later / each == earlier / each;
                if each <= 8 || picks || later % each == earlier % each {
                    hints.push(uses[later].0.is(uses[earlier].0).implies(uses[later].1.is(uses[earlier].1)));
                }
            }
        }
        all(hints)
    }

    /// A case that meets the premise and `condition`, and that the embedded switch has been seen to follow.
    fn case(&self, condition: Bits) -> Option<String> {
        let mut facts = [&self.given[..], &[condition, self.hints()]].concat();
        for run in &self.runs {
            facts
                .extend(run.reads.iter().chain(&run.writes).map(|access| run.is_within_its_register(access)));
        }
        let conclusions = self.then.iter().map(|&(_, conclusion)| conclusion);
        let wanted = Vec::from_iter(self.runs.iter().flat_map(Run::observed).chain(conclusions));
        facts.push(self.runs[0].switch.is_like_bmv2(&[&facts[..], &wanted].concat()));
        let model = solve(&facts, &wanted)?;
        let broken = self.then.iter().filter(|&&(_, conclusion)| !model.holds(conclusion));
        let broken = broken.map(|(words, _)| format!("it is false that {words}\n"));
        Some(broken.chain(self.runs.iter().map(|run| run.replay(&model))).collect())
    }
}
