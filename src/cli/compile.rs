//! `mlsnet compile`

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::output::{self, count};
use super::plan::Planner;
use super::source::Source;
use super::{Exit, Outcome, progress};
use crate::files::{FileError, Staged, inode};
use crate::pipeline::{self, Capacity, Entries, Program, ProgramParameters, export};
use crate::plan::PlanJson;
use crate::rules::Rules;
use crate::{report, tutorials};

/// Write the P4 program, the plan, and the entries of every switch
///
/// The folder gets `mlsnet.p4` with its `mlsnet.json` and `mlsnet.p4info.txtpb`; `plan.json`;
/// `topology.json` and a `SWITCH-runtime.json` for each switch, in the formats of p4lang/tutorials;
/// and `mlsnet.lua`, with which Wireshark shows labels by the policy's names.
#[derive(clap::Args)]
#[command(after_help = "Example:
  mlsnet compile examples/paper.toml -o build
  tshark -X lua_script:build/mlsnet.lua -r link.pcap")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The folder to write to
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Also write the rules that the entries are made from, as JSON
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    #[command(flatten)]
    planner: Planner,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let progress = progress::observer();
    progress.report("reading the policy", 0, 1);
    let policy = args.source.load()?;
    let plan = args.planner.plan(&policy)?;
    progress.report("making entries", 0, 1);
    let rules = Rules::new(&policy, &plan);
    let entries = pipeline::compile(rules)?;
    let program = Program::new(ProgramParameters::new(rules.scheme(), &Capacity::needed_by_all(&entries)))?;

    // No file takes its place until all of them are written.
    let unwritable = |cause| FileError::Write { path: args.output.clone(), cause };
    fs::create_dir_all(&args.output).map_err(unwritable)?;
    let earlier = earlier_runtime_files(&args.output);
    let (mut staged, mut names) = (Vec::new(), Vec::new());
    let mut stage = |name: &str, content: String| {
        names.push(name.to_owned());
        Staged::new(&args.output.join(name), content.as_bytes()).map(|file| staged.push(file))
    };
    stage(export::SOURCE_FILE, program.parameters.render())?;
    stage(export::JSON_FILE, program.json.clone())?;
    stage(export::P4INFO_FILE, program.p4info_text()?)?;
    stage("plan.json", PlanJson::new(&policy, &plan).to_string())?;
    stage("topology.json", format!("{:#}\n", tutorials::topology(&policy)))?;
    stage("mlsnet.lua", report::dissector(&policy))?;
    for (done, (switch, name)) in (0..).zip(tutorials::runtime_files(&policy).iter()) {
        progress.report("writing files", done, entries.len() as u64);
        stage(name, export::runtime(&program.codec, &entries[switch]))?;
    }
    if let Some(path) = &args.rules {
        let mut json = Vec::new();
        rules.write_json(&mut json).map_err(|cause| FileError::Write { path: path.clone(), cause })?;
        staged.push(Staged::new(path, &json)?);
    }
    staged.into_iter().try_for_each(Staged::commit)?;
    // Delete the files of removed switches, which would still grant what the policy no longer does. Compare
    // inodes, because on a case-insensitive file system an old name may lead to a file just written.
    let current: HashSet<_> = names.iter().filter_map(|name| inode(&args.output.join(name))).collect();
    let is_stale =
        |name: &String| inode(&args.output.join(name)).is_some_and(|file| !current.contains(&file));
    let removed: Vec<_> = earlier.into_iter().filter(is_stale).collect();
    for path in removed.iter().map(|name| args.output.join(name)) {
        fs::remove_file(&path).map_err(|cause| FileError::Write { path, cause })?;
    }
    progress.finish();

    if policy.has_limits() {
        output::note(format_args!(
            "the runtime files cannot set meters, so limits hold only on switches that `mlsnet apply` loads"
        ));
    }
    let total: usize = entries.values().map(Entries::len).sum();
    if args.json {
        output::json(
            &json!({ "files": names, "removed": removed, "entries": total, "category_bits": program.parameters.width }),
        )?;
    } else {
        let (entries, switches) = (count(total, "entry"), count(entries.len(), "switch"));
        output::line(format_args!(
            "wrote the program and {entries} for {switches} to {}",
            args.output.display()
        ))?;
        output::with(|out| output::lines(out, removed.iter().map(|name| format!("removed {name}"))))?;
    }
    Ok(Exit::Done)
}

/// The runtime files that the last `compile` into this folder wrote: those that its
/// `topology.json` names and that still begin as ours do.
fn earlier_runtime_files(folder: &Path) -> Vec<String> {
    let topology = fs::read(folder.join("topology.json")).ok();
    let topology: Value = topology.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default();
    let switches = topology["switches"].as_object().into_iter().flat_map(|switches| switches.values());
    let preamble = export::runtime_preamble();
    let is_ours = |name: &&str| {
        let mut start = vec![0; preamble.len()];
        !name.contains('/')
            && File::open(folder.join(name)).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == preamble.as_bytes()
    };
    switches.filter_map(|switch| switch["runtime_json"].as_str()).filter(is_ours).map(str::to_owned).collect()
}
