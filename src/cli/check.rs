//! `mlsnet check`

use serde_json::json;

use super::output::{self, count};
use super::source::Source;
use super::{Exit, Outcome};
use crate::policy::{Policy, PolicyError};

/// Validate a policy, and report every error with its line
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet check examples/corporate.toml")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let policy = match Policy::load(&args.source.path) {
        Err(error) if args.json => {
            let errors = match &error {
                PolicyError::Invalid(problems) => json!(problems),
                PolicyError::File(error) => json!([{ "message": error.to_string() }]),
            };
            output::json(&json!({ "valid": false, "errors": errors, "warnings": [] }))?;
            return Err(error.into());
        }
        loaded => loaded?,
    };
    if args.json {
        output::json(&json!({
            "valid": true,
            "errors": [],
            "warnings": policy.warnings,
            "switches": policy.switches.len(),
            "hosts": policy.hosts.len(),
            "links": policy.links.len(),
            "flows": policy.flows.len(),
            "refused_by_lattice": policy.refused_by_lattice,
        }))?;
        return Ok(Exit::Done);
    }
    if !policy.warnings.0.is_empty() {
        output::diagnostic(&policy.warnings);
    }
    let sizes = [
        (policy.switches.len(), "switch"),
        (policy.hosts.len(), "host"),
        (policy.links.len(), "link"),
        (policy.flows.len(), "flow"),
    ];
    output::line(format_args!(
        "{} is valid: {}",
        policy.file,
        sizes.map(|(number, noun)| count(number, noun)).join(", ")
    ))?;
    if policy.refused_by_lattice > 0 {
        output::line(format_args!(
            "the lattice refuses {} that globs yield",
            count(policy.refused_by_lattice, "pair")
        ))?;
    }
    Ok(Exit::Done)
}
