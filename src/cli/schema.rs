//! `mlsnet schema`

use super::{Exit, Outcome, output};
use crate::policy::schema;

/// Print the JSON Schema of a policy, for an editor's completion and hints
#[derive(clap::Args)]
#[command(after_help = "Example:
  mlsnet schema > policy.schema.json

Editors that use Taplo or Tombi then need this as the policy's first line:
  #:schema ./policy.schema.json")]
pub struct Args {
    /// Changes nothing: the schema is JSON already
    #[arg(long)]
    json: bool,
}

pub fn run(_: &Args) -> Outcome {
    output::line(format!("{:#}", schema()))?;
    Ok(Exit::Done)
}
