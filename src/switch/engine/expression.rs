//! Expressions. BMv2 computes with unbounded integers, and p4c masks wherever a result must wrap.
//! Here an expression runs on `i128` if no part of it can outgrow that, and on a [`Wide`] otherwise.

use serde_json::Value;

use super::bounds::Bounded;
use super::layout::{FieldRef, Layout, Word};
use super::number::{Number, Wide};
use super::registers::Cell;
use super::tree::{Inputs, Operator, Tree};
use super::{LoadError, invalid, json, unsupported};

/// Enough for the cells of the register of conversations, and several times as fast as [`Wide`].
type Medium = Wide<5>;

#[derive(Debug)]
pub enum Expression {
    Narrow(Tree<i128>),
    Medium(Box<Tree<Medium>>),
    Wide(Box<Tree<Wide>>),
}

impl Expression {
    pub fn new(operand: &Value, layout: &Layout, parameters: &[FieldRef]) -> Result<Self, LoadError> {
        let Bounded { tree, widest, .. } = Builder { layout, parameters }.tree(operand)?;
        match widest {
            ..128 => Ok(Self::Narrow(tree.narrowed())),
            128..Medium::BITS => Ok(Self::Medium(Box::new(tree.converted(&Wide::of)))),
            bits if bits < <Wide>::BITS => Ok(Self::Wide(Box::new(tree))),
            bits => Err(LoadError::Unsupported(format!("an expression of up to {bits} bits"))),
        }
    }

    /// The least significant word of the value.
    #[inline]
    pub fn word(&self, inputs: &Inputs) -> Word {
        match self {
            Self::Narrow(tree) => tree.value(inputs) as Word,
            Self::Medium(tree) => tree.value(inputs).word(0),
            Self::Wide(tree) => tree.value(inputs).word(0),
        }
    }

    #[inline]
    pub fn holds(&self, inputs: &Inputs) -> bool {
        match self {
            Self::Narrow(tree) => tree.value(inputs).is_true(),
            Self::Medium(tree) => tree.value(inputs).is_true(),
            Self::Wide(tree) => tree.value(inputs).is_true(),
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
            Self::Narrow(tree) => spread(tree.value(inputs), &mut fields[target.words()]),
            Self::Medium(tree) => spread(tree.value(inputs), &mut fields[target.words()]),
            Self::Wide(tree) => spread(tree.value(inputs), &mut fields[target.words()]),
        }
        fields[target.words().end - 1] &= target.top_mask();
    }

    /// The value, cut to the width of a register's cell.
    pub fn cell(&self, inputs: &Inputs, bits: usize) -> Cell {
        let place = FieldRef { at: 0, bits };
        let mut cell = Cell::from_elem(0, place.words().end);
        match self {
            Self::Narrow(tree) => spread(tree.value(inputs), &mut cell),
            Self::Medium(tree) => spread(tree.value(inputs), &mut cell),
            Self::Wide(tree) => spread(tree.value(inputs), &mut cell),
        }
        cell[place.words().end - 1] &= place.top_mask();
        cell
    }
}

pub fn spread(number: impl Number, words: &mut [Word]) {
    words.iter_mut().enumerate().for_each(|(index, word)| *word = number.word(index));
}

pub fn hexadecimal(text: &str) -> Result<Wide, LoadError> {
    let number = Wide::from_hexadecimal(text);
    number.ok_or_else(|| invalid(format_args!("`{text}` is not a number")))
}

struct Builder<'a> {
    layout: &'a Layout,
    parameters: &'a [FieldRef],
}

impl Builder<'_> {
    fn tree(&self, operand: &Value) -> Result<Bounded, LoadError> {
        Ok(match json::operand(operand) {
            ("expression", inner) if inner.get("op").is_some() => self.operation(inner)?,
            ("expression", inner) => self.tree(inner)?,
            ("field", name) => Bounded::field(self.layout.field(name)?.0),
            ("bool", Value::Bool(truth)) => Bounded::constant((*truth).into()),
            ("hexstr", Value::String(text)) => Bounded::constant(hexadecimal(text)?),
            ("runtime_data" | "local", index) => {
                let place = index.as_u64().and_then(|index| self.parameters.get(index as usize));
                Bounded::argument(
                    *place.ok_or_else(|| invalid(format_args!("there is no parameter {index}")))?,
                )
            }
            (kind, _) => return unsupported("the operand type", kind),
        })
    }

    fn operation(&self, operation: &Value) -> Result<Bounded, LoadError> {
        let name = operation["op"].as_str().unwrap_or_default();
        let (left, right) = (&operation["left"], &operation["right"]);
        let zero = || Bounded::constant(false.into());
        let operator = match name {
            "b2d" => return self.tree(right),
            "d2b" => return Ok(Bounded::binary(Operator::Unequal, self.tree(right)?, zero())),
            "not" => return Ok(Bounded::binary(Operator::Equal, self.tree(right)?, zero())),
            "~" => {
                return Ok(Bounded::binary(
                    Operator::Subtract,
                    Bounded::constant(Wide::widened(-1)),
                    self.tree(right)?,
                ));
            }
            "?" => {
                return Ok(Bounded::choice(
                    self.tree(&operation["cond"])?,
                    self.tree(left)?,
                    self.tree(right)?,
                ));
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
        let left = if left.is_null() { zero() } else { self.tree(left)? };
        Ok(Bounded::binary(operator, left, self.tree(right)?))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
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

    /// A random expression, and its value by plain wide arithmetic.
    fn random(rng: &mut impl Rng, depth: u32) -> (Value, Wide) {
        if depth == 0 {
            let bits = [1, 8, 64, 126, 127, 128, 129, 200][rng.random_range(..8usize)];
            let ones = (Wide::from(true) << bits) - true.into();
            let value = ones & Wide::widened([-1, -1, 0, 1, rng.random()][rng.random_range(..5usize)]);
            return (number(&format!("0x{:x}{:032x}", value.word(1), value.word(0))), value);
        }
        let [(left, a), (right, b)] = [(); 2].map(|()| {
            let depth = rng.random_range(..depth);
            random(rng, depth)
        });
        let by = rng.random_range(..130usize);
        let distance = number(&format!("{by:#x}"));
        match rng.random_range(..12u8) {
            0 => (apply(left, "+", right), a + b),
            1 => (apply(left, "-", right), a - b),
            2..5 => (apply(left, "&", right), a & b),
            5 => (apply(left, "|", right), a | b),
            6 => (apply(left, "^", right), a ^ b),
            7 => (apply(left, "<<", distance), a << by),
            8 => (apply(left, ">>", distance), a >> by),
            9 => (apply(left, "!=", right), (a != b).into()),
            10 => (apply(left, "and", right), (a.is_true() && b.is_true()).into()),
            _ => (apply(left, "or", right), (a.is_true() || b.is_true()).into()),
        }
    }

    #[test]
    fn dropping_masks_and_narrowing_parts_changes_no_value() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for _ in 0..5000 {
            let (expression, value) = random(&mut rng, 5);
            assert_eq!(stored(&expression, 256), [value.word(0), value.word(1)], "{expression}");
        }
    }
}
