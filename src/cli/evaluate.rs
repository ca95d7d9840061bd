//! `mlsnet evaluate`

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::Serialize;

use super::generate::{arity, up_to};
use super::{Exit, Failure, Outcome, output, progress};
use crate::files::Text;
use crate::generate::{self, Experiment, Rates, Results, Shares, Topology};
use crate::import;
use crate::plan::Effort;
use crate::policy::MAX_FLOWS;

const LEVELS: [usize; 3] = [2, 3, 4];
/// The switches and links of AS3257, by which a file is known to hold the paper's network.
const AS3257: (usize, usize) = (161, 328);

/// Rerun the paper's two benchmark tables, and print our figures beside its own
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mlsnet evaluate --k 8 --seeds 2
  mlsnet evaluate --topology as3257.weights.intra")]
pub struct Args {
    /// Also run on this network, in any format that `import` reads. The paper's is Rocketfuel's AS3257
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    topology: Option<PathBuf>,
    /// The fat trees to run on
    #[arg(short, long, value_delimiter = ',', default_value = "8,12,16", value_parser = arity)]
    k: Vec<usize>,
    /// The flows of each run [default: two for each host]
    #[arg(long, value_name = "N", value_parser = up_to(MAX_FLOWS))]
    flows: Option<usize>,
    /// The capacity of each link under congestion, or a range to draw from. Demands are 1 to 10 Mbps
    #[arg(long, value_name = "RATES", default_value = "15Mbps")]
    capacity: Rates,
    /// How many runs each figure is the mean of
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    seeds: u64,
    /// How much work `best` may do in each run, in percent of the usual
    #[arg(long, value_name = "PERCENT", default_value_t = 25)]
    effort: u32,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Row {
    network: String,
    levels: usize,
    flows: usize,
    ours: Results,
    paper: Option<Results>,
}

pub fn run(args: &Args) -> Outcome {
    let (networks, observer, done) = (networks(args)?, progress::observer(), AtomicU64::new(0));
    let total = (networks.len() * LEVELS.len()) as u64 * args.seeds;
    let tick = || observer.report("evaluating", done.fetch_add(1, Ordering::Relaxed), total);
    tick();
    let mut rows = Vec::new();
    for (network, topology) in &networks {
        let hosts = topology.hosts.len();
        let flows = args.flows.unwrap_or((2 * hosts).min(hosts * hosts.saturating_sub(1) / 2).max(1));
        for levels in LEVELS {
            let experiment =
                Experiment { topology, levels, flows, capacity: args.capacity, effort: Effort(args.effort) };
            let (ours, paper) = (experiment.run(args.seeds, tick)?, generate::published(network, levels));
            rows.push(Row { network: network.clone(), levels, flows, ours, paper });
        }
    }
    observer.finish();
    if args.topology.is_none() {
        output::note("AS3257 is left out; give its Rocketfuel file with `--topology`");
    }
    if args.json {
        output::json(&serde_json::json!({ "seeds": args.seeds, "effort": args.effort, "rows": rows }))?;
    } else {
        let (seeds, capacity) = (output::count(args.seeds as usize, "seed"), args.capacity);
        output::line(format_args!(
            "Percent of flows, as the mean of {seeds}. In brackets, the paper's LP beside `best` and its HA beside `fast`.\n\n\
             Flow maximization: on compliant paths, without limits and with links of {capacity}\n{}\n\n\
             Conflict minimization: by the largest gap on the path, without limits\n{}\n\n{DIFFERENCES}",
            maximization(&rows),
            minimization(&rows),
        ))?;
    }
    Ok(Exit::Done)
}

const DIFFERENCES: &str = "\
Without limits the flows do not compete, so both solvers are exact and agree; the paper's gap
between LP and HA there cannot come from its algorithms. It gives no flow counts, demands,
capacities or mix of roles, so the congested figures compare in their order, not in their size.";

fn networks(args: &Args) -> Result<Vec<(String, Topology)>, Failure> {
    let mut networks = Vec::new();
    if let Some(path) = &args.topology {
        let mut topology = import::read(&Text::read(path)?)?;
        topology.add_hosts()?;
        let is_the_papers = (topology.switches.len(), topology.links.len()) == AS3257;
        networks
            .push((if is_the_papers { "AS3257".to_owned() } else { path.display().to_string() }, topology));
    }
    for &k in &args.k {
        networks.push((format!("k={k}"), generate::fat_tree(k, k / 2)?));
    }
    Ok(networks)
}

impl Row {
    /// Our figure, then the paper's.
    fn cell(&self, figure: impl Fn(&Results) -> Option<f64>) -> String {
        match (figure(&self.ours), self.paper.as_ref().and_then(&figure)) {
            (Some(ours), Some(paper)) => format!("{ours:4.1} ({paper:.1})"),
            (Some(ours), None) => format!("{ours:4.1}"),
            (None, _) => String::new(),
        }
    }
}

fn maximization(rows: &[Row]) -> String {
    let mut table =
        output::table(["NETWORK", "LEVELS", "FLOWS", "BEST", "FAST", "CONGESTED BEST", "FAST", "BOUND"]);
    for row in rows {
        table.add_row([
            row.network.clone(),
            row.levels.to_string(),
            row.flows.to_string(),
            row.cell(|results| Some(results.optimizer.uncongested)),
            row.cell(|results| Some(results.heuristic.uncongested)),
            row.cell(|results| Some(results.optimizer.congested)),
            row.cell(|results| Some(results.heuristic.congested)),
            row.cell(|results| results.upper_bound),
        ]);
    }
    table.trim_fmt()
}

fn minimization(rows: &[Row]) -> String {
    let mut table = output::table(["NETWORK", "LEVELS", "SOLVER", "NONE", "1 LEVEL", "2 LEVELS", "3 LEVELS"]);
    type Pick = fn(&Results) -> &Shares;
    let solvers: [(_, Pick); 2] = [("best", |all| &all.optimizer), ("fast", |all| &all.heuristic)];
    for (row, (solver, shares)) in rows.iter().flat_map(|row| solvers.map(|solver| (row, solver))) {
        let cells = (0..4).map(|gap| row.cell(|results| shares(results).by_largest_gap.get(gap).copied()));
        let heads = [row.network.clone(), row.levels.to_string(), solver.to_owned()];
        table.add_row(heads.into_iter().chain(cells).collect::<Vec<_>>());
    }
    table.trim_fmt()
}
