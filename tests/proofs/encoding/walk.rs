//! Takes a packet through the parser and ingress, as the engine's `Machine` does, but on terms.
//!
//! P4 leaves unspecified a variable before it is set, and a field of a header that is invalid or has just been made valid.

use mlsnet::unstable::switch::engine::{
    ActionCode, Algorithm, Call, Checksum, Expression, FieldRef, Layout, Machine, Next, Node, ParserStep,
    State, Step, WireFormat,
};

use super::expression::Scope;
use super::paths::Path;
use super::{Access, Guide, Headers, Input, Run, Stage, Switch};
use crate::bits::{Bits, concat};

type Arguments = [(FieldRef, Bits)];

fn low(path: &Path, arguments: &Arguments, expression: &Expression, width: usize) -> Bits {
    Scope { fields: &path.fields, arguments }.low(&expression.term(), width)
}

fn holds(path: &Path, arguments: &Arguments, expression: &Expression) -> Bits {
    Scope { fields: &path.fields, arguments }.holds(&expression.term())
}

fn joined(fields: &WireFormat, path: &Path) -> Bits {
    concat(fields.fields.iter().map(|field| path.fields[field.at]))
}

impl<'a> Run<'a> {
    pub fn new(switch: &'a Switch, input: Input) -> Self {
        Self::with_memory(switch, input, |register, index| switch.cell(register, index))
    }

    /// `memory` says what a cell of a register holds before the packet.
    pub fn with_memory(switch: &'a Switch, input: Input, memory: impl Fn(usize, Bits) -> Bits + 'a) -> Self {
        Self::guided(switch, input, memory, Guide::default())
    }

    pub fn guided(
        switch: &'a Switch,
        input: Input,
        memory: impl Fn(usize, Bits) -> Bits + 'a,
        guide: Guide,
    ) -> Self {
        let code = &switch.code;
        let path = start(switch, input);
        let headers = |path: &Path| Headers { switch, fields: path.fields.clone() };
        let mut run = Self {
            switch,
            input,
            arrived: headers(&path),
            leaving: headers(&path),
            parsed: path.parsed,
            limit: path.limit,
            lookups: Vec::new(),
            reads: Vec::new(),
            writes: Vec::new(),
            meters: Vec::new(),
            direct_meters: Vec::new(),
            counts: Vec::new(),
            assignments: Vec::new(),
            write_conditions: Vec::new(),
            guide,
            memory: Box::new(memory),
        };
        let cases =
            code.states.iter().map(|state| state.cases.iter().map(|case| case.next).chain([None]).collect());
        let mut path =
            path.through(Some(code.start), cases, |state, path| run.state(&code.states[state], path));
        // Every packet comes to the end of the parser.
        path.conditions.clear();
        code.checksums.iter().for_each(|checksum| run.verify(checksum, &mut path));
        run.arrived = headers(&path);
        run.guide.stage = Stage::Checks;

        let successors = code.nodes.iter().map(Node::successors);
        let path = path.through(code.ingress, successors, |node, path| run.node(&code.nodes[node], path));
        Self { leaving: headers(&path), parsed: path.parsed, limit: path.limit, ..run }
    }

    fn state(&mut self, state: &State, mut path: Path) -> Vec<(Next, Path)> {
        let (code, input, mut ways) = (&self.switch.code, self.input, Vec::new());
        let error_width = path.fields[code.standard.parser_error].width();
        let mut fail = |run: &mut Self, path: &mut Path, condition, error| {
            let mut failed = run.branch(condition, path);
            failed.fields[code.standard.parser_error] = error;
            ways.push((None, failed));
        };
        let too_short = Bits::number(code.too_short, error_width);
        let lacks =
            |path: &Path, bytes: usize| input.length.is_below(path.parsed.resized(32) + bytes as u128);
        for step in &state.steps {
            match step {
                ParserStep::Extract(header) => {
                    let header = &code.layout.headers[*header];
                    let (bytes, is_short) = (header.wire.bytes(), lacks(&path, header.wire.bytes()));
                    fail(self, &mut path, is_short, too_short);
                    let (next, mut rest) = (next_bytes(input, &path, bytes), 8 * bytes);
                    for (name, field) in &header.fields {
                        rest -= field.bits;
                        let name = format!("{}.{name}", header.name);
                        path.fields[field.at] =
                            self.guide.field(&name, path.is_taken(), next.slice(rest, field.bits));
                    }
                    path.fields[header.valid] = true.into();
                    path.parsed = path.parsed + bytes as u128;
                    path.offsets = path.offsets.iter().map(|offset| offset + bytes).collect();
                }
                ParserStep::LookAhead(into) => {
                    let is_short = lacks(&path, into.bits / 8);
                    fail(self, &mut path, is_short, too_short);
                    path.fields[into.at] = next_bytes(input, &path, into.bits / 8);
                }
                ParserStep::Verify { condition, error } => {
                    let (is_wrong, error) =
                        (!holds(&path, &[], condition), low(&path, &[], error, error_width));
                    fail(self, &mut path, is_wrong, error);
                }
                ParserStep::Other(step) => self.step(step, &[], &mut path),
            }
        }
        let key = Vec::from_iter(
            state.key.iter().map(|it| path.fields[it.at].resized(it.bits.next_multiple_of(8))),
        );
        for case in &state.cases {
            if case.mask == 0 {
                return ways.into_iter().chain([(case.next, path)]).collect();
            }
            ways.push((
                case.next,
                self.branch((concat(key.clone()).resized(128) & case.mask).is(case.value), &mut path),
            ));
        }
        ways.into_iter().chain([(None, path)]).collect()
    }

