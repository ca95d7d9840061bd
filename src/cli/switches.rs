//! What the commands that talk to switches have in common.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use miette::{MietteDiagnostic, Severity};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{Exit, Failure, output};
use crate::controller::apply::{Applied, Request};
use crate::controller::status::Live;
use crate::plan::Options;
use crate::policy::Policy;
use crate::runtime::{
    Arbitration, CompileError, DesiredState, Session, Sessions, Settings, SwitchError, Target, Update,
};
use crate::testbed::{BMV2, Kind};

/// How to reach and update the switches.
#[derive(clap::Args)]
pub struct ConnectionArgs {
    /// How long to wait for a switch to answer
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = duration)]
    pub timeout: Duration,
    /// How long packets on an old route get to land before it is removed
    #[arg(long, value_name = "TIME", default_value = "500ms", value_parser = duration)]
    drain: Duration,
    /// Accept a switch that answers under another name, or holds another tool's staged program
    #[arg(long)]
    force: bool,
}

impl ConnectionArgs {
    pub fn settings(&self) -> Settings {
        Settings { timeout: self.timeout, drain: self.drain, force: self.force }
    }
}

/// Parses a duration, and refuses one so long that adding it to the clock could overflow.
pub fn duration(text: &str) -> Result<Duration, String> {
    let parsed = super::plan::duration(text).ok().filter(|time| time.as_secs() < 1 << 25);
    parsed.ok_or_else(|| "expected a time such as `500ms`, `5s` or `2m`, below a year".to_owned())
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum Choice {
    /// BMv2 if it is on PATH, and otherwise the embedded switch
    Auto,
    Bmv2,
    Embedded,
    /// The same program as eBPF in the Linux kernel, which needs root and clang
    Kernel,
}

impl Choice {
    pub fn kind(self) -> Result<Kind, Failure> {
        match (self, which::which(BMV2)) {
            (Self::Auto | Self::Bmv2, Ok(_)) => Ok(Kind::Bmv2),
            (Self::Auto | Self::Embedded, _) => Ok(Kind::Embedded),
            (Self::Kernel, _) => crate::switch::kernel::check_machine()
                .map(|()| Kind::Kernel)
                .map_err(|error| Failure::new(Exit::Failed, error)),
            (Self::Bmv2, Err(_)) => {
                let help = "install BMv2 with gRPC (https://github.com/p4lang/behavioral-model#installing-bmv2), or pass `--switch embedded`";
                Err(Failure::new(
                    Exit::Failed,
                    MietteDiagnostic::new(format!("`{BMV2}` is not on PATH")).with_help(help),
                ))
            }
        }
    }
}

pub fn warn_of_plaintext(policy: &Policy) {
    for target in policy.switches.values().map(Target::of).filter(Target::is_exposed) {
        let message = format!("switch `{}` at {} is reached in plaintext", target.name, target.address);
        let help = "anyone on the way can read and rewrite its tables; set `[tls]` in the policy";
        warn(message, help);
    }
}

/// Warns that Thrift is exposed, when we start BMv2 and cannot give it a network namespace of its own.
pub fn warn_of_thrift(why: &str) {
    let message = format!("BMv2's Thrift server listens on every address of this machine, because {why}");
    warn(message, "whoever can connect can rewrite the tables: use a firewall, or pass `--switch embedded`");
}

fn warn(message: String, help: &str) {
    output::diagnostic(&MietteDiagnostic::new(message).with_help(help).with_severity(Severity::Warning));
}

/// Reads the switches and updates them, unless the request is read-only.
pub async fn apply(policy: &Policy, request: &Request) -> Result<Applied, Failure> {
    warn_of_plaintext(policy);
    Ok(request.run(policy).await?)
}

/// Reads what the running switches enforce.
pub fn read_live(policy: &Policy, planning: Options) -> Result<Live, Failure> {
    let request = Request::new(planning, Arbitration::Reader, Settings::default());
    super::block_on(async { Ok(Live::new(policy, apply(policy, &request).await?)?) })
}

/// Shows why each switch failed, if any did.
pub fn exit_for(sessions: &Sessions, policy: &Policy) -> Exit {
    let failed = sessions.errors(policy).inspect(|error| output::diagnostic(error)).count();
    if failed > 0 { Exit::Failed } else { Exit::Done }
}

/// Loads switches that were just started.
pub async fn load(policy: &Policy, desired: &DesiredState) -> Result<(), Failure> {
    /// They share this machine's cores, so loading more at once would only take more memory.
    const AT_ONCE: usize = 8;
    // Many switches starting at once on one machine can be slow to answer.
    const TIMEOUT: Duration = Duration::from_secs(60);
    let load = async |(id, switch)| {
        let target = Target::of(switch);
        let failed = |fault| SwitchError::new(&target, fault);
        let mut session = Session::join(&target, TIMEOUT, Arbitration::IfVacant, None, &desired.program)
            .await
            .map_err(failed)?;
        let update = Update::new(&session, desired, id).map_err(CompileError::from)?;
        Ok(update.run_alone(&mut session).await.map_err(failed)?)
    };
    stream::iter(policy.switches.iter()).map(Ok).try_for_each_concurrent(AT_ONCE, load).await
}

/// The signals that ask a command to stop. While this exists, they do not kill the process.
pub struct Signals {
    pub interrupt: Signal,
    pub terminate: Signal,
    pub hangup: Signal,
}

impl Signals {
    pub fn catch() -> Result<Self, Failure> {
        let catch = |kind| {
            signal(kind)
                .map_err(|error| Failure::message(Exit::Failed, format!("cannot catch signals: {error}")))
        };
        Ok(Self {
            interrupt: catch(SignalKind::interrupt())?,
            terminate: catch(SignalKind::terminate())?,
            hangup: catch(SignalKind::hangup())?,
        })
    }

    pub async fn any(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
            _ = self.hangup.recv() => {}
        }
    }
}

/// Each switch that we start takes a few sockets, and the usual soft limit is 1,024 files.
pub fn raise_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });
}
