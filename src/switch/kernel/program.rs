//! An eBPF program in the kernel, with the maps that every translation has.
//!
//! Nothing is pinned. A program and its maps last while this process holds it, or any interface has it as a filter.

use std::collections::{BTreeMap, HashMap};

use aya::maps::{self, Array, Map, MapData, MapError, MapInfo};
use aya::programs::tc::{NlOptions, SchedClassifierLink, TcAttachOptions, TcHandle};
use aya::programs::{Link, ProgramInfo, SchedClassifier, TcAttachType, TestRun, TestRunOptions};
use aya::{EbpfLoader, VerifierLogLevel};

use super::KernelError;
use super::translate::MOST_HEADER_BYTES;

/// The name of the program, and of its filters.
pub const NAME: &str = "mlsnet";
pub const CONFIG_CHUNK: usize = 4096;
/// In `ports`, an interface's index leads to its port, and a port with this bit to its interface's index.
const BY_PORT: u64 = 1 << 32;
const HANDLE: TcHandle = TcHandle::new(0, 1);

/// An interface has up to two of our filters. These are their priorities.
#[derive(Clone, Copy)]
pub enum Filter {
    /// A program that is being committed. Until it is live, it passes each frame on to the other.
    Incoming = 1,
    Current = 2,
}

/// `struct settings` in prelude.c.
#[derive(Debug, Clone, Copy, Default)]
pub struct Settings {
    pub is_live: bool,
    /// The cookie of the network namespace whose interfaces it serves.
    pub namespace: u64,
    pub cpu_port: Option<u16>,
    pub drop_port: u16,
    /// Of the C that it was compiled from.
    pub source_hash: u64,
    pub config_bytes: usize,
}

pub struct Program {
    pub id: u32,
    classifier: SchedClassifier,
    /// The id of each map, by its name.
    maps: HashMap<String, u32>,
}

impl Program {
    /// `sizes` has the number of entries of some maps.
    pub fn load(object: &[u8], sizes: &[(String, usize)]) -> Result<Self, KernelError> {
        let mut loader = EbpfLoader::new();
        loader.btf(None).verifier_log_level(VerifierLogLevel::STATS);
        for (name, size) in sizes {
            loader.map_max_entries(name, u32::try_from(*size).unwrap_or(u32::MAX).max(1));
        }
        let mut loaded = loader.load(object)?;
        let program =
            loaded.program_mut(NAME).ok_or_else(|| KernelError::Clang("it made no program".to_owned()))?;
        let classifier: &mut SchedClassifier = program.try_into()?;
        classifier.load()?;
        Self::open(classifier.info()?)
    }

    fn open(info: ProgramInfo) -> Result<Self, KernelError> {
        let name = |id| Ok((MapInfo::from_id(id)?.name_as_str().unwrap_or_default().to_owned(), id));
        let maps = info.map_ids()?.into_iter().flatten().map(name).collect::<Result<_, MapError>>()?;
        Ok(Self { id: info.id(), maps, classifier: SchedClassifier::from_program_info(info, NAME.into())? })
    }

    /// Another handle on the same program.
    pub fn reopen(&self) -> Result<Self, KernelError> {
        Self::open(self.classifier.info()?)
    }

    /// Those of ours that are live in a network namespace, from the oldest to the newest.
    pub fn all_in(namespace: u64) -> impl Iterator<Item = Self> {
        let ours = aya::programs::loaded_programs().flatten().filter(|info| info.name() == NAME.as_bytes());
        let is_live =
            move |program: &Self| program.settings().is_ok_and(|it| it.is_live && it.namespace == namespace);
        ours.filter_map(|info| Self::open(info).ok()).filter(is_live)
    }

    pub fn map(&self, name: &str) -> Result<Map, MapError> {
        let id = self.maps.get(name).ok_or_else(|| MapError::InvalidName { name: name.to_owned() })?;
        Map::from_map_data(MapData::from_id(*id)?)
    }

    pub fn settings(&self) -> Result<Settings, MapError> {
        let [is_live, namespace, cpu_port, drop_port, source_hash, config_bytes, _] =
            Array::<_, [u64; 7]>::try_from(self.map("settings")?)?.get(&0, 0)?;
        let (cpu_port, drop_port) = (cpu_port.try_into().ok(), drop_port as u16);
        Ok(Settings {
            is_live: is_live != 0,
            namespace,
            cpu_port,
            drop_port,
            source_hash,
            config_bytes: config_bytes as usize,
        })
    }

    pub fn set_settings(&self, it: Settings) -> Result<(), MapError> {
        let cpu_port = it.cpu_port.map_or(u64::MAX, u64::from);
        let words = [
            it.is_live.into(),
            it.namespace,
            cpu_port,
            it.drop_port.into(),
            it.source_hash,
            it.config_bytes as u64,
            0,
        ];
        Array::<_, [u64; 7]>::try_from(self.map("settings")?)?.set(0, words, 0)
    }

