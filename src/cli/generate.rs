//! `mlsnet generate`

use clap::builder::RangedU64ValueParser;

use super::{Exit, Outcome, output};
use crate::generate::{self, MAX_K, Rates, Seed};
use crate::policy::{Conflicts, MAX_LEVELS, Port};

/// Make up a network for experiments, and print it as a policy
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    shape: Shape,
}

const EXAMPLES: &str = "Examples:
  mlsnet generate fat-tree --k 4 > tree.toml
  mlsnet generate fat-tree --k 8 --levels 3 --flows 300 --capacity 15M --seed 2 | mlsnet plan -";

#[derive(clap::Subcommand)]
enum Shape {
    FatTree(FatTree),
}

/// A k-ary fat tree, with levels, flows and capacities drawn from a seed
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
struct FatTree {
    /// The ports of each switch: an even number
    #[arg(short, long, value_parser = arity)]
    k: usize,
    /// The hosts on each edge switch [default: K / 2]
    #[arg(long, value_name = "N", value_parser = up_to(Port::LAST.0.into()))]
    hosts_per_edge: Option<usize>,
    /// How many levels to spread evenly over the switches and the hosts
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = up_to(MAX_LEVELS))]
    levels: usize,
    /// How many flows to draw among those that access control permits [default: one for each host]
    #[arg(long, value_name = "N")]
    flows: Option<usize>,
    /// The demand of each flow: a rate, or a range to draw from
    #[arg(long, value_name = "RATES", default_value_t = Rates::DEMANDS)]
    demand: Rates,
    /// The capacity of each link: a rate, or a range to draw from [default: unlimited]
    #[arg(long, value_name = "RATES")]
    capacity: Option<Rates>,
    /// Let flows without a compliant path take the path of least conflict
    #[arg(long)]
    minimize: bool,
    /// The same seed gives the same policy
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

pub fn up_to(most: usize) -> RangedU64ValueParser<usize> {
    (1..=most as u64).into()
}

pub fn arity(text: &str) -> Result<usize, String> {
    let k = text.parse().ok().filter(|k| (2..=MAX_K).contains(k) && k % 2 == 0);
    k.ok_or_else(|| format!("a fat tree needs an even number from 2 to {MAX_K}"))
}

pub fn run(Args { shape: Shape::FatTree(args) }: &Args) -> Outcome {
    let (seed, hosts_per_edge) = (Seed(args.seed), args.hosts_per_edge.unwrap_or(args.k / 2));
    let mut tree = generate::fat_tree(args.k, hosts_per_edge)?;
    let hosts = tree.hosts.len();
    let flows = args.flows.unwrap_or(hosts.min(hosts * (hosts - 1) / 2));
    seed.draw_levels(&mut tree, args.levels);
    seed.draw_flows(&mut tree, flows, args.demand)?;
    let mut command = format!(
        "mlsnet generate fat-tree --k {} --hosts-per-edge {hosts_per_edge} --levels {} --flows {flows} \
         --demand {} --seed {}",
        args.k, args.levels, args.demand, args.seed
    );
    if let Some(capacities) = args.capacity {
        seed.draw_capacities(&mut tree, capacities);
        command += &format!(" --capacity {capacities}");
    }
    if args.minimize {
        tree.routing.conflicts = Conflicts::Minimize;
        command += " --minimize";
    }
    tree.header.push(format!("\n{command}"));
    let policy = tree.to_policy()?;
    output::with(|out| out.write_all(policy.as_bytes()))?;
    Ok(Exit::Done)
}