    fn verify(&self, checksum: &Checksum, path: &mut Path) {
        let wanted = checksum.condition.as_ref().map_or(true.into(), |condition| holds(path, &[], condition));
        let is_wrong = !self
            .switch
            .hash(Algorithm::Csum16, joined(&checksum.input, path))
            .is(path.fields[checksum.target]);
        let error = self.switch.code.standard.checksum_error;
        path.fields[error] = path.fields[error] | wanted & path.fields[checksum.valid] & is_wrong;
    }

    fn node(&mut self, node: &Node, mut path: Path) -> Vec<(Next, Path)> {
        let switch = self.switch;
        match node {
            Node::Branch { condition, yes, no } => {
                vec![(*yes, self.branch(holds(&path, &[], condition), &mut path)), (*no, path)]
            }
            Node::Run { call, next } => vec![(*next, self.call(call, path))],
            Node::Apply { table, after_hit, after_miss } => {
                let code = &switch.code.tables[*table];
                if code.name.ends_with(".partition") {
                    self.guide.stage = Stage::Rest;
                }
                let key = Vec::from_iter(code.key.iter().map(|field| {
                    let value = path.fields[field.source.at] & field.mask;
                    self.unless_valid(path.fields[field.valid], value, Bits::number(0, value.width()))
                }));
                let (entry, mut ways) = (switch.look_up(*table, &key), Vec::new());
                self.lookups.push((path.is_taken(), entry.clone()));
                for (choice, action) in entry.actions() {
                    let mut hit = path.split(entry.has_choice(choice));
                    if let Some(meter) = &code.meter {
                        let index = concat(key.clone());
                        let value = index.apply(&format!("{}.meter", code.name), meter.colour.bits);
                        self.direct_meters.push(Access {
                            happens: hit.is_taken(),
                            array: *table,
                            index,
                            value,
                        });
                        hit.fields[meter.colour.at] = value;
                    }
                    ways.push((after_hit[choice], self.action(action, &entry.arguments(action), hit)));
                }
                ways.push((after_miss[code.default.choice], self.call(&code.default, path)));
                ways
            }
        }
    }

    fn call(&mut self, call: &Call, path: Path) -> Path {
        let action = &self.switch.code.actions[call.action];
        let argument =
            |&(_, at): &(String, FieldRef)| (at, Bits::from_words(&call.arguments[at.words()], at.bits));
        self.action(action, &Vec::from_iter(action.parameters.iter().map(argument)), path)
    }

    fn action(&mut self, action: &ActionCode, arguments: &Arguments, path: Path) -> Path {
        let to = |step: usize| (step < action.steps.len()).then_some(step);
        let successors = action.steps.iter().enumerate().map(|(at, step)| match step {
            Step::Jump(target) | Step::JumpUnless(_, target) => vec![to(at + 1), to(*target)],
            _ => vec![to(at + 1)],
        });
        path.through(to(0), successors, |at, mut path| match &action.steps[at] {
            Step::Jump(target) => vec![(to(*target), path)],
            Step::JumpUnless(condition, target) => {
                vec![
                    (to(at + 1), self.branch(holds(&path, arguments, condition), &mut path)),
                    (to(*target), path),
                ]
            }
            step => {
                self.step(step, arguments, &mut path);
                vec![(to(at + 1), path)]
            }
        })
    }

    /// Splits off the way on which a condition holds.
    fn branch(&mut self, condition: Bits, path: &mut Path) -> Path {
        path.split(self.guide.joint(path.is_taken(), condition))
    }

    fn assign(&mut self, target: FieldRef, value: Bits, path: &mut Path) {
        let header = self.switch.code.layout.headers.iter().find(|it| it.words.contains(&target.at)).unwrap();
        let (name, _) = header.fields.iter().find(|(_, place)| *place == target).unwrap();
        let (valid, value) =
            (header.valid, self.guide.field(name, path.is_taken(), value.resized(target.bits)));
        self.assignments.push((path.is_taken(), target.at, value));
        path.fields[target.at] = self.unless_valid(path.fields[valid], value, value);
    }

