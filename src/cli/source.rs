//! The policy argument that most commands start from.

use std::path::PathBuf;

use super::{Failure, output};
use crate::policy::Policy;

#[derive(clap::Args)]
pub struct Source {
    /// The policy file, or `-` for standard input
    #[arg(value_name = "POLICY", value_hint = clap::ValueHint::FilePath)]
    pub path: PathBuf,
}

impl Source {
    /// Loads the policy. Only `check` shows its warnings in full.
    pub fn load(&self) -> Result<Policy, Failure> {
        let policy = Policy::load(&self.path)?;
        if !policy.warnings.0.is_empty() {
            output::note(format_args!("{}; `mlsnet check` shows why", policy.warnings));
        }
        Ok(policy)
    }
}
