//! The tables and branches of ingress and egress.

use super::limb::{Limb, code, packed};
use super::writer::{Label, Writer};
use super::{Labels, in_order};
use crate::switch::engine::{KeyField, Next, Node};
use crate::switch::kernel::shape::{ROW_HEAD, Shape};

impl Writer<'_> {
    pub fn control(&mut self, start: Next, shapes: &[Shape]) {
        let code = self.code;
        let labels = Labels::new(self, code.nodes.len());
        self.jump(labels.of(start));
        for index in in_order(code.nodes.iter().map(Node::successors)) {
            if !self.place(labels.of(Some(index))) {
                continue;
            }
            match &code.nodes[index] {
                Node::Branch { condition, yes, no } => {
                    let holds = self.condition(condition);
                    self.jump_if(holds, labels.of(*yes));
                    self.jump(labels.of(*no));
                }
                Node::Run { call, next } => {
                    self.call(call, labels.end);
                    self.jump(labels.of(*next));
                }
                Node::Apply { table, after_hit, after_miss } => {
                    self.apply(*table, &shapes[*table], [after_hit, after_miss], &labels)
                }
            }
        }
        self.place(labels.end);
    }

    /// In a key, and only there, the fields of an invalid header are zero.
    fn key_field(&mut self, field: &KeyField) -> (Vec<Limb>, usize) {
        let is_valid = self.read_word(field.valid);
        let if_valid =
            if is_valid == Limb::Known(1) { Limb::Known(u64::MAX) } else { code!("(-{is_valid})") };
        let mask = |index: usize| Limb::Known((field.mask >> (index % 2 * 64)) as u64) & if_valid.clone();
        let limbs = self.read(field.source).into_iter().enumerate().map(|(index, limb)| limb & mask(index));
        (limbs.collect(), field.source.bits)
    }

    fn apply(&mut self, index: usize, shape: &Shape, [after_hit, after_miss]: [&[Next]; 2], labels: &Labels) {
        let (table, missed, row) = (&self.code.tables[index], self.new_label(), self.new_name());
        let mut key = packed(shape.order.iter().map(|&field| self.key_field(&table.key[field])).collect());
        key.resize(shape.search_words(), Limb::Known(0));
        key.iter().enumerate().for_each(|(at, word)| self.line(format_args!("s->key[{at}] = SWAP({word});")));
        let checked_words = if shape.trie.is_some() {
            self.line(format_args!("s->prefix_length = {};", shape.key_bits));
            self.line(format_args!("u64 *{row} = map_lookup_elem(&p{index}, &s->prefix_length);"));
            0
        } else {
            self.line(format_args!("u64 *{row} = map_lookup_elem(&t{index}, s->key);"));
            key.len()
        };
        self.jump_if(format_args!("!{row}"), missed);
        self.jump_if(format_args!("!copy_row(s, {row}, {}, {checked_words})", shape.row_words), Label::LOST);
        let slot = code!("(s->row[1] >> 32)");
        if table.counted {
            self.line(format_args!("count({slot}, s->frame.length);"));
        }
        if let Some(meter) = &table.meter {
            self.meter(&Limb::Known(1), &slot, meter.in_bytes, meter.colour);
        }
        self.run_row(&table.actions, after_hit, labels);

        self.place(missed);
        if table.default_is_constant {
            self.call(&table.default, labels.end);
            return self.jump(labels.of(after_miss[table.default.choice]));
        }
        self.line(format_args!("s->key[0] = {index}; {row} = map_lookup_elem(&defaults, s->key);"));
        self.jump_if(format_args!("!{row} || !copy_row(s, {row}, {}, 1)", shape.row_words), Label::LOST);
        self.run_row(&table.actions, after_miss, labels);
    }

    fn run_row(&mut self, actions: &[usize], after: &[Next], labels: &Labels) {
        for (choice, (&action, &next)) in actions.iter().zip(after).enumerate() {
            let other = self.new_label();
            self.jump_if(format_args!("(u32) s->row[1] != {choice}"), other);
            self.action(action, (ROW_HEAD..).map(|word| code!("s->row[{word}]")), labels.end);
            self.jump(labels.of(next));
            self.place(other);
        }
        self.jump(Label::LOST);
    }
}
