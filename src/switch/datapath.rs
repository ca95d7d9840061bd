//! What forwards a pipeline's packets, and keeps its counters and meters: the engine, or the kernel.

use std::time::Duration;

use tonic::Status;

use super::engine::{Call, Key, Row, Tables};
use super::meter::Meter;
use crate::proto::p4::{CounterData, MeterConfig};

/// One counter or meter.
#[derive(Clone, Copy)]
pub enum Cell<'a> {
    Indexed { array: usize, index: usize },
    Direct { table: usize, row: &'a Row },
}

pub trait Datapath: Send {
    /// The port that a frame leaves by, and the frame as it leaves. Tests move the clock by `clock_offset`.
    fn process(
        &mut self,
        tables: &Tables,
        port: u16,
        frame: &[u8],
        clock_offset: Duration,
    ) -> Option<(u16, Vec<u8>)>;

    /// Takes over from the program before it.
    fn go_live(&mut self) -> Result<(), Status> {
        Ok(())
    }

    /// A row is being added, changed or, without a call, removed.
    fn set_row(&mut self, table: usize, key: &Key, call: Option<&Call>) -> Result<(), Status>;

    fn set_default(&mut self, _table: usize, _call: &Call) -> Result<(), Status> {
        Ok(())
    }

    fn counter(&self, cell: Cell) -> Result<CounterData, Status>;
    fn set_counter(&mut self, cell: Cell, data: CounterData) -> Result<(), Status>;
    fn meter(&self, cell: Cell) -> Result<Option<MeterConfig>, Status>;
    fn set_meter(&mut self, cell: Cell, meter: Option<Meter>) -> Result<(), Status>;
}
