//! `mlsnet import`

use std::path::{Path, PathBuf};

use serde_json::json;

use super::generate::up_to;
use super::output::{self, count};
use super::{Exit, Outcome};
use crate::files::Text;
use crate::generate::{Rates, Seed};
use crate::import::{Demands, Imported, Options};
use crate::policy::MAX_LEVELS;

/// Turn a topology file into a policy, and print it
///
/// Reads the files of p4lang/tutorials, p4-utils, p4lang/p4app, containerlab and Kathará, and graphs in
/// GraphML, GML, node-link JSON, Rocketfuel, REPETITA and native SNDlib, told apart by content. Every
/// node starts at the lowest level, and the only flows are the file's demands. Whatever is left out,
/// renamed or chosen is reported.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mlsnet import topology.json > policy.toml
  mlsnet import Abilene.graph --demands Abilene.0000.demands | mlsnet plan -
  mlsnet import Abilene.graphml --hosts --levels 3 --flows 20 --seed 7 | mlsnet plan -")]
pub struct Args {
    /// The topology file, or `-` for standard input
    #[arg(value_hint = clap::ValueHint::FilePath)]
    file: PathBuf,
    /// Make flows of this traffic matrix, in place of the topology file's: REPETITA or native SNDlib
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath, conflicts_with = "flows")]
    demands: Option<PathBuf>,
    /// Add a host to each switch that has none
    #[arg(long)]
    hosts: bool,
    /// Spread this many levels over the switches and the hosts at random
    #[arg(long, value_name = "N", value_parser = up_to(MAX_LEVELS))]
    levels: Option<usize>,
    /// Draw this many flows among those that access control permits, in place of the file's demands
    #[arg(long, value_name = "N")]
    flows: Option<usize>,
    /// The demand of each flow: a rate, or a range to draw from
    #[arg(long, value_name = "RATES", default_value_t = Rates::DEMANDS, requires = "flows")]
    demand: Rates,
    /// The capacity of every link, in place of the file's: a rate, or a range to draw from
    #[arg(long, value_name = "RATES")]
    capacity: Option<Rates>,
    /// The same seed gives the same policy
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Print the policy, its sizes and every note as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let text = Text::read(&args.file)?;
    let matrix = args.demands.as_deref().map(Text::read).transpose()?;
    let demands = match (&matrix, args.flows) {
        (Some(matrix), _) => Demands::File(matrix),
        (None, Some(_)) => Demands::None,
        (None, None) => Demands::Own,
    };
    let folder = args.file.parent().filter(|_| args.file != Path::new("-"));
    let Imported { format, mut topology, notes } = Imported::new(&text, Options { folder, demands })?;
    let sizes =
        [(topology.switches.len(), "switch"), (topology.hosts.len(), "host"), (topology.links.len(), "link")];
    let flows = Some((topology.flows.len(), "flow")).filter(|&(flows, _)| flows > 0);
    let sizes: Vec<_> = sizes.into_iter().chain(flows).map(|(number, noun)| count(number, noun)).collect();
    let sizes = sizes.join(", ");
    let summary = format!("Imported from a {} file: {sizes}.", format.name());
    topology.header.push(summary.clone());
    topology.header.extend(notes.iter().map(|note| format!("- {note}")));

    // Flows need hosts, so a file without any gets them unasked.
    if args.hosts || (args.flows.is_some() && topology.hosts.is_empty()) {
        topology.add_hosts()?;
    }
    let seed = Seed(args.seed);
    args.levels.into_iter().for_each(|levels| seed.draw_levels(&mut topology, levels));
    args.flows.into_iter().try_for_each(|flows| seed.draw_flows(&mut topology, flows, args.demand))?;
    args.capacity.into_iter().for_each(|capacities| seed.draw_capacities(&mut topology, capacities));
    topology.header.push(match args.levels {
        None => "\nEvery node is at the lowest level: raise those that are trusted with more.".to_owned(),
        Some(_) => format!("\nThe levels are drawn at random from seed {}, for experiments.", args.seed),
    });

    let policy = topology.to_policy()?;
    if args.json {
        output::json(&json!({
            "format": format,
            "switches": topology.switches.len(),
            "hosts": topology.hosts.len(),
            "links": topology.links.len(),
            "flows": topology.flows.len(),
            "notes": notes,
            "policy": policy,
        }))?;
    } else {
        output::note(summary);
        notes.iter().for_each(|note| output::note(format_args!("- {note}")));
        output::with(|out| out.write_all(policy.as_bytes()))?;
    }
    Ok(Exit::Done)
}
