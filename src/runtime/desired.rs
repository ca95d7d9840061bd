//! The program and the entries that the switches should hold under a plan.

use crate::pipeline::{Capacity, Collision, Compiler, Entries, P4cError, Program, ProgramParameters};
use crate::plan::Plan;
use crate::policy::{IdVec, Policy, SwitchId};
use crate::rules::{Rules, Scheme};

#[derive(Debug)]
pub struct DesiredState {
    pub plan: Plan,
    pub program: Program,
    pub entries: IdVec<SwitchId, Entries>,
    /// A switch keeps the program that it has, if that has the right code and this much room.
    pub needs: IdVec<SwitchId, Capacity>,
}

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum CompileError {
    #[error(transparent)]
    #[diagnostic(transparent)]
    Collision(#[from] Collision),
    #[error(transparent)]
    #[diagnostic(transparent)]
    P4c(#[from] P4cError),
}

impl DesiredState {
    pub fn new(policy: &Policy, plan: Plan) -> Result<Self, CompileError> {
        Self::reusing(policy, plan, &Program::smallest(Scheme::of(policy))?)
    }

    /// Resizes an earlier program where that saves running p4c.
    pub fn reusing(policy: &Policy, plan: Plan, earlier: &Program) -> Result<Self, CompileError> {
        Ok(Self::with_compiler(policy, plan, earlier)?.0)
    }

    /// Also returns the compiler, with which the entries can follow later changes to the plan.
    pub fn with_compiler(
        policy: &Policy,
        plan: Plan,
        earlier: &Program,
    ) -> Result<(Self, Compiler), CompileError> {
        let (compiler, entries) = Compiler::new(Rules::new(policy, &plan))?;
        let needs = Capacity::needed_by_each(&entries);
        let program = earlier.resized(ProgramParameters::new(Scheme::of(policy), &Capacity::most(&needs)))?;
        Ok((Self { plan, program, entries, needs }, compiler))
    }
}
