//! The steps of actions.

use super::limb::{Limb, ZERO, code, packed};
use super::writer::{Label, Writer, word};
use crate::switch::engine::{Algorithm, Call, Expression, FieldRef, Step, WireFormat};
use crate::switch::kernel::shape::{self, Slots};

impl Writer<'_> {
    pub fn call(&mut self, call: &Call, end: Label) {
        let words = shape::arguments(self.code, call).into_iter().map(Limb::Known);
        self.action(call.action, words, end);
    }

    /// `limbs` has those of all the arguments, in turn. An `exit` leads to `end`.
    pub fn action(&mut self, action: usize, mut limbs: impl Iterator<Item = Limb>, end: Label) {
        let action = &self.code.actions[action];
        let argument =
            |(_, at): &(String, FieldRef)| (at.at, limbs.by_ref().take(at.bits.div_ceil(64)).collect());
        self.arguments = action.parameters.iter().map(argument).collect();
        let labels = Vec::from_iter((0..=action.steps.len()).map(|_| self.new_label()));
        let label = |step: usize| labels[step.min(action.steps.len())];
        for (at, step) in action.steps.iter().enumerate() {
            self.place(label(at));
            match step {
                Step::Jump(target) => self.jump(label(*target)),
                Step::JumpUnless(condition, target) => {
                    let holds = self.condition(condition);
                    self.jump_if(format_args!("!{holds}"), label(*target));
                }
                _ => self.step(step),
            }
        }
        self.place(label(action.steps.len()));
        if action.steps.iter().any(|step| matches!(step, Step::Exit)) {
            self.jump_if("s->has_exited", end);
        }
    }

    pub fn step(&mut self, step: &Step) {
        let code = self.code;
        let headers = &code.layout.headers;
        match step {
            Step::Assign(target, value) => {
                let value = self.value(value, target.bits);
                self.assign(*target, value);
            }
            Step::AddHeader(header) => {
                let (header, done) = (&headers[*header], self.new_label());
                let is_valid = self.read_word(header.valid);
                self.jump_if(is_valid, done);
                header.wire.fields.iter().for_each(|&field| self.assign(field, Vec::new()));
                self.assign(word(header.valid), vec![Limb::Known(1)]);
                self.place(done);
            }
            Step::RemoveHeader(header) => self.assign(word(headers[*header].valid), Vec::new()),
            Step::CopyHeader { to, from } => {
                let (to, from, done) = (&headers[*to], &headers[*from], self.new_label());
                let is_valid = self.read_word(from.valid);
                self.assign(word(to.valid), vec![is_valid.clone()]);
                if is_valid != Limb::Known(1) {
                    self.jump_if(format_args!("!{is_valid}"), done);
                }
                for (&to, &from) in to.wire.fields.iter().zip(&from.wire.fields) {
                    let value = self.read(from);
                    self.assign(to, value);
                }
                self.place(done);
            }
            Step::Truncate(length) => {
                let length = self.number(length);
                self.line(format_args!("if ({length} < s->limit) s->limit = {length};"));
            }
            Step::Count { counter, index } => {
                let (index, size, first) =
                    (self.number(index), code.counters[*counter].size, Slots::new(code).counters[*counter]);
                self.line(format_args!("if ({index} < {size}) count({first} + {index}, s->frame.length);"));
            }
            Step::Meter { meter, index, colour } => {
                let (index, array, first) =
                    (self.number(index), &code.meters[*meter], Slots::new(code).meters[*meter]);
                let within = code!("({index} < {})", array.size);
                self.meter(&within, &code!("{first} + {index}"), array.in_bytes, *colour);
            }
            // An index past the end of a register reads as zero, and is not written.
            Step::ReadRegister { register, index, into } => {
                let (missing, done) = (self.new_label(), self.new_label());
                let cell = self.cell(*register, index, missing);
                let limbs = 0..code.registers[*register].bits.div_ceil(64);
                self.assign(*into, limbs.map(|limb| code!("{cell}[{limb}]")).collect());
                self.jump(done);
                self.place(missing);
                self.assign(*into, Vec::new());
                self.place(done);
            }
            Step::WriteRegister { register, index, value } => {
                let (bits, done) = (code.registers[*register].bits, self.new_label());
                let cell = self.cell(*register, index, done);
                for (index, limb) in self.value(value, bits).into_iter().enumerate() {
                    self.line(format_args!("{cell}[{index}] = {};", limb.cut_to(bits - 64 * index)));
                }
                self.place(done);
            }
            Step::Hash { algorithm, input, base, modulus, into } => {
                if into.bits > 64 {
                    self.refuse("a hash of over 64 bits");
                }
                let (base, modulus) = (self.value(base, 64).swap_remove(0), self.number(modulus));
                let hash = self.hash(*algorithm, input);
                self.assign(*into, vec![code!("({base} + ({modulus} ? {hash} % {modulus} : {ZERO}))")]);
            }
            Step::MarkToDrop => self.assign(word(code.standard.egress_spec), vec![code!("s->drop_port")]),
            Step::Exit => self.line("s->has_exited = 1;"),
            // Outside an action, a jump has nowhere to go but the end.
            Step::Jump(_) | Step::JumpUnless(..) => {}
        }
    }

    /// A pointer to a cell of a register.
    fn cell(&mut self, register: usize, index: &Expression, missing: Label) -> String {
        self.lock();
        let (index, name) = (self.number(index), self.new_name());
        self.line(format_args!("u64 *{name} = cell(&r{register}, {index});"));
        self.jump_if(format_args!("!{name}"), missing);
        name
    }

    /// Unless `exists` holds, the colour is green.
    pub fn meter(&mut self, exists: &Limb, slot: &Limb, in_bytes: bool, colour: FieldRef) {
        self.lock();
        let cost = if in_bytes { "s->frame.length" } else { "1" };
        let metered = self.shared(code!("({exists} ? meter(s, {slot}, {cost}) : 0)"));
        self.assign(colour, vec![metered]);
    }

    /// These fields end to end, in words that have the byte order of the wire.
    pub fn on_the_wire(&mut self, wire: &WireFormat) -> Vec<Limb> {
        let values = wire.fields.iter().map(|&field| (self.read(field), field.bits)).collect();
        packed(values).into_iter().map(|word| code!("SWAP({word})")).collect()
    }

    pub fn hash(&mut self, algorithm: Algorithm, input: &WireFormat) -> Limb {
        let words = self.on_the_wire(input);
        self.set_aside(words);
        let function = if algorithm == Algorithm::Csum16 { "csum16" } else { "crc32" };
        self.shared(code!("{function}(s->spare, {})", input.bytes()))
    }
}
