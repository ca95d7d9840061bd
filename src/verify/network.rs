//! The policy's switches and cables in one process, each switch running the real program.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::packet::Addresses;
pub use crate::packet::Probe;
use crate::pipeline::wire::{DROPS, LabelHeader};
use crate::pipeline::{Action, Entries, Key, Program, Reason};
use crate::policy::{Family, IdVec, Mac, Peer, Policy, Port, SwitchId, SwitchPort};
use crate::switch::Schema;
use crate::switch::engine::{Call, Code, Externs, LoadError, Machine, Registers, Row, Table, Word};

const MOST_SHARED_ROWS: usize = 128;
/// The switches on a path across a fat tree.
const USUAL_HOPS: usize = 5;

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum NetworkError {
    #[error(transparent)]
    #[diagnostic(transparent)]
    Program(#[from] LoadError),
    #[error("switch `{switch}` cannot hold {entry}: {cause}")]
    Entry { switch: String, entry: String, cause: String },
}

pub struct Network<'a> {
    pub policy: &'a Policy,
    pub code: Code,
    /// The number of category bits in a label.
    pub width: usize,
    tables: IdVec<SwitchId, Vec<Arc<Table>>>,
    drops: Option<usize>,
    packets: AtomicUsize,
}

/// Addresses that are set aside for documentation, for a packet whose addresses do not matter.
pub const PLACEHOLDERS: Addresses = Addresses {
    src_mac: Mac([0, 0, 0x5E, 0, 0x53, 1]),
    dst_mac: Mac([0, 0, 0x5E, 0, 0x53, 2]),
    src_ip: IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)),
    dst_ip: IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2)),
};

pub fn placeholders(family: Family) -> Addresses {
    let [src_ip, dst_ip] = family.examples();
    if family == Family::V4 { PLACEHOLDERS } else { Addresses { src_ip, dst_ip, ..PLACEHOLDERS } }
}

/// An address that the switches should take for the host that an entry names by `key`. Where they look
/// owners up, no packet can match an entry that names no host, as long as the owners are right.
pub fn address_of(policy: &Policy, key: Ipv4Addr, family: Family) -> Option<IpAddr> {
    if policy.has_endpoints() {
        policy.hosts[policy.host_keyed(key)?].ip_in(family)
    } else {
        Some(key.into())
    }
}

/// The addresses of a packet that matches an entry with these two keys.
pub fn addresses_of(policy: &Policy, src: Ipv4Addr, dst: Ipv4Addr, family: Family) -> Option<Addresses> {
    Some(Addresses {
        src_ip: address_of(policy, src, family)?,
        dst_ip: address_of(policy, dst, family)?,
        ..PLACEHOLDERS
    })
}

/// What one switch did with a packet.
pub struct Hop {
    pub at: SwitchPort,
    pub out: Option<Port>,
    /// The label with which it left.
    pub header: Option<LabelHeader>,
    /// Empty unless [`Simulator::watching`] is set.
    pub lookups: Vec<Lookup>,
}

pub struct Lookup {
    pub table: usize,
    pub exact: Vec<Word>,
    pub ranged: Vec<Word>,
    pub hit: Option<Call>,
}

pub enum End {
    Dropped(Option<Reason>),
    /// It left by a port that is not a link or, under [`Simulator::step`], by any port.
    Left(SwitchPort, Vec<u8>),
    /// It came back to a switch that it had already crossed.
    Returned(SwitchId),
}

pub struct Journey {
    /// Never empty.
    pub hops: Vec<Hop>,
    pub end: End,
}

impl Journey {
    pub fn passed_first_switch(&self) -> bool {
        self.hops[0].out.is_some()
    }

    pub fn last_switch(&self) -> SwitchId {
        self.hops[self.hops.len() - 1].at.switch
    }
}

impl<'a> Network<'a> {
    pub fn new(
        policy: &'a Policy,
        program: &Program,
        entries: &IdVec<SwitchId, Entries>,
    ) -> Result<Self, NetworkError> {
        let code = Code::load(program.json.as_bytes())?;
        let schema = Schema::new(&code, &program.p4info)?;
        let blank = Vec::from_iter(code.fresh_tables().into_iter().map(Arc::new));
        let fill_table = |switch: SwitchId, rows: &[(&Key, &Action)]| {
            let mut filled = None;
            for &(key, action) in rows {
                let refused = |cause: &str| NetworkError::Entry {
                    switch: policy.switches[switch].name.clone(),
                    entry: key.describe(Some(action)),
                    cause: cause.to_owned(),
                };
                let entry = program.codec.encode(key, Some(action));
                let row = schema
                    .table(entry.table_id)
                    .and_then(|table| Ok((table.index, table.key(&entry)?, table.call(&entry)?)));
                let (index, key, call) = row.map_err(|status| refused(status.message()))?;
                let (_, table) = filled.get_or_insert_with(|| {
                    let mut table = code.fresh_table(index);
                    table.reserve(rows.len());
                    (index, table)
                });
                table.insert(key, call).map_err(|_| refused("its table is full, or has that key"))?;
            }
            Ok::<_, NetworkError>(filled.map(|(index, table)| (index, Arc::new(table))))
        };
        // Many switches have the same small tables. One copy of each stays in the processor's cache.
        let shared = Mutex::new(FxHashMap::default());
        let known = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        let fill = |&switch: &SwitchId| {
            let (mut tables, all) = (blank.clone(), Vec::from_iter(&entries[switch]));
            for rows in all.chunk_by(|(one, _), (other, _)| one.table == other.table) {
                let is_small = rows.len() <= MOST_SHARED_ROWS;
                let same = is_small.then(|| known().get(rows).cloned()).flatten();
                let Some((index, table)) = same.map_or_else(|| fill_table(switch, rows), Ok)? else {
                    continue;
                };
                if is_small {
                    known().entry(rows.to_vec()).or_insert_with(|| Some((index, table.clone())));
                }
                tables[index] = table;
            }
            Ok(tables)
        };
        let tables: Vec<Result<_, NetworkError>> =
            Vec::from_iter(entries.ids()).par_iter().map(fill).collect();
        Ok(Self {
            policy,
            width: program.parameters.width,
            tables: tables.into_iter().collect::<Result<_, _>>()?,
            drops: code.counters.iter().position(|counter| counter.name == DROPS),
            packets: AtomicUsize::new(0),
            code,
        })
    }