    /// What the controller sent, which is kept for the next process.
    pub fn config(&self) -> Result<Vec<u8>, MapError> {
        let chunks = Array::<_, [u8; CONFIG_CHUNK]>::try_from(self.map("config")?)?;
        let mut config = chunks.iter().collect::<Result<Vec<_>, _>>()?.into_flattened();
        config.truncate(self.settings()?.config_bytes);
        Ok(config)
    }

    pub fn set_config(&self, config: &[u8]) -> Result<(), MapError> {
        let mut chunks = Array::<_, [u8; CONFIG_CHUNK]>::try_from(self.map("config")?)?;
        (0..).zip(config.chunks(CONFIG_CHUNK)).try_for_each(|(index, bytes)| {
            let mut chunk = [0; CONFIG_CHUNK];
            chunk[..bytes.len()].copy_from_slice(bytes);
            chunks.set(index, chunk, 0)
        })
    }

    fn port_map(&self) -> Result<maps::HashMap<MapData, u64, u64>, MapError> {
        self.map("ports")?.try_into()
    }

    /// The index of the interface of each port.
    pub fn ports(&self) -> Result<BTreeMap<u16, u32>, MapError> {
        let entries = self.port_map()?.iter().collect::<Result<Vec<_>, _>>()?.into_iter();
        Ok(entries
            .filter(|(key, _)| key & BY_PORT != 0)
            .map(|(port, index)| (port as u16, index as u32))
            .collect())
    }

    /// A frame from any other interface is dropped.
    pub fn set_ports(&self, ports: &BTreeMap<u16, u32>) -> Result<(), MapError> {
        let both_ways = |(&port, &index): (&u16, &u32)| {
            [(BY_PORT | u64::from(port), index.into()), (index.into(), port.into())]
        };
        let (wanted, mut map) =
            (HashMap::<u64, u64>::from_iter(ports.iter().flat_map(both_ways)), self.port_map()?);
        for (key, value) in map.iter().collect::<Result<Vec<_>, _>>()? {
            if wanted.get(&key) != Some(&value) {
                map.remove(&key)?;
            }
        }
        let missing = Vec::from_iter(wanted.into_iter().filter(|(key, _)| map.get(key, 0).is_err()));
        missing.into_iter().try_for_each(|(key, value)| map.insert(key, value, 0))
    }

    /// Takes the place of whatever program that filter has, in one step. The filter outlives this process.
    pub fn attach(&mut self, interface: &str, filter: Filter) -> Result<(), KernelError> {
        // The interface has this queueing discipline already, unless it is new.
        let _ = aya::programs::tc::qdisc_add_clsact(interface);
        let options =
            TcAttachOptions::Netlink(NlOptions { priority: filter as u16, handle: HANDLE, classid: None });
        let link = match self.classifier.attach_with_options(interface, TcAttachType::Ingress, options) {
            Ok(link) => link,
            Err(_) => self.classifier.attach_to_link(existing(interface, filter)?)?,
        };
        std::mem::forget(self.classifier.take_link(link)?);
        Ok(())
    }

    /// Takes a frame through the program, by a test run. Returns the port that it leaves by, and what it becomes.
    pub fn run(&self, port: u16, frame: &[u8], clock_offset: u64) -> Option<(u16, Vec<u8>)> {
        // This is `struct exchange` in prelude.c, and the start of the frame.
        const EXCHANGE_BYTES: usize = 24;
        const ANSWERED: u32 = 0;
        let numbers = [port.into(), u32::try_from(frame.len()).ok()?, 0, 0].map(u32::to_ne_bytes);
        let mut question = [&clock_offset.to_ne_bytes(), numbers.as_flattened(), frame].concat();
        question.resize(EXCHANGE_BYTES + MOST_HEADER_BYTES, 0);
        let mut answer = vec![0; question.len()];
        let options =
            TestRunOptions { data_in: Some(&question), data_out: Some(&mut answer), ..Default::default() };
        if self.classifier.test_run(options).ok()?.return_value != ANSWERED {
            return None;
        }
        let (exchange, headers) = answer.split_at(EXCHANGE_BYTES);
        let [port, length, parsed, emitted] =
            [2, 3, 4, 5].map(|at| u32::from_ne_bytes(exchange.as_chunks().0[at]) as usize);
        let mut sent = [headers.get(..emitted)?, frame.get(parsed..)?].concat();
        sent.truncate(length);
        Some((port as u16, sent))
    }
}

fn existing(interface: &str, filter: Filter) -> std::io::Result<SchedClassifierLink> {
    SchedClassifierLink::attached(interface, TcAttachType::Ingress, filter as u16, HANDLE, None)
}

/// Does nothing if there is no such filter.
pub fn detach(interface: &str, filter: Filter) {
    let _ = existing(interface, filter).map(Link::detach);
}
