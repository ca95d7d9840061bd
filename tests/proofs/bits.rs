//! Terms of SMT-LIB's theory of bit vectors. A truth value is a vector of one bit.
//!
//! Each thread has its own store of terms, in which equal terms are one.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Not, Sub};

use mlsnet::unstable::switch::engine::Word;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bits(usize);

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Head {
    /// Binary digits, the most significant first.
    Constant(String),
    /// A variable, or a function about which nothing is known.
    Unknown(String),
    Operator(String),
    /// The bits of its operand from this one upwards.
    Slice(usize),
    Concat,
    /// An operator whose result is a Boolean in SMT-LIB.
    Predicate(&'static str),
    Choice,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Node {
    pub head: Head,
    pub operands: Vec<Bits>,
    pub width: usize,
}

thread_local! {
    static STORE: RefCell<(Vec<Node>, HashMap<Node, Bits>)> = RefCell::default();
}

fn make(head: Head, operands: &[Bits], width: usize) -> Bits {
    let node = Node { head, operands: operands.to_vec(), width };
    STORE.with_borrow_mut(|(nodes, known)| {
        *known.entry(node).or_insert_with_key(|node| {
            nodes.push(node.clone());
            Bits(nodes.len() - 1)
        })
    })
}

/// The right side of an operator: a term, or a number that takes the width of the left side.
pub trait Operand: Copy {
    fn beside(self, other: Bits) -> Bits;
}

impl Operand for Bits {
    #[track_caller]
    fn beside(self, other: Bits) -> Bits {
        assert_eq!(self.width(), other.width());
        self
    }
}

impl Operand for u128 {
    fn beside(self, other: Bits) -> Bits {
        Bits::number(self, other.width())
    }
}

impl From<bool> for Bits {
    fn from(truth: bool) -> Self {
        Self::number(truth.into(), 1)
    }
}

impl Bits {
    pub fn number(value: u128, width: usize) -> Self {
        Self::from_words(&[value], width)
    }

    /// The least significant word comes first, and missing words are zero.
    pub fn from_words(words: &[Word], width: usize) -> Self {
        let is_set = |bit: usize| words.get(bit / 128).is_some_and(|word| word >> (bit % 128) & 1 == 1);
        Self::from_digits((0..width).rev().map(|bit| if is_set(bit) { '1' } else { '0' }).collect())
    }

    pub fn from_digits(digits: String) -> Self {
        let width = digits.len();
        make(Head::Constant(digits), &[], width)
    }

    /// A variable that no other term has.
    pub fn fresh(width: usize) -> Self {
        make(Head::Unknown(format!("v{}", STORE.with_borrow(|(nodes, _)| nodes.len()))), &[], width)
    }

    /// The value at this argument of a function, of which nothing is known but that it is one.
    pub fn apply(self, function: &str, width: usize) -> Self {
        make(Head::Unknown(function.to_owned()), &[self], width)
    }

    pub fn node(self) -> Node {
        STORE.with_borrow(|(nodes, _)| nodes[self.0].clone())
    }

    pub fn name(self) -> String {
        format!("t{}", self.0)
    }

    pub fn width(self) -> usize {
        STORE.with_borrow(|(nodes, _)| nodes[self.0].width)
    }

    /// These terms and all their parts, each after its operands.
    pub fn parts(terms: &[Self]) -> BTreeSet<Self> {
        let (mut seen, mut waiting) = (BTreeSet::new(), terms.to_vec());
        while let Some(term) = waiting.pop() {
            if seen.insert(term) {
                STORE.with_borrow(|(nodes, _)| waiting.extend(&nodes[term.0].operands));
            }
        }
        seen
    }

    /// Whether all its bits are ones, if it is a constant whose bits are all the same.
    fn truth(self) -> Option<bool> {
        STORE.with_borrow(|(nodes, _)| match &nodes[self.0].head {
            Head::Constant(digits) if !digits.contains('0') => Some(true),
            Head::Constant(digits) if !digits.contains('1') => Some(false),
            _ => None,
        })
    }

    #[track_caller]
    pub fn operate(self, operator: &str, other: impl Operand) -> Self {
        make(Head::Operator(operator.to_owned()), &[self, other.beside(self)], self.width())
    }

    #[track_caller]
    pub fn compare(self, predicate: &'static str, other: impl Operand) -> Self {
        make(Head::Predicate(predicate), &[self, other.beside(self)], 1)
    }

    #[track_caller]
    pub fn is(self, other: impl Operand) -> Self {
        if self == other.beside(self) { true.into() } else { self.compare("=", other) }
    }

    pub fn is_among<T: Operand>(self, values: impl IntoIterator<Item = T>) -> Self {
        any(values.into_iter().map(|value| self.is(value)))
    }

    #[track_caller]
    pub fn is_below(self, other: impl Operand) -> Self {
        self.compare("bvult", other)
    }

    #[track_caller]
    pub fn is_at_most(self, other: impl Operand) -> Self {
        self.compare("bvule", other)
    }

    pub fn implies(self, other: Self) -> Self {
        !self | other
    }

    /// `yes` if this holds, and else `no`.
    #[track_caller]
    pub fn choose(self, yes: Self, no: impl Operand) -> Self {
        let no = no.beside(yes);
        match self.truth() {
            Some(truth) => [no, yes][usize::from(truth)],
            None if yes == no => yes,
            None => make(Head::Choice, &[self, yes, no], yes.width()),
        }
    }

    /// `width` bits, from the bit `low` upwards.
    #[track_caller]
    pub fn slice(self, low: usize, width: usize) -> Self {
        assert!(width > 0 && low + width <= self.width());
        if width == self.width() {
            return self;
        }
        // A field that is packed and unpacked again becomes the term that it was, so that two runs can share it.
        let Node { head, operands, width: whole } = self.node();
        match head {
            Head::Constant(digits) => Self::from_digits(digits[whole - low - width..whole - low].to_owned()),
            Head::Slice(lower) => operands[0].slice(lower + low, width),
            Head::Concat => match operands[1].width() {
                split if low >= split => operands[0].slice(low - split, width),
                split if low + width <= split => operands[1].slice(low, width),
                split => {
                    concat([operands[0].slice(0, low + width - split), operands[1].slice(low, split - low)])
                }
            },
            Head::Operator(name) if name == "bvand" => {
                operands[0].slice(low, width) & operands[1].slice(low, width)
            }
            Head::Operator(name) if name == "bvor" => {
                operands[0].slice(low, width) | operands[1].slice(low, width)
            }
            _ => make(Head::Slice(low), &[self], width),
        }
    }

    /// The most significant `width` bits.
    pub fn top(self, width: usize) -> Self {
        self.slice(self.width() - width, width)
    }

    /// Cut short, or with zeros in front.
    pub fn resized(self, width: usize) -> Self {
        match width.saturating_sub(self.width()) {
            0 => self.slice(0, width),
            more => concat([Self::number(0, more), self]),
        }
    }
}

/// The first part is the most significant.
pub fn concat(parts: impl IntoIterator<Item = Bits>) -> Bits {
    let join = |high: Bits, low: Bits| make(Head::Concat, &[high, low], high.width() + low.width());
    parts.into_iter().reduce(join).unwrap()
}

pub fn all(terms: impl IntoIterator<Item = Bits>) -> Bits {
    terms.into_iter().fold(true.into(), |so_far, term| so_far & term)
}

pub fn any(terms: impl IntoIterator<Item = Bits>) -> Bits {
    terms.into_iter().fold(false.into(), |so_far, term| so_far | term)
}

impl Not for Bits {
    type Output = Self;

    fn not(self) -> Self {
        match self.truth().filter(|_| self.width() == 1) {
            Some(truth) => (!truth).into(),
            None => make(Head::Operator("bvnot".to_owned()), &[self], self.width()),
        }
    }
}

impl Bits {
    /// AND, for which ones are neutral, or OR, for which zeros are.
    #[track_caller]
    fn combine(self, operator: &str, neutral: bool, other: impl Operand) -> Self {
        let other = other.beside(self);
        match (self.truth(), other.truth()) {
            (Some(truth), _) => [self, other][usize::from(truth == neutral)],
            (_, Some(truth)) => [other, self][usize::from(truth == neutral)],
            _ => self.operate(operator, other),
        }
    }
}

macro_rules! operators {
    ($($trait:ident::$method:ident => $function:ident($($argument:expr),*);)*) => {$(
        impl<T: Operand> $trait<T> for Bits {
            type Output = Self;

            #[track_caller]
            fn $method(self, other: T) -> Self {
                self.$function($($argument,)* other)
            }
        }
    )*};
}

operators! {
    BitAnd::bitand => combine("bvand", true);
    BitOr::bitor => combine("bvor", false);
    BitXor::bitxor => operate("bvxor");
    Add::add => operate("bvadd");
    Sub::sub => operate("bvsub");
    Mul::mul => operate("bvmul");
}
