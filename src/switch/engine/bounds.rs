//! Bounds on the value of a tree. They show which masks change nothing, and which parts need no wide arithmetic.

use super::layout::FieldRef;
use super::number::{Number, Wide};
use super::tree::{Operator, Tree};

#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    /// A bound on the bits of the magnitude.
    pub bits: usize,
    pub may_be_negative: bool,
}

impl Bounds {
    pub(super) fn unsigned(bits: usize) -> Self {
        Self { bits, may_be_negative: false }
    }

    pub(super) fn of(number: &Wide) -> Self {
        Self { bits: number.bits(), may_be_negative: number.is_negative() }
    }

    /// Those of a value that may be either.
    pub fn join(self, other: Self) -> Self {
        Self {
            bits: self.bits.max(other.bits),
            may_be_negative: self.may_be_negative || other.may_be_negative,
        }
    }

    /// Those of an operator's result. `constant` is the right operand, if that is one.
    pub(super) fn after(operator: Operator, left: Self, right: Self, constant: Option<&Wide>) -> Self {
        let either = left.join(right);
        let bits = match (operator, constant) {
            (Operator::BitAnd, _) if !right.may_be_negative => return right,
            (Operator::BitOr | Operator::BitXor, _) if !either.may_be_negative => either.bits,
            (Operator::Add | Operator::BitAnd | Operator::BitOr | Operator::BitXor, _) => either.bits + 1,
            (Operator::Subtract, _) => return Self { bits: either.bits + 1, may_be_negative: true },
            (Operator::Multiply, _) => left.bits + right.bits,
            (Operator::ShiftLeft, Some(distance)) => left.bits + distance.distance(),
            (Operator::ShiftLeft, None) => left.bits + (1 << right.bits.min(16)),
            (Operator::ShiftRight, _) => left.bits,
            _ => return Self::unsigned(1),
        };
        Self { bits, ..either }
    }
}

pub struct Bounded {
    pub tree: Tree<Wide>,
    bounds: Bounds,
    /// The most bits that any of its parts can have.
    pub widest: usize,
}

impl Bounded {
    pub fn field(place: FieldRef) -> Self {
        Self::leaf(Tree::Field(place), Bounds::unsigned(place.bits))
    }

    pub fn argument(place: FieldRef) -> Self {
        Self::leaf(Tree::Argument(place), Bounds::unsigned(place.bits))
    }

    pub fn constant(number: Wide) -> Self {
        Self::leaf(Tree::Constant(number), Bounds::of(&number))
    }

    fn leaf(tree: Tree<Wide>, bounds: Bounds) -> Self {
        Self { tree, bounds, widest: bounds.bits }
    }

    fn is_flag(&self) -> bool {
        self.bounds.bits <= 1 && !self.bounds.may_be_negative
    }

    fn is(&self, number: Wide) -> bool {
        matches!(self.tree, Tree::Constant(constant) if constant == number)
    }

    /// Whether it is a constant with a one in every bit that `other` can have set.
    fn is_mask_of(&self, other: &Self) -> bool {
        let Tree::Constant(mask) = self.tree else { return false };
        let ones = |bits| (Wide::from(true) << bits) - true.into();
        let Bounds { bits, may_be_negative } = other.bounds;
        !may_be_negative && bits <= self.bounds.bits && mask & ones(bits) == ones(bits)
    }

    pub fn binary(operator: Operator, left: Self, right: Self) -> Self {
        match operator {
            Operator::BitAnd if right.is_mask_of(&left) => return left,
            Operator::Unequal if left.is_flag() && right.is(false.into()) => return left,
            _ => {}
        }
        if let Some(shortcut) = Self::shortcut(operator, &left.tree, &right) {
            return shortcut;
        }
        let constant = if let Tree::Constant(number) = &right.tree { Some(number) } else { None };
        let bounds = Bounds::after(operator, left.bounds, right.bounds, constant);
        let widest = bounds.bits.max(left.widest).max(right.widest);
        let tree = Tree::Binary(operator, Box::new([left, right].map(|part| part.within(widest))));
        Self { tree, bounds, widest }
    }

    /// A single tree for the commonest operations on a field and a constant.
    fn shortcut(operator: Operator, left: &Tree<Wide>, right: &Self) -> Option<Self> {
        let (Tree::Constant(constant), Bounds { bits: ..128, may_be_negative: false }) =
            (&right.tree, right.bounds)
        else {
            return None;
        };
        let slice = |field, low| Self::leaf(Tree::Slice { field, low, mask: constant.word(0) }, right.bounds);
        match (operator, left) {
            (Operator::Equal, Tree::Field(field)) if field.words().len() == 1 => {
                Some(Self::leaf(Tree::Equals(*field, constant.word(0)), Bounds::unsigned(1)))
            }
            (Operator::BitAnd, Tree::Field(field)) => Some(slice(*field, 0)),
            (Operator::BitAnd, Tree::Binary(Operator::ShiftRight, operands)) => match **operands {
                [Tree::Field(field), Tree::Constant(low)] => Some(slice(field, low.distance() as u16)),
                _ => None,
            },
            _ => None,
        }
    }

    pub fn choice(condition: Self, yes: Self, no: Self) -> Self {
        if condition.is_flag() && yes.is(true.into()) && no.is(false.into()) {
            return condition;
        }
        let bounds = yes.bounds.join(no.bounds);
        let widest = condition.widest.max(yes.widest).max(no.widest);
        let tree = Tree::Choice(Box::new([condition, yes, no].map(|part| part.within(widest))));
        Self { tree, bounds, widest }
    }

    /// The tree as a part of one that needs `widest` bits.
    fn within(self, widest: usize) -> Tree<Wide> {
        match self.tree {
            Tree::Binary(..) | Tree::Choice(_) if self.widest < 128 && widest >= 128 => {
                Tree::Narrow(Box::new(self.tree.narrowed()))
            }
            tree => tree,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::super::tree::Inputs;
    use super::*;

    #[test]
    fn a_shortcut_has_the_value_of_the_operations_that_it_replaces() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for bits in [1, 16, 127, 128, 129, 256, 376] {
            let (field, mut fields) = (FieldRef { at: 1, bits }, rng.random::<[u128; 5]>());
            fields[field.words().end - 1] &= field.top_mask();
            let whole = <Wide>::load(&fields, field);
            let value = |tree: Bounded| tree.tree.value(&Inputs { fields: &fields, arguments: &[] });
            for low in 0..400 {
                let mask = <Wide>::widened(rng.random::<i128>() >> rng.random_range(..128u32));
                let distance = Bounded::constant(Wide::widened(low as i128));
                let shifted = Bounded::binary(Operator::ShiftRight, Bounded::field(field), distance);
                let sliced = Bounded::binary(Operator::BitAnd, shifted, Bounded::constant(mask));
                assert_eq!(value(sliced), whole >> low & mask, "{bits} bits from {low}");
                for constant in [whole, whole & mask] {
                    let equal =
                        Bounded::binary(Operator::Equal, Bounded::field(field), Bounded::constant(constant));
                    assert_eq!(value(equal), (whole == constant).into());
                }
            }
        }
    }
}
