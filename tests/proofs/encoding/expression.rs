//! BMv2 computes with unbounded integers. Here each part of an expression has as many bits as its user needs.

use mlsnet::unstable::switch::engine::{FieldRef, Operator, Term};

use crate::bits::{Bits, concat};

pub struct Scope<'a> {
    /// By the first word of each field.
    pub fields: &'a [Bits],
    pub arguments: &'a [(FieldRef, Bits)],
}

/// Enough bits to hold any value of the term, with its sign.
fn whole(term: &Term) -> usize {
    term.bounds().bits + 1
}

impl Scope<'_> {
    pub fn holds(&self, term: &Term) -> Bits {
        match term.bounds() {
            bounds if bounds.bits <= 1 && !bounds.may_be_negative => self.low(term, 1),
            _ => !self.low(term, whole(term)).is(0),
        }
    }

    /// The lowest bits of the value, in two's complement.
    pub fn low(&self, term: &Term, width: usize) -> Bits {
        match term {
            Term::Field(place) => self.fields[place.at].resized(width),
            Term::Argument(place) => {
                self.arguments.iter().find(|(at, _)| at == place).unwrap().1.resized(width)
            }
            Term::Constant(_) => {
                let limb = |index| u128::from(term.limb(index).unwrap());
                let words = (0..width.div_ceil(128)).map(|word| limb(2 * word) | limb(2 * word + 1) << 64);
                Bits::from_words(&Vec::from_iter(words), width)
            }
            Term::Choice(terms) => {
                self.holds(&terms[0]).choose(self.low(&terms[1], width), self.low(&terms[2], width))
            }
            Term::Binary(operator, terms) => {
                let bounds = term.bounds();
                let needed = if bounds.may_be_negative { width } else { width.min(bounds.bits.max(1)) };
                self.operation(*operator, &terms[0], &terms[1], needed).resized(width)
            }
        }
    }

    fn operation(&self, operator: Operator, left: &Term, right: &Term, width: usize) -> Bits {
        let wrapping = |name| self.low(left, width).operate(name, self.low(right, width));
        let exact = |name| {
            let width = whole(left).max(whole(right));
            self.low(left, width).compare(name, self.low(right, width))
        };
        let distance = || right.distance().expect("the programs shift only by constants");
        match operator {
            Operator::Add => wrapping("bvadd"),
            Operator::Subtract => wrapping("bvsub"),
            Operator::Multiply => wrapping("bvmul"),
            Operator::BitAnd => self.low(left, width) & self.low(right, width),
            Operator::BitOr => self.low(left, width) | self.low(right, width),
            Operator::BitXor => wrapping("bvxor"),
            Operator::ShiftLeft if distance() == 0 => self.low(left, width),
            Operator::ShiftLeft => {
                concat([self.low(left, width), Bits::number(0, distance())]).slice(0, width)
            }
            Operator::ShiftRight => self.low(left, distance() + width).top(width),
            Operator::Equal => exact("="),
            Operator::Unequal => !exact("="),
            Operator::Less => exact("bvslt"),
            Operator::AtMost => exact("bvsle"),
            Operator::Greater => exact("bvsgt"),
            Operator::AtLeast => exact("bvsge"),
            Operator::And => self.holds(left) & self.holds(right),
            Operator::Or => self.holds(left) | self.holds(right),
        }
    }
}
