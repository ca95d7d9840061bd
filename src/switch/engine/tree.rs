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
pub enum Tree<N> {
    Field(FieldRef),
    Constant(N),
    Argument(FieldRef),
    /// Whether a field of one word has this value. Most conditions are just that.
    Equals(FieldRef, Word),
    /// The bits of a field from `low` up, under a mask that fits in an `i128`.
    Slice {
        field: FieldRef,
        low: u16,
        mask: Word,
    },
    Binary(Operator, Box<[Self; 2]>),
    Choice(Box<[Self; 3]>),
    /// A part of a wide expression that fits in an `i128`.
    Narrow(Box<Tree<i128>>),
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

impl<N: Number> Tree<N> {
    /// Evaluates leaves inline, since most trees are leaves and a call would cost more than they do.
    #[inline(always)]
    pub fn value(&self, inputs: &Inputs) -> N {
        match self {
            Self::Field(place) => N::load(inputs.fields, *place),
            Self::Constant(number) => *number,
            Self::Equals(field, value) => (inputs.fields[field.at] == *value).into(),
            _ => self.compute(inputs),
        }
    }

    fn compute(&self, inputs: &Inputs) -> N {
        let (operator, [left, right]) = match self {
            Self::Binary(operator, operands) => (operator, &**operands),
            Self::Argument(place) => return N::load(inputs.arguments, *place),
            Self::Choice(trees) => {
                return trees[if trees[0].value(inputs).is_true() { 1 } else { 2 }].value(inputs);
            }
            Self::Narrow(tree) => return N::widened(tree.value(inputs)),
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

impl Tree<Wide> {
    /// The same tree on `i128`, which every part of it must fit.
    pub fn narrowed(self) -> Tree<i128> {
        self.converted(&|number| number.word(0) as i128)
    }

    pub fn converted<N>(self, convert: &impl Fn(Wide) -> N) -> Tree<N> {
        match self {
            Self::Field(place) => Tree::Field(place),
            Self::Argument(place) => Tree::Argument(place),
            Self::Equals(field, value) => Tree::Equals(field, value),
            Self::Slice { field, low, mask } => Tree::Slice { field, low, mask },
            Self::Narrow(tree) => Tree::Narrow(tree),
            Self::Constant(number) => Tree::Constant(convert(number)),
            Self::Binary(operator, trees) => {
                Tree::Binary(operator, Box::new(trees.map(|tree| tree.converted(convert))))
            }
            Self::Choice(trees) => Tree::Choice(Box::new(trees.map(|tree| tree.converted(convert)))),
        }
    }
}
