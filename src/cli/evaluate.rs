//! `mlsnet evaluate`

use super::{Exit, Failure, Outcome};

/// Not available yet
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: &Args) -> Outcome {
    Err(Failure::new(Exit::BadInput, miette::MietteDiagnostic::new("`evaluate` is not available yet")))
}
