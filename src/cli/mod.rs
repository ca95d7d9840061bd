//! The command line: one file for each command.

mod advise;
mod apply;
mod check;
mod clear;
mod compile;
mod completions;
mod diff;
mod evaluate;
mod exit;
mod generate;
mod import;
mod init;
mod lab;
mod man;
mod output;
mod plan;
mod progress;
mod quarantine;
mod report;
mod schema;
mod serve;
mod source;
mod spreadsheet;
mod status;
mod switch;
mod switches;
mod test;
mod trace;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use exit::{Exit, Failure, Outcome};

/// Multilevel security for P4 networks: every hop enforces "no read up, no write down".
#[derive(Parser)]
#[command(name = "mlsnet", version, max_term_width = 100)]
#[command(after_help = "Exit status: 0 done; 1 a finding; 2 bad input or usage; 3 a switch or tool failed.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log each step to standard error. Given twice, log each table entry that is written too
    #[arg(short, long, global = true, action = clap::ArgAction::Count, display_order = 900)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Args),
    Import(import::Args),
    Generate(generate::Args),
    Check(check::Args),
    Plan(plan::Args),
    Advise(advise::Args),
    Report(report::Args),
    Diff(diff::Args),
    Compile(compile::Args),
    Trace(trace::Args),
    Test(test::Args),
    Verify(verify::Args),
    Lab(lab::Args),
    Apply(apply::Args),
    Status(status::Args),
    Serve(serve::Args),
    Quarantine(quarantine::Args),
    Clear(clear::Args),
    Switch(switch::Args),
    Evaluate(evaluate::Args),
    Schema(schema::Args),
    Completions(completions::Args),
    Man(man::Args),
}

/// Runs asynchronous work to its end.
fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Runtime::new()
        .map_err(|error| Failure::message(Exit::Failed, format!("cannot start threads: {error}")))?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}

pub fn main() -> ExitCode {
    let Cli { command, verbose } = Cli::parse();
    if verbose > 0 {
        output::start_logging(if verbose == 1 { tracing::Level::DEBUG } else { tracing::Level::TRACE });
    }
    let outcome = match command {
        Command::Init(args) => init::run(&args),
        Command::Import(args) => import::run(&args),
        Command::Generate(args) => generate::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Plan(args) => plan::run(&args),
        Command::Advise(args) => advise::run(&args),
        Command::Report(args) => report::run(&args),
        Command::Diff(args) => diff::run(&args),
        Command::Compile(args) => compile::run(&args),
        Command::Trace(args) => trace::run(&args),
        Command::Test(args) => test::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Lab(args) => lab::run(&args),
        Command::Apply(args) => apply::run(&args),
        Command::Status(args) => status::run(&args),
        Command::Serve(args) => serve::run(&args),
        Command::Quarantine(args) => quarantine::run(&args),
        Command::Clear(args) => clear::run(&args),
        Command::Switch(args) => switch::run(&args),
        Command::Evaluate(args) => evaluate::run(&args),
        Command::Schema(args) => schema::run(&args),
        Command::Completions(args) => completions::run(&args),
        Command::Man(args) => man::run(&args),
    };
    let exit = outcome.unwrap_or_else(|failure| {
        output::diagnostic(&*failure.cause);
        failure.exit
    });
    ExitCode::from(exit as u8)
}
