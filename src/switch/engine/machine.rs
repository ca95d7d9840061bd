//! One packet's way through the parser, ingress, egress and deparser.

use std::borrow::Borrow;

use super::code::{Checksum, Next, Node, ParserStep, Step};
use super::hash::Algorithm;
use super::layout::{Layout, WireFormat};
use super::tree::Inputs;
use super::{Code, Registers, Row, Table, TableCode, Word};

/// What a program does besides changing the packet. Without a meter, every packet is green.
pub trait Externs {
    /// A table was searched for these exact and range fields.
    fn looked_up(&mut self, _table: usize, _exact: &[Word], _ranged: &[Word], _hit: Option<&Row>) {}

    fn count(&mut self, _counter: usize, _index: usize) {}

    fn meter(&mut self, _meter: usize, _index: usize) -> Word {
        0
    }

    /// Runs the direct meter of the entry that was hit.
    fn direct_meter(&mut self, _table: usize, _hit: &Row) -> Word {
        0
    }

    fn registers(&mut self) -> &mut Registers;

    /// The time at which the packet arrived, in microseconds since the switch started.
    fn now(&self) -> u64;
}

/// The working memory for one packet of one program. As in BMv2, a header that a packet lacks still
/// holds the fields of the last packet that had it.
#[derive(Debug, Clone)]
pub struct Machine {
    drop_port: Word,
    fields: Vec<Word>,
    input: Vec<u8>,
    output: Vec<u8>,
    exact: Vec<Word>,
    ranged: Vec<Word>,
    /// The length to which the packet is truncated.
    limit: usize,
    exited: bool,
}

impl Machine {
    pub const DROP_PORT: u16 = 511;

    pub fn new(code: &Code, drop_port: u16) -> Self {
        // Many machines run only one small packet, and growing their buffers would cost as much as that.
        const SMALL_FRAME: usize = 256;
        const KEY_WORDS: usize = 8;
        Self {
            drop_port: drop_port.into(),
            fields: vec![0; code.layout.words],
            input: Vec::with_capacity(SMALL_FRAME),
            output: Vec::with_capacity(SMALL_FRAME),
            exact: Vec::with_capacity(KEY_WORDS),
            ranged: Vec::with_capacity(KEY_WORDS),
            limit: usize::MAX,
            exited: false,
        }
    }

    /// The port that the frame leaves by, and the frame as it leaves, unless it is dropped.
    pub fn run(
        &mut self,
        code: &Code,
        tables: &[impl Borrow<Table>],
        port: u16,
        frame: &[u8],
        externs: &mut impl Externs,
    ) -> Option<(u16, &[u8])> {
        let standard = &code.standard;
        self.limit = usize::MAX;
        self.fields[..code.layout.cleared].fill(0);
        self.fields[Layout::ALWAYS] = 1;
        self.fields[standard.ingress_port] = Word::from(port & 0x1FF);
        self.fields[standard.packet_length] = frame.len() as Word;
        self.fields[standard.timestamp] = (externs.now() & ((1 << 48) - 1)).into();

        let mut parsed = 0;
        self.fields[standard.parser_error] = self.parse(code, frame, &mut parsed, externs).err().unwrap_or(0);
        for checksum in code.checksums.iter().filter(|checksum| checksum.verify) {
            if self.sum(checksum).is_some_and(|sum| sum != self.fields[checksum.target]) {
                self.fields[standard.checksum_error] = 1;
            }
        }

        self.control(code, tables, code.ingress, externs);
        let port = std::mem::take(&mut self.fields[standard.egress_spec]);
        if port == self.drop_port {
            return None;
        }
        let payload = &frame[parsed..];
        if code.egress.is_some() {
            let valid = code.layout.headers.iter().filter(|header| header.valid != Layout::ALWAYS);
            let headers: Word =
                valid.map(|header| self.fields[header.valid] * header.wire.bytes() as Word).sum();
            self.fields[standard.packet_length] = headers + payload.len() as Word;
            self.fields[standard.egress_port] = port;
            self.control(code, tables, code.egress, externs);
            if self.fields[standard.egress_spec] == self.drop_port {
                return None;
            }
        }
        self.deparse(code, payload);
        Some((port as u16, &self.output))
    }

