//! A suite cannot pass by skipping once `MLSNET_NO_SKIPS` is set. This one runs itself to show it.

#![allow(clippy::unwrap_used, reason = "this is a test")]

mod support;

use std::process::{Command, ExitCode};

use support::{Need, Suite};

fn main() -> ExitCode {
    let mut suite = Suite::default();
    if std::env::var_os("MLSNET_INNER_RUN").is_some() {
        suite.add("needs_a_missing_tool", &[Need::Tool("no-such-tool")], || {});
    } else {
        suite.add("a_skip_fails_unless_it_is_allowed", &[], a_skip_fails_unless_it_is_allowed);
    }
    suite.run()
}

fn a_skip_fails_unless_it_is_allowed() {
    let passes = |variables: &[(&str, &str)]| {
        let mut inner = Command::new(std::env::current_exe().unwrap());
        inner.env("MLSNET_INNER_RUN", "1").env_remove("MLSNET_NO_SKIPS").env_remove("MLSNET_MAY_LACK");
        inner.envs(variables.iter().copied()).output().unwrap().status.success()
    };
    assert!(passes(&[]));
    assert!(!passes(&[("MLSNET_NO_SKIPS", "1"), ("MLSNET_MAY_LACK", "root")]));
    assert!(passes(&[("MLSNET_NO_SKIPS", "1"), ("MLSNET_MAY_LACK", "root no-such-tool")]));
}
