//! The program and the entries that the switches should hold under a plan.

use super::{Collision, Compiler, Entries, P4cError, Program, ProgramParameters};
use crate::plan::Plan;
use crate::policy::{IdVec, Policy, SwitchId};

#[derive(Debug)]
pub struct DesiredState {
    pub plan: Plan,
    pub program: Program,
    pub entries: IdVec<SwitchId, Entries>,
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
        Self::reusing(policy, plan, &Program::for_policy(policy)?)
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
        let (compiler, entries) = Compiler::new(policy, &plan)?;
        let program = earlier.resized(ProgramParameters::holding(policy, entries.values()))?;
        Ok((Self { plan, program, entries }, compiler))
    }
}
