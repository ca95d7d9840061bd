//! BMv2 computes with unbounded integers. Here each part of an expression has as many limbs as its user needs,
//! in two's complement, the least significant first.

use super::limb::{Limb, ONES, ZERO, code};
use super::writer::Writer;
use crate::switch::engine::{Bounds, Expression, Operator, Term};

/// Enough limbs for any value within these bounds.
fn whole(bounds: Bounds) -> usize {
    (bounds.bits + usize::from(bounds.may_be_negative)).div_ceil(64).max(1)
}

fn any_bit(limbs: impl IntoIterator<Item = Limb>) -> Limb {
    limbs.into_iter().fold(ZERO, |so_far, limb| so_far | limb)
}

fn shifted_left(limbs: &[Limb], distance: usize) -> Vec<Limb> {
    let below = |index: usize, by| index.checked_sub(by).map_or(ZERO, |index| limbs[index].clone());
    let (words, bits) = (distance / 64, distance % 64);
    (0..limbs.len())
        .map(|index| below(index, words) << bits | below(index, words + 1) >> (64 - bits))
        .collect()
}

/// `fill` is what lies beyond the limbs.
fn shifted_right(limbs: &[Limb], fill: &Limb, distance: usize) -> Vec<Limb> {
    let above = |index: usize| limbs.get(index + distance / 64).unwrap_or(fill).clone();
    (0..limbs.len())
        .map(|index| above(index) >> (distance % 64) | above(index + 1) << (64 - distance % 64))
        .collect()
}

fn chosen(condition: &Limb, yes: Vec<Limb>, no: Vec<Limb>) -> Vec<Limb> {
    let choose = |(yes, no)| if yes == no { yes } else { code!("({condition} ? {yes} : {no})") };
    yes.into_iter().zip(no).map(choose).collect()
}

