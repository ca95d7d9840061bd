//! `mlsnet status`

use std::time::Duration;

use super::output::{self, count};
use super::plan::Planner;
use super::source::Source;
use super::switches::{self, duration};
use super::{Exit, Failure, Outcome};
use crate::controller::apply::{Applied, Request};
use crate::controller::status::Status;
use crate::runtime::{Arbitration, Settings};

/// Show each switch's program, drift and table use, and the traffic of each flow
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet status policy.toml")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// How long to wait for a switch to answer
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = duration)]
    timeout: Duration,
    #[command(flatten)]
    planner: Planner,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let policy = &args.source.load()?;
    let settings = Settings { timeout: args.timeout, ..Settings::default() };
    let request = Request::new(args.planner.options(policy)?, Arbitration::Reader, settings);
    super::block_on(async {
        let Applied { mut sessions, desired, .. } = switches::apply(policy, &request).await?;
        let status = Status::read(policy, &mut sessions, &desired).await?;
        if args.json { output::json(&status) } else { print(&status) }?;
        if status.switches.iter().any(|switch| switch.program == Some("blank")) {
            output::note(
                "a blank switch needs `mlsnet apply`; BMv2 also looks blank under a wrong `device_id`",
            );
        }
        Ok(match switches::exit_for(&sessions, policy) {
            Exit::Done => Exit::finding_if(!status.in_sync),
            failed => failed,
        })
    })
}

fn print(status: &Status) -> Result<(), Failure> {
    const MOST_DRIFT_SHOWN: usize = 5;
    let mut switches = output::table(["switch", "address", "program", "drift", "entries", "fullest table"]);
    let mut drops = output::table(["switch", "dropped because", "packets", "bytes"]);
    let mut conversations = output::table(["switch", "conversations opened", "refused", "packets policed"]);
    let mut drift = Vec::new();
    for switch in &status.switches {
        let fullest = switch.tables.iter().max_by_key(|(_, table)| (table.used << 20) / table.size.max(1));
        let known = |text: String| if switch.program.is_some() { text } else { "?".to_owned() };
        switches.add_row([
            switch.name.to_owned(),
            switch.address.to_owned(),
            switch.program.unwrap_or(if switch.reachable { "refused" } else { "unreachable" }).to_owned(),
            known(if switch.drift.is_empty() {
                "none".to_owned()
            } else {
                count(switch.drift.len(), "write")
            }),
            if switch.has_counters() {
                switch.tables.values().map(|table| table.used).sum::<usize>().to_string()
            } else {
                "?".to_owned()
            },
            fullest.map(|(name, table)| format!("{name} {}/{}", table.used, table.size)).unwrap_or_default(),
        ]);
        if let Some(counts) = switch.conversations {
            let numbers = [counts.opened, counts.refused, counts.policed].map(|number| number.to_string());
            conversations.add_row([switch.name.to_owned()].into_iter().chain(numbers));
        }
        if !switch.has_counters() {
            drops.add_row([switch.name, "?", "?", "?"]);
        }
        for (reason, traffic) in &switch.drops {
            drops.add_row([switch.name, reason, &traffic.packets.to_string(), &traffic.bytes.to_string()]);
        }
        let shown =
            switch.drift.iter().take(if switch.program == Some("current") { MOST_DRIFT_SHOWN } else { 0 });
        drift.extend(shown.map(|change| format!("{}: apply would {change}", switch.name)));
    }
    let mut flows = output::table([
        "flow",
        "subject",
        "object",
        "packets to object",
        "bytes",
        "packets to subject",
        "bytes",
    ]);
    for flow in &status.flows {
        let numbers = [flow.to_object, flow.to_subject].into_iter().flat_map(|reading| {
            [reading.traffic.packets, reading.traffic.bytes].map(|number| (number, reading.known))
        });
        flows.add_row(
            [&*flow.name, flow.subject, flow.object].map(str::to_owned).into_iter().chain(
                numbers.map(|(number, known)| if known { number.to_string() } else { "?".to_owned() }),
            ),
        );
    }
    let tables = [switches, flows, conversations, drops]
        .into_iter()
        .filter(|table| !table.is_empty())
        .map(|table| table.trim_fmt());
    output::line(tables.chain((!drift.is_empty()).then(|| drift.join("\n"))).collect::<Vec<_>>().join("\n\n"))
}
