//! The network in Mininet. `driver.py` builds it from a [`Layout`], and removes it afterwards.

mod layout;
mod requirements;

use std::io;
use std::process::ExitStatus;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::process::{Child, Command};

pub use layout::{Layout, Unsuitable};
pub use requirements::{Missing, python_with_mininet};

const DRIVER: &str = include_str!("driver.py");

pub struct Lab {
    driver: Child,
    /// Closing it takes the network down, and so does our death.
    control: Option<BufReader<UnixStream>>,
    _folder: tempfile::TempDir,
}

impl Lab {
    /// Starts to build the network.
    pub async fn start(python: &std::path::Path, layout: &Layout) -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("mlsnet-lab").tempdir()?;
        let listener = UnixListener::bind(folder.path().join("socket"))?;
        let script = folder.path().join("driver.py");
        std::fs::write(&script, DRIVER)?;
        let mut driver = Command::new(python).arg("-u").arg(script).arg(folder.path()).spawn()?;
        let mut control = tokio::select! {
            accepted = listener.accept() => BufReader::new(accepted?.0),
            status = driver.wait() => return Err(io::Error::other(format!("Python ended with {}", status?))),
        };
        control.write_all(format!("{}\n", serde_json::to_string(layout)?).as_bytes()).await?;
        Ok(Self { driver, control: Some(control), _folder: folder })
    }

    /// Waits until every switch listens.
    pub async fn ready(&mut self) -> io::Result<()> {
        let mut line = String::new();
        if let Some(control) = &mut self.control {
            control.read_line(&mut line).await?;
        }
        if line == "ready\n" { Ok(()) } else { Err(io::Error::other("Mininet could not build the network")) }
    }

    /// Hands the network to the user, and waits until they are done with it.
    pub async fn operate(&mut self) -> io::Result<()> {
        if let Some(control) = &mut self.control {
            control.write_all(b"go\n").await?;
        }
        self.driver.wait().await.map(drop)
    }

    /// Waits until all that the lab made is gone.
    pub async fn stop(mut self) -> io::Result<ExitStatus> {
        self.control = None;
        self.driver.wait().await
    }
}