    pub fn simulator(&self) -> Simulator<'_> {
        Simulator {
            network: self,
            machine: Machine::new(&self.code, Machine::DROP_PORT),
            watching: false,
            remembers: false,
            registers: FxHashMap::default(),
            packets: 0,
        }
    }

    /// How many packets were sent. A simulator adds its count when it is dropped.
    pub fn packets(&self) -> usize {
        self.packets.load(Relaxed)
    }

    /// The far end of the link at a port.
    pub fn across(&self, near: SwitchPort) -> Option<SwitchPort> {
        match self.policy.peer_at(near)? {
            Peer::Link(link) => Some(self.policy.links[link].from(near.switch)[1]),
            Peer::Hosts => None,
        }
    }
}

/// Carries packets through the network, one at a time.
pub struct Simulator<'a> {
    network: &'a Network<'a>,
    machine: Machine,
    /// Whether to record table lookups.
    pub watching: bool,
    /// Whether the switches keep their state from one packet to the next. No time passes in between.
    pub remembers: bool,
    registers: FxHashMap<SwitchId, Registers>,
    packets: usize,
}

impl Simulator<'_> {
    /// Runs a probe through its first switch only.
    pub fn step(&mut self, probe: &Probe) -> Journey {
        self.begin();
        let (hop, end) = self.pass(probe.at, &probe.frame(self.network.width));
        Journey { hops: vec![hop], end }
    }

    pub fn follow(&mut self, probe: &Probe) -> Journey {
        self.follow_frame(probe.at, probe.frame(self.network.width))
    }

    pub fn follow_frame(&mut self, mut at: SwitchPort, mut frame: Vec<u8>) -> Journey {
        self.begin();
        let mut hops = Vec::with_capacity(USUAL_HOPS);
        loop {
            let (hop, end) = self.pass(at, &frame);
            hops.push(hop);
            let far = if let End::Left(near, _) = end { self.network.across(near) } else { None };
            match (far, end) {
                (Some(far), _) if hops.iter().any(|hop| hop.at.switch == far.switch) => {
                    return Journey { hops, end: End::Returned(far.switch) };
                }
                (Some(far), End::Left(_, sent)) => (at, frame) = (far, sent),
                (_, end) => return Journey { hops, end },
            }
        }
    }

    /// Empties the state of every switch.
    pub fn forget(&mut self) {
        self.registers.clear();
    }

    fn begin(&mut self) {
        self.packets += 1;
        if !self.remembers {
            self.forget();
        }
    }

    fn pass(&mut self, at: SwitchPort, frame: &[u8]) -> (Hop, End) {
        let Network { code, tables, width, drops, .. } = self.network;
        let registers = self.registers.entry(at.switch).or_default();
        let mut notes =
            Recorder { registers, drops: *drops, reason: None, lookups: self.watching.then(Vec::new) };
        let output = self.machine.run(code, &tables[at.switch], at.port.0, frame, &mut notes);
        // A packet that is dropped and also punted to the controller counts as dropped.
        let output = output.filter(|&(port, _)| Port(port) != Port::CPU || notes.reason.is_none());
        let hop = Hop {
            at,
            out: output.map(|(port, _)| Port(port)),
            header: output.and_then(|(_, frame)| LabelHeader::of_frame(frame, *width)),
            lookups: notes.lookups.unwrap_or_default(),
        };
        let left =
            |(port, frame): (u16, &[u8])| End::Left(SwitchPort { port: Port(port), ..at }, frame.to_vec());
        (hop, output.map_or(End::Dropped(notes.reason), left))
    }
}

impl Drop for Simulator<'_> {
    fn drop(&mut self) {
        self.network.packets.fetch_add(self.packets, Relaxed);
    }
}

struct Recorder<'a> {
    registers: &'a mut Registers,
    drops: Option<usize>,
    reason: Option<Reason>,
    lookups: Option<Vec<Lookup>>,
}

impl Externs for Recorder<'_> {
    fn registers(&mut self) -> &mut Registers {
        self.registers
    }

    fn now(&self) -> u64 {
        0
    }

    fn looked_up(&mut self, table: usize, exact: &[Word], ranged: &[Word], hit: Option<&Row>) {
        if let Some(lookups) = &mut self.lookups {
            lookups.push(Lookup {
                table,
                exact: exact.to_vec(),
                ranged: ranged.to_vec(),
                hit: hit.map(|row| row.call.clone()),
            });
        }
    }

    fn count(&mut self, counter: usize, index: usize) {
        if Some(counter) == self.drops {
            self.reason = Reason::from_code(index as u64);
        }
    }
}
