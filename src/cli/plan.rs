//! `mlsnet plan`

use super::source::Source;
use super::{Exit, Failure, Outcome, output};
use crate::plan::{self, Options, PlanJson};
use crate::policy::Policy;

/// Find a secure path for each flow, or say why it has none
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    planner: Planner,
}

/// The flags of every command that plans.
#[derive(clap::Args)]
pub struct Planner {}

impl Planner {
    pub fn options(&self, _policy: &Policy) -> Result<Options, Failure> {
        Ok(Options::default())
    }

    /// Plans by these flags.
    pub fn plan(&self, policy: &Policy) -> Result<plan::Plan, Failure> {
        Ok(plan::plan(policy, &self.options(policy)?))
    }
}

pub fn run(args: &Args) -> Outcome {
    let policy = args.source.load()?;
    output::json(&PlanJson::new(&policy, &args.planner.plan(&policy)?))?;
    Ok(Exit::Done)
}
