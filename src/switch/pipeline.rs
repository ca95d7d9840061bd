//! A program with all its state: entries, counters and meters.

use std::time::Instant;

use super::engine::{Code, CounterCell, Externs, Machine, Row, Tables, Word};
use super::meter::Meter;

pub struct Pipeline {
    pub code: Code,
    pub tables: Tables,
    pub counters: Vec<Vec<CounterCell>>,
    pub meters: Vec<Vec<Option<Meter>>>,
    machine: Machine,
    born: Instant,
}

impl Pipeline {
    pub fn new(code: Code, drop_port: u16) -> Self {
        Self {
            tables: code.fresh_tables(),
            counters: code
                .counters
                .iter()
                .map(|array| (0..array.size).map(|_| CounterCell::default()).collect())
                .collect(),
            meters: code.meters.iter().map(|array| vec![None; array.size]).collect(),
            machine: Machine::new(&code, drop_port),
            born: Instant::now(),
            code,
        }
    }

    pub fn process(&mut self, port: u16, frame: &[u8]) -> Option<(u16, Vec<u8>)> {
        let Self { code, tables, counters, meters, machine, born } = self;
        let mut state = ExternState { code, counters, meters, born: *born, length: frame.len() };
        machine.run(code, tables, port, frame, &mut state).map(|(port, frame)| (port, frame.to_vec()))
    }
}

/// Counts and meters one packet, at its length on arrival. An index out of range does nothing.
struct ExternState<'a> {
    code: &'a Code,
    counters: &'a [Vec<CounterCell>],
    meters: &'a mut [Vec<Option<Meter>>],
    born: Instant,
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
            Some(Some(meter)) => meter.colour(cost, self.born.elapsed().as_micros() as u64),
            _ => 0,
        }
    }
}
