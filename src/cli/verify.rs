//! `mlsnet verify`

use std::io::{self, Write};

use super::output::{self, count};
use super::plan::Planner;
use super::source::Source;
use super::{Exit, Outcome, switches};
use crate::controller::status::Live;
use crate::runtime::DesiredState;
use crate::verify::{Report, Why, verify};

/// How many items of a list the text shows. The JSON has them all.
const MOST_SHOWN: usize = 20;

/// Run every class of packet through the tables, and check each outcome against the policy
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  mlsnet verify examples/corporate.toml\n  mlsnet verify policy.toml --live"
)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Check the entries that the running switches hold, instead of freshly compiled ones
    #[arg(long)]
    live: bool,
    #[command(flatten)]
    planner: Planner,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let policy = args.source.load()?;
    let Live { program, entries, unread } = if args.live {
        switches::read_live(&policy, args.planner.options(&policy)?)?
    } else {
        let DesiredState { program, entries, .. } = DesiredState::new(&policy, args.planner.plan(&policy)?)?;
        Live { program, entries, unread: Vec::new() }
    };
    let mut report = verify(&policy, &program, &entries)?;
    report.leave_out(unread.iter().map(|error| error.name.clone()).collect());
    if args.json { output::json(&report) } else { output::with(|out| print(out, &report)) }?;
    unread.iter().for_each(|error| output::diagnostic(error));
    Ok(if unread.is_empty() { Exit::finding_if(!report.verified) } else { Exit::Failed })
}

fn print(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    list(out, &report.findings, "finding", |finding| {
        let label = finding.label.as_ref().map(|label| format!(", labelled {label}")).unwrap_or_default();
        format!(
            "{}: {}\n  packet: {}{label}\n  enters {}, goes through {}",
            finding.kind.name(),
            finding.message,
            finding.packet,
            finding.enters,
            finding.path.join(", ")
        )
    })?;
    list(out, &report.conflicts, "conflict", |conflict| {
        let ([a, b], gap) = (&conflict.hosts, count(conflict.gap.into(), "level"));
        format!("conflict: `{a}` and `{b}` cross `{}`, {gap} below them, under a waiver", conflict.switch)
    })?;
    for (why, text) in [
        (Why::NoPath, "no path of cleared switches"),
        (Why::NoCapacity, "no path with room"),
        (Why::OnDemand, "on demand, waiting for a first packet"),
        (Why::Quarantined, "in quarantine"),
    ] {
        let pairs = report.unrouted.iter().filter(|pair| pair.why == why).count();
        if pairs > 0 {
            writeln!(out, "not routed: {} ({text})", count(pairs, "pair"))?;
        }
    }
    output::lines(out, &report.exceptions)?;
    if !report.unchecked.is_empty() {
        let names: Vec<_> = report.unchecked.iter().map(|name| format!("`{name}`")).collect();
        let (findings, rest) = (count(report.findings.len(), "finding"), report.switches - names.len());
        return writeln!(
            out,
            "not verified: {} could not be checked; {findings} on the other {}",
            names.join(", "),
            count(rest, "switch")
        );
    }
    let outcome = match report.findings.len() {
        0 => format!("verified: {} connected, nothing else", count(report.pairs, "pair")),
        findings => format!("not verified: {}", count(findings, "finding")),
    };
    let (packets, entries) = (count(report.packets, "packet"), count(report.entries, "entry"));
    writeln!(out, "{outcome} ({packets} through {entries} on {})", count(report.switches, "switch"))
}

fn list<T>(out: &mut dyn Write, items: &[T], noun: &str, show: impl Fn(&T) -> String) -> io::Result<()> {
    items.iter().take(MOST_SHOWN).try_for_each(|item| writeln!(out, "{}", show(item)))?;
    match items.len().saturating_sub(MOST_SHOWN) {
        0 => Ok(()),
        rest => writeln!(out, "and {}; `--json` lists all", count(rest, &format!("more {noun}"))),
    }
}
