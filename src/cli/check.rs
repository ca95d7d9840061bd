//! `mlsnet check`

use serde_json::json;

use super::output::{self, count};
use super::source::Source;
use super::{Exit, Outcome};
use crate::policy::{Flow, Place, Policy, PolicyError};

/// Validate a policy, and report every error with its line
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet check examples/corporate.toml")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// List each pair of hosts that a glob yields and the lattice refuses
    #[arg(long)]
    refused: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

const UNGUARDED: &str = "without state, a `control` back channel lets the higher host write about 50 bytes into the headers of \
    each segment that it sends down, with no connection open; `stateful = true` closes that, and `stateful = false` accepts it";

#[derive(serde::Serialize)]
struct Note {
    message: &'static str,
    #[serde(flatten)]
    place: Place,
}

#[derive(serde::Serialize)]
struct Refused<'a> {
    subject: &'a str,
    object: &'a str,
    reason: String,
    #[serde(flatten)]
    place: Place,
}

impl<'a> Refused<'a> {
    fn new(policy: &'a Policy, flow: &Flow) -> Option<Self> {
        let [subject, object] = [flow.subject, flow.object].map(|host| policy.hosts[host].name.as_str());
        Some(Self {
            subject,
            object,
            reason: policy.refusal(flow)?.explain(policy),
            place: policy.place(policy.specs[flow.spec].line),
        })
    }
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
    let listed = policy.refused_by_lattice.iter().filter(|_| args.refused);
    let refused: Vec<_> = listed.filter_map(|flow| Refused::new(&policy, flow)).collect();
    let notes = Vec::from_iter(
        policy.unguarded_back_channel().map(|line| Note { message: UNGUARDED, place: policy.place(line) }),
    );
    if args.json {
        let mut result = json!({
            "valid": true,
            "errors": [],
            "warnings": policy.warnings,
            "notes": notes,
            "switches": policy.switches.len(),
            "hosts": policy.hosts.len(),
            "links": policy.links.len(),
            "flows": policy.flows.len(),
            "refused_by_lattice": policy.refused_by_lattice.len(),
            "exceptions": policy.exceptions(),
        });
        if args.refused {
            result["refused"] = json!(refused);
        }
        output::json(&result)?;
        return Ok(Exit::Done);
    }
    if !policy.warnings.0.is_empty() {
        output::diagnostic(&policy.warnings);
    }
    notes.iter().for_each(|Note { message, place }| output::note(format_args!("{place}: {message}")));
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
    output::with(|out| {
        output::lines(out, policy.exceptions())?;
        if !policy.refused_by_lattice.is_empty() {
            let pairs = count(policy.refused_by_lattice.len(), "pair");
            writeln!(
                out,
                "the lattice refuses {pairs} that globs yield{}",
                if args.refused { ":" } else { "; `--refused` lists them" }
            )?;
        }
        refused.iter().try_for_each(|Refused { subject, object, reason, place }| {
            writeln!(out, "  {place}: {subject} -> {object}: {reason}")
        })
    })?;
    Ok(Exit::Done)
}
