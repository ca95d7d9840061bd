//! `mlsnet apply`

use serde_json::{Value, json};

use super::output::{self, count};
use super::plan::Planner;
use super::source::Source;
use super::switches::{self, Contact};
use super::{Failure, Outcome};
use crate::controller::apply::{Applied, Request};
use crate::policy::{IdVec, Policy, SwitchId};
use crate::runtime::{Fleet, Goal, Seat, Tally};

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
    contact: Contact,
    #[command(flatten)]
    planner: Planner,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let policy = args.source.load()?;
    let options = args.planner.options(&policy)?;
    let seat = match (args.dry_run, args.take_over) {
        (true, _) => Seat::Reader,
        (_, true) => Seat::TakeOver,
        _ => Seat::IfVacant,
    };
    super::block_on(async {
        let request = Request {
            replan: args.replan,
            narrate: args.dry_run || args.json,
            ..Request::new(options, seat, args.contact.settings())
        };
        let Applied { fleet, goal, tallies, changes } = switches::apply(&policy, &request).await?;
        let summary = Summary { policy: &policy, fleet: &fleet, goal: &goal, tallies: &tallies };
        if args.json {
            let mut result = summary.json();
            result["dry_run"] = args.dry_run.into();
            result["changes"] = changes.into();
            output::json(&result)?;
        } else {
            if args.dry_run {
                output::with(|out| output::lines(out, &changes))?;
            }
            summary.print(args.dry_run)?;
        }
        Ok(switches::exit_for(&fleet, &policy))
    })
}

/// What an update did, and what it did not.
pub struct Summary<'a> {
    pub policy: &'a Policy,
    pub fleet: &'a Fleet,
    pub goal: &'a Goal,
    pub tallies: &'a IdVec<SwitchId, Tally>,
}

impl Summary<'_> {
    /// The permitted flows that will carry nothing.
    fn unrouted(&self) -> usize {
        let flows = self.goal.plan.summary(self.policy);
        flows.no_path + flows.no_capacity
    }

    pub fn json(&self) -> Value {
        let switch = |(id, tally): (SwitchId, &Tally)| {
            let mut entry = json!(tally);
            entry["name"] = self.policy.switches[id].name.clone().into();
            entry["address"] = self.policy.switches[id].grpc.clone().into();
            entry["error"] = self.fleet.members[id].as_ref().err().map(ToString::to_string).into();
            entry
        };
        let mut result = json!(Tally::total(self.tallies.values()));
        result["complete"] = self.fleet.members.values().all(Result::is_ok).into();
        result["unrouted"] = self.unrouted().into();
        result["switches"] = self.tallies.iter().map(switch).collect();
        result
    }

    pub fn print(&self, is_forecast: bool) -> Result<(), Failure> {
        let total = Tally::total(self.tallies.values());
        let reached = self.fleet.members.values().flatten().count();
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
        } else if reached == self.tallies.len() {
            output::line(format_args!("nothing to change on {}", count(reached, "switch")))?;
        }
        if self.unrouted() > 0 {
            output::note(format_args!(
                "{} left without a path; `mlsnet plan` says why",
                count(self.unrouted(), "permitted flow")
            ));
        }
        if reached == self.tallies.len() {
            return Ok(());
        }
        for (id, tally) in self.tallies.iter() {
            let state = match (&self.fleet.members[id], tally.writes(), tally.pending) {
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
                self.tallies.len()
            ))?;
        }
        Ok(())
    }
}
