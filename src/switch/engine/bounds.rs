//! Bounds on the value of a tree. They show which masks change nothing, and which parts need no wide arithmetic.

use super::layout::FieldRef;
use super::number::{Number, Wide};
use super::tree::{Operator, Tree};

pub struct Bounded {
    pub tree: Tree<Wide>,
    /// A bound on the bits of its magnitude.
    bits: usize,
    /// The largest such bound of any of its parts.
    pub widest: usize,
    may_be_negative: bool,
}

impl Bounded {
    pub fn field(place: FieldRef) -> Self {
        Self::leaf(Tree::Field(place), place.bits, false)
    }

    pub fn argument(place: FieldRef) -> Self {
        Self::leaf(Tree::Argument(place), place.bits, false)
    }

    pub fn constant(number: Wide) -> Self {
        Self::leaf(Tree::Constant(number), number.bits(), number.is_negative())
    }

    fn leaf(tree: Tree<Wide>, bits: usize, may_be_negative: bool) -> Self {
        Self { tree, bits, widest: bits, may_be_negative }
    }

    fn is_flag(&self) -> bool {
        self.bits <= 1 && !self.may_be_negative
    }

    fn is(&self, number: Wide) -> bool {
        matches!(self.tree, Tree::Constant(constant) if constant == number)
    }

    /// Whether it is a constant with a one in every bit that `other` can have set.
    fn is_mask_of(&self, other: &Self) -> bool {
        let Tree::Constant(mask) = self.tree else { return false };
        let ones = |bits| (Wide::from(true) << bits) - true.into();
        !other.may_be_negative && other.bits <= self.bits && mask & ones(other.bits) == ones(other.bits)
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
        let (larger, is_signed) = (left.bits.max(right.bits), left.may_be_negative || right.may_be_negative);
        let (bits, may_be_negative) = match (operator, &right.tree) {
            (Operator::BitAnd, _) if !right.may_be_negative => (right.bits, false),
            (Operator::BitOr | Operator::BitXor, _) if !is_signed => (larger, false),
            (Operator::Add | Operator::BitAnd | Operator::BitOr | Operator::BitXor, _) => {
                (larger + 1, is_signed)
            }
            (Operator::Subtract, _) => (larger + 1, true),
            (Operator::Multiply, _) => (left.bits + right.bits, is_signed),
            (Operator::ShiftLeft, Tree::Constant(distance)) => (left.bits + distance.distance(), is_signed),
            (Operator::ShiftLeft, _) => (left.bits + (1 << right.bits.min(16)), is_signed),
            (Operator::ShiftRight, _) => (left.bits, is_signed),
            _ => (1, false),
        };
        let widest = bits.max(left.widest).max(right.widest);
        let tree = Tree::Binary(operator, Box::new([left, right].map(|part| part.within(widest))));
        Self { tree, bits, widest, may_be_negative }
    }

    /// A single tree for the commonest operations on a field and a constant.
    fn shortcut(operator: Operator, left: &Tree<Wide>, right: &Self) -> Option<Self> {
        let (Tree::Constant(constant), ..128, false) = (&right.tree, right.bits, right.may_be_negative)
        else {
            return None;
        };
        let slice =
            |field, low| Self::leaf(Tree::Slice { field, low, mask: constant.word(0) }, right.bits, false);
        match (operator, left) {
            (Operator::Equal, Tree::Field(field)) if field.words().len() == 1 => {
                Some(Self::leaf(Tree::Equals(field.at, constant.word(0)), 1, false))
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
        let (bits, widest) = (yes.bits.max(no.bits), condition.widest.max(yes.widest).max(no.widest));
        let may_be_negative = yes.may_be_negative || no.may_be_negative;
        let tree = Tree::Choice(Box::new([condition, yes, no].map(|part| part.within(widest))));
        Self { tree, bits, widest, may_be_negative }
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
