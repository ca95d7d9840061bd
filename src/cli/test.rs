//! `mlsnet test`

use std::collections::BTreeSet;

use serde_json::json;

use super::output::{self, count};
use super::plan::Planner;
use super::source::Source;
use super::spreadsheet::{self, Cell};
use super::switches::{self, Choice, Signals};
use super::{Exit, Failure, Outcome};
use crate::policy::{HostId, Policy};
use crate::runtime::DesiredState;
use crate::testbed::{Bmv2, Kind, Reach, TestResults, Testbed, make_testable};

/// More hosts than this make a matrix too wide to read.
const MOST_COLUMNS: usize = 40;
const MOST_MISMATCHES_SHOWN: usize = 20;

/// Start switches, load them, send packets, and print who reaches whom. Needs no root
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet test examples/paper.toml")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The kind of switch to start
    #[arg(long, value_enum, default_value_t = Choice::Auto)]
    switch: Choice,
    /// About how many packets to send; if that is not enough for every pair, pairs are sampled
    #[arg(long, value_name = "N", default_value_t = 30_000)]
    probes: usize,
    /// The seed of the sample
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    planner: Planner,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Print who reaches whom as CSV, for a spreadsheet, and the rest on standard error
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

pub fn run(args: &Args) -> Outcome {
    let mut policy = args.source.load()?;
    make_testable(&mut policy);
    let kind = args.switch.kind()?;
    if kind == Kind::Bmv2
        && let Some(why) = Bmv2::build().exposure()
    {
        switches::warn_of_thrift(why);
    }
    let desired = DesiredState::new(&policy, args.planner.plan(&policy)?)?;
    switches::raise_file_limit();

    let results = super::block_on(async {
        let mut signals = Signals::catch()?;
        let probe = async {
            let testbed = Testbed::start(&policy, kind).await?;
            testbed.adopt(&mut policy);
            switches::load(&policy, &desired).await?;
            Ok(TestResults::run(&testbed, &policy, &desired.plan, args.probes, args.seed).await?)
        };
        // Either way the testbed is dropped here, which stops its switches.
        tokio::select! {
            biased;
            () = signals.any() => Err(Failure::message(Exit::Interrupted, "interrupted")),
            results = probe => results,
        }
    })?;
    if args.json { print_json(args, &policy, kind, &results) } else { print(args, &policy, kind, &results) }?;
    Ok(Exit::finding_if(!results.mismatches.is_empty()))
}

fn print_json(args: &Args, policy: &Policy, kind: Kind, results: &TestResults) -> Result<(), Failure> {
    let name = |host: HostId| &policy.hosts[host].name;
    let reach = results
        .reach
        .iter()
        .map(|(&(from, to), reach)| json!({ "from": name(from), "to": name(to), "reach": reach }));
    let mismatches = (results.mismatches.iter())
        .map(|mismatch| json!({ "from": name(mismatch.from), "to": name(mismatch.to), "packet": mismatch.packet, "problem": mismatch.problem }));
    output::json(&json!({
        "passed": results.mismatches.is_empty(),
        "switch": kind,
        "probes": results.probes,
        "forgeries": results.forgeries,
        "sampled": results.is_sample,
        "permitted_untried": results.untried,
        "seed": args.seed,
        "pairs": reach.collect::<Vec<_>>(),
        "mismatches": mismatches.collect::<Vec<_>>(),
    }))
}

fn print(args: &Args, policy: &Policy, kind: Kind, results: &TestResults) -> Result<(), Failure> {
    let say = |text: std::fmt::Arguments| {
        if !args.csv {
            return output::line(text);
        }
        output::note(text);
        Ok(())
    };
    if args.csv {
        print_csv(policy, results)?;
    } else if (2..=MOST_COLUMNS).contains(&policy.hosts.len()) {
        output::line(matrix(policy, results))?;
    } else {
        let pairs = |reach| results.reach.values().filter(|&&found| found == reach).count();
        let (data, control, nothing) = (pairs(Reach::Data), pairs(Reach::Control), pairs(Reach::Nothing));
        output::line(format_args!(
            "from one host to another, data got through in {}, only empty TCP segments in {control}, and nothing in {nothing}",
            count(data, "case")
        ))?;
    }
    for mismatch in results.mismatches.iter().take(MOST_MISMATCHES_SHOWN) {
        let [from, to] = [mismatch.from, mismatch.to].map(|host| &policy.hosts[host].name);
        say(format_args!("mismatch: {from} -> {to}: {} {}", mismatch.packet, mismatch.problem))?;
    }
    if results.is_sample {
        let all = policy.hosts.len() * policy.hosts.len().saturating_sub(1);
        say(format_args!(
            "this is a sample with seed {}: {} of {all} pairs, and at most 64 categories; {}",
            args.seed,
            results.reach.len(),
            match results.untried {
                0 => "every permitted pair was tried".to_owned(),
                untried => format!("up to {} did not fit in `--probes`", count(untried, "permitted pair")),
            }
        ))?;
    }
    let verdict = if results.mismatches.is_empty() {
        "all as the policy says".to_owned()
    } else {
        count(results.mismatches.len(), "mismatch")
    };
    let (probes, switches) = (count(results.probes, "probe"), count(policy.switches.len(), "switch"));
    say(format_args!(
        "{probes} ({} spoofed or forged) through {switches}, on {}: {verdict}",
        results.forgeries,
        kind.name()
    ))
}

/// A cell is empty for a pair that the sample left out.
fn print_csv(policy: &Policy, results: &TestResults) -> Result<(), Failure> {
    let wrong: BTreeSet<_> = results.mismatches.iter().map(|mismatch| (mismatch.from, mismatch.to)).collect();
    let cell = &|pair| match results.reach.get(&pair) {
        _ if wrong.contains(&pair) => "mismatch",
        Some(Reach::Data) => "data",
        Some(Reach::Control) => "control",
        Some(Reach::Nothing) => "nothing",
        None => "",
    };
    let rows = policy.hosts.iter().map(|(from, host)| {
        let title = [&host.name, policy.lattice.level_name(host.label.level)];
        title.into_iter().chain(policy.hosts.ids().map(move |to| cell((from, to)))).map(Cell::text)
    });
    spreadsheet::print(
        ["from", "level"].into_iter().chain(policy.hosts.values().map(|host| &*host.name)),
        rows,
    )
}

fn matrix(policy: &Policy, results: &TestResults) -> String {
    let wrong: BTreeSet<_> = results.mismatches.iter().map(|mismatch| (mismatch.from, mismatch.to)).collect();
    let mut table = output::table(
        (["", "from \\ to", "level"].map(str::to_owned).into_iter())
            .chain((1..=policy.hosts.len()).map(|number| number.to_string())),
    );
    for (number, (from, host)) in (1..).zip(policy.hosts.iter()) {
        let cell = |to| match results.reach.get(&(from, to)) {
            _ if wrong.contains(&(from, to)) => "!",
            Some(Reach::Data) => "D",
            Some(Reach::Control) => "c",
            Some(Reach::Nothing) => ".",
            None => "",
        };
        let title = [&*format!("{number}"), &host.name, policy.lattice.level_name(host.label.level)]
            .map(str::to_owned);
        table.add_row(title.into_iter().chain(policy.hosts.ids().map(|to| cell(to).to_owned())));
    }
    format!(
        "{}\n\nD data   c only TCP segments without payload   . nothing   ! not as the policy says\n",
        table.trim_fmt()
    )
}
