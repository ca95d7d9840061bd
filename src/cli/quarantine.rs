//! `mlsnet quarantine`

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use miette::MietteDiagnostic;

use super::apply::Summary;
use super::plan::Planner;
use super::source::Source;
use super::switches::{self, Contact};
use super::{Exit, Failure, Outcome, output};
use crate::controller::apply::{Applied, Request};
use crate::controller::isolation::{self, Isolation};
use crate::controller::quarantine::{self, Node};
use crate::files::{self, FileError, Text};
use crate::policy::{Policy, nearest};
use crate::runtime::Seat;

/// Cut a host or switch off: mark it in the policy file, and update the switches at once
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  mlsnet quarantine policy.toml desk\n  mlsnet quarantine policy.toml desk --lift"
)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The host or switch
    node: String,
    /// End the quarantine
    #[arg(long)]
    lift: bool,
    /// Unseat a controller that is primary and does not follow this file
    #[arg(long)]
    take_over: bool,
    #[command(flatten)]
    contact: Contact,
    #[command(flatten)]
    planner: Planner,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let (policy, edited) = edit(args)?;
    let (options, settings) = (args.planner.options(&policy)?, args.contact.settings());
    let verb = match (edited, args.lift) {
        (true, false) => "now marks",
        (false, false) => "already marks",
        (true, true) => "no longer marks",
        (false, true) => "does not mark",
    };
    output::note(format_args!("{} {verb} `{}` for quarantine", policy.file, args.node));
    switches::warn_of_plaintext(&policy);
    let request =
        Request::new(options, if args.take_over { Seat::TakeOver } else { Seat::IfVacant }, settings);
    super::block_on(async {
        let (Applied { fleet, goal, tallies, .. }, isolation, by_controller) =
            isolation::enforce(&policy, &args.node, &request).await?;
        let summary = Summary { policy: &policy, fleet: &fleet, goal: &goal, tallies: &tallies };
        if args.json {
            let mut result = summary.json();
            result["node"] = args.node.clone().into();
            result["quarantined"] = (!args.lift).into();
            result["edited"] = edited.into();
            result["by_controller"] = by_controller.into();
            result["isolation"] = serde_json::json!(isolation);
            output::json(&result)?;
        } else {
            if by_controller {
                output::line("the running controller has put it into effect")?;
            } else {
                summary.print(false)?;
            }
            output::with(|out| print(out, args, &isolation))?;
        }
        let exit = switches::exit_for(&fleet, &policy);
        Ok(if isolation.in_force { exit } else { Exit::Failed })
    })
}

fn print(out: &mut dyn Write, Args { node, lift, .. }: &Args, isolation: &Isolation) -> io::Result<()> {
    if isolation.in_force {
        return writeln!(out, "`{node}` is {}", if *lift { "back in service" } else { "cut off" });
    }
    let switches: Vec<_> = isolation.unconfirmed.iter().map(|name| format!("`{name}`")).collect();
    let state = if *lift { "NOT fully back in service" } else { "NOT fully cut off" };
    writeln!(out, "`{node}` is {state}: the change is not confirmed on {}", switches.join(", "))?;
    for (state, pairs) in [("cut off", &isolation.cut_off), ("may still talk", &isolation.not_cut_off)] {
        pairs.iter().try_for_each(|[a, b]| writeln!(out, "  {state}: `{a}` and `{b}`"))?;
    }
    isolation.open_links.iter().try_for_each(|link| writeln!(out, "  may still carry traffic: link {link}"))
}

/// The policy as the file now has it, and whether the file had to change.
fn edit(args: &Args) -> Result<(Policy, bool), Failure> {
    let path = &args.source.path;
    if path == Path::new("-") {
        return Err(Failure::message(
            Exit::BadInput,
            "`quarantine` edits a policy file, so it cannot read standard input",
        ));
    }
    // Two edits at once must not lose one. The file itself is replaced, so its folder takes the lock.
    let unreadable = |cause| FileError::Read { name: path.display().to_string(), cause };
    let folder =
        File::open(fs::canonicalize(path).map_err(unreadable)?.with_file_name(".")).map_err(unreadable)?;
    let _ = folder.lock();

    let mut text = Text::read(path)?;
    let policy = Policy::from_text(&text, path)?;
    let Some(node) = Node::find(&policy, &args.node) else {
        let names = policy
            .hosts
            .values()
            .map(|host| &*host.name)
            .chain(policy.switches.values().map(|switch| &*switch.name));
        let mut error = MietteDiagnostic::new(format!("unknown host or switch `{}`", args.node));
        error.help = nearest(&args.node, names).map(|name| format!("did you mean `{name}`?"));
        return Err(Failure::new(Exit::BadInput, error));
    };
    if node.is_quarantined != args.lift {
        return Ok((policy, false));
    }
    text.content = quarantine::toggle(&text.content, &policy, node).unwrap_or_default();
    let has_turned =
        |edited: &Policy| Node::find(edited, &args.node).is_some_and(|node| node.is_quarantined != args.lift);
    let edited = Policy::from_text(&text, path).ok().filter(has_turned).ok_or_else(|| {
        let message = format!(
            "cannot edit `{}` as it is laid out: set its `quarantine` by hand, and run `mlsnet apply`",
            args.node
        );
        Failure::message(Exit::BadInput, message)
    })?;
    files::replace(path, &text.encode())?;
    Ok((edited, true))
}
