//! Makes a case that the solver has found into a frame, entries and state, and runs it in the embedded switch's engine.

use std::collections::BTreeMap;
use std::fmt::Write;

use mlsnet::unstable::proto::hexadecimal;
use mlsnet::unstable::switch::engine::{Call, Externs, Machine, MatchKind, Registers, Row, Tables, Word};

use crate::bits::Bits;
use crate::encoding::{Access, Run};
use crate::solver::Model;

/// What a switch does with a packet: the port and the frame that leave, and each cell that is not zero afterwards.
#[derive(Debug, PartialEq, Eq)]
pub struct Outcome(Option<(u16, Vec<u8>)>, BTreeMap<(usize, usize), Vec<Word>>);

impl Outcome {
    pub fn new(output: Option<(u16, &[u8])>, registers: &Registers) -> Self {
        let cells = registers.cells().filter(|(_, words)| words.iter().any(|&word| word != 0));
        let cells = cells.map(|(place, words)| (place, words.to_vec()));
        Self(output.map(|(port, frame)| (port, frame.to_vec())), cells.collect())
    }
}

/// All that a packet meets besides the tables.
#[derive(Clone, Default)]
pub struct Surroundings {
    pub registers: Registers,
    pub timestamp: u64,
    /// The colour that each meter gives, and each table's direct meter. The others give green.
    colours: [BTreeMap<usize, Word>; 2],
    /// What each table that was applied had for the packet.
    pub found: BTreeMap<usize, (Vec<Word>, Option<Call>)>,
}

impl Externs for Surroundings {
    fn looked_up(&mut self, table: usize, exact: &[Word], ranged: &[Word], hit: Option<&Row>) {
        self.found.insert(table, ([exact, ranged].concat(), hit.map(|row| row.call.clone())));
    }

    fn meter(&mut self, meter: usize, _: usize) -> Word {
        self.colours[0].get(&meter).copied().unwrap_or(0)
    }

    fn direct_meter(&mut self, table: usize, _: &Row) -> Word {
        self.colours[1].get(&table).copied().unwrap_or(0)
    }

    fn registers(&mut self) -> &mut Registers {
        &mut self.registers
    }

    fn now(&self) -> u64 {
        self.timestamp
    }
}

fn that_happen<'a>(accesses: &'a [Access], model: &'a Model) -> impl Iterator<Item = &'a Access> {
    accesses.iter().filter(|access| model.holds(access.happens))
}

fn store(accesses: &[Access], model: &Model, registers: &mut Registers) {
    for access in that_happen(accesses, model) {
        registers.write(access.array, model.number(access.index), model.words(access.value).into());
    }
}

