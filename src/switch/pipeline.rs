//! A program with all its state: entries, counters, meters and registers.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::engine::{Code, CounterCell, Externs, Key, Machine, Registers, Row, Tables, Word};
use super::meter::Meter;

pub struct Pipeline {
    pub code: Arc<Code>,
    pub tables: Tables,
    pub counters: Vec<Vec<CounterCell>>,
    pub meters: Vec<Vec<Option<Box<Meter>>>>,
    /// The direct meters that are set, by table and key.
    pub direct_meters: FxHashMap<(usize, Key), Meter>,
    registers: Registers,
    machine: Machine,
}

impl Pipeline {
    pub fn new(code: Arc<Code>, drop_port: u16) -> Self {
        Self {
            tables: code.fresh_tables(),
            counters: code
                .counters
                .iter()
                .map(|array| (0..array.size).map(|_| CounterCell::default()).collect())
                .collect(),
            meters: code.meters.iter().map(|array| vec![None; array.size]).collect(),
            machine: Machine::new(&code, drop_port),
            direct_meters: FxHashMap::default(),
            registers: Registers::default(),
            code,
        }
    }

    /// `now` is in microseconds since the switch started.
    pub fn process(&mut self, port: u16, frame: &[u8], now: u64) -> Option<(u16, Vec<u8>)> {
        let Self { code, tables, counters, meters, direct_meters, registers, machine } = self;
        let mut state =
            ExternState { code, counters, meters, direct_meters, registers, now, length: frame.len() };
        machine.run(code, tables, port, frame, &mut state).map(|(port, frame)| (port, frame.to_vec()))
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