    /// Runs the parser. An error stops parsing, but does not drop the packet.
    fn parse(
        &mut self,
        code: &Code,
        frame: &[u8],
        parsed: &mut usize,
        externs: &mut impl Externs,
    ) -> Result<(), Word> {
        self.input.clear();
        self.input.extend_from_slice(frame);
        self.input.extend_from_slice(&[0; WireFormat::SLACK]);
        let mut next = Some(code.start);
        while let Some(state) = next.map(|state| &code.states[state]) {
            for step in &state.steps {
                match step {
                    ParserStep::Extract(header) => {
                        let header = &code.layout.headers[*header];
                        if *parsed + header.wire.bytes() > frame.len() {
                            return Err(code.too_short);
                        }
                        self.fields[header.words.clone()].fill(0);
                        header.wire.read(&self.input[*parsed..], &mut self.fields);
                        self.fields[header.valid] = 1;
                        *parsed += header.wire.bytes();
                    }
                    ParserStep::LookAhead(into) => {
                        let bytes = frame.get(*parsed..*parsed + into.bits / 8).ok_or(code.too_short)?;
                        self.fields[into.at] =
                            bytes.iter().fold(0, |word, &byte| word << 8 | Word::from(byte));
                    }
                    ParserStep::Verify { condition, error } => {
                        if !condition.holds(&self.inputs(&[])) {
                            return Err(error.word(&self.inputs(&[])));
                        }
                    }
                    ParserStep::Other(step) => self.execute(code, std::slice::from_ref(step), &[], externs),
                }
            }
            let key = state.key.iter().fold(0, |key: Word, field| {
                key.unbounded_shl(field.bits.next_multiple_of(8) as u32) | self.fields[field.at]
            });
            next = state.cases.iter().find(|case| key & case.mask == case.value).and_then(|case| case.next);
        }
        Ok(())
    }

    fn control(
        &mut self,
        code: &Code,
        tables: &[impl Borrow<Table>],
        mut next: Next,
        externs: &mut impl Externs,
    ) {
        self.exited = false;
        while let Some(node) = next.filter(|_| !self.exited) {
            let (call, after) = match &code.nodes[node] {
                Node::Branch { condition, yes, no } => {
                    next = if condition.holds(&self.inputs(&[])) { *yes } else { *no };
                    continue;
                }
                Node::Run { call, next } => (call, *next),
                Node::Apply { table: index, after_hit, after_miss } => {
                    let table: &Table = tables[*index].borrow();
                    self.build_key(&code.tables[*index]);
                    let hit = table.lookup(&self.exact, &self.ranged);
                    externs.looked_up(*index, &self.exact, &self.ranged, hit);
                    if let (Some(meter), Some(row)) = (&code.tables[*index].meter, hit) {
                        self.fields[meter.colour.at] =
                            externs.direct_meter(*index, row) & meter.colour.top_mask();
                    }
                    match hit {
                        Some(row) => (&row.call, after_hit[row.call.choice]),
                        None => (&table.default, after_miss[table.default.choice]),
                    }
                }
            };
            self.execute(code, &code.actions[call.action].steps, &call.arguments, externs);
            next = after;
        }
    }

    /// In a key, and only there, the fields of an invalid header are zero.
    fn build_key(&mut self, table: &TableCode) {
        self.exact.clear();
        self.ranged.clear();
        for field in &table.key {
            let mask = if self.fields[field.valid] == 0 { 0 } else { field.mask };
            let key = if field.is_range() { &mut self.ranged } else { &mut self.exact };
            field.source.words().for_each(|word| key.push(self.fields[word] & mask));
        }
    }