impl Writer<'_> {
    pub fn value(&mut self, expression: &Expression, bits: usize) -> Vec<Limb> {
        self.low(&expression.term(), bits.div_ceil(64))
    }

    /// A value that is used as an index or a length. One that does not fit a limb becomes the largest that does.
    pub fn number(&mut self, expression: &Expression) -> Limb {
        let term = expression.term();
        let mut limbs = self.low(&term, whole(term.bounds()));
        match any_bit(limbs.split_off(1)) {
            ZERO => limbs.swap_remove(0),
            higher => code!("({higher} ? {ONES} : {})", limbs[0]),
        }
    }

    /// Not zero if the expression holds.
    pub fn condition(&mut self, expression: &Expression) -> Limb {
        self.holds(&expression.term())
    }

    fn holds(&mut self, term: &Term) -> Limb {
        any_bit(self.low(term, whole(term.bounds())))
    }

    fn low(&mut self, term: &Term, count: usize) -> Vec<Limb> {
        let bounds = term.bounds();
        let needed = if bounds.may_be_negative { count } else { count.min(whole(bounds)) };
        let mut limbs = match term {
            Term::Field(place) => self.read(*place),
            Term::Argument(place) => self.arguments[&place.at].clone(),
            Term::Constant(_) => (0..needed).filter_map(|index| term.limb(index)).map(Limb::Known).collect(),
            Term::Binary(operator, terms) => self.operation(*operator, &terms[0], &terms[1], needed),
            Term::Choice(terms) => {
                let condition = self.holds(&terms[0]);
                chosen(&self.shared(condition), self.low(&terms[1], needed), self.low(&terms[2], needed))
            }
        };
        limbs.resize(count, ZERO);
        limbs
    }

    fn all_shared(&mut self, limbs: Vec<Limb>) -> Vec<Limb> {
        if limbs.iter().filter(|&limb| *limb != ZERO).count() < 2 {
            return limbs;
        }
        limbs.into_iter().map(|limb| self.shared(limb)).collect()
    }

    fn operation(&mut self, operator: Operator, left: &Term, right: &Term, count: usize) -> Vec<Limb> {
        let truth = |limb: Limb| vec![code!("((u64) {limb})")];
        let mut both = || [left, right].map(|term| self.low(term, count));
        let bitwise = |[a, b]: [Vec<Limb>; 2], join: fn(Limb, Limb) -> Limb| {
            a.into_iter().zip(b).map(|(a, b)| join(a, b)).collect()
        };
        match operator {
            Operator::BitAnd => bitwise(both(), |a, b| a & b),
            Operator::BitOr => bitwise(both(), |a, b| a | b),
            Operator::BitXor => bitwise(both(), |a, b| a ^ b),
            Operator::Add => {
                let [a, b] = both();
                self.sum(a, b, ZERO)
            }
            Operator::Subtract => {
                let [a, b] = both();
                self.sum(a, b.into_iter().map(|limb| limb ^ ONES).collect(), Limb::Known(1))
            }
            Operator::Multiply => {
                let [a, b] = both();
                self.product(a, b)
            }
            Operator::ShiftLeft => {
                let limbs = self.low(left, count);
                self.shifted(limbs, right, shifted_left)
            }
            Operator::ShiftRight => {
                let limbs = self.low(left, whole(left.bounds()));
                let sign = code!("((u64) ((long) {} >> 63))", limbs[limbs.len() - 1]);
                let fill = if left.bounds().may_be_negative { self.shared(sign) } else { ZERO };
                let mut limbs =
                    self.shifted(limbs, right, |limbs, distance| shifted_right(limbs, &fill, distance));
                limbs.resize(count, fill);
                limbs
            }
            Operator::Equal | Operator::Unequal => {
                let count = whole(left.bounds().join(right.bounds()));
                let differs = any_bit(self.operation(Operator::BitXor, left, right, count));
                truth(code!(
                    "({differs} {} 0)",
                    if matches!(operator, Operator::Equal) { "==" } else { "!=" }
                ))
            }
            Operator::Less => truth(self.is_less(left, right)),
            Operator::Greater => truth(self.is_less(right, left)),
            Operator::AtMost => truth(code!("!{}", self.is_less(right, left))),
            Operator::AtLeast => truth(code!("!{}", self.is_less(left, right))),
            Operator::And => truth(code!("({} && {})", self.holds(left), self.holds(right))),
            Operator::Or => truth(code!("({} || {})", self.holds(left), self.holds(right))),
        }
    }

    fn is_less(&mut self, left: &Term, right: &Term) -> Limb {
        let bounds = left.bounds().join(right.bounds());
        let [a, b] = [left, right].map(|term| {
            let mut limbs = self.low(term, whole(bounds));
            // With its sign bit turned over, a signed number compares as an unsigned one.
            let top = limbs.pop().map(|top| top ^ Limb::Known(u64::from(bounds.may_be_negative) << 63));
            limbs.extend(top);
            self.all_shared(limbs)
        });
        a.into_iter().zip(b).fold(ZERO, |if_equal, (a, b)| match if_equal {
            ZERO => code!("({a} < {b})"),
            _ => code!("({a} == {b} ? {if_equal} : {a} < {b})"),
        })
    }

    fn sum(&mut self, a: Vec<Limb>, b: Vec<Limb>, mut carry: Limb) -> Vec<Limb> {
        let last = a.len() - 1;
        let add = |(index, (a, b)): (usize, (Limb, Limb))| {
            if index == last {
                return code!("({a} + {b} + {carry})");
            }
            let a = self.shared(a);
            let partial = self.shared(code!("({a} + {b})"));
            let total = self.shared(code!("({partial} + {carry})"));
            carry = self.shared(code!("((u64) ({partial} < {a} || {total} < {partial}))"));
            total
        };
        a.into_iter().zip(b).enumerate().map(add).collect()
    }

    fn product(&mut self, a: Vec<Limb>, b: Vec<Limb>) -> Vec<Limb> {
        let [a, b] = [a, b].map(|limbs| Vec::from_iter(limbs.into_iter().map(|limb| self.shared(limb))));
        let mut total = vec![ZERO; a.len()];
        for (shift, factor) in b.iter().enumerate().filter(|&(_, factor)| *factor != ZERO) {
            for (shift, function) in [(shift, "low_product"), (shift + 1, "high_product")] {
                let times =
                    |limb: &Limb| if *limb == ZERO { ZERO } else { code!("{function}({limb}, {factor})") };
                let part = std::iter::repeat_n(ZERO, shift).chain(a.iter().map(times));
                total = self.sum(total, part.take(a.len()).collect(), ZERO);
            }
        }
        total
    }

    /// A distance that is not constant shifts by each power of two that it has.
    fn shifted(
        &mut self,
        limbs: Vec<Limb>,
        by: &Term,
        shift: impl Fn(&[Limb], usize) -> Vec<Limb>,
    ) -> Vec<Limb> {
        let Bounds { bits, may_be_negative } = by.bounds();
        if may_be_negative || bits > 32 {
            self.refuse("a shift by a signed distance, or by one of over 32 bits,");
            return limbs;
        }
        match by.distance() {
            Some(distance) if distance.is_multiple_of(64) => shift(&limbs, distance),
            Some(distance) => shift(&self.all_shared(limbs), distance),
            None => {
                let distance = self.low(by, 1).swap_remove(0);
                let distance = self.shared(distance);
                (0..bits).fold(limbs, |limbs, bit| {
                    let limbs = Vec::from_iter(limbs.into_iter().map(|limb| self.shared(limb)));
                    chosen(&(distance.clone() & Limb::Known(1 << bit)), shift(&limbs, 1 << bit), limbs)
                })
            }
        }
    }
}
