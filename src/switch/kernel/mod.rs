//! The kernel switch: p4c's JSON translated to eBPF, and run by Linux as a filter at the ingress of each port.
//!
//! It is a filter of traffic control, and not an XDP program. XDP cannot see a VLAN tag that the other end of a
//! veth pair has left to an offload, so a tagged frame would pass as untagged.

mod clang;
mod datapath;
mod error;
mod link;
mod maps;
mod ports;
mod prefixes;
mod program;
mod shape;
mod table;
mod translate;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use aya::programs::TcAttachType;
use prost::Message;
use tokio::sync::mpsc::Sender;

pub use error::KernelError;

use super::Options;
use super::engine::Code;
use super::pipeline::Pipeline;
use super::pushed::Pushed;
use crate::proto::p4::ForwardingPipelineConfig;
use datapath::Loaded;
use ports::Ports;
use program::{Program, Settings};
use shape::REFUSALS;

/// How often to look for peers that send what the ports refuse.
const BLAME_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Kernel {
    /// Those of a program that is not live yet.
    settings: Settings,
    ports: Arc<Mutex<Ports>>,
}

/// A program that an earlier process has left running.
pub type Adopted = (Arc<Pushed>, Pipeline);

/// Names the first thing that this machine lacks for a kernel switch.
pub fn check_machine() -> Result<(), KernelError> {
    if !rustix::process::geteuid().is_root() {
        return Err(KernelError::Privilege);
    }
    clang::find()?;
    link::TOOLS
        .into_iter()
        .try_for_each(|tool| which::which(tool).map(drop).map_err(|_| KernelError::Tool(tool)))
}

impl Kernel {
    /// Takes the ports, with the program that they already have or else with one that drops everything.
    /// `punts` gets each frame for the CPU port.
    pub fn start(options: &Options, punts: Sender<Vec<u8>>) -> Result<(Self, Option<Adopted>), KernelError> {
        check_machine()?;
        let names = options.interfaces.iter().map(|(_, name)| name);
        let (claim, changes, namespace) =
            (link::claim(names.clone())?, link::Changes::subscribe()?, link::namespace()?);
        let settings = Settings {
            namespace,
            cpu_port: options.cpu_port,
            drop_port: options.drop_port,
            ..Settings::default()
        };

        let links = link::all()?;
        let indices = Vec::from_iter(names.filter_map(|name| Some(links.get(name)?.ifindex() as u32)));
        let is_ours = |program: &Program| {
            program.ports().is_ok_and(|ports| ports.values().any(|it| indices.contains(it)))
        };
        let earlier = if indices.is_empty() {
            None
        } else {
            Program::all_in(namespace).filter(is_ours).max_by_key(|it| it.id)
        };
        let blank = || {
            Program::load(&clang::compile(&translate::blank())?, &[("counters".to_owned(), 512 * REFUSALS)])
        };
        let program = earlier.map_or_else(blank, Ok)?;
        let Settings { source_hash, config_bytes, .. } = program.settings()?;
        program.set_settings(Settings { is_live: true, source_hash, config_bytes, ..settings })?;

        let ports = Ports::new(options.interfaces.clone(), claim, program.reopen()?, punts, options.warn)?;
        disown(namespace, &indices, Some(program.id))?;
        let kernel = Self { settings, ports: Arc::new(Mutex::new(ports)) };
        tokio::spawn(kernel.clone().look_after_ports(changes, options.warn));
        let adopted = if config_bytes > 0 { kernel.adopt(program)? } else { None };
        if config_bytes > 0 && adopted.is_none() {
            (options.warn)(
                "the ports have the program of another release; it stays in force until a controller loads one",
            );
        }
        Ok((kernel, adopted))
    }

    fn adopt(&self, program: Program) -> Result<Option<Adopted>, KernelError> {
        let config = ForwardingPipelineConfig::decode(&*program.config()?).ok();
        let Some(pushed) = config.and_then(|config| Pushed::load(config).ok()) else { return Ok(None) };
        Ok(Loaded::adopt(self, pushed.code.clone(), program)?.map(|pipeline| (pushed, pipeline)))
    }

    fn ports(&self) -> MutexGuard<'_, Ports> {
        self.ports.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn look_after_ports(self, changes: link::Changes, warn: fn(&str)) {
        let (mut ticks, mut last_error) = (tokio::time::interval(BLAME_INTERVAL), None);
        loop {
            let has_changed = tokio::select! {
                gone = changes.next() => {
                    self.ports().forget(|index| gone.as_ref().is_none_or(|gone| gone.contains(&index)));
                    true
                }
                _ = ticks.tick() => false,
            };
            let outcome = if has_changed || last_error.is_some() {
                self.ports().refresh()
            } else {
                self.ports().blame_peers()
            };
            let error = outcome.err().map(|error| error.to_string());
            error.iter().filter(|_| error != last_error).for_each(|error| warn(error));
            last_error = error;
        }
    }

    /// This runs clang, so it may take seconds. A later process can adopt the program only if it has a `config`.
    pub fn load(
        &self,
        code: Arc<Code>,
        config: Option<&ForwardingPipelineConfig>,
    ) -> Result<Pipeline, KernelError> {
        Loaded::create(self, code, config)
    }

    /// Says whether the port has an interface.
    pub fn send(&self, port: u16, frame: &[u8]) -> bool {
        self.ports().send(port, frame)
    }
}

/// Keeps every program but one from sending on these interfaces, and from being adopted through them.
fn disown(namespace: u64, interfaces: &[u32], except: Option<u32>) -> Result<(), KernelError> {
    for program in Program::all_in(namespace).filter(|program| Some(program.id) != except) {
        // A program that the kernel is freeing may be gone by now.
        let Ok(mut ports) = program.ports() else { continue };
        if ports.extract_if(.., |_, index| interfaces.contains(index)).count() > 0 {
            program.set_ports(&ports)?;
        }
    }
    Ok(())
}

/// Takes the switch off these interfaces, or off all if none is named. Returns those that had it.
pub fn detach(names: &[String]) -> Result<Vec<String>, KernelError> {
    if !rustix::process::geteuid().is_root() {
        return Err(KernelError::Privilege);
    }
    let mut links = link::all()?;
    links.retain(|name, _| names.is_empty() || names.contains(name));
    let _claim = link::claim(links.keys())?;
    // The kernel frees a program a little later, and until then a new switch must not adopt it.
    disown(
        link::namespace()?,
        &Vec::from_iter(links.values().map(|address| address.ifindex() as u32)),
        None,
    )?;
    let had_it = |name: &String| {
        aya::programs::tc::qdisc_detach_program(name, TcAttachType::Ingress, program::NAME).is_ok()
    };
    let mut detached = Vec::from_iter(links.into_keys().filter(had_it));
    detached.sort();
    Ok(detached)
}
