//! Expressions. BMv2 computes with unbounded integers, and p4c masks wherever a result must wrap.
//! Here an expression runs on `i128` if no part of it can outgrow that, and on a [`Wide`] otherwise.

use serde_json::Value;

use super::layout::{FieldRef, Layout, Word};
use super::number::{Number, Wide};
use super::registers::Cell;
use super::{LoadError, invalid, json, unsupported};

/// Enough for the cells of the register of conversations, and several times as fast as [`Wide`].
type Medium = Wide<5>;

/// What an expression can read.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub fields: &'a [Word],
    pub arguments: &'a [Word],
}

#[derive(Debug)]
pub enum Expression {
    Narrow(Term<i128>),
    Medium(Box<Term<Medium>>),
    Wide(Box<Term<Wide>>),
}

impl Expression {
    pub fn new(operand: &Value, layout: &Layout, parameters: &[FieldRef]) -> Result<Self, LoadError> {
        let mut builder = Builder { layout, parameters, widest: 0 };
        let (term, _) = builder.term(operand)?;
        match builder.widest {
            ..128 => Ok(Self::Narrow(term.converted(&|number| number.word(0) as i128))),
            128..Medium::BITS => Ok(Self::Medium(Box::new(term.converted(&Wide::resized)))),
            bits if bits < <Wide>::BITS => Ok(Self::Wide(Box::new(term))),
            bits => Err(LoadError::Unsupported(format!("an expression of up to {bits} bits"))),
        }
    }

    /// The least significant word of the value.
    #[inline]
    pub fn word(&self, inputs: &Inputs) -> Word {
        match self {
            Self::Narrow(term) => term.value(inputs) as Word,
            Self::Medium(term) => term.value(inputs).word(0),
            Self::Wide(term) => term.value(inputs).word(0),
        }
    }

    #[inline]
    pub fn holds(&self, inputs: &Inputs) -> bool {
        match self {
            Self::Narrow(term) => term.value(inputs).is_true(),
            Self::Medium(term) => term.value(inputs).is_true(),
            Self::Wide(term) => term.value(inputs).is_true(),
        }
    }

    /// Stores the value, cut to the width of `target`.
    #[inline]
    pub fn assign(&self, target: FieldRef, fields: &mut [Word], arguments: &[Word]) {
        let inputs = &Inputs { fields, arguments };
        if target.bits <= Word::BITS as usize {
            fields[target.at] = self.word(inputs) & target.top_mask();
            return;
        }
        match self {
            Self::Narrow(term) => spread(term.value(inputs), &mut fields[target.words()]),
            Self::Medium(term) => spread(term.value(inputs), &mut fields[target.words()]),
            Self::Wide(term) => spread(term.value(inputs), &mut fields[target.words()]),
        }
        fields[target.words().end - 1] &= target.top_mask();
    }

    /// The value, cut to the width of a register's cell.
    pub fn cell(&self, inputs: &Inputs, bits: usize) -> Cell {
        let place = FieldRef { at: 0, bits };
        let mut cell = Cell::from_elem(0, place.words().end);
        match self {
            Self::Narrow(term) => spread(term.value(inputs), &mut cell),
            Self::Medium(term) => spread(term.value(inputs), &mut cell),
            Self::Wide(term) => spread(term.value(inputs), &mut cell),
        }
        cell[place.words().end - 1] &= place.top_mask();
        cell
    }
}

pub fn spread(number: impl Number, words: &mut [Word]) {
    words.iter_mut().enumerate().for_each(|(index, word)| *word = number.word(index));
}

#[derive(Debug)]
#[repr(u8)]
pub enum Term<N> {
    Field(FieldRef),
    Constant(N),
    Argument(FieldRef),
    Binary(Operator, Box<[Self; 2]>),
    Choice(Box<[Self; 3]>),
}

#[derive(Debug, Clone, Copy)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    ShiftLeft,
    ShiftRight,
    BitAnd,
    BitOr,
    BitXor,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    And,
    Or,
}