    fn unless_valid(&self, is_valid: Bits, value: Bits, on_bmv2: Bits) -> Bits {
        if is_valid == true.into() { value } else { is_valid.choose(value, self.switch.unspecified(on_bmv2)) }
    }

    fn step(&mut self, step: &Step, arguments: &Arguments, path: &mut Path) {
        let code = &self.switch.code;
        let headers = &code.layout.headers;
        let happens = path.is_taken();
        let value = |expression, width| low(path, arguments, expression, width);
        match step {
            Step::Assign(target, source) => self.assign(*target, value(source, target.bits), path),
            Step::AddHeader(header) => {
                let was_valid = std::mem::replace(&mut path.fields[headers[*header].valid], true.into());
                for field in &headers[*header].wire.fields {
                    path.fields[field.at] =
                        self.unless_valid(was_valid, path.fields[field.at], Bits::number(0, field.bits));
                }
            }
            Step::RemoveHeader(header) => {
                path.fields[headers[*header].valid] = false.into();
                for field in &headers[*header].wire.fields {
                    path.fields[field.at] = self.switch.unspecified(path.fields[field.at]);
                }
            }
            Step::CopyHeader { to, from } => {
                let is_valid = path.fields[headers[*from].valid];
                path.fields[headers[*to].valid] = is_valid;
                for (to, from) in headers[*to].wire.fields.iter().zip(&headers[*from].wire.fields) {
                    path.fields[to.at] =
                        self.unless_valid(is_valid, path.fields[from.at], path.fields[to.at]);
                }
            }
            Step::Truncate(length) => {
                let length = value(length, 32);
                path.limit = length.is_below(path.limit).choose(length, path.limit);
            }
            Step::Count { counter, index } => {
                self.counts.push(Access { happens, array: *counter, index: value(index, 32), value: happens })
            }
            Step::Meter { meter, index, colour } => {
                let index = value(index, 32);
                let value = index.apply(&code.meters[*meter].name, colour.bits);
                self.meters.push(Access { happens, array: *meter, index, value });
                self.assign(*colour, value, path);
            }
            // A theorem shows that no index lies beyond its register.
            Step::ReadRegister { register, index, into } => {
                let index = value(index, 32);
                self.reads.push(Access {
                    happens,
                    array: *register,
                    index,
                    value: (self.memory)(*register, index),
                });
                self.assign(*into, self.current(*register, index, &path.conditions), path);
            }
            Step::WriteRegister { register, index, value: source } => {
                let (index, value) = (value(index, 32), value(source, code.registers[*register].bits));
                self.write_conditions.push(path.conditions.clone());
                self.writes.push(Access { happens, array: *register, index, value });
            }
            Step::Hash { algorithm, input, base, modulus, into } => {
                let hash = self
                    .switch
                    .hash(*algorithm, joined(input, path))
                    .resized(64)
                    .operate("bvurem", value(modulus, 64));
                self.assign(*into, value(base, 64) + hash, path);
            }
            Step::MarkToDrop => {
                path.fields[code.standard.egress_spec] = Bits::number(Machine::DROP_PORT.into(), 9)
            }
            Step::Exit | Step::Jump(_) | Step::JumpUnless(..) => {
                panic!("the programs do not have {step:?} here")
            }
        }
    }
}

fn start(switch: &Switch, input: Input) -> Path {
    let (layout, standard) = (&switch.code.layout, &switch.code.standard);
    let mut fields = vec![false.into(); layout.words];
    for field in layout.headers.iter().flat_map(|header| &header.wire.fields) {
        fields[field.at] = switch.unspecified(Bits::number(0, field.bits));
    }
    fields[Layout::ALWAYS] = true.into();
    fields[standard.ingress_port] = input.port;
    fields[standard.packet_length] = input.length;
    fields[standard.timestamp] = input.timestamp;
    for error in [standard.parser_error, standard.checksum_error] {
        fields[error] = Bits::number(0, fields[error].width());
    }
    let (parsed, limit) = (Bits::number(0, 32), !Bits::number(0, 32));
    Path { conditions: Vec::new(), fields, parsed, offsets: [0].into(), limit }
}

fn next_bytes(input: Input, path: &Path, bytes: usize) -> Bits {
    let at = |offset: usize| input.start.slice(8 * (Input::PARSED_BYTES - offset - bytes), 8 * bytes);
    let mut offsets = path.offsets.iter();
    let first = at(*offsets.next().unwrap());
    offsets.fold(first, |earlier, &offset| path.parsed.is(offset as u128).choose(at(offset), earlier))
}
