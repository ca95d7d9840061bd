//! The library's public interface: a small, stable wrapper around the compiler's stages.

use std::fmt;
use std::path::Path;

use crate::pipeline::{Action, Key, export};
use crate::plan::{self, Options, PlanJson};
use crate::policy::{self, PolicyError, Problem, Problems, SwitchId};
use crate::runtime::{CompileError, DesiredState};

/// Why a policy could not be read or compiled. It displays as one line for each problem.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    diagnostics: Vec<Diagnostic>,
}

/// What kind of thing went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The file could not be read, is too large, or is not text.
    Unreadable,
    /// The policy has errors, which [`Error::diagnostics`] lists.
    InvalidPolicy,
    /// The policy needs `p4c-bm2-ss`, which is missing or failed.
    P4c,
    /// Two different things have the same hash. Renaming a switch or a category changes the hashes.
    HashCollision,
}

/// An error or a warning about one place in a policy.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    pub message: String,
    /// The included file that it is in, or `None` for the policy's own.
    pub file: Option<String>,
    /// Counted from 1. In a CSV file, the row.
    pub line: u32,
    /// The part of that line which it is about.
    pub text: String,
    /// What to do about it.
    pub help: Option<String>,
}

fn diagnostics(problems: &Problems) -> Vec<Diagnostic> {
    let convert =
        |Problem { message, file, line, text, help, .. }| Diagnostic { message, file, line, text, help };
    problems.0.iter().cloned().map(convert).collect()
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Each error of an invalid policy, in the order of the file. Other kinds have none.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    fn in_compiler(cause: impl Into<CompileError>) -> Self {
        let cause = cause.into();
        let kind =
            if matches!(cause, CompileError::P4c(_)) { ErrorKind::P4c } else { ErrorKind::HashCollision };
        Self { kind, message: cause.to_string(), diagnostics: Vec::new() }
    }

    fn in_policy(cause: impl Into<PolicyError>) -> Self {
        let cause = cause.into();
        let (kind, diagnostics) = match &cause {
            PolicyError::File(_) => (ErrorKind::Unreadable, Vec::new()),
            PolicyError::Invalid(problems) => (ErrorKind::InvalidPolicy, diagnostics(problems)),
        };
        Self { kind, message: cause.lines().join("\n"), diagnostics }
    }
}

/// A valid policy.
#[derive(Debug, Clone)]
pub struct Policy(policy::Policy);

impl Policy {
    /// Reads a policy file, and the files that it includes.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        policy::Policy::load(path.as_ref()).map(Self).map_err(Error::in_policy)
    }

    /// Reads the text of a policy. It opens no file, so `include` is an error.
    pub fn parse(text: &str) -> Result<Self, Error> {
        policy::Policy::parse(text).map(Self).map_err(Error::in_policy)
    }

    /// What is valid but probably a mistake, as `mlsnet check` shows it.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        diagnostics(&self.0.warnings)
    }

    /// Finds paths as `mlsnet plan` does by default.
    pub fn plan(&self) -> Plan<'_> {
        Plan { policy: &self.0, plan: plan::plan(&self.0, &Options::default()) }
    }
}

/// The paths of a policy's flows.
#[derive(Debug, Clone)]
pub struct Plan<'a> {
    policy: &'a policy::Policy,
    plan: plan::Plan,
}

impl<'a> Plan<'a> {
    /// The switches from one host to another, if a flow between the two has a path.
    pub fn path(&self, from: &str, to: &str) -> Option<Vec<&'a str>> {
        let (from, to) = self.policy.host_named(from).zip(self.policy.host_named(to))?;
        self.plan.hops(self.policy, from, to)
    }

    /// The plan as `mlsnet plan --json` prints it.
    pub fn to_json(&self) -> String {
        PlanJson::new(self.policy, &self.plan).to_string()
    }

    /// Makes the program and the entries. A policy with more than 67 categories of its own runs `p4c-bm2-ss`.
    pub fn compile(&self) -> Result<Pipeline<'a>, Error> {
        let desired = DesiredState::new(self.policy, self.plan.clone()).map_err(Error::in_compiler)?;
        Ok(Pipeline {
            policy: self.policy,
            p4info: desired.program.p4info_text().map_err(Error::in_compiler)?,
            desired,
        })
    }
}

/// One P4 program for all switches, and the entries of each.
#[derive(Debug)]
pub struct Pipeline<'a> {
    policy: &'a policy::Policy,
    desired: DesiredState,
    p4info: String,
}

impl Pipeline<'_> {
    /// The program in P4_16.
    pub fn p4_source(&self) -> String {
        self.desired.program.parameters.render()
    }

    /// The program as BMv2 loads it.
    pub fn bmv2_json(&self) -> &str {
        &self.desired.program.json
    }

    /// The program's P4Info, in protobuf's text format.
    pub fn p4info(&self) -> &str {
        &self.p4info
    }

    /// The switches, in natural order of their names.
    pub fn switches(&self) -> impl Iterator<Item = Switch<'_>> {
        self.policy.switches.ids().map(|id| Switch { pipeline: self, id })
    }
}

/// What one switch must hold.
#[derive(Debug, Clone, Copy)]
pub struct Switch<'a> {
    pipeline: &'a Pipeline<'a>,
    id: SwitchId,
}

impl<'a> Switch<'a> {
    /// Its name in the policy.
    pub fn name(self) -> &'a str {
        &self.pipeline.policy.switches[self.id].name
    }

    /// Its entries, table by table.
    pub fn entries(self) -> impl Iterator<Item = Entry<'a>> {
        self.pipeline.desired.entries[self.id].iter().map(move |(key, action)| Entry {
            policy: self.pipeline.policy,
            key,
            action,
        })
    }

    /// Its entries in the runtime format of p4lang/tutorials.
    pub fn runtime_json(self) -> String {
        export::runtime(&self.pipeline.desired.program.codec, &self.pipeline.desired.entries[self.id])
    }
}

/// One table entry. It displays as `table[key] -> action(parameters)`.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    policy: &'a policy::Policy,
    key: &'a Key,
    action: &'a Action,
}

impl<'a> Entry<'a> {
    /// The table's full name in the P4Info.
    pub fn table(self) -> &'a str {
        self.key.table.name()
    }
}

impl fmt::Display for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.key.describe_naming(Some(self.action), &|uid| self.policy.name_of(uid)))
    }
}

impl fmt::Debug for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Entry").field(&format_args!("{self}")).finish()
    }
}
