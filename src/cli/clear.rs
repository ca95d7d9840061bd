//! `mlsnet clear`

use std::time::Duration;

use miette::MietteDiagnostic;
use serde_json::json;

use super::output::{self, count};
use super::source::Source;
use super::switches::duration;
use super::{Exit, Failure, Outcome};
use crate::pipeline::{Entries, Program, ProgramParameters, SwitchHash, Variant};
use crate::policy::Policy;
use crate::runtime::{Arbitration, Installed, Session, SwitchError, Target};

/// Empty a switch that has left the policy, so that it drops everything
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet clear policy.toml 127.0.0.1:50053 --device-id 2")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Where its P4Runtime server listens. The policy's `[tls]` applies
    #[arg(value_name = "HOST:PORT")]
    address: String,
    /// Its device id. `mlsnet diff` shows the address and the id of a switch that was removed
    #[arg(long, value_name = "N")]
    device_id: u64,
    /// How long to wait for it to answer
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = duration)]
    timeout: Duration,
    /// Unseat another controller that is primary
    #[arg(long)]
    take_over: bool,
    /// Empty it even if it is still in the policy, or runs a program that is not mlsnet's
    #[arg(long)]
    force: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let (policy, program) =
        (args.source.load()?, Program::new(ProgramParameters::stock(Variant::Stateless))?);
    let target = Target {
        name: format!("device {}", args.device_id),
        address: args.address.clone(),
        device_id: args.device_id,
        tls: policy.tls.clone(),
    };
    let failed = |fault| SwitchError::new(&target, fault);
    let deleted = super::block_on(async {
        let join = |arbitration| Session::join(&target, args.timeout, arbitration, None, &program);
        let found = join(Arbitration::Reader).await.map_err(failed)?;
        if !args.force {
            check_has_left(&policy, &found, &args.address)?;
        }
        let arbitration = if args.take_over { Arbitration::TakeOver } else { Arbitration::IfVacant };
        join(arbitration).await.map_err(failed)?.clear(&program, args.force).await.map_err(failed)?;
        Ok(found.installed.entries().map_or(0, Entries::len))
    })?;
    if args.json {
        output::json(&json!({ "address": args.address, "device_id": args.device_id, "deleted": deleted }))?;
    } else {
        let (address, entries) = (&args.address, count(deleted, "entry"));
        output::line(format_args!("deleted {entries}: the switch at {address} now drops everything"))?;
    }
    Ok(Exit::Done)
}

/// Checks that the switch is no longer in the policy. It is identified by the name hash in its `identity`
/// entry and not by its address, because default addresses shift when a switch is removed.
fn check_has_left(policy: &Policy, session: &Session, address: &str) -> Result<(), Failure> {
    let name = session.installed.identity().map(|identity| identity.name);
    let (problem, help) =
        match policy.switches.values().find(|switch| Some(SwitchHash::of(&switch.name)) == name) {
            Some(switch) => (
                format!("is `{}`, which is still in the policy", switch.name),
                "`mlsnet quarantine` cuts off a switch of the policy; `--force` empties it all the same",
            ),
            None if matches!(session.installed, Installed::Foreign) => (
                "runs a program that this release of mlsnet did not load".to_owned(),
                "`--force` replaces it",
            ),
            None => return Ok(()),
        };
    Err(Failure::new(
        Exit::BadInput,
        MietteDiagnostic::new(format!("the switch at {address} {problem}")).with_help(help),
    ))
}
