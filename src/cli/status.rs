//! `mlsnet status`

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::join_all;
use serde::Serialize;

use super::output::{self, count};
use super::plan::Planner;
use super::source::Source;
use super::switches::{self, duration};
use super::{Exit, Failure, Outcome};
use crate::pipeline::tables::deliver;
use crate::pipeline::{Entries, Program, Table};
use crate::policy::{HostId, IdVec, Policy, SwitchId};
use crate::runtime::{Fault, Fleet, Installed, Member, Seat, Settings, SwitchError, Target, Traffic, Update};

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

#[derive(Serialize)]
struct Status<'a> {
    in_sync: bool,
    switches: Vec<SwitchStatus<'a>>,
    flows: Vec<FlowStatus<'a>>,
}

#[derive(Serialize, Default)]
struct SwitchStatus<'a> {
    name: &'a str,
    address: &'a str,
    reachable: bool,
    error: Option<String>,
    /// `current`, `unconfirmed`, `other` or `blank`.
    program: Option<&'static str>,
    /// The writes that `apply` would make.
    drift: Vec<String>,
    tables: BTreeMap<&'static str, TableUse>,
    drops: BTreeMap<&'static str, Traffic>,
}

#[derive(Serialize)]
struct TableUse {
    used: usize,
    size: usize,
}

/// Flows between the same two hosts share their counters.
#[derive(Serialize)]
struct FlowStatus<'a> {
    name: String,
    subject: &'a str,
    object: &'a str,
    to_object: Traffic,
    to_subject: Traffic,
}

type Arrivals = Vec<((HostId, HostId), Traffic)>;

pub fn run(args: &Args) -> Outcome {
    let policy = &args.source.load()?;
    let options = args.planner.options(policy)?;
    let settings = Settings { timeout: args.timeout, ..Settings::default() };
    super::block_on(async {
        let (mut fleet, goal) = switches::survey(policy, options, false, Seat::Reader, settings).await?;
        let updates = fleet.updates(&goal)?;
        let inspections = fleet
            .members
            .values_mut()
            .zip(updates.iter())
            .map(|(member, (id, update))| inspect(policy, id, member, update.as_ref()));
        let (switches, arrivals): (Vec<_>, Vec<_>) = join_all(inspections).await.into_iter().unzip();

        let mut traffic = BTreeMap::<_, Traffic>::new();
        arrivals
            .into_iter()
            .flatten()
            .for_each(|(hosts, arrived)| *traffic.entry(hosts).or_default() += arrived);
        let between = |from, to| traffic.get(&(from, to)).copied().unwrap_or_default();
        let routed = policy
            .flows
            .values()
            .filter(|flow| flow.pair.is_some_and(|pair| goal.plan.pairs[pair].path().is_some()));
        let flows = routed.map(|flow| FlowStatus {
            name: policy.flow_name(flow).into_owned(),
            subject: &policy.hosts[flow.subject].name,
            object: &policy.hosts[flow.object].name,
            to_object: between(flow.subject, flow.object),
            to_subject: between(flow.object, flow.subject),
        });
        let in_sync =
            switches.iter().all(|switch| switch.program == Some("current") && switch.drift.is_empty());
        let status = Status { in_sync, switches, flows: flows.collect() };
        if args.json { output::json(&status) } else { status.print() }?;
        Ok(match switches::exit_for(&fleet, policy) {
            Exit::Done => Exit::finding_if(!in_sync),
            failed => failed,
        })
    })
}

async fn inspect<'a>(
    policy: &'a Policy,
    id: SwitchId,
    slot: &mut Result<Member, Fault>,
    update: Option<&Update<'_>>,
) -> (SwitchStatus<'a>, Arrivals) {
    let switch = &policy.switches[id];
    let mut status = SwitchStatus { name: &switch.name, address: &switch.grpc, ..Default::default() };
    // What a resident controller has asked to hear is no part of the policy.
    let drift = update
        .into_iter()
        .flat_map(|update| update.script.changes())
        .filter(|change| change.key.table != Table::Report);
    status.drift = drift.map(ToString::to_string).collect();
    let counted = match &*slot {
        Ok(member) => status.read(policy, member).await,
        Err(fault) => Err(fault.clone()),
    };
    status.reachable = !matches!(counted, Err(Fault::Unreachable(_) | Fault::Timeout(_) | Fault::Tls(_)));
    let arrivals = counted.unwrap_or_else(|fault| {
        status.error = Some(fault.to_string());
        *slot = Err(fault);
        Vec::new()
    });
    (status, arrivals)
}

