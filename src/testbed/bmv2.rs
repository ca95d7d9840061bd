//! Starting BMv2, however it was built.
//!
//! The default build has a Thrift server, which listens on every address, cannot be turned off, and
//! lets anyone rewrite the tables. So such a switch gets a network namespace of its own. Its gRPC
//! servers then listen on Unix sockets, and a relay offers them on loopback.

use std::fs::{self, File};
use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use tokio::net::{TcpStream, UnixStream};

use super::relay;
use crate::background::Background;

pub const BMV2: &str = "simple_switch_grpc";

const START_TIMEOUT: Duration = Duration::from_secs(60);
const THRIFT_PORT: u16 = 9090;

/// What the BMv2 on PATH was built with, and how it can be confined.
pub struct Build {
    pub has_thrift: bool,
    has_nanomsg: bool,
    /// The flags with which `unshare` makes a network namespace here, if any do and one is needed.
    unshare: Option<&'static [&'static str]>,
}

impl Build {
    fn find() -> Self {
        let help = Command::new(BMV2).arg("--help").stdin(Stdio::null()).output();
        let help =
            help.map(|output| String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned());
        let has = |flag| help.as_ref().is_ok_and(|help| help.contains(flag));
        let works = |flags: &&[&str]| {
            // Any program would do for the trial, and this one is known to be on PATH.
            let trial = Command::new("unshare")
                .args(*flags)
                .args(["unshare", "--version"])
                .stdin(Stdio::null())
                .output();
            trial.is_ok_and(|output| output.status.success())
        };
        let (has_thrift, ways) =
            (has("--thrift-port"), [&["--net"][..], &["--user", "--map-root-user", "--net"]]);
        Self {
            has_thrift,
            has_nanomsg: has("--notifications-addr"),
            unshare: ways.into_iter().filter(|_| has_thrift).find(works),
        }
    }

    /// Why other machines can reach the Thrift server of a switch that [`Bmv2::start`] starts, if they can.
    pub fn exposure(&self) -> Option<&'static str> {
        (self.has_thrift && self.unshare.is_none())
            .then_some("`unshare` cannot make a network namespace here")
    }

    /// By default, every BMv2 with the same device id would use the same file for its notifications.
    pub fn notification_flags(&self, socket: &Path) -> Vec<String> {
        let flags = ["--notifications-addr".to_owned(), format!("ipc://{}", socket.display())];
        flags.into_iter().filter(|_| self.has_nanomsg).collect()
    }
}

/// A running BMv2. Dropping it kills it.
pub struct Bmv2 {
    process: Child,
    _relay: Option<Background>,
    folder: tempfile::TempDir,
}

impl Bmv2 {
    pub fn build() -> &'static Build {
        static BUILD: LazyLock<Build> = LazyLock::new(Build::find);
        &BUILD
    }

    /// Starts a switch with `flags` before the `--` and `target_flags` after it. Each of `servers`
    /// is a flag such as `--grpc-server-addr`, and the loopback address at which to offer that server.
    pub async fn start(
        flags: &[&str],
        target_flags: &[&str],
        servers: &[(&str, SocketAddr)],
    ) -> io::Result<Self> {
        let (build, folder) = (Self::build(), tempfile::Builder::new().prefix("mlsnet").tempdir()?);
        let mut command = Command::new(if build.unshare.is_some() { "unshare" } else { BMV2 });
        if let Some(unshare) = build.unshare {
            command.args(unshare).arg(BMV2);
        }
        command.args(flags).args(build.notification_flags(&folder.path().join("notifications")));
        if build.has_thrift {
            let port = if build.unshare.is_some() { THRIFT_PORT } else { free_port()? };
            command.args(["--thrift-port", &port.to_string()]);
        }
        // By default BMv2 formats a trace of every packet, even with nowhere to write it.
        command.args(["--log-level", "warn"]);
        command.arg("--").args(target_flags);

        let mut routes = Vec::new();
        for (index, &(flag, address)) in servers.iter().enumerate() {
            if build.unshare.is_some() {
                let socket = folder.path().join(format!("grpc{index}"));
                command.args([flag, &format!("unix:{}", socket.display())]);
                routes.push((address, socket));
            } else {
                command.args([flag, &address.to_string()]);
            }
        }
        tracing::debug!(?command, "starting");
        let log = File::create(folder.path().join("log"))?;
        let process = command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).spawn()?;
        let (mut switch, deadline) = (Self { process, _relay: None, folder }, Instant::now() + START_TIMEOUT);
        for (index, &(_, address)) in servers.iter().enumerate() {
            while match routes.get(index) {
                Some((_, socket)) => UnixStream::connect(socket).await.is_err(),
                None => TcpStream::connect(address).await.is_err(),
            } {
                switch.check(deadline)?;
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        }
        if !routes.is_empty() {
            switch._relay = Some(relay(routes).await?);
        }
        Ok(switch)
    }

    /// Fails, quoting the switch's output, if it has exited or the deadline has passed.
    fn check(&mut self, deadline: Instant) -> io::Result<()> {
        let problem = match self.process.try_wait()? {
            Some(status) => format!("ended with {status}"),
            None if Instant::now() > deadline => "is not listening".to_owned(),
            None => return Ok(()),
        };
        let log = fs::read(self.folder.path().join("log"))?;
        Err(io::Error::other(format!("`{BMV2}` {problem}: {}", String::from_utf8_lossy(&log).trim())))
    }
}

impl Drop for Bmv2 {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn free_port() -> io::Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}
