//! `mlsnet diff`

use std::collections::HashSet;
use std::path::PathBuf;

use super::plan::Planner;
use super::source::Source;
use super::{Exit, Outcome, output};
use crate::diff::{Difference, Server, SwitchChange};

/// Show who gains and who loses access between two policies, and which conflicts are new
#[derive(clap::Args)]
#[command(after_help = "Example:\n  git show HEAD:policy.toml | mlsnet diff - policy.toml")]
pub struct Args {
    /// The policy before, or `-` for standard input
    old: PathBuf,
    /// The policy after, or `-` for standard input
    new: PathBuf,
    #[command(flatten)]
    planner: Planner,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let (old, new) = (Source { path: args.old.clone() }.load()?, Source { path: args.new.clone() }.load()?);
    let old_plan = args.planner.plan(&old)?;
    let difference = Difference::new((&old, &old_plan), &new, args.planner.options(&new)?)?;
    if args.json {
        output::json(&difference)?;
        return Ok(Exit::Done);
    }
    let access = [("gains", &difference.access.gained), ("loses", &difference.access.lost)]
        .into_iter()
        .flat_map(|(verb, changes)| {
            changes.iter().map(move |change| {
                format!("{} -> {} {verb} {}", change.from, change.to, change.packets.join(", "))
            })
        });
    let conflicts = [("new", &difference.new_conflicts), ("resolved", &difference.resolved_conflicts)]
        .into_iter()
        .flat_map(|(what, conflicts)| {
            conflicts.iter().map(move |at| {
                format!(
                    "{what} conflict: {} and {} cross {}, {} too low",
                    at.hosts[0],
                    at.hosts[1],
                    at.switch,
                    output::count(at.gap.into(), "level")
                )
            })
        });
    let mut lines: Vec<_> =
        access.chain(difference.hosts.iter().map(|change| change.message.clone())).chain(conflicts).collect();
    if lines.is_empty() {
        lines.push("nobody gains or loses access, and no conflict is new".to_owned());
    }
    let added: HashSet<_> = difference.new_exceptions.iter().map(|exception| &exception.message).collect();
    for exception in &difference.exceptions {
        lines.push(format!(
            "{} {exception}",
            if added.contains(&exception.message) { "new" } else { "unchanged" }
        ));
    }
    lines.extend(difference.removed_exceptions.iter().map(|exception| format!("removed {exception}")));
    lines.extend(difference.switches.iter().map(switch_line));
    output::line(lines.join("\n"))?;
    Ok(Exit::Done)
}

fn switch_line(SwitchChange { name, old, new }: &SwitchChange) -> String {
    let place = |Server { grpc, device_id }: &Server| format!("{grpc} (device {device_id})");
    match (old, new) {
        (Some(old), Some(new)) => format!("switch {name} moves from {} to {}", place(old), place(new)),
        (Some(old), None) => {
            format!("switch {name} at {} is removed, and keeps its entries until `mlsnet clear`", place(old))
        }
        (None, new) => format!("switch {name} is added at {}", new.as_ref().map(place).unwrap_or_default()),
    }
}
