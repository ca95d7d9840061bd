//! `mlsnet plan`

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use clap::ValueHint;

use super::output::{self, count};
use super::source::Source;
use super::spreadsheet::{self, Cell};
use super::{Exit, Failure, Outcome, progress};
use crate::files::{self, Text};
use crate::plan::{self, Effort, Options, Plan, PlanJson, Solver, Summary};
use crate::policy::Policy;

/// Find a secure path for each flow, or say why it has none
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mlsnet plan examples/paper.toml
  mlsnet plan policy.toml --json > plan.json
  mlsnet plan policy.toml --keep plan.json --strict
  mlsnet plan policy.toml --solver ilp --time-limit 30s --export-lp model.lp")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Exit with 1 if a flow is denied, in quarantine, or left without a path
    #[arg(long)]
    strict: bool,
    /// Also write the integer program, in the LP format of Gurobi, CPLEX and CBC
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    export_lp: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Print the flows as CSV, for a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    planner: Planner,
}

/// The flags of every command that plans.
#[derive(clap::Args)]
pub struct Planner {
    /// How to share out capacity that does not suffice for every flow
    #[arg(long, value_enum, default_value_t, help_heading = "Planning")]
    solver: Solver,
    /// How much work `best` may do, in percent of the usual
    #[arg(long, value_name = "PERCENT", default_value_t = Effort::default().0, help_heading = "Planning")]
    effort: u32,
    /// How long planning may take: seconds, or a time such as `500ms` [default: 60s for `ilp`, else none]
    #[arg(long, value_name = "TIME", value_parser = duration, help_heading = "Planning")]
    time_limit: Option<Duration>,
    /// Leave the paths of this plan in place where they are still valid, and plan in the capacity left
    #[arg(long, value_name = "PLAN.json", value_hint = ValueHint::FilePath, help_heading = "Planning")]
    keep: Option<PathBuf>,
}

/// Seconds, or a time with its unit.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let parsed = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    parsed.ok_or("write a number of seconds, or a time such as `2m` or `500ms`")
}

impl Planner {
    pub fn options(&self, policy: &Policy) -> Result<Options, Failure> {
        // `best` is limited by its effort, and a clock would make its plan depend on the machine.
        let usual_limit = if self.solver == Solver::Ilp { Duration::from_secs(60) } else { Duration::MAX };
        let mut options = Options {
            solver: self.solver,
            effort: Effort(self.effort),
            time_limit: self.time_limit.unwrap_or(usual_limit),
            observer: progress::observer(),
            ..Options::default()
        };
        if let Some(path) = &self.keep {
            options.keep = plan::kept_paths(policy, &Text::read(path)?)?;
        }
        Ok(options)
    }

    /// Plans by these flags.
    pub fn plan(&self, policy: &Policy) -> Result<Plan, Failure> {
        Ok(plan_with(policy, &self.options(policy)?))
    }
}

fn plan_with(policy: &Policy, options: &Options) -> Plan {
    let mut plan = plan::plan(policy, options);
    plan.tighten_bound(policy, options);
    if let Some(cause) = &plan.unproven {
        output::note(format_args!("the plan is not proven optimal: {cause}"));
    }
    plan
}

pub fn run(args: &Args) -> Outcome {
    let policy = args.source.load()?;
    let options = args.planner.options(&policy)?;
    let plan = plan_with(&policy, &options);
    if let Some(path) = &args.export_lp {
        files::replace(path, plan::export_lp(&policy, &options, &plan)?.as_bytes())?;
    }
    let (json, summary) = (PlanJson::new(&policy, &plan), plan.summary(&policy));
    if args.csv {
        print_csv(&json)?;
        policy.exceptions().iter().for_each(output::note);
    } else if args.json {
        output::with(|out| write!(out, "{json}"))?;
    } else {
        output::with(|out| {
            write_flows(out, &policy, &json)?;
            write_summary(out, &summary, !options.keep.is_empty())?;
            output::lines(out, policy.exceptions())
        })?;
    }
    Ok(Exit::finding_if(args.strict && summary.unrouted() > 0))
}

/// The columns have the names of the JSON's keys.
fn print_csv(json: &PlanJson) -> Result<(), Failure> {
    let header = "name subject object role level declassified_to demand_bps status path conflicts reason";
    let rows = json.flows().map(|flow| {
        let conflicts: Vec<_> = flow.conflicts.iter().map(|conflict| conflict.switch).collect();
        [
            Cell::Text(flow.name),
            Cell::text(flow.subject),
            Cell::text(flow.object),
            Cell::text(flow.role.name()),
            Cell::text(flow.level),
            Cell::text(flow.declassified_to.unwrap_or_default()),
            Cell::Number(flow.demand_bps.0),
            Cell::text(flow.status),
            Cell::text(flow.path.join(" > ")),
            Cell::text(conflicts.join(", ")),
            Cell::text(flow.reason.unwrap_or_default()),
        ]
    });
    spreadsheet::print(header.split(' '), rows)
}

/// Row by row rather than through a table, since there may be millions.
fn write_flows(out: &mut dyn Write, policy: &Policy, json: &PlanJson) -> io::Result<()> {
    let width = |title: &str, texts: &mut dyn Iterator<Item = usize>| texts.fold(title.len(), usize::max);
    let names = width("FLOW", &mut policy.flows.values().map(|flow| policy.flow_name(flow).chars().count()));
    let levels = width("LEVEL", &mut policy.lattice.levels.iter().map(|level| level.chars().count()));
    let mut row = |name: &str, level: &str, status: &str, detail: &str| {
        writeln!(out, "{name:names$}  {level:levels$}  {status:11}  {detail}")
    };
    if policy.flows.is_empty() {
        return Ok(());
    }
    row("FLOW", "LEVEL", "STATUS", "PATH OR REASON")?;
    for flow in json.flows() {
        let mut detail = match &flow.reason {
            _ if !flow.path.is_empty() => flow.path.join(" > "),
            Some(reason) => reason.clone(),
            None => "waits for its first packet".to_owned(),
        };
        if let Some(level) = flow.declassified_to {
            detail += &format!(" (declassified to {level})");
        }
        row(&flow.name, flow.level, flow.status, &detail)?;
        for conflict in &flow.conflicts {
            let gap = count(conflict.gap.into(), "level");
            row("", "", "", &format!("waiver: `{}` is {gap} too low", conflict.switch))?;
        }
    }
    writeln!(out)
}

fn write_summary(out: &mut dyn Write, summary: &Summary, keeps: bool) -> io::Result<()> {
    let others = [
        (summary.conflict, "with conflicts"),
        (summary.on_demand, "on demand"),
        (summary.denied, "denied"),
        (summary.no_path, "without a path"),
        (summary.no_capacity, "without capacity"),
        (summary.quarantined, "in quarantine"),
    ];
    write!(out, "{}: {} routed", count(summary.flows, "flow"), summary.routed)?;
    others
        .iter()
        .filter(|(number, _)| *number > 0)
        .try_for_each(|(number, what)| write!(out, ", {number} {what}"))?;
    let verdict = match (summary.optimal, keeps) {
        (true, false) => "proven optimal",
        (true, true) => "proven optimal around the kept paths",
        (false, _) => "not proven optimal",
    };
    writeln!(out, "\n{verdict}; no plan routes more than {} on compliant paths", summary.upper_bound)?;
    if summary.refused_by_lattice > 0 {
        writeln!(out, "the lattice refuses {} that globs yield", count(summary.refused_by_lattice, "pair"))?;
    }
    Ok(())
}
