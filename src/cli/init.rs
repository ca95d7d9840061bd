//! `mlsnet init`

use std::path::{Path, PathBuf};

use serde_json::json;

use super::{Exit, Outcome, output};
use crate::files;

const STARTER: &str = include_str!("../../templates/starter.toml");

/// Write a small, commented policy to start from
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet init && mlsnet test policy.toml")]
pub struct Args {
    /// The file to write, or `-` for standard output
    #[arg(default_value = "policy.toml", value_hint = clap::ValueHint::FilePath)]
    file: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let file = (args.file != Path::new("-")).then(|| args.file.display().to_string());
    if file.is_some() {
        let write = if args.force { files::replace } else { files::create };
        write(&args.file, STARTER.as_bytes())?;
    }
    match file {
        _ if args.json => output::json(&json!({ "file": file, "policy": STARTER }))?,
        Some(file) => output::line(format_args!("wrote {file}; `mlsnet test {file}` tries it out"))?,
        None => output::line(STARTER.trim_end())?,
    }
    Ok(Exit::Done)
}
