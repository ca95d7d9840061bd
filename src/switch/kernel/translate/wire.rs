//! The parser, the checksums and the deparser.

use super::limb::{Limb, code};
use super::writer::{Label, Writer, word};
use super::{Labels, in_order};
use crate::switch::engine::{Algorithm, Checksum, Code, FieldRef, ParserStep, State};

fn bytes_read(code: &Code, step: &ParserStep) -> usize {
    match step {
        ParserStep::Extract(header) => code.layout.headers[*header].wire.bytes(),
        ParserStep::LookAhead(into) => into.bits / 8,
        _ => 0,
    }
}

fn states(code: &Code) -> Vec<usize> {
    in_order(code.states.iter().map(|state| state.cases.iter().map(|case| case.next).collect()))
}

/// A bound on how far into a frame the parser reads.
pub fn most_parsed(code: &Code) -> usize {
    let mut most = vec![0; code.states.len()];
    for index in states(code).into_iter().rev() {
        let state = &code.states[index];
        let later = state.cases.iter().filter_map(|case| Some(most[case.next?])).max();
        most[index] =
            state.steps.iter().map(|step| bytes_read(code, step)).sum::<usize>() + later.unwrap_or(0);
    }
    most[code.start]
}

pub fn most_emitted(code: &Code) -> usize {
    code.emitted.iter().map(|&header| code.layout.headers[header].wire.bytes()).sum()
}

impl Writer<'_> {
    pub fn parser(&mut self) {
        let (code, too_short) = (self.code, self.new_label());
        let labels = Labels::new(self, code.states.len());
        self.jump(labels.of(Some(code.start)));
        for index in states(code) {
            if self.place(labels.of(Some(index))) {
                code.states[index]
                    .steps
                    .iter()
                    .for_each(|step| self.parser_step(step, too_short, labels.end));
                self.select(&code.states[index], &labels);
            }
        }
        self.place(too_short);
        self.assign(word(code.standard.parser_error), vec![Limb::Known(code.too_short as u64)]);
        self.place(labels.end);
    }

    fn parser_step(&mut self, step: &ParserStep, too_short: Label, end: Label) {
        let bytes = bytes_read(self.code, step);
        match step {
            ParserStep::Extract(header) => {
                let header = &self.code.layout.headers[*header];
                self.extract(&header.wire.fields, bytes, too_short);
                self.assign(word(header.valid), vec![Limb::Known(1)]);
                self.line(format_args!("s->frame.parsed += {bytes}; BARRIER();"));
            }
            ParserStep::LookAhead(into) => self.extract(&[*into], bytes, too_short),
            ParserStep::Verify { condition, error } => {
                let (holds, passed) = (self.condition(condition), self.new_label());
                self.jump_if(holds, passed);
                let error = self.value(error, 64);
                self.assign(word(self.code.standard.parser_error), error);
                self.jump(end);
                self.place(passed);
            }
            ParserStep::Other(step) => self.step(step),
        }
    }

    fn extract(&mut self, fields: &[FieldRef], bytes: usize, too_short: Label) {
        let offset = self.new_name();
        self.line(format_args!("u64 {offset} = s->frame.parsed; OPAQUE({offset});"));
        self.jump_if(
            format_args!("{offset} > MOST_PARSED - {bytes} || {offset} + {bytes} > s->frame.length"),
            too_short,
        );
        let load = |byte: usize| code!("load(s->in + {offset} + {byte})");
        let mut end = 0;
        for &field in fields {
            end += field.bits;
            let limb = |index: usize| {
                let bits = (field.bits - 64 * index).min(64);
                let start = end - 64 * index - bits;
                let first = load(start / 8) << (start % 8);
                let overflows = start % 8 + bits > 64;
                (if overflows { first | load(start / 8 + 8) >> (64 - start % 8) } else { first })
                    >> (64 - bits)
            };
            self.assign(field, (0..field.bits.div_ceil(64)).map(limb).collect());
        }
    }

    fn select(&mut self, state: &State, labels: &Labels) {
        // Each field is padded to whole bytes, and the last is the least significant.
        let (mut key, mut used) = ([const { Limb::Known(0) }; 2], 0);
        for &field in state.key.iter().rev() {
            for (index, limb) in self.read(field).into_iter().enumerate() {
                let low = used + 64 * index;
                let upper = if low < 64 { limb.clone() >> (64 - low) } else { limb.clone() << (low - 64) };
                key = [key[0].clone() | limb << low, key[1].clone() | upper];
            }
            used += field.bits.next_multiple_of(8);
        }
        let key = key.map(|limb| self.shared(limb));
        for case in &state.cases {
            let half = |word: u128, index: usize| Limb::Known((word >> (64 * index)) as u64);
            let [low, high] =
                [0, 1].map(|index| key[index].clone() & half(case.mask, index) ^ half(case.value, index));
            self.jump_if(format_args!("!{}", low | high), labels.of(case.next));
        }
        self.jump(labels.end);
    }

    /// Runs `with` on the Internet checksum, if that applies to the packet.
    fn with_sum(&mut self, checksum: &Checksum, with: impl FnOnce(&mut Self, Limb)) {
        let done = self.new_label();
        let is_wanted =
            checksum.condition.as_ref().map_or(Limb::Known(1), |condition| self.condition(condition));
        let is_valid = self.read_word(checksum.valid);
        self.jump_if(format_args!("!{is_wanted} || !{is_valid}"), done);
        let sum = self.hash(Algorithm::Csum16, &checksum.input);
        with(self, sum);
        self.place(done);
    }

    pub fn verify_checksums(&mut self) {
        let error = self.code.standard.checksum_error;
        for checksum in self.code.checksums.iter().filter(|checksum| checksum.verify) {
            self.with_sum(checksum, |writer, sum| {
                let [earlier, found] = [error, checksum.target].map(|at| writer.read_word(at));
                writer.assign(word(error), vec![code!("({earlier} | ({sum} != {found}))")]);
            });
        }
    }

    pub fn deparser(&mut self) {
        let code = self.code;
        for checksum in code.checksums.iter().filter(|checksum| checksum.update) {
            self.with_sum(checksum, |writer, sum| writer.assign(word(checksum.target), vec![sum]));
        }
        for header in code.emitted.iter().map(|&header| &code.layout.headers[header]) {
            let (is_valid, done, offset) = (self.read_word(header.valid), self.new_label(), self.new_name());
            self.jump_if(format_args!("!{is_valid}"), done);
            let words = self.on_the_wire(&header.wire);
            self.line(format_args!("u64 {offset} = s->frame.emitted; OPAQUE({offset});"));
            self.jump_if(format_args!("{offset} > MOST_EMITTED"), Label::LOST);
            for (index, word) in words.iter().enumerate() {
                self.line(format_args!("((u64 *) (s->out + {offset}))[{index}] = {word};"));
            }
            self.line(format_args!("s->frame.emitted = {offset} + {};", header.wire.bytes()));
            self.place(done);
        }
    }
}
