//! `mlsnet man`

use std::fs;
use std::path::PathBuf;

use clap::CommandFactory;

use super::{Cli, Exit, Outcome};
use crate::files::FileError;

/// Write a man page for mlsnet and for each of its commands
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet man ~/.local/share/man/man1")]
pub struct Args {
    /// The folder to write to
    #[arg(value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    folder: PathBuf,
}

pub fn run(Args { folder }: &Args) -> Outcome {
    let written = fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(Cli::command(), folder));
    written.map_err(|cause| FileError::Write { path: folder.clone(), cause })?;
    Ok(Exit::Done)
}
