//! `mlsnet advise`

use super::{Exit, Failure, Outcome};

/// Not available yet
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: &Args) -> Outcome {
    Err(Failure::new(Exit::BadInput, miette::MietteDiagnostic::new("`advise` is not available yet")))
}
