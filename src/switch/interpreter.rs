//! The embedded switch's datapath: the engine, with its counters, meters and registers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use tonic::Status;

use super::datapath::{Cell, Datapath};
use super::engine::{Call, Code, CounterCell, Externs, Key, Machine, Registers, Row, Tables, Word};
use super::meter::Meter;
use crate::proto::p4::{CounterData, MeterConfig};

pub struct Interpreter {
    code: Arc<Code>,
    counters: Vec<Vec<CounterCell>>,
    meters: Vec<Vec<Option<Box<Meter>>>>,
    /// The direct meters that are set, by table and key.
    direct_meters: FxHashMap<(usize, Key), Meter>,
    registers: Registers,
    machine: Machine,
    started: Instant,
}

impl Interpreter {
    pub fn new(code: Arc<Code>, drop_port: u16) -> Self {
        Self {
            counters: code
                .counters
                .iter()
                .map(|array| (0..array.size).map(|_| CounterCell::default()).collect())
                .collect(),
            meters: code.meters.iter().map(|array| vec![None; array.size]).collect(),
            machine: Machine::new(&code, drop_port),
            direct_meters: FxHashMap::default(),
            registers: Registers::default(),
            started: Instant::now(),
            code,
        }
    }

    fn counter_cell<'a>(&'a self, cell: Cell<'a>) -> &'a CounterCell {
        match cell {
            Cell::Indexed { array, index } => &self.counters[array][index],
            Cell::Direct { row, .. } => &row.counter_cell,
        }
    }
}

impl Datapath for Interpreter {
    fn process(
        &mut self,
        tables: &Tables,
        port: u16,
        frame: &[u8],
        clock_offset: Duration,
    ) -> Option<(u16, Vec<u8>)> {
        let Self { code, counters, meters, direct_meters, registers, machine, started } = self;
        let now = (started.elapsed() + clock_offset).as_micros() as u64;
        let mut state =
            ExternState { code, counters, meters, direct_meters, registers, now, length: frame.len() };
        machine.run(code, tables, port, frame, &mut state).map(|(port, frame)| (port, frame.to_vec()))
    }

    fn set_row(&mut self, table: usize, key: &Key, call: Option<&Call>) -> Result<(), Status> {
        if call.is_none() {
            self.direct_meters.remove(&(table, key.clone()));
        }
        Ok(())
    }

    fn counter(&self, cell: Cell) -> Result<CounterData, Status> {
        let (packets, bytes) = self.counter_cell(cell).get();
        Ok(CounterData { packet_count: packets as i64, byte_count: bytes as i64 })
    }

    fn set_counter(&mut self, cell: Cell, data: CounterData) -> Result<(), Status> {
        self.counter_cell(cell).set(data.packet_count as u64, data.byte_count as u64);
        Ok(())
    }

    fn meter(&self, cell: Cell) -> Result<Option<MeterConfig>, Status> {
        Ok(match cell {
            Cell::Indexed { array, index } => self.meters[array][index].as_deref().map(Meter::config),
            Cell::Direct { table, row } => {
                self.direct_meters.get(&(table, row.key.clone())).map(Meter::config)
            }
        })
    }

    fn set_meter(&mut self, cell: Cell, meter: Option<Meter>) -> Result<(), Status> {
        match (cell, meter) {
            (Cell::Indexed { array, index }, meter) => self.meters[array][index] = meter.map(Box::new),
            (Cell::Direct { table, row }, Some(meter)) => {
                _ = self.direct_meters.insert((table, row.key.clone()), meter)
            }
            (Cell::Direct { table, row }, None) => _ = self.direct_meters.remove(&(table, row.key.clone())),
        }
        Ok(())
    }
}

/// Counts and meters one packet, at its length on arrival. An index out of range does nothing.
struct ExternState<'a> {
    code: &'a Code,
    counters: &'a [Vec<CounterCell>],
    meters: &'a mut [Vec<Option<Box<Meter>>>],
    direct_meters: &'a mut FxHashMap<(usize, Key), Meter>,
    registers: &'a mut Registers,
    now: u64,
    length: usize,
}

impl Externs for ExternState<'_> {
    fn looked_up(&mut self, table: usize, _: &[Word], _: &[Word], hit: Option<&Row>) {
        if let Some(row) = hit.filter(|_| self.code.tables[table].counted) {
            row.counter_cell.count(self.length);
        }
    }

    fn count(&mut self, counter: usize, index: usize) {
        if let Some(counter_cell) = self.counters[counter].get(index) {
            counter_cell.count(self.length);
        }
    }

    fn meter(&mut self, meter: usize, index: usize) -> Word {
        let cost = if self.code.meters[meter].in_bytes { self.length as u64 } else { 1 };
        match self.meters[meter].get_mut(index) {
            Some(Some(meter)) => meter.colour(cost, self.now),
            _ => 0,
        }
    }

    fn direct_meter(&mut self, table: usize, hit: &Row) -> Word {
        let in_bytes = self.code.tables[table].meter.as_ref().is_some_and(|meter| meter.in_bytes);
        let cost = if in_bytes { self.length as u64 } else { 1 };
        self.direct_meters.get_mut(&(table, hit.key.clone())).map_or(0, |meter| meter.colour(cost, self.now))
    }

    fn registers(&mut self) -> &mut Registers {
        self.registers
    }

    fn now(&self) -> u64 {
        self.now
    }
}
