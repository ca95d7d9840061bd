//! Why the kernel switch cannot start, or cannot load a program.

use std::error::Error;
use std::io;

use tonic::Status;

use crate::switch::engine::LoadError;

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum KernelError {
    #[error("the kernel switch needs root, with CAP_SYS_ADMIN and CAP_NET_ADMIN")]
    #[diagnostic(help("run it with `sudo`; a container must be given those capabilities"))]
    Privilege,
    #[error("the kernel switch needs `{0}`, which is not on PATH")]
    #[diagnostic(help("on Debian: `apt-get install clang ethtool iproute2`"))]
    Tool(&'static str),
    #[error("the kernel switch needs Linux 5.17 or later")]
    OldKernel,
    #[error("another switch is using the interface `{0}`")]
    #[diagnostic(help("stop its process first"))]
    Taken(String),
    #[error("cannot put a filter on `{name}`: {cause}")]
    #[diagnostic(help(
        "the kernel needs CONFIG_NET_SCH_INGRESS and CONFIG_NET_CLS_BPF, and no other filter may have the priority 1 or 2"
    ))]
    Attach { name: String, cause: Box<Self> },
    #[error("clang cannot compile the program: {0}")]
    Clang(String),
    #[error("the kernel refuses the program or a map: {0}")]
    #[diagnostic(help("it needs Linux 5.17 or later, with CONFIG_BPF_SYSCALL"))]
    Refused(String),
    #[error(transparent)]
    #[diagnostic(transparent)]
    Program(#[from] LoadError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl KernelError {
    /// The loader's errors say little without their causes. The verifier's last words say the most.
    fn of_loader(error: &(dyn Error + 'static)) -> Self {
        let causes = Vec::from_iter(std::iter::successors(Some(error), |&error| error.source()));
        let is_forbidden = |cause: &&(dyn Error + 'static)| {
            cause
                .downcast_ref::<io::Error>()
                .is_some_and(|it| it.raw_os_error() == Some(rustix::io::Errno::PERM.raw_os_error()))
        };
        if causes.iter().any(is_forbidden) {
            return Self::Privilege;
        }
        let words = Vec::from_iter(causes.iter().map(ToString::to_string)).join(": ");
        let lines = Vec::from_iter(words.lines());
        Self::Refused(lines[lines.len().saturating_sub(6)..].join(" "))
    }
}

macro_rules! from_loader {
    ($($error:ty),*) => {$(
        #[cfg(target_os = "linux")]
        impl From<$error> for KernelError {
            fn from(error: $error) -> Self {
                Self::of_loader(&error)
            }
        }
    )*};
}

from_loader!(aya::EbpfError, aya::maps::MapError, aya::programs::ProgramError);

impl From<KernelError> for Status {
    fn from(error: KernelError) -> Self {
        match error {
            KernelError::Program(error) => error.into(),
            _ => Self::internal(error.to_string()),
        }
    }
}
