//! `mlsnet advise`

use serde::Serialize;

use super::output::{self, count};
use super::source::Source;
use super::{Exit, Outcome, progress};
use crate::plan::{Advice, Upgrade};

/// Find the switch upgrades that give the most flows a compliant path
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet generate fat-tree --k 8 --flows 300 | mlsnet advise - --budget 3")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// How many switches may be raised
    #[arg(long, value_name = "N", default_value_t = 3)]
    budget: usize,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    upgrades: Vec<Step<'a>>,
    flows: usize,
    compliant_before: usize,
    compliant_after: usize,
    gain: usize,
    optimal: bool,
}

#[derive(Serialize)]
struct Step<'a> {
    switch: &'a str,
    from: &'a str,
    to: &'a str,
    gain: usize,
}

pub fn run(args: &Args) -> Outcome {
    let policy = args.source.load()?;
    let advice = Advice::new(&policy, args.budget, &progress::observer());
    let step = |&Upgrade { switch, to, gain }| {
        let switch = &policy.switches[switch];
        let [from, to] = [switch.clearance.level, to].map(|level| policy.lattice.level_name(level));
        Step { switch: &switch.name, from, to, gain }
    };
    let gain = advice.upgrades.iter().map(|upgrade| upgrade.gain).sum();
    let report = Report {
        upgrades: advice.upgrades.iter().map(step).collect(),
        flows: policy.flows.len(),
        compliant_before: advice.compliant,
        compliant_after: advice.compliant + gain,
        gain,
        optimal: advice.is_optimal,
    };
    if args.json { output::json(&report) } else { output::line(describe(&report, args.budget)) }?;
    Ok(Exit::Done)
}

fn describe(report: &Report, budget: usize) -> String {
    let (before, flows) = (report.compliant_before, count(report.flows, "flow"));
    if report.upgrades.is_empty() {
        return format!(
            "a compliant path exists for {before} of {flows}, and a budget of {budget} adds none"
        );
    }
    let mut table = output::table(["SWITCH", "FROM", "TO", "GAIN"]);
    for step in &report.upgrades {
        let gain = if step.gain == 0 {
            "0, but needed by what follows".to_owned()
        } else {
            count(step.gain, "flow")
        };
        table.add_row([step.switch, step.from, step.to, &gain]);
    }
    let verdict = if report.optimal { "no other choice gains more" } else { "the best choice found" };
    let (table, after) = (table.trim_fmt(), report.compliant_after);
    format!("{table}\n\ncompliant paths for {after} of {flows}, up from {before}; {verdict}")
}
