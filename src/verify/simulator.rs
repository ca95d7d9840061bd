//! Carries packets through a [`Network`], and records what each switch does with them.

use rustc_hash::FxHashMap;

use super::journey::{Crossing, End, Journey, Lookup};
use super::network::Network;
use crate::packet::Probe;
use crate::pipeline::Reason;
use crate::pipeline::wire::LabelHeader;
use crate::policy::{Port, SwitchId, SwitchPort};
use crate::switch::engine::{Externs, Machine, Registers, Row, Word};

/// The switches on a path across a fat tree.
const USUAL_HOPS: usize = 5;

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

impl Network<'_> {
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
                (Some(far), End::Left(_, sent)) => {
                    at = far;
                    frame = sent;
                }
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

    fn pass(&mut self, at: SwitchPort, frame: &[u8]) -> (Crossing, End) {
        let Network { code, tables, width, drops, .. } = self.network;
        let registers = self.registers.entry(at.switch).or_default();
        let mut notes =
            Recorder { registers, drops: *drops, reason: None, lookups: self.watching.then(Vec::new) };
        let output = self.machine.run(code, &tables[at.switch], at.port.0, frame, &mut notes);
        // A packet that is dropped and also punted to the controller counts as dropped.
        let output = output.filter(|&(port, _)| Port(port) != Port::CPU || notes.reason.is_none());
        let hop = Crossing {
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
        self.network.count_packets(self.packets);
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
