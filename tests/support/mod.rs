//! A test runner for suites that need tools, which reports each skipped test with its reason.

#![allow(dead_code, reason = "each suite uses a part of this")]

pub mod sessions;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use libtest_mimic::{Arguments, Completion, Trial};
use mlsnet::unstable::testbed::Kind;

/// Something that a test cannot run without.
#[derive(Debug, Clone, Copy)]
pub enum Need {
    /// A program on PATH.
    Tool(&'static str),
    /// A module that [`python`] can import.
    Python(&'static str),
    /// A variable in the environment.
    Env(&'static str),
    Root,
    /// The right to make network namespaces, which root in a container may lack.
    Namespaces,
    /// The right to load eBPF, which it may lack too.
    Ebpf,
    /// More than one.
    Processors,
}

pub const BMV2: Need = Need::Tool("simple_switch_grpc");
pub const P4C: Need = Need::Tool("p4c-bm2-ss");
pub const KERNEL: &[Need] =
    &[Need::Root, Need::Ebpf, Need::Tool("clang"), Need::Tool("ethtool"), Need::Tool("ip")];

/// Each kind of switch, with what it needs.
pub const SWITCHES: [(Kind, &[Need]); 3] =
    [(Kind::Embedded, &[]), (Kind::Bmv2, &[BMV2]), (Kind::Kernel, KERNEL)];

impl Need {
    /// What `MLSNET_MAY_LACK` calls it.
    fn name(self) -> &'static str {
        match self {
            Self::Tool(name) | Self::Python(name) | Self::Env(name) => name,
            Self::Root => "root",
            Self::Namespaces => "namespaces",
            Self::Ebpf => "ebpf",
            Self::Processors => "processors",
        }
    }

    /// With `MLSNET_NO_SKIPS` set, a test may be skipped only for what `MLSNET_MAY_LACK` lists.
    fn may_be_lacking(self) -> bool {
        let allowed = std::env::var("MLSNET_MAY_LACK").unwrap_or_default();
        std::env::var_os("MLSNET_NO_SKIPS").is_none()
            || allowed.split_whitespace().any(|name| name == self.name())
    }

    fn lack(self) -> Option<String> {
        let imports = |module| {
            let status = python().args(["-c", &format!("import {module}")]).stderr(Stdio::null()).status();
            status.is_ok_and(|status| status.success())
        };
        match self {
            Self::Tool(tool) => which::which(tool).is_err().then(|| format!("`{tool}` is not on PATH")),
            Self::Python(module) => (!imports(module)).then(|| format!("Python has no `{module}`")),
            Self::Env(name) => std::env::var_os(name).is_none().then(|| format!("{name} is not set")),
            Self::Root => (!rustix::process::geteuid().is_root()).then(|| "it needs root".to_owned()),
            Self::Ebpf => (!may_load_ebpf()).then(|| "eBPF cannot be loaded here".to_owned()),
            Self::Processors => {
                let has_several = std::thread::available_parallelism().is_ok_and(|count| count.get() > 1);
                (!has_several).then(|| "it needs two processors".to_owned())
            }
            Self::Namespaces => {
                let output = Command::new("unshare").args(["--net", "true"]).output();
                let works = output.is_ok_and(|output| output.status.success());
                (!works).then(|| "`unshare --net` fails here".to_owned())
            }
        }
    }
}

#[cfg(target_os = "linux")]
fn may_load_ebpf() -> bool {
    aya::sys::is_program_supported(aya::programs::ProgramType::SchedClassifier).unwrap_or(false)
}

#[cfg(not(target_os = "linux"))]
fn may_load_ebpf() -> bool {
    false
}

#[derive(Default)]
pub struct Suite(Vec<Trial>);

impl Suite {
    pub fn add(&mut self, name: impl Into<String>, needs: &[Need], test: impl FnOnce() + Send + 'static) {
        let needs = needs.to_vec();
        self.0.push(Trial::ignorable_test(name, move || {
            let lacks = needs.into_iter().filter_map(|need| Some((need.may_be_lacking(), need.lack()?)));
            match lacks.max() {
                Some((true, lack)) => Ok(Completion::ignored_with(format!("skipped: {lack}"))),
                Some((false, lack)) => Err(format!("MLSNET_NO_SKIPS is set, and {lack}").into()),
                None => {
                    test();
                    Ok(Completion::Completed)
                }
            }
        }));
    }

    /// Most tests spend much of their time waiting, so twice as many run at once as there are cores.
    pub fn run(self) -> std::process::ExitCode {
        self.run_on_each_core(2)
    }

    /// For tests whose switches have real interfaces, and lose frames if they wait long for a core.
    pub fn run_in_real_time(self) -> std::process::ExitCode {
        self.run_on_each_core(1)
    }

    fn run_on_each_core(self, tests: usize) -> std::process::ExitCode {
        let mut arguments = Arguments::from_args();
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        arguments.test_threads.get_or_insert(tests * cores);
        libtest_mimic::run(&arguments, self.0).exit_code()
    }
}

/// The interpreter in `MLSNET_PYTHON`, or else `python3`.
pub fn python() -> Command {
    Command::new(std::env::var_os("MLSNET_PYTHON").unwrap_or_else(|| "python3".into()))
}

pub fn mlsnet() -> Command {
    Command::new(env!("CARGO_BIN_EXE_mlsnet"))
}

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}