    #[inline]
    fn execute(&mut self, code: &Code, steps: &[Step], arguments: &[Word], externs: &mut impl Externs) {
        let (headers, mut at) = (&code.layout.headers, 0);
        let size = |word: Word| usize::try_from(word).unwrap_or(usize::MAX);
        while let Some(step) = steps.get(at) {
            at += 1;
            match step {
                Step::Assign(target, value) => value.assign(*target, &mut self.fields, arguments),
                Step::Jump(target) => at = *target,
                Step::JumpUnless(condition, target) => {
                    if !condition.holds(&self.inputs(arguments)) {
                        at = *target;
                    }
                }
                Step::AddHeader(header) => {
                    if std::mem::replace(&mut self.fields[headers[*header].valid], 1) == 0 {
                        self.fields[headers[*header].words.clone()].fill(0);
                    }
                }
                Step::RemoveHeader(header) => self.fields[headers[*header].valid] = 0,
                Step::CopyHeader { to, from } => {
                    let (to, from) = (&headers[*to], &headers[*from]);
                    self.fields[to.valid] = self.fields[from.valid];
                    if self.fields[to.valid] == 1 {
                        self.fields.copy_within(from.words.clone(), to.words.start);
                    }
                }
                Step::Truncate(length) => {
                    self.limit = self.limit.min(size(length.word(&self.inputs(arguments))))
                }
                Step::Count { counter, index } => {
                    externs.count(*counter, size(index.word(&self.inputs(arguments))))
                }
                Step::Meter { meter, index, colour } => {
                    let index = size(index.word(&self.inputs(arguments)));
                    self.fields[colour.at] = externs.meter(*meter, index) & colour.top_mask();
                }
                // As in BMv2, an index past the end of a register does nothing.
                Step::ReadRegister { register, index, into } => {
                    let index = size(index.word(&self.inputs(arguments)));
                    if index < code.registers[*register].size {
                        let mut cell = externs.registers().read(*register, index).iter().copied();
                        self.fields[into.words()].fill_with(|| cell.next().unwrap_or(0));
                        self.fields[into.words().end - 1] &= into.top_mask();
                    }
                }
                Step::WriteRegister { register, index, value } => {
                    let (inputs, array) = (&self.inputs(arguments), &code.registers[*register]);
                    let index = size(index.word(inputs));
                    if index < array.size {
                        externs.registers().write(*register, index, value.cell(inputs, array.bits));
                    }
                }
                Step::Hash { algorithm, input, base, modulus, into } => {
                    let hash = self.hash(*algorithm, input);
                    let inputs = &self.inputs(arguments);
                    let value =
                        base.word(inputs).wrapping_add(hash.checked_rem(modulus.word(inputs)).unwrap_or(0));
                    self.fields[into.at] = value & into.top_mask();
                }
                Step::MarkToDrop => self.fields[code.standard.egress_spec] = self.drop_port,
                Step::Exit => self.exited = true,
            }
        }
    }

    fn deparse(&mut self, code: &Code, payload: &[u8]) {
        for checksum in code.checksums.iter().filter(|checksum| checksum.update) {
            if let Some(sum) = self.sum(checksum) {
                self.fields[checksum.target] = sum;
            }
        }
        self.output.clear();
        for header in code.emitted.iter().map(|&header| &code.layout.headers[header]) {
            if self.fields[header.valid] == 1 {
                header.wire.append(&self.fields, &mut self.output);
            }
        }
        self.output.extend_from_slice(payload);
        self.output.truncate(self.limit);
    }

    /// The Internet checksum, if it applies to this packet.
    fn sum(&mut self, checksum: &Checksum) -> Option<Word> {
        let wanted = checksum.condition.as_ref().is_none_or(|condition| condition.holds(&self.inputs(&[])));
        if !wanted || self.fields[checksum.valid] == 0 {
            return None;
        }
        Some(self.hash(Algorithm::Csum16, &checksum.input))
    }

    fn hash(&mut self, algorithm: Algorithm, input: &WireFormat) -> Word {
        self.output.clear();
        input.append(&self.fields, &mut self.output);
        algorithm.of(&self.output)
    }

    fn inputs<'a>(&'a self, arguments: &'a [Word]) -> Inputs<'a> {
        Inputs { fields: &self.fields, arguments }
    }
}
