//! The tree of an expression, and its value.

use super::layout::{FieldRef, Word};
use super::number::{Number, Wide};

/// What an expression can read.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub fields: &'a [Word],
    pub arguments: &'a [Word],
}

#[derive(Debug)]
#[repr(u8)]
pub enum Term<N> {
    Field(FieldRef),
    Constant(N),
    Argument(FieldRef),
    /// Whether the field in this word has this value. Most conditions are just that.
    Equals(usize, Word),
    /// The bits of a field from `low` up, under a mask that fits in an `i128`.
    Slice {
        field: FieldRef,
        low: u16,
        mask: Word,
    },
    Binary(Operator, Box<[Self; 2]>),
    Choice(Box<[Self; 3]>),
    /// A part of a wide expression that fits in an `i128`.
    Narrow(Box<Term<i128>>),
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
    pub fn value(&self, inputs: &Inputs) -> N {
        match self {
            Self::Field(place) => N::load(inputs.fields, *place),
            Self::Constant(number) => *number,
            Self::Equals(word, value) => (inputs.fields[*word] == *value).into(),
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
            Self::Narrow(term) => return N::widened(term.value(inputs)),
            Self::Slice { field, low, mask } => {
                let (words, (index, shift)) =
                    (&inputs.fields[field.words()], (usize::from(low / 128), u32::from(low % 128)));
                let word = |index: usize| words.get(index).copied().unwrap_or(0);
                return N::widened(
                    ((word(index) >> shift | word(index + 1).unbounded_shl(128 - shift)) & mask) as i128,
                );
            }
            Self::Field(_) | Self::Constant(_) | Self::Equals(..) => return self.value(inputs),
        };
        let left = left.value(inputs);
        let right = match operator {
            Operator::And if !left.is_true() => return false.into(),
            Operator::Or if left.is_true() => return true.into(),
            _ => right.value(inputs),
        };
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
            Operator::And | Operator::Or => right.is_true().into(),
        }
    }
}

impl Term<Wide> {
    /// The same term on `i128`, which every part of it must fit.
    pub fn narrowed(self) -> Term<i128> {
        self.converted(&|number| number.word(0) as i128)
    }

    pub fn converted<N>(self, convert: &impl Fn(Wide) -> N) -> Term<N> {
        match self {
            Self::Field(place) => Term::Field(place),
            Self::Argument(place) => Term::Argument(place),
            Self::Equals(word, value) => Term::Equals(word, value),
            Self::Slice { field, low, mask } => Term::Slice { field, low, mask },
            Self::Narrow(term) => Term::Narrow(term),
            Self::Constant(number) => Term::Constant(convert(number)),
            Self::Binary(operator, terms) => {
                Term::Binary(operator, Box::new(terms.map(|term| term.converted(convert))))
            }
            Self::Choice(terms) => Term::Choice(Box::new(terms.map(|term| term.converted(convert)))),
        }
    }
}