impl Run<'_> {
    /// The terms whose values make a case.
    pub fn observed(&self) -> Vec<Bits> {
        let input = self.input;
        let mut terms = vec![input.port, input.start, input.length, input.timestamp];
        terms.extend([self.is_sent(), self.out_port(), self.out_length(), self.parsed]);
        terms.extend(self.leaving.on_the_wire().into_iter().flat_map(<[Bits; 2]>::from));
        for (is_applied, entry) in &self.lookups {
            terms.extend(entry.key.iter().chain([is_applied]));
            for (choice, action) in entry.actions() {
                terms.push(entry.has_choice(choice));
                terms.extend(entry.arguments(action).into_iter().map(|(_, argument)| argument));
            }
        }
        let accesses = [&self.reads, &self.writes, &self.meters, &self.direct_meters].into_iter().flatten();
        terms.extend(accesses.flat_map(|access| [access.happens, access.index, access.value]));
        terms
    }

    /// What the encoding says becomes of this frame, on a switch whose registers were these.
    pub fn predicted(&self, model: &Model, frame: &[u8], mut registers: Registers) -> Outcome {
        let headers = self.leaving.on_the_wire().into_iter().filter(|&(is_there, _)| model.holds(is_there));
        let mut output = Vec::from_iter(headers.flat_map(|(_, bytes)| model.bytes(bytes)));
        output.extend(&frame[model.number(self.parsed)..]);
        output.truncate(model.number(self.out_length()));
        store(&self.writes, model, &mut registers);
        let port = model.number(self.out_port()) as u16;
        Outcome::new(model.holds(self.is_sent()).then_some((port, &output)), &registers)
    }

    /// Asserts that the engine does as the model says, and returns the case in words.
    pub fn replay(&self, model: &Model) -> String {
        let code = &self.switch.code;
        let (port, mut frame) = (model.number(self.input.port) as u16, model.bytes(self.input.start));
        frame.resize(model.number(self.input.length), 0);
        let timestamp = model.number(self.input.timestamp) as u64;
        let shown = hexadecimal(&frame[..model.number(self.parsed)]);
        let mut story =
            format!("on port {port}, at {timestamp} us, {} bytes that begin {shown}\n", frame.len());

        let tables = self.tables(model, &mut story);
        let colours = [&self.meters, &self.direct_meters].map(|meters| {
            that_happen(meters, model).map(|it| (it.array, model.words(it.value)[0])).collect()
        });
        let mut around = Surroundings { timestamp, colours, ..Surroundings::default() };
        store(&self.reads, model, &mut around.registers);
        for (verb, accesses) in [("holds", &self.reads), ("becomes", &self.writes)] {
            for Access { array, index, value, .. } in that_happen(accesses, model) {
                let (name, value) = (&code.registers[*array].name, hexadecimal(&model.bytes(*value)));
                writeln!(story, "  {name}[{}] {verb} {value}", model.number(*index)).unwrap();
            }
        }

        let predicted = self.predicted(model, &frame, around.registers.clone());
        let mut machine = Machine::new(code, Machine::DROP_PORT);
        let output = machine.run(code, &tables, port, &frame, &mut around);
        assert!(
            Outcome::new(output, &around.registers) == predicted,
            "the engine differs from the encoding {story}"
        );
        match output {
            Some((port, frame)) => {
                let shown = hexadecimal(&frame[..frame.len().min(200)]);
                story
                    + &format!("  the embedded switch sends {} bytes to port {port}: {shown}\n", frame.len())
            }
            None => story + "  the embedded switch drops it\n",
        }
    }

    /// Tables with just the entries that the packet hits.
    fn tables(&self, model: &Model, story: &mut String) -> Tables {
        let mut tables = self.switch.code.fresh_tables();
        for (_, entry) in self.lookups.iter().filter(|(is_applied, _)| model.holds(*is_applied)) {
            let hit = entry.actions().into_iter().find(|&(choice, _)| model.holds(entry.has_choice(choice)));
            let (code, Some((choice, action))) = (&self.switch.code.tables[entry.table], hit) else {
                continue;
            };
            let mut key = code.blank_key();
            write!(story, "  {}:", code.name).unwrap();
            for (field, &value) in code.key.iter().zip(&entry.key) {
                match field.kind {
                    MatchKind::Range => key.ranges[field.place.at] = [model.words(value)[0]; 2],
                    _ => key.exact[field.place.words()].copy_from_slice(&model.words(value)),
                }
                key.prefix_len = key.prefix_len.map(|_| field.place.bits);
                write!(story, " {}={}", field.name, hexadecimal(&model.bytes(value))).unwrap();
            }
            let mut arguments = action.blank_arguments();
            write!(story, " => {}", action.name).unwrap();
            for ((name, _), (place, value)) in action.parameters.iter().zip(entry.arguments(action)) {
                arguments[place.words()].copy_from_slice(&model.words(value));
                write!(story, " {name}={}", hexadecimal(&model.bytes(value))).unwrap();
            }
            story.push('\n');
            tables[entry.table]
                .insert(key, Call { choice, action: code.actions[choice], arguments })
                .unwrap();
        }
        tables
    }
}
