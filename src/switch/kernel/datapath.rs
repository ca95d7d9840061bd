//! A translated program and its maps, as the datapath of a pipeline.

use std::sync::Arc;
use std::time::Duration;

use aya::maps::{Array, MapData, MapError};
use prost::Message;
use sha2::{Digest, Sha256};
use tonic::Status;

use super::maps::{self, WordMap};
use super::program::{CONFIG_CHUNK, Program, Settings};
use super::shape::{Shape, Slots};
use super::table::{self, Table};
use super::{Kernel, KernelError, clang, translate};
use crate::proto::p4::{CounterData, ForwardingPipelineConfig, MeterConfig};
use crate::switch::datapath::{Cell, Datapath};
use crate::switch::engine::{Call, Code, Key, Tables};
use crate::switch::meter::Meter;
use crate::switch::pipeline::Pipeline;

pub struct Loaded {
    kernel: Kernel,
    code: Arc<Code>,
    program: Program,
    shapes: Vec<Shape>,
    slots: Slots,
    tables: Vec<Table>,
    defaults: Box<dyn WordMap>,
    counters: Array<MapData, [u64; 2]>,
    rates: Array<MapData, [u64; 5]>,
}

fn hash_of(source: &str) -> u64 {
    Sha256::digest(source).first_chunk().copied().map_or(0, u64::from_be_bytes)
}

impl Loaded {
    /// Translates and loads a program, which is not live yet.
    pub fn create(
        kernel: &Kernel,
        code: Arc<Code>,
        config: Option<&ForwardingPipelineConfig>,
    ) -> Result<Pipeline, KernelError> {
        let (shapes, config) = (Shape::all(&code)?, config.map(Message::encode_to_vec).unwrap_or_default());
        let source = translate::translate(&code, &shapes)?;
        let mut sizes = Vec::from_iter(
            ["counters", "rates", "tokens"].map(|name| (name.to_owned(), Slots::new(&code).end)),
        );
        sizes.extend([
            ("config".to_owned(), config.len().div_ceil(CONFIG_CHUNK)),
            ("defaults".to_owned(), shapes.len()),
        ]);
        sizes.extend(
            code.registers.iter().enumerate().map(|(index, array)| (format!("r{index}"), array.size)),
        );
        for (index, table) in code.tables.iter().enumerate() {
            // A range of 64 bits may be cut into this many prefixes.
            let rows = table.size.max(table.entries.len());
            sizes.extend([(format!("t{index}"), rows), (format!("p{index}"), rows.saturating_mul(128))]);
        }
        let program = Program::load(&clang::compile(&source)?, &sizes)?;
        program.set_config(&config)?;
        program.set_settings(Settings {
            source_hash: hash_of(&source),
            config_bytes: config.len(),
            ..kernel.settings
        })?;

        let (mut loaded, tables) = (Self::open(kernel, code.clone(), program, shapes)?, code.fresh_tables());
        for (index, table) in tables.iter().enumerate() {
            loaded.write_default(index, &table.default)?;
            table.rows().try_for_each(|row| loaded.write_row(index, &row.key, Some(&row.call)))?;
        }
        Ok(Pipeline { code, tables, datapath: Box::new(loaded) })
    }

    /// Takes over a program with its tables and its state. `None` if another release translated it.
    pub fn adopt(
        kernel: &Kernel,
        code: Arc<Code>,
        program: Program,
    ) -> Result<Option<Pipeline>, KernelError> {
        let shapes = Shape::all(&code)?;
        if program.settings()?.source_hash != hash_of(&translate::translate(&code, &shapes)?) {
            return Ok(None);
        }
        let (mut loaded, mut tables) =
            (Self::open(kernel, code.clone(), program, shapes)?, code.fresh_tables());
        for (table, theirs) in tables.iter_mut().zip(&mut loaded.tables) {
            // The program's own entries are there already.
            theirs.adopt()?.into_iter().for_each(|(key, call)| _ = table.insert(key, call));
        }
        for [key, row] in loaded.defaults.entries()? {
            let table = key[0] as usize;
            table::call_in(&code, table, &row).into_iter().for_each(|call| tables[table].default = call);
        }
        Ok(Some(Pipeline { code, tables, datapath: Box::new(loaded) }))
    }

