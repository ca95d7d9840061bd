//! `mlsnet lab`

use std::io::IsTerminal;
use std::path::PathBuf;

use super::output::{self, count};
use super::plan::Planner;
use super::serve::ControllerArgs;
use super::source::Source;
use super::switches::{self, Choice, Signals};
use super::{Exit, Failure, Outcome};
use crate::files::Text;
use crate::lab::{self, Interaction, Lab, Layout, Thrift};
use crate::policy::Policy;
use crate::runtime::{DesiredState, Settings};
use crate::testbed::{BMV2, Bmv2, Kind};

/// Run the network in Mininet, loaded with the policy. Needs root
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo mlsnet lab examples/paper.toml\n  sudo mlsnet lab policy.toml --serve --audit audit.jsonl"
)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The kind of switch to start
    #[arg(long, value_enum, default_value_t = Choice::Auto)]
    switch: Choice,
    /// Run this file of Mininet commands, in place of the prompt
    #[arg(long, value_name = "FILE")]
    script: Option<PathBuf>,
    /// Run the resident controller as well
    #[arg(long)]
    serve: bool,
    #[command(flatten, next_help_heading = "With --serve")]
    controller_args: ControllerArgs,
    #[command(flatten, next_help_heading = "Planning")]
    planner: Planner,
}

fn broken(error: std::io::Error) -> Failure {
    Failure::message(Exit::Failed, format!("the lab failed: {error}"))
}

pub fn run(args: &Args) -> Outcome {
    let policy = args.source.load()?;
    let script = args.script.as_deref().map(Text::read).transpose()?.map(|text| text.content);
    let kind = args.switch.kind()?;
    let ours = std::env::current_exe().map_err(broken)?.display().to_string();
    let program = match kind {
        Kind::Bmv2 => vec![BMV2.to_owned()],
        Kind::Embedded => vec![ours, "switch".to_owned()],
        Kind::Kernel => vec![ours, "switch".to_owned(), "--kernel".to_owned()],
    };
    let folder = tempfile::Builder::new().prefix("mlsnet-lab").tempdir().map_err(broken)?;
    let (bmv2, interaction) =
        ((kind == Kind::Bmv2).then(Bmv2::build), Interaction { script, serve: args.serve });
    let layout = Layout::new(&policy, &program, bmv2, folder.path(), interaction)
        .map_err(|error| Failure::new(Exit::BadInput, error))?;
    let python = lab::python_with_mininet().map_err(|error| Failure::new(Exit::Failed, error))?;
    layout.check_free().map_err(|error| Failure::new(Exit::Failed, error))?;
    let desired = DesiredState::new(&policy, args.planner.plan(&policy)?)?;
    layout.notes.iter().for_each(output::note);

    switches::raise_file_limit();

    super::block_on(async {
        let mut signals = Signals::catch()?;
        let mut lab = Lab::start(&python, folder.path(), &layout).await.map_err(broken)?;
        let outcome = operate(args, &policy, &desired, kind, &layout, &mut lab, &mut signals).await;
        let status = lab.stop().await.map_err(broken)?;
        outcome.map(|exit| if exit == Exit::Done && !status.success() { Exit::Failed } else { exit })
    })
}

async fn operate(
    args: &Args,
    policy: &Policy,
    desired: &DesiredState,
    kind: Kind,
    layout: &Layout,
    lab: &mut Lab,
    signals: &mut Signals,
) -> Outcome {
    let load = async {
        if lab.ready(layout).await.map_err(broken)? == Thrift::Anyone {
            switches::warn_of_thrift("this kernel has no macvlan with which to confine it");
        }
        tokio::select! {
            loaded = switches::load(policy, desired) => loaded?,
            error = lab.failure() => return Err(broken(error)),
        }
        let start = || args.controller_args.start(&args.source, &args.planner, Settings::default(), false);
        Ok::<_, Failure>(if args.serve { Some(start().await?) } else { None })
    };
    let mut controller = tokio::select! {
        biased;
        () = signals.any() => return Ok(Exit::Interrupted),
        loaded = load => loaded?,
    };
    if let Some(controller) = &mut controller {
        tokio::select! {
            () = signals.any() => return Ok(Exit::Interrupted),
            () = controller.become_primary() => {}
        }
    }
    output::note(format_args!(
        "the policy is loaded into {}, on {}",
        count(policy.switches.len(), "switch"),
        kind.name()
    ));
    if !args.serve && policy.pairs.values().any(|pair| pair.on_demand) {
        output::note("on-demand flows carry nothing without a controller; `--serve` runs one");
    }
    if !args.serve && policy.hosts.values().any(|host| host.dhcp) {
        output::note("every host has been given its addresses, but DHCP is answered only with `--serve`");
    }
    let reload = controller.as_ref().map(|controller| controller.reloader());
    let serve = async {
        match &mut controller {
            Some(controller) => controller.run().await,
            None => std::future::pending().await,
        }
    };
    let hangup = async {
        while signals.hangup.recv().await.is_some() {
            let Some(reload) = &reload else { return };
            reload.notify_one();
        }
    };
    // At the prompt, the terminal sends Ctrl-C to Mininet too, which knows whether a command is running.
    let has_prompt = args.script.is_none() && std::io::stdin().is_terminal();
    tokio::select! {
        biased;
        _ = signals.interrupt.recv(), if !has_prompt => Ok(Exit::Interrupted),
        _ = signals.terminate.recv() => Ok(Exit::Interrupted),
        () = hangup => Ok(Exit::Interrupted),
        done = lab.operate() => done.map(|()| Exit::Done).map_err(broken),
        never = serve => match never {},
    }
}
