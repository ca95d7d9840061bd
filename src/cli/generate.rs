//! `mlsnet generate`

use super::{Exit, Failure, Outcome};

/// Not available yet
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: &Args) -> Outcome {
    Err(Failure::new(Exit::BadInput, miette::MietteDiagnostic::new("`generate` is not available yet")))
}
