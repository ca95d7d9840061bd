//! `mlsnet advise`

use std::time::Instant;

use serde::Serialize;

use super::output::{self, count};
use super::plan::Planner;
use super::source::Source;
use super::{Exit, Outcome};
use crate::plan::{Advice, Forecast, Grant, Routed, Upgrade, Widening};
use crate::policy::Rate;

/// Find the switch upgrades, categories and wider links that let more flows through
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet generate fat-tree --k 8 --flows 300 | mlsnet advise - --budget 3")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// How many switches may be raised. As many may gain categories, and as many links may be widened
    #[arg(long, value_name = "N", default_value_t = 3)]
    budget: usize,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    planner: Planner,
}

#[derive(Serialize)]
struct Report<'a> {
    upgrades: Vec<Step<'a>>,
    flows: usize,
    compliant_before: usize,
    compliant_after: usize,
    gain: usize,
    optimal: bool,
    categories: Vec<NewCategories<'a>>,
    links: Vec<WiderLink>,
    routed: Routed,
}

#[derive(Serialize)]
struct Step<'a> {
    switch: &'a str,
    from: &'a str,
    to: &'a str,
    gain: usize,
}

#[derive(Serialize)]
struct NewCategories<'a> {
    switch: &'a str,
    add: Vec<&'a str>,
    /// The level that the switch needs as well, if it is too low.
    raise_to: Option<&'a str>,
}

#[derive(Serialize)]
struct WiderLink {
    between: [String; 2],
    from_bps: u64,
    to_bps: u64,
}

pub fn run(args: &Args) -> Outcome {
    let policy = args.source.load()?;
    let (mut options, began) = (args.planner.options(&policy)?, Instant::now());
    let advice = Advice::new(&policy, args.budget, &options.observer);
    options.time_limit = options.time_limit.saturating_sub(began.elapsed());
    let forecast = Forecast::new(&policy, &advice.upgrades, args.budget, &options);
    let step = |&Upgrade { switch, to, gain }| {
        let switch = &policy.switches[switch];
        let [from, to] = [switch.clearance.level, to].map(|level| policy.lattice.level_name(level));
        Step { switch: &switch.name, from, to, gain }
    };
    let categories = |Grant { switch, clearance }: &Grant| {
        let upgrade = advice.upgrades.iter().find(|upgrade| upgrade.switch == *switch);
        let (switch, lattice) = (&policy.switches[*switch], &policy.lattice);
        let level = upgrade.map_or(switch.clearance.level, |upgrade| upgrade.to);
        let added = clearance.categories.without(&switch.clearance.categories);
        NewCategories {
            switch: &switch.name,
            add: added.iter().map(|category| lattice.category_name(category)).collect(),
            raise_to: (clearance.level > level).then(|| lattice.level_name(clearance.level)),
        }
    };
    let link = |&Widening { link, from, to }| {
        let between = policy.links[link].ends.map(|end| policy.port_name(end));
        WiderLink { between, from_bps: from.0, to_bps: to.0 }
    };
    let gain = advice.upgrades.iter().map(|upgrade| upgrade.gain).sum();
    let report = Report {
        upgrades: advice.upgrades.iter().map(step).collect(),
        flows: policy.flows.len(),
        compliant_before: advice.compliant,
        compliant_after: advice.compliant + gain,
        gain,
        optimal: advice.is_optimal,
        categories: forecast.grants.iter().map(categories).collect(),
        links: forecast.widenings.iter().map(link).collect(),
        routed: forecast.routed,
    };
    if args.json { output::json(&report) } else { output::line(describe(&report, args.budget)) }?;
    Ok(Exit::Done)
}

fn describe(report: &Report, budget: usize) -> String {
    let Routed { before, with_upgrades, with_categories, with_links } = report.routed;
    let mut text = describe_upgrades(report, budget);
    let routed = count(with_upgrades, "flow");
    text += &match report.upgrades.len() {
        0 => format!("\na plan routes {routed}"),
        _ => format!("\nwith these upgrades a plan routes {routed}, against {before} now"),
    };
    let mut add_section = |table: comfy_table::Table, changes: &str, routed: usize| {
        if !table.is_empty() {
            text += &format!("\n\n{}\n\nwith these {changes} it then routes {routed}", table.trim_fmt());
        }
    };
    let mut table = output::table(["SWITCH", "ADD CATEGORIES"]);
    for NewCategories { switch, add, raise_to } in &report.categories {
        let add = if add.is_empty() { "none".to_owned() } else { add.join(", ") };
        let raise = raise_to.map(|level| format!(" (and raise it to {level})")).unwrap_or_default();
        table.add_row([*switch, &(add + &raise)]);
    }
    add_section(table, "categories", with_categories);
    let mut table = output::table(["LINK", "FROM", "TO"]);
    for WiderLink { between, from_bps, to_bps } in &report.links {
        table.add_row([between.join(" - "), Rate(*from_bps).to_string(), Rate(*to_bps).to_string()]);
    }
    add_section(table, "wider links", with_links);
    text
}

fn describe_upgrades(report: &Report, budget: usize) -> String {
    let (before, flows) = (report.compliant_before, count(report.flows, "flow"));
    if report.upgrades.is_empty() {
        return format!(
            "a compliant path exists for {before} of {flows}, and raising up to {} adds none",
            count(budget, "switch")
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
