//! Running the P4 compiler.

use std::process::{Command, Stdio};
use std::{fs, io};

use prost::Message;

use super::ProgramParameters;
use crate::proto::info::P4Info;

const P4C: &str = "p4c-bm2-ss";

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum P4cError {
    #[error(
        "the policy needs a label of {width} category bits, which takes `{P4C}`, and that is not on PATH"
    )]
    #[diagnostic(help(
        "install p4c (https://github.com/p4lang/p4c#installing-packaged-versions-of-p4c), or stay within the {} \
         categories of the built-in program, besides the five built-in ones",
        ProgramParameters::STOCK_WIDTH - 5
    ))]
    Missing { width: usize },
    #[error("the hosts' `connections` add up to more than one switch can remember")]
    #[diagnostic(help(
        "lower `connections`, so that the subjects of each switch have about two million in all"
    ))]
    TooManyConnections,
    #[error("cannot run `{P4C}`: {0}")]
    Io(#[from] io::Error),
    #[error("`{P4C}` failed:\n{0}")]
    Failed(String),
    #[error("cannot use the output of `{P4C}`: {0}")]
    Output(String),
}

impl P4cError {
    pub(super) fn output(cause: impl ToString) -> Self {
        Self::Output(cause.to_string())
    }
}

/// What p4c makes of a source.
pub struct Output {
    /// BMv2's JSON.
    pub json: String,
    pub p4info: P4Info,
    pub warnings: String,
}

pub fn run(source: &str, width: usize) -> Result<Output, P4cError> {
    let p4c = which::which(P4C).map_err(|_| P4cError::Missing { width })?;
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("mlsnet.p4"), source)?;
    tracing::debug!(width, "running {P4C}");
    // The binary P4Info, unlike the text, can be read even if a newer p4c adds fields to it.
    let output = Command::new(p4c)
        .args(["--std", "p4-16", "mlsnet.p4", "-o", "mlsnet.json", "--p4runtime-files", "p4info.bin"])
        .current_dir(folder.path())
        .stdin(Stdio::null())
        .output()?;
    if !output.status.success() {
        return Err(P4cError::Failed(format!(
            "{}{}",
            String::from_utf8_lossy(&output.stderr),
            output.status
        )));
    }
    let warnings = String::from_utf8_lossy(&output.stderr).into_owned();
    let p4info = P4Info::decode(&*fs::read(folder.path().join("p4info.bin"))?).map_err(P4cError::output)?;
    Ok(Output { json: fs::read_to_string(folder.path().join("mlsnet.json"))?, p4info, warnings })
}
