//! The network in Mininet. `driver.py` builds it from a [`Layout`], and removes it afterwards.

mod host;
mod layout;
mod requirements;

use std::io;
use std::path::Path;
use std::process::ExitStatus;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::process::{Child, Command};

pub use layout::{Interaction, Layout, Unsuitable};
pub use requirements::{Missing, python_among, python_with_mininet};

use crate::background::Background;
use crate::testbed::relay;

const DRIVER: &str = include_str!("driver.py");
const HOSTS: &str = include_str!("hosts.py");

pub struct Lab {
    driver: Child,
    /// The driver takes the network down when this socket closes, which also happens if this process dies.
    control: Option<BufReader<UnixStream>>,
    _relay: Option<Background>,
}

/// Who can reach the switches' Thrift servers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Thrift {
    Nobody,
    /// The kernel has no macvlan with which to give each switch a network namespace.
    Anyone,
}

impl Lab {
    /// Starts to build the network.
    pub async fn start(python: &Path, folder: &Path, layout: &Layout) -> io::Result<Self> {
        let listener = UnixListener::bind(folder.join("socket"))?;
        let script = folder.join("driver.py");
        std::fs::write(&script, DRIVER)?;
        std::fs::write(folder.join("hosts.py"), HOSTS)?;
        let mut driver = Command::new(python).arg("-u").arg(script).arg(folder).spawn()?;
        let mut control = tokio::select! {
            accepted = listener.accept() => BufReader::new(accepted?.0),
            status = driver.wait() => return Err(io::Error::other(format!("Python ended with {}", status?))),
        };
        control.write_all(format!("{}\n", serde_json::to_string(layout)?).as_bytes()).await?;
        Ok(Self { driver, control: Some(control), _relay: None })
    }

    /// Waits until every switch listens.
    pub async fn ready(&mut self, layout: &Layout) -> io::Result<Thrift> {
        match self.next_line().await?.trim_end() {
            "ready" => {}
            "ready confined" => self._relay = Some(relay(layout.relays()).await?),
            "ready exposed" => return Ok(Thrift::Anyone),
            _ => return Err(io::Error::other("Mininet could not build the network")),
        }
        Ok(Thrift::Nobody)
    }

    /// Returns if a switch dies while it is being loaded. The driver prints the end of that switch's output.
    pub async fn failure(&mut self) -> io::Error {
        self.next_line()
            .await
            .err()
            .unwrap_or_else(|| io::Error::other("a switch ended while it was being loaded"))
    }

    async fn next_line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        if let Some(control) = &mut self.control {
            control.read_line(&mut line).await?;
        }
        Ok(line)
    }

    /// Hands the network to the user, and waits until they are done with it.
    pub async fn operate(&mut self) -> io::Result<()> {
        if let Some(control) = &mut self.control {
            control.write_all(b"go\n").await?;
        }
        self.next_line().await.map(drop)
    }

    /// Waits until all that the lab made is gone.
    pub async fn stop(mut self) -> io::Result<ExitStatus> {
        self.control = None;
        self.driver.wait().await
    }
}
