//! The command line as a citizen among other tools: shells, editors, browsers and Wireshark.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "these are tests and their helpers"
)]

mod commands;
mod dissector;
mod names;
mod report;
mod report_limits;
mod samples;
mod schemas;
mod spreadsheets;
#[path = "../support/mod.rs"]
mod support;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, ExitCode, Output};

fn main() -> ExitCode {
    let mut suite = support::Suite::default();
    for add in [
        commands::add,
        dissector::add,
        names::add,
        report::add,
        report_limits::add,
        samples::add,
        schemas::add,
        spreadsheets::add,
    ] {
        add(&mut suite);
    }
    suite.run()
}

/// Adds functions to a suite under their own names.
#[macro_export]
macro_rules! tests {
    ($suite:ident: $($test:ident $needs:expr,)*) => {$(
        $suite.add(format!("{}::{}", module_path!().trim_start_matches("ecosystem::"), stringify!($test)), &$needs, $test);
    )*};
}

/// A scratch folder to run commands in.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With this text in `policy.toml`.
    fn with_policy(text: &str) -> Self {
        let folder = Self::new();
        folder.write("policy.toml", text);
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn list(&self, name: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(name)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// `mlsnet` with these arguments, split at spaces.
    fn mlsnet(&self, arguments: &str) -> Command {
        let mut command = support::mlsnet();
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command
    }

    #[track_caller]
    fn run(&self, arguments: &str) -> String {
        succeed(&mut self.mlsnet(arguments))
    }

    /// The message of a command that must refuse its input.
    #[track_caller]
    fn refusal(&self, arguments: &str) -> String {
        let Output { status, stderr, .. } = self.mlsnet(arguments).output().unwrap();
        assert_eq!(status.code(), Some(2), "{arguments}");
        String::from_utf8(stderr).unwrap()
    }
}

/// The standard output of a command that must succeed.
#[track_caller]
fn succeed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let stdout = String::from_utf8(stdout).unwrap();
    assert!(status.success(), "{command:?}: {status}\n{stdout}{}", String::from_utf8_lossy(&stderr));
    stdout
}

fn example(name: &str) -> String {
    fs::read_to_string(support::repository(&format!("examples/{name}.toml"))).unwrap()
}

#[track_caller]
fn parse(json: &str) -> serde_json::Value {
    serde_json::from_str(json).unwrap()
}
