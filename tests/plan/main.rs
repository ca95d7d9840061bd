//! The planner, `advise`, `generate` and `evaluate`, judged by a model that shares no code with them.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "helpers of tests")]

mod advise;
mod bound;
mod cli;
mod conflicts;
mod evaluate;
mod export;
mod forecast;
mod generate;
mod keep;
mod net;
mod oracle;
mod reasons;
mod solvers;
mod time_limit;

use mlsnet::unstable::plan::{self, Effort, Options, PlanJson, Solver};
use mlsnet::unstable::policy::Policy;
use serde_json::Value;

const SOLVERS: [Solver; 3] = [Solver::Fast, Solver::Best, Solver::Ilp];

fn parse(source: &str) -> Policy {
    Policy::parse(source).unwrap_or_else(|problems| panic!("{problems:?}\n{source}"))
}

fn options(solver: Solver, effort: u32) -> Options {
    Options { solver, effort: Effort(effort), ..Options::default() }
}

/// What `plan --json` prints.
fn plan_json(policy: &Policy, options: &Options) -> Value {
    let mut plan = plan::plan(policy, options);
    plan.tighten_bound(policy, options);
    let json = PlanJson::new(policy, &plan);
    let printed: Value = serde_json::from_str(&json.to_string()).unwrap();
    assert_eq!(printed, serde_json::to_value(json).unwrap());
    printed
}

/// The switches of a flow's path, as in `s0 s2 s1`.
fn switches(plan: &Value, flow: usize) -> String {
    let path: Vec<_> =
        plan["flows"][flow]["path"].as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect();
    path.get(1..path.len().saturating_sub(1)).unwrap_or_default().join(" ")
}

fn statuses(plan: &Value) -> Vec<&str> {
    plan["flows"].as_array().unwrap().iter().map(|flow| flow["status"].as_str().unwrap()).collect()
}

/// Runs the binary, and returns its exit status, standard output and standard error.
fn mlsnet(args: &str, input: &str) -> (i32, String, String) {
    let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_mlsnet"));
    let output = command
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args(args.split(' '))
        .write_stdin(input)
        .output()
        .unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), out, err)
}
