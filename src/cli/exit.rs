//! Exit statuses, and which one each kind of error gets.

use miette::Diagnostic;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    /// A violation, drift, a failed probe, or an unrouted flow under `--strict`.
    Finding = 1,
    BadInput = 2,
    /// A switch or a tool failed.
    Failed = 3,
    /// What a shell reports for Ctrl-C.
    Interrupted = 130,
}

impl Exit {
    pub fn finding_if(found: bool) -> Self {
        if found { Self::Finding } else { Self::Done }
    }
}

pub type Outcome = Result<Exit, Failure>;

pub struct Failure {
    pub exit: Exit,
    pub cause: Box<dyn Diagnostic + Send + Sync>,
}

impl Failure {
    pub fn new(exit: Exit, cause: impl Diagnostic + Send + Sync + 'static) -> Self {
        Self { exit, cause: Box::new(cause) }
    }

    pub fn message(exit: Exit, message: impl Into<String>) -> Self {
        Self::new(exit, miette::MietteDiagnostic::new(message))
    }
}

macro_rules! exits {
    ($($error:ty => $exit:ident,)*) => {$(
        impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                Self::new(Exit::$exit, error)
            }
        }
    )*};
}

exits! {
    crate::files::FileError => BadInput,
    crate::generate::GenerateError => BadInput,
    crate::plan::KeepError => BadInput,
    crate::plan::ModelError => BadInput,
    crate::policy::PolicyError => BadInput,
    crate::policy::quarantine::EditError => BadInput,
    crate::policy::Problems => BadInput,
    crate::pipeline::Collision => Failed,
    crate::pipeline::P4cError => Failed,
    crate::runtime::CompileError => Failed,
    crate::runtime::SwitchError => Failed,
    crate::testbed::TestbedError => Failed,
    crate::verify::NetworkError => Failed,
}
