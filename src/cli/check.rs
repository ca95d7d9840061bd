//! `mlsnet check`

use serde::ser::{SerializeMap, Serializer};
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

#[derive(Clone, serde::Serialize)]
struct Note {
    message: &'static str,
    #[serde(flatten)]
    place: Place,
}

#[derive(Clone, serde::Serialize)]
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

/// What there is to say about a valid policy. Globs can make its lists long, so none is held in memory.
struct Report<'a> {
    policy: &'a Policy,
    lists_refused: bool,
}

impl Report<'_> {
    fn notes(&self) -> impl Iterator<Item = Note> + Clone {
        let line = self.policy.unguarded_back_channel();
        line.into_iter().map(|line| Note { message: UNGUARDED, place: self.policy.place(line) })
    }

    fn refused(&self) -> impl Iterator<Item = Refused<'_>> + Clone {
        let listed = self.policy.refused_by_lattice.iter().filter(|_| self.lists_refused);
        listed.filter_map(|flow| Refused::new(self.policy, flow))
    }
}

impl serde::Serialize for Report<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (policy, mut json) = (self.policy, serializer.serialize_map(None)?);
        json.serialize_entry("valid", &true)?;
        json.serialize_entry("errors", &json!([]))?;
        json.serialize_entry("warnings", &policy.warnings)?;
        json.serialize_entry("notes", &List(self.notes()))?;
        json.serialize_entry("switches", &policy.switches.len())?;
        json.serialize_entry("hosts", &policy.hosts.len())?;
        json.serialize_entry("links", &policy.links.len())?;
        json.serialize_entry("flows", &policy.flows.len())?;
        json.serialize_entry("refused_by_lattice", &policy.refused_by_lattice.len())?;
        json.serialize_entry("exceptions", &List(policy.each_exception()))?;
        if self.lists_refused {
            json.serialize_entry("refused", &List(self.refused()))?;
        }
        json.end()
    }
}

/// Serializes the items of an iterator as it yields them.
struct List<I>(I);

impl<I: Iterator<Item: serde::Serialize> + Clone> serde::Serialize for List<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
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
    let report = Report { policy: &policy, lists_refused: args.refused };
    if args.json {
        output::json(&report)?;
        return Ok(Exit::Done);
    }
    if !policy.warnings.0.is_empty() {
        output::diagnostic(&policy.warnings);
    }
    report.notes().for_each(|Note { message, place }| output::note(format_args!("{place}: {message}")));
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
        output::lines(out, policy.each_exception())?;
        if !policy.refused_by_lattice.is_empty() {
            let pairs = count(policy.refused_by_lattice.len(), "pair");
            writeln!(
                out,
                "the lattice refuses {pairs} that globs yield{}",
                if args.refused { ":" } else { "; `--refused` lists them" }
            )?;
        }
        report.refused().try_for_each(|Refused { subject, object, reason, place }| {
            writeln!(out, "  {place}: {subject} -> {object}: {reason}")
        })
    })?;
    Ok(Exit::Done)
}
