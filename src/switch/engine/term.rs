//! An expression in its plainest form, for translating it into another language.

use super::bounds::Bounds;
use super::expression::Expression;
use super::layout::FieldRef;
use super::number::{Number, Wide};
use super::tree::{Operator, Tree};

/// Its value is an integer without bounds, which wraps only where a mask says so.
#[derive(Debug)]
pub enum Term {
    Field(FieldRef),
    Argument(FieldRef),
    Constant(Box<Wide>),
    Binary(Operator, Box<[Self; 2]>),
    /// A condition, the value if it is not zero, and the value if it is.
    Choice(Box<[Self; 3]>),
}

impl Expression {
    pub fn term(&self) -> Term {
        match self {
            Self::Narrow(tree) => Term::of(tree),
            Self::Medium(tree) => Term::of(tree),
            Self::Wide(tree) => Term::of(tree),
        }
    }
}

impl Term {
    fn of<N: Number>(tree: &Tree<N>) -> Self {
        let binary = |operator, left, right| Self::Binary(operator, Box::new([left, right]));
        let constant = |number: u128| Self::Constant(Box::new(Wide::widened(number as i128)));
        match tree {
            Tree::Field(place) => Self::Field(*place),
            Tree::Argument(place) => Self::Argument(*place),
            Tree::Constant(number) => Self::Constant(Box::new(Wide::of(*number))),
            Tree::Equals(field, value) => binary(Operator::Equal, Self::Field(*field), constant(*value)),
            Tree::Slice { field, low, mask } => {
                let shifted = binary(Operator::ShiftRight, Self::Field(*field), constant((*low).into()));
                binary(Operator::BitAnd, shifted, constant(*mask))
            }
            Tree::Binary(operator, trees) => {
                Self::Binary(*operator, Box::new(trees.each_ref().map(Self::of)))
            }
            Tree::Choice(trees) => Self::Choice(Box::new(trees.each_ref().map(Self::of))),
            Tree::Narrow(tree) => Self::of(tree),
        }
    }

    pub fn bounds(&self) -> Bounds {
        match self {
            Self::Field(place) | Self::Argument(place) => Bounds::unsigned(place.bits),
            Self::Constant(number) => Bounds::of(number),
            Self::Binary(operator, terms) => {
                Bounds::after(*operator, terms[0].bounds(), terms[1].bounds(), terms[1].constant())
            }
            Self::Choice(terms) => terms[1].bounds().join(terms[2].bounds()),
        }
    }

    fn constant(&self) -> Option<&Wide> {
        if let Self::Constant(number) = self { Some(number) } else { None }
    }

    /// A constant, as the distance of a shift.
    pub fn distance(&self) -> Option<usize> {
        self.constant().map(Wide::distance)
    }

    /// 64 bits of a constant in two's complement, counted from the least significant.
    pub fn limb(&self, index: usize) -> Option<u64> {
        self.constant().map(|number| (number.word(index / 2) >> (index % 2 * 64)) as u64)
    }
}
