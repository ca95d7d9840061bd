//! What the lab needs of the machine.

use std::path::PathBuf;
use std::process::{Command, Stdio};

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[error("the lab needs {}", .what.join(" and "))]
#[diagnostic(help("{}; `mlsnet test` needs none of this", how.join(", and ")))]
pub struct Missing {
    what: Vec<&'static str>,
    how: Vec<&'static str>,
}

/// The interpreter to run Mininet with, or all that is missing.
pub fn python_with_mininet() -> Result<PathBuf, Missing> {
    // A distribution's Mininet belongs to its own Python, which need not be the first on PATH.
    python_among(which::which_all("python3").into_iter().flatten().chain(["/usr/bin/python3".into()]))
}

pub fn python_among(pythons: impl Iterator<Item = PathBuf>) -> Result<PathBuf, Missing> {
    let runs = |python: &PathBuf, code: &str| {
        let status =
            Command::new(python).args(["-c", code]).stdin(Stdio::null()).stderr(Stdio::null()).status();
        status.is_ok_and(|status| status.success())
    };
    let mut with_mininet = pythons.filter(|python| runs(python, "import mininet.net")).peekable();
    let has_mininet = with_mininet.peek().is_some();
    let python = with_mininet.find(|python| runs(python, "import sys; sys.exit(sys.version_info < (3, 8))"));
    let has = |tools: &[&str]| tools.iter().all(|tool| which::which(tool).is_ok());
    let needs = [
        (has_mininet && has(&["mnexec"]), "Mininet", "install it with `apt-get install mininet`"),
        (python.is_some() || !has_mininet, "Python 3.8 or later", "install Mininet for a newer Python"),
        (
            // These are in sbin, which is seldom on the PATH of anyone but root.
            !rustix::process::geteuid().is_root() || has(&["ethtool", "ifconfig", "ip", "sysctl"]),
            "`ethtool`, `ifconfig`, `ip` and `sysctl`",
            "install them with `apt-get install ethtool net-tools iproute2 procps`",
        ),
        (rustix::process::geteuid().is_root(), "root", "run it with `sudo`"),
    ];
    let (what, how): (Vec<_>, _) =
        needs.into_iter().filter(|(is_met, ..)| !is_met).map(|(_, what, how)| (what, how)).unzip();
    python.filter(|_| what.is_empty()).ok_or(Missing { what, how })
}
