//! The policy's switches and cables in one process, each switch loaded with the real program and its entries.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::pipeline::wire::DROPS;
use crate::pipeline::{Action, Entries, Key, Program};
use crate::policy::{IdVec, Peer, Policy, SwitchId, SwitchPort};
use crate::switch::Schema;
use crate::switch::engine::{Code, LoadError, Table};

const MOST_SHARED_ROWS: usize = 128;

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
    pub tables: IdVec<SwitchId, Vec<Arc<Table>>>,
    /// The counter of drops, by its place in the program.
    pub drops: Option<usize>,
    packets: AtomicUsize,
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
            let mut tables = blank.clone();
            let all = Vec::from_iter(&entries[switch]);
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

    /// How many packets were sent. A simulator adds its count when it is dropped.
    pub fn packets(&self) -> usize {
        self.packets.load(Relaxed)
    }

    pub fn count_packets(&self, sent: usize) {
        self.packets.fetch_add(sent, Relaxed);
    }

    /// The far end of the link at a port.
    pub fn across(&self, near: SwitchPort) -> Option<SwitchPort> {
        match self.policy.peer_at(near)? {
            Peer::Link(link) => Some(self.policy.links[link].from(near.switch)[1]),
            Peer::Hosts => None,
        }
    }
}
