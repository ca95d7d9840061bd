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
    let has_mininet = |python: &PathBuf| {
        let status = Command::new(python)
            .args(["-c", "import mininet.net"])
            .stdin(Stdio::null())
            .stderr(Stdio::null())
            .status();
        status.is_ok_and(|status| status.success())
    };
    // A distribution's Mininet belongs to its own Python, which need not be the first on PATH.
    let python = which::which_all("python3")
        .into_iter()
        .flatten()
        .chain(["/usr/bin/python3".into()])
        .find(has_mininet);
    let has = |tools: &[&str]| tools.iter().all(|tool| which::which(tool).is_ok());
    let needs = [
        (python.is_some() && has(&["mnexec"]), "Mininet", "install it with `apt-get install mininet`"),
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
