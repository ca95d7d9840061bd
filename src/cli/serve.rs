//! `mlsnet serve`

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::net::TcpListener;

use super::plan::Planner;
use super::source::Source;
use super::switches::{self, ConnectionArgs, Signals, duration};
use super::{Exit, Failure, Outcome, output};
use crate::controller::{AuditFile, Config, Controller, Watch};
use crate::runtime::Settings;

const METRICS_PORT: u16 = 9464;

/// Stay in control: follow the policy file, admit on-demand flows, and route around dead links
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mlsnet serve policy.toml --audit audit.jsonl")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    controller_args: ControllerArgs,
    #[command(flatten)]
    connection: ConnectionArgs,
    #[command(flatten)]
    planner: Planner,
}

/// The flags of the controller, which `lab` has too.
#[derive(clap::Args)]
pub struct ControllerArgs {
    /// Append the audit log, in JSON Lines, to this file. Without it, `serve` prints the log
    #[arg(long, value_name = "FILE")]
    audit: Option<PathBuf>,
    /// Where to serve /metrics and /health: an address, or a port on loopback [default: 9464]
    #[arg(long, value_name = "ADDR", value_parser = address)]
    metrics: Option<SocketAddr>,
    /// How long an on-demand flow may be silent before it is removed
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = duration)]
    idle_timeout: Duration,
    /// How soon a dead link is noticed. Each link is probed six times in this time
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = detection_time)]
    detection_time: Duration,
}

/// Faster probes would use up the 100 packets a second that a port may send the controller.
fn detection_time(text: &str) -> Result<Duration, String> {
    let time = duration(text).map_err(|error| error.to_string())?;
    if time >= Duration::from_millis(75) { Ok(time) } else { Err("the shortest is 75ms".to_owned()) }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let port = text.trim_start_matches("localhost").trim_start_matches(':').parse();
    (port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse()))
        .map_err(|_| "expected a port, or an address such as `127.0.0.1:9464`".to_owned())
}

impl ControllerArgs {
    /// Creates a controller, without touching any switch yet. `is_alone` is true under `serve`, where the
    /// audit log may go to standard output, and false under `lab`, where Mininet uses that.
    pub async fn start(
        &self,
        source: &Source,
        planner: &Planner,
        settings: Settings,
        is_alone: bool,
    ) -> Result<Controller, Failure> {
        if source.path == Path::new("-") {
            return Err(Failure::message(
                Exit::BadInput,
                "the controller follows a policy file, so it cannot read standard input",
            ));
        }
        let (watch, policy) = Watch::open(&source.path)?;
        switches::warn_of_plaintext(&policy);
        let audit = match &self.audit {
            Some(path) => AuditFile::open(path)?,
            None if is_alone => AuditFile::stream(io::stdout()),
            None => AuditFile::stream(io::sink()),
        };
        let metrics = self
            .listen()
            .await
            .map_err(|error| Failure::message(Exit::Failed, format!("cannot serve metrics: {error}")))?;
        if let Ok(address) = metrics.local_addr() {
            output::note(format_args!("metrics are at http://{address}/metrics"));
        }
        let planning = planner.options(&policy)?;
        let config = Config {
            planning,
            settings,
            idle_timeout: self.idle_timeout,
            detection: self.detection_time,
            audit,
            metrics,
            log: output::note,
        };
        Ok(Controller::new(policy, watch, config)?)
    }

    async fn listen(&self) -> io::Result<TcpListener> {
        match (
            self.metrics,
            TcpListener::bind(self.metrics.unwrap_or((Ipv4Addr::LOCALHOST, METRICS_PORT).into())).await,
        ) {
            // A standby on the same machine must be able to start too.
            (None, Err(_)) => TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await,
            (_, bound) => bound,
        }
    }
}

pub fn run(args: &Args) -> Outcome {
    super::block_on(async {
        let Signals { mut interrupt, mut terminate, mut hangup } = Signals::catch()?;
        let mut controller =
            args.controller_args.start(&args.source, &args.planner, args.connection.settings(), true).await?;
        let reload = controller.reloader();
        let on_hangup = async {
            while hangup.recv().await.is_some() {
                reload.notify_one();
            }
        };
        // Stopping in the middle of an update is as safe as being killed there.
        tokio::select! {
            never = controller.run() => match never {},
            () = on_hangup => {}
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        controller.stop();
        Ok(Exit::Done)
    })
}