impl<N: Number> Term<N> {
    /// Evaluates leaves inline, since most terms are leaves and a call would cost more than they do.
    #[inline(always)]
    fn value(&self, inputs: &Inputs) -> N {
        match self {
            Self::Field(place) => N::load(inputs.fields, *place),
            Self::Constant(number) => *number,
            _ => self.compute(inputs),
        }
    }

    fn compute(&self, inputs: &Inputs) -> N {
        let (operator, [left, right]) = match self {
            Self::Binary(operator, operands) => (operator, &**operands),
            Self::Argument(place) => return N::load(inputs.arguments, *place),
            Self::Choice(terms) => {
                return terms[if terms[0].value(inputs).is_true() { 1 } else { 2 }].value(inputs);
            }
            Self::Field(_) | Self::Constant(_) => return self.value(inputs),
        };
        let (left, right) = (left.value(inputs), right.value(inputs));
        match operator {
            Operator::Add => left + right,
            Operator::Subtract => left - right,
            Operator::Multiply => left * right,
            Operator::ShiftLeft => left << right.distance(),
            Operator::ShiftRight => left >> right.distance(),
            Operator::BitAnd => left & right,
            Operator::BitOr => left | right,
            Operator::BitXor => left ^ right,
            Operator::Equal => (left == right).into(),
            Operator::Unequal => (left != right).into(),
            Operator::Less => (left < right).into(),
            Operator::AtMost => (left <= right).into(),
            Operator::Greater => (left > right).into(),
            Operator::AtLeast => (left >= right).into(),
            Operator::And => (left.is_true() && right.is_true()).into(),
            Operator::Or => (left.is_true() || right.is_true()).into(),
        }
    }
}

impl Term<Wide> {
    fn converted<N>(self, convert: &impl Fn(Wide) -> N) -> Term<N> {
        match self {
            Self::Field(place) => Term::Field(place),
            Self::Argument(place) => Term::Argument(place),
            Self::Constant(number) => Term::Constant(convert(number)),
            Self::Binary(operator, terms) => {
                Term::Binary(operator, Box::new(terms.map(|term| term.converted(convert))))
            }
            Self::Choice(terms) => Term::Choice(Box::new(terms.map(|term| term.converted(convert)))),
        }
    }
}

pub fn hexadecimal(text: &str) -> Result<Wide, LoadError> {
    let number = Wide::from_hexadecimal(text);
    number.ok_or_else(|| invalid(format_args!("`{text}` is not a number")))
}

/// A term, and a bound on the bits of its magnitude.
type Bounded = (Term<Wide>, usize);

struct Builder<'a> {
    layout: &'a Layout,
    parameters: &'a [FieldRef],
    widest: usize,
}

