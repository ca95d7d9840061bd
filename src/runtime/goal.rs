//! What the switches should hold.

use crate::pipeline::{self, Collision, Entries, P4cError, Program, Shape};
use crate::plan::Plan;
use crate::policy::{IdVec, Policy, SwitchId};

#[derive(Debug)]
pub struct Goal {
    pub plan: Plan,
    pub program: Program,
    pub entries: IdVec<SwitchId, Entries>,
}

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum GoalError {
    #[error(transparent)]
    #[diagnostic(transparent)]
    Collision(#[from] Collision),
    #[error(transparent)]
    #[diagnostic(transparent)]
    P4c(#[from] P4cError),
}

impl Goal {
    pub fn new(policy: &Policy, plan: Plan) -> Result<Self, GoalError> {
        Self::reusing(policy, plan, &Program::for_lattice(&policy.lattice)?)
    }

    /// Resizes an earlier program where that saves running p4c.
    pub fn reusing(policy: &Policy, plan: Plan, earlier: &Program) -> Result<Self, GoalError> {
        let entries = pipeline::compile(policy, &plan)?;
        let program = earlier.resized(Shape::holding(&policy.lattice, entries.values()))?;
        Ok(Self { plan, program, entries })
    }
}
