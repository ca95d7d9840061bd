//! `mlsnet quarantine`

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, Instant};

use miette::MietteDiagnostic;

use super::apply::Summary;
use super::plan::Planner;
use super::source::Source;
use super::switches::{self, Contact};
use super::{Exit, Failure, Outcome, output};
use crate::controller::quarantine::{self, Node};
use crate::files::{self, FileError, Text};
use crate::pipeline::Table;
use crate::policy::{Policy, nearest};
use crate::runtime::{Change, Fleet, Goal, Retire, Seat};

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
    let state = if args.lift { "out of" } else { "in" };
    output::note(format_args!(
        "{} {} `{}` {state} quarantine",
        policy.file,
        if edited { "now has" } else { "already has" },
        args.node
    ));
    super::block_on(async {
        let survey = |seat| switches::survey(&policy, options.clone(), false, seat, settings);
        let (mut fleet, mut goal) =
            survey(if args.take_over { Seat::TakeOver } else { Seat::IfVacant }).await?;
        let mut tallies = fleet.converge(&policy, &goal, Retire::AfterDrain).await?;

        // If the primary is `serve`, it has seen the edit, and it only remains to watch it act.
        let (start, mut by_controller) = (Instant::now(), false);
        while !by_controller
            && start.elapsed() < settings.timeout
            && fleet.errors(&policy).any(|error| error.fault.is_rival())
        {
            let (seen, wanted) = survey(Seat::Reader).await?;
            by_controller = is_in_force(&seen, &wanted, args.lift)?;
            if by_controller {
                (fleet, goal, tallies) = (seen, wanted, tallies.map(|_| Default::default()));
            } else {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }

        let summary = Summary { policy: &policy, fleet: &fleet, goal: &goal, tallies: &tallies };
        if args.json {
            let mut result = summary.json();
            result["node"] = args.node.clone().into();
            result["quarantined"] = (!args.lift).into();
            result["edited"] = edited.into();
            result["by_controller"] = by_controller.into();
            output::json(&result)?;
        } else if by_controller {
            output::line("the running controller has put it into effect")?;
        } else {
            summary.print(false)?;
        }
        Ok(switches::exit_for(&fleet, &policy))
    })
}

/// Whether the revocations are made and the ports are as the policy says. Routes may differ
/// from ours, since the controller knows of dead links.
fn is_in_force(fleet: &Fleet, goal: &Goal, lift: bool) -> Result<bool, Failure> {
    let matters = |change: &Change| match change.key.table {
        Table::Attachment => lift || change.new.is_none(),
        Table::Admit => !lift && change.new.is_none(),
        _ => false,
    };
    let updates = fleet.updates(goal)?;
    Ok(!updates.values().flatten().any(|update| update.script.changes().any(matters)))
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