impl Builder<'_> {
    fn term(&mut self, operand: &Value) -> Result<Bounded, LoadError> {
        let (term, bits) = match json::operand(operand) {
            ("expression", inner) if inner.get("op").is_some() => self.operation(inner)?,
            ("expression", inner) => self.term(inner)?,
            ("field", name) => self.layout.field(name).map(|(place, _)| (Term::Field(place), place.bits))?,
            ("bool", Value::Bool(truth)) => constant((*truth).into()),
            ("hexstr", Value::String(text)) => constant(hexadecimal(text)?),
            ("runtime_data" | "local", index) => {
                let place = index.as_u64().and_then(|index| self.parameters.get(index as usize));
                let place = *place.ok_or_else(|| invalid(format_args!("there is no parameter {index}")))?;
                (Term::Argument(place), place.bits)
            }
            (kind, _) => return unsupported("the operand type", kind),
        };
        self.widest = self.widest.max(bits);
        Ok((term, bits))
    }

    fn operation(&mut self, operation: &Value) -> Result<Bounded, LoadError> {
        let name = operation["op"].as_str().unwrap_or_default();
        let (left, right) = (&operation["left"], &operation["right"]);
        let operator = match name {
            "b2d" => return self.term(right),
            "d2b" => {
                return Ok(match self.term(right)? {
                    flag @ (Term::Field(_), 1) => flag,
                    number => binary(Operator::Unequal, number, constant(false.into())),
                });
            }
            "not" => return Ok(binary(Operator::Equal, self.term(right)?, constant(false.into()))),
            "~" => {
                return Ok(binary(
                    Operator::Subtract,
                    constant(Wide::from(false) - true.into()),
                    self.term(right)?,
                ));
            }
            "?" => {
                let (condition, yes, no) =
                    (self.term(&operation["cond"])?, self.term(left)?, self.term(right)?);
                return Ok((Term::Choice(Box::new([condition.0, yes.0, no.0])), yes.1.max(no.1)));
            }
            "+" => Operator::Add,
            "-" => Operator::Subtract,
            "*" => Operator::Multiply,
            "<<" => Operator::ShiftLeft,
            ">>" => Operator::ShiftRight,
            "&" => Operator::BitAnd,
            "|" => Operator::BitOr,
            "^" => Operator::BitXor,
            "==" => Operator::Equal,
            "!=" => Operator::Unequal,
            "<" => Operator::Less,
            "<=" => Operator::AtMost,
            ">" => Operator::Greater,
            ">=" => Operator::AtLeast,
            "and" => Operator::And,
            "or" => Operator::Or,
            _ => return unsupported("the operator", name),
        };
        let left = if left.is_null() { constant(false.into()) } else { self.term(left)? };
        Ok(binary(operator, left, self.term(right)?))
    }
}

fn constant(number: Wide) -> Bounded {
    let bits = number.bits();
    (Term::Constant(number), bits)
}

fn binary(operator: Operator, (left, left_bits): Bounded, (right, right_bits): Bounded) -> Bounded {
    let bits = match (operator, &right) {
        (Operator::BitAnd, Term::Constant(mask)) if !mask.is_negative() => right_bits,
        (Operator::Add | Operator::Subtract | Operator::BitAnd | Operator::BitOr | Operator::BitXor, _) => {
            left_bits.max(right_bits) + 1
        }
        (Operator::Multiply, _) => left_bits + right_bits,
        (Operator::ShiftLeft, Term::Constant(distance)) => left_bits + distance.distance(),
        (Operator::ShiftLeft, _) => left_bits + (1 << right_bits.min(16)),
        (Operator::ShiftRight, _) => left_bits,
        _ => 1,
    };
    (Term::Binary(operator, Box::new([left, right])), bits)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn number(text: &str) -> Value {
        json!({ "type": "hexstr", "value": text })
    }

    fn apply(left: Value, op: &str, right: Value) -> Value {
        json!({ "type": "expression", "value": { "op": op, "left": left, "right": right } })
    }

    fn stored(operand: &Value, bits: usize) -> [Word; 2] {
        let layout = Layout { headers: Vec::new(), cleared: 0, words: 0 };
        let mut fields = [0; 2];
        Expression::new(operand, &layout, &[]).unwrap().assign(FieldRef { at: 0, bits }, &mut fields, &[]);
        fields
    }

    #[test]
    fn results_are_exact_until_they_are_stored() {
        let round_trip = apply(apply(number("0x3"), "<<", number("0xc8")), ">>", number("0xc7"));
        assert_eq!(stored(&round_trip, 8), [6, 0]);
        assert_eq!(stored(&apply(number("0x1"), "-", number("0x2")), 8), [0xFF, 0]);
        assert_eq!(stored(&apply(Value::Null, "~", number("0x1")), 130), [Word::MAX - 1, 3]);
        let top = number(&format!("{:#x}", i128::MAX));
        assert_eq!(stored(&apply(top, "*", number("0x4")), 130), [Word::MAX - 3, 1]);
    }
}