impl SwitchStatus<'_> {
    async fn read(&mut self, policy: &Policy, member: &Member) -> Result<Arrivals, Fault> {
        self.program = Some(match member.live() {
            Ok(_) => "current",
            Err(Fault::Unconfirmed) => "unconfirmed",
            Err(Fault::Blank) => "blank",
            Err(_) => "other",
        });
        let Installed::Ours(loaded) = &member.installed else { return Ok(Vec::new()) };
        let usage = |table: Table| TableUse {
            used: table.entries(&loaded.entries).count(),
            size: loaded.codec.size(table),
        };
        self.tables = Table::ALL.into_iter().map(|table| (table.short_name(), usage(table))).collect();
        self.drops = member
            .client
            .drops(&loaded.codec)
            .await?
            .into_iter()
            .map(|(reason, traffic)| (reason.name(), traffic))
            .collect();
        let named = |(key, traffic): (crate::pipeline::Key, _)| {
            let key: deliver::Match = key.of(Table::Deliver)?;
            Some((policy.host_with(key.src_ip).zip(policy.host_with(key.dst_ip))?, traffic))
        };
        Ok(member.client.arrivals(&loaded.codec).await?.into_iter().filter_map(named).collect())
    }
}

impl Status<'_> {
    fn print(&self) -> Result<(), Failure> {
        const MOST_DRIFT_SHOWN: usize = 5;
        let mut switches =
            output::table(["switch", "address", "program", "drift", "entries", "fullest table"]);
        let mut drops = output::table(["switch", "dropped because", "packets", "bytes"]);
        let mut drift = Vec::new();
        for switch in &self.switches {
            let fullest =
                switch.tables.iter().max_by_key(|(_, table)| (table.used << 20) / table.size.max(1));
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
                known(switch.tables.values().map(|table| table.used).sum::<usize>().to_string()),
                fullest
                    .map(|(name, table)| format!("{name} {}/{}", table.used, table.size))
                    .unwrap_or_default(),
            ]);
            for (reason, traffic) in &switch.drops {
                drops.add_row([
                    switch.name,
                    reason,
                    &traffic.packets.to_string(),
                    &traffic.bytes.to_string(),
                ]);
            }
            let shown = switch.drift.iter().take(if switch.program == Some("current") {
                MOST_DRIFT_SHOWN
            } else {
                0
            });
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
        for flow in &self.flows {
            let numbers = [flow.to_object, flow.to_subject]
                .into_iter()
                .flat_map(|traffic| [traffic.packets, traffic.bytes]);
            flows.add_row(
                [&*flow.name, flow.subject, flow.object]
                    .map(str::to_owned)
                    .into_iter()
                    .chain(numbers.map(|number| number.to_string())),
            );
        }
        let tables = [switches, flows, drops]
            .into_iter()
            .filter(|table| !table.is_empty())
            .map(|table| table.trim_fmt());
        output::line(
            tables.chain((!drift.is_empty()).then(|| drift.join("\n"))).collect::<Vec<_>>().join("\n\n"),
        )
    }
}

/// The program that the switches run, and the entries that they enforce with it.
pub fn read_live(policy: &Policy) -> Result<(Program, IdVec<SwitchId, Entries>), Failure> {
    let mut program = Program::for_lattice(&policy.lattice)?;
    switches::warn_of_plaintext(policy);
    let fleet = super::block_on(async {
        Ok(Fleet::join(policy, &program, Seat::Reader, Settings::default()).await)
    })?;
    let entries = policy.switches.values().zip(fleet.members.values()).map(|(switch, member)| {
        let live = member.as_ref().map_err(Clone::clone).and_then(Member::live);
        live.map(|loaded| loaded.entries.clone())
            .map_err(|fault| SwitchError::new(&Target::of(switch), fault))
    });
    let entries: IdVec<_, _> = entries.collect::<Result<_, _>>()?;
    program = program.resized(crate::pipeline::Shape::holding(&policy.lattice, entries.values()))?;
    Ok((program, entries))
}
