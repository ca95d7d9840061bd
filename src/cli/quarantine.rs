//! `mlsnet quarantine`

use std::io::{self, Write};

use super::apply::Summary;
use super::plan::Planner;
use super::source::Source;
use super::switches::{self, ConnectionArgs};
use super::{Exit, Outcome, output};
use crate::controller::apply::{Applied, Request};
use crate::controller::isolation::{self, Isolation};
use crate::policy::quarantine;
use crate::runtime::Arbitration;

/// Cut a host or switch off: mark it in the file that defines it, and update the switches at once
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
    connection: ConnectionArgs,
    #[command(flatten)]
    planner: Planner,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let (policy, edited) = quarantine::set(&args.source.path, &args.node, !args.lift)?;
    let (options, settings) = (args.planner.options(&policy)?, args.connection.settings());
    let verb = match (edited, args.lift) {
        (true, false) => "now marks",
        (false, false) => "already marks",
        (true, true) => "no longer marks",
        (false, true) => "does not mark",
    };
    let included = quarantine::Node::find(&policy, &args.node).and_then(|node| policy.file_of(node.line));
    let file = included.as_ref().unwrap_or(&policy.file);
    output::note(format_args!("{file} {verb} `{}` for quarantine", args.node));
    switches::warn_of_plaintext(&policy);
    let request = Request::new(
        options,
        if args.take_over { Arbitration::TakeOver } else { Arbitration::IfVacant },
        settings,
    );
    super::block_on(async {
        let (Applied { sessions, desired, write_counts, .. }, isolation, by_controller) =
            isolation::enforce(&policy, &args.node, &request).await?;
        let summary =
            Summary { policy: &policy, sessions: &sessions, desired: &desired, write_counts: &write_counts };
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
        let exit = switches::exit_for(&sessions, &policy);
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
