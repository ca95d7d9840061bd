//! `mlsnet completions`

use clap::CommandFactory;

use super::{Cli, Exit, Outcome, output};

/// Print a script that makes a shell complete commands and flags
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mlsnet completions bash > ~/.local/share/bash-completion/completions/mlsnet
  mlsnet completions zsh > ~/.zfunc/_mlsnet
  mlsnet completions fish > ~/.config/fish/completions/mlsnet.fish")]
pub struct Args {
    /// The shell to write the script for
    shell: clap_complete::Shell,
}

pub fn run(args: &Args) -> Outcome {
    // The generator panics if its writer fails, so it gets one that cannot.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "mlsnet", &mut script);
    output::with(|out| out.write_all(&script))?;
    Ok(Exit::Done)
}