    fn open(
        kernel: &Kernel,
        code: Arc<Code>,
        program: Program,
        shapes: Vec<Shape>,
    ) -> Result<Self, MapError> {
        let slots = Slots::new(&code);
        let table = |(index, shape): (usize, &Shape)| {
            Table::open(&program, code.clone(), index, shape.clone(), slots.tables[index])
        };
        Ok(Self {
            kernel: kernel.clone(),
            tables: shapes.iter().enumerate().map(table).collect::<Result<_, _>>()?,
            defaults: maps::hash(program.map("defaults")?, 1, 32)?,
            counters: program.map("counters")?.try_into()?,
            rates: program.map("rates")?.try_into()?,
            code,
            program,
            shapes,
            slots,
        })
    }

    fn write_row(&mut self, table: usize, key: &Key, call: Option<&Call>) -> Result<(), MapError> {
        // A new row's slot may have been another's.
        let (code, slot) = (&self.code.tables[table], self.tables[table].next_slot() as u32);
        let is_new = self.tables[table].slot(key).is_none();
        if is_new && code.counted {
            self.counters.set(slot, [0; 2], 0)?;
        }
        if is_new && code.meter.is_some() {
            self.rates.set(slot, [0; 5], 0)?;
        }
        // The server forgets a row that could not be added, so no part of it may stay.
        let rows = &mut self.tables[table];
        rows.set(key, call).inspect_err(|_| _ = is_new.then(|| rows.set(key, None)))
    }

    fn write_default(&mut self, table: usize, call: &Call) -> Result<(), MapError> {
        let key = [table as u64];
        self.defaults.set(&key, &table::row(&self.code, &self.shapes[table], &key, call, 0))
    }

    /// `arrays` has the first slot of each indexed counter, or of each indexed meter.
    fn slot(&self, arrays: &[usize], cell: Cell) -> u32 {
        match cell {
            Cell::Indexed { array, index } => (arrays[array] + index) as u32,
            Cell::Direct { table, row } => {
                self.tables[table].slot(&row.key).map_or(u32::MAX, |slot| slot as u32)
            }
        }
    }
}

fn failed(error: impl Into<KernelError>) -> Status {
    error.into().into()
}

impl Datapath for Loaded {
    fn process(
        &mut self,
        _: &Tables,
        port: u16,
        frame: &[u8],
        clock_offset: Duration,
    ) -> Option<(u16, Vec<u8>)> {
        self.program.run(port, frame, clock_offset.as_micros() as u64)
    }

    fn go_live(&mut self) -> Result<(), Status> {
        self.kernel.ports().commit(self.program.reopen()?).map_err(failed)
    }

    fn set_row(&mut self, table: usize, key: &Key, call: Option<&Call>) -> Result<(), Status> {
        self.write_row(table, key, call).map_err(failed)
    }

    fn set_default(&mut self, table: usize, call: &Call) -> Result<(), Status> {
        self.write_default(table, call).map_err(failed)
    }

    fn counter(&self, cell: Cell) -> Result<CounterData, Status> {
        let [packets, bytes] =
            self.counters.get(&self.slot(&self.slots.counters, cell), 0).map_err(failed)?;
        Ok(CounterData { packet_count: packets as i64, byte_count: bytes as i64 })
    }

    fn set_counter(&mut self, cell: Cell, data: CounterData) -> Result<(), Status> {
        let words = [data.packet_count as u64, data.byte_count as u64];
        self.counters.set(self.slot(&self.slots.counters, cell), words, 0).map_err(failed)
    }

    fn meter(&self, cell: Cell) -> Result<Option<MeterConfig>, Status> {
        let words = self.rates.get(&self.slot(&self.slots.meters, cell), 0).map_err(failed)?;
        let [serial, cir, cburst, pir, pburst] = words.map(|word| word as i64);
        Ok((serial != 0).then_some(MeterConfig { cir, cburst, pir, pburst }))
    }

    fn set_meter(&mut self, cell: Cell, meter: Option<Meter>) -> Result<(), Status> {
        let words = meter.map_or([0; 5], |meter| {
            let MeterConfig { cir, cburst, pir, pburst } = meter.config();
            [rand::random::<i64>() | 1, cir, cburst, pir, pburst].map(|number| number as u64)
        });
        self.rates.set(self.slot(&self.slots.meters, cell), words, 0).map_err(failed)
    }
}
