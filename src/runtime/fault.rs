//! What can go wrong with a switch, and what to do about it.

use std::fmt::{self, Display};
use std::time::Duration;

use tonic::Code;

use super::certificate::BadCertificate;
use super::{ElectionId, Target};
use crate::pipeline::Mismatch;

#[derive(Debug, Clone, thiserror::Error)]
pub enum Fault {
    #[error("cannot connect: {0}")]
    Unreachable(String),
    #[error("no answer within {}", humantime::format_duration(*.0))]
    Timeout(Duration),
    /// The switch has stopped answering pings, so the update goes on without it before its timeout runs out.
    #[error("it has stopped answering")]
    Stalled,
    #[error("{0}")]
    Certificate(BadCertificate),
    #[error("cannot set up TLS: {0}")]
    Tls(String),
    #[error("another controller is primary, with election id {0}")]
    OtherPrimary(ElectionId),
    #[error("another controller is using election id {0}")]
    ElectionIdInUse(ElectionId),
    #[error("it answers as {0}")]
    WrongName(String),
    #[error("it is not device {expected}{}", found.map(|id| format!(", but device {id}")).unwrap_or_default())]
    WrongDevice { expected: u64, found: Option<u64> },
    #[error("it is blank: no program has been loaded over P4Runtime under this `device_id`")]
    Blank,
    #[error("it runs another program than this policy's")]
    OtherProgram,
    #[error("it does not let a controller load a program")]
    SwapDisabled,
    #[error("it has a program staged, and never committed")]
    Staged,
    #[error("its program may be staged rather than live, so what it shows need not be what it enforces")]
    Unconfirmed,
    #[error("it refused {}", Rejections(.0))]
    Rejected(Vec<Rejection>),
    #[error(transparent)]
    Mismatch(#[from] Mismatch),
    #[error("{call} failed: {message} ({code:?})")]
    Call { call: &'static str, code: Code, message: String },
}

/// One update of a batch that the switch refused.
#[derive(Debug, Clone)]
pub struct Rejection {
    /// Its position among the updates that were written.
    pub index: usize,
    pub update: String,
    pub code: Code,
    pub message: String,
}

struct Rejections<'a>(&'a [Rejection]);

impl Display for Rejections<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_SHOWN: usize = 10;
        write!(f, "{} of the updates:", self.0.len())?;
        for Rejection { update, code, message, .. } in self.0.iter().take(MOST_SHOWN) {
            write!(f, "\n  {update}: {message} ({code:?})")?;
        }
        match self.0.len().saturating_sub(MOST_SHOWN) {
            0 => Ok(()),
            more => write!(f, "\n  and {more} more"),
        }
    }
}

/// The innermost cause, such as "connection refused". The errors that wrap it add nothing useful.
pub(super) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}

impl Fault {
    pub(super) fn of_call(call: &'static str, status: &tonic::Status) -> Self {
        match std::error::Error::source(status) {
            Some(transport) => Self::of_transport(transport),
            None => Self::Call { call, code: status.code(), message: status.message().to_owned() },
        }
    }

    pub(super) fn of_transport(error: &(dyn std::error::Error + 'static)) -> Self {
        let cause = root_cause(error);
        BadCertificate::of_switch(&cause).map_or(Self::Unreachable(cause), Self::Certificate)
    }

    /// Whether no call got through to the switch.
    pub fn is_unreachable(&self) -> bool {
        matches!(
            self,
            Self::Unreachable(_) | Self::Timeout(_) | Self::Stalled | Self::Tls(_) | Self::Certificate(_)
        )
    }

    /// Whether another controller stands in the way.
    pub fn is_rival(&self) -> bool {
        matches!(self, Self::OtherPrimary(_) | Self::ElectionIdInUse(_))
    }

    pub fn help(&self) -> Option<&'static str> {
        Some(match self {
            Self::Unreachable(_) | Self::Timeout(_) | Self::Stalled => {
                "check that the switch is running, and that `grpc` and `tls` in the policy match it"
            }
            Self::OtherPrimary(_) | Self::ElectionIdInUse(_) => {
                "if that is `mlsnet serve`, it follows the policy file by itself; otherwise stop it, or pass `--take-over`"
            }
            Self::WrongName(_) => {
                "check `grpc` in the policy: its default shifts when a switch is added, removed or renamed. If \
                 this switch was renamed, pass `--force`"
            }
            Self::Certificate(problem) => problem.help(),
            Self::SwapDisabled => "start BMv2 without `--disable-swap`",
            Self::WrongDevice { .. } => "set `device_id` in the policy to the switch's `--device-id`",
            Self::Blank | Self::OtherProgram | Self::Unconfirmed => "run `mlsnet apply`",
            Self::Staged => {
                "BMv2 cannot discard a stage, and this one is not mlsnet's, so it might forward anything: restart the \
                 switch, or pass `--force` to let it run for the moment before it is replaced"
            }
            Self::Rejected(rejections)
                if rejections.iter().any(|rejection| rejection.code == Code::Unknown) =>
            {
                "BMv2 gives this code for a full table, and the cause in its own log; run `mlsnet apply` again"
            }
            Self::Rejected(_) => "something else may be writing to the switch; run `mlsnet apply` again",
            Self::Tls(_) | Self::Mismatch(_) | Self::Call { .. } => return None,
        })
    }
}

/// A fault, with the switch's name and address.
#[derive(Debug, Clone, thiserror::Error)]
#[error("switch `{name}` at {address}: {fault}")]
pub struct SwitchError {
    pub name: String,
    pub address: String,
    pub fault: Fault,
}

impl SwitchError {
    pub fn new(target: &Target, fault: Fault) -> Self {
        Self { name: target.name.clone(), address: target.address.clone(), fault }
    }
}

impl miette::Diagnostic for SwitchError {
    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(self.fault.help()?))
    }
}
