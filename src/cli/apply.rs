//! `mlsnet apply`

use serde_json::{Value, json};

use super::output::{self, count};
use super::plan::Planner;
use super::source::Source;
use super::switches::{self, ConnectionArgs};
use super::{Failure, Outcome};
use crate::controller::apply::{Applied, Request};
use crate::policy::{IdVec, Policy, SwitchId};
use crate::runtime::{Arbitration, DesiredState, Sessions, WriteCounts};

/// Bring running switches to the policy, writing only the difference
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  mlsnet apply policy.toml --dry-run\n  mlsnet apply policy.toml")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Show what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Plan afresh, instead of keeping the installed routes that still comply
    #[arg(long)]
    replan: bool,
    /// Unseat another controller that is primary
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
    let policy = args.source.load()?;
    let options = args.planner.options(&policy)?;
    let arbitration = match (args.dry_run, args.take_over) {
        (true, _) => Arbitration::Reader,
        (_, true) => Arbitration::TakeOver,
        _ => Arbitration::IfVacant,
    };
    super::block_on(async {
        let request = Request {
            replan: args.replan,
            describe: args.dry_run || args.json,
            warn_of_cuts,
            ..Request::new(options, arbitration, args.connection.settings())
        };
        let Applied { sessions, desired, write_counts, changes, cuts } =
            switches::apply(&policy, &request).await?;
        let summary =
            Summary { policy: &policy, sessions: &sessions, desired: &desired, write_counts: &write_counts };
        if args.json {
            let mut result = summary.json();
            result["dry_run"] = args.dry_run.into();
            result["changes"] = changes.into();
            result["cuts"] = cuts.into();
            output::json(&result)?;
        } else {
            if args.dry_run {
                output::with(|out| output::lines(out, &changes))?;
            }
            summary.print(args.dry_run)?;
        }
        Ok(switches::exit_for(&sessions, &policy))
    })
}

fn warn_of_cuts(flows: &[String]) {
    const MOST_SHOWN: usize = 10;
    let more =
        flows.len().checked_sub(MOST_SHOWN).filter(|&more| more > 0).map(|more| format!(" and {more} more"));
    output::note(format_args!(
        "this update may cut the open connections of {}: {}{}",
        count(flows.len(), "flow"),
        flows[..flows.len().min(MOST_SHOWN)].join(", "),
        more.unwrap_or_default()
    ));
}

/// What an update did, and what it did not.
pub struct Summary<'a> {
    pub policy: &'a Policy,
    pub sessions: &'a Sessions,
    pub desired: &'a DesiredState,
    pub write_counts: &'a IdVec<SwitchId, WriteCounts>,
}

impl Summary<'_> {
    /// The permitted flows that will carry nothing.
    fn unrouted(&self) -> usize {
        let flows = self.desired.plan.summary(self.policy);
        flows.no_path + flows.no_capacity
    }

    pub fn json(&self) -> Value {
        let switch = |(id, counts): (SwitchId, &WriteCounts)| {
            let mut entry = json!(counts);
            entry["name"] = self.policy.switches[id].name.clone().into();
            entry["address"] = self.policy.switches[id].grpc.clone().into();
            entry["error"] = self.sessions.by_switch[id].as_ref().err().map(ToString::to_string).into();
            entry
        };
        let mut result = json!(WriteCounts::total(self.write_counts.values()));
        result["complete"] = self.sessions.by_switch.values().all(Result::is_ok).into();
        result["unrouted"] = self.unrouted().into();
        result["switches"] = self.write_counts.iter().map(switch).collect();
        result
    }

    pub fn print(&self, is_forecast: bool) -> Result<(), Failure> {
        let total = WriteCounts::total(self.write_counts.values());
        let reached = self.sessions.by_switch.values().flatten().count();
        if total.writes() + total.pipelines_loaded > 0 {
            let [insert, modify, delete, load] = if is_forecast {
                ["would insert", "modify", "delete", "load"]
            } else {
                ["inserted", "modified", "deleted", "loaded"]
            };
            let (entries, programs) =
                (count(total.inserted, "entry"), count(total.pipelines_loaded, "program"));
            output::line(format_args!(
                "{insert} {entries}, {modify} {}, {delete} {}, {load} {programs}",
                total.modified, total.deleted
            ))?;
        } else if reached == self.write_counts.len() {
            output::line(format_args!("nothing to change on {}", count(reached, "switch")))?;
        }
        if self.unrouted() > 0 {
            output::note(format_args!(
                "{} left without a path; `mlsnet plan` says why",
                count(self.unrouted(), "permitted flow")
            ));
        }
        if reached == self.write_counts.len() {
            return Ok(());
        }
        for (id, counts) in self.write_counts.iter() {
            let state = match (&self.sessions.by_switch[id], counts.writes(), counts.pending) {
                (Ok(_), _, 0) => continue,
                (Ok(_), _, pending) => {
                    format!("{} held back until every switch answers", count(pending, "write"))
                }
                (Err(_), 0, _) => "not updated".to_owned(),
                (Err(_), done, pending) => {
                    format!("lost after {}, with {pending} to go", count(done, "write"))
                }
            };
            output::line(format_args!("{}: {state}", self.policy.switches[id].name))?;
        }
        if reached > 0 && !is_forecast {
            output::line(format_args!(
                "the other switches enforce the policy ({reached} of {}); run `mlsnet apply` again to finish",
                self.write_counts.len()
            ))?;
        }
        Ok(())
    }
}
