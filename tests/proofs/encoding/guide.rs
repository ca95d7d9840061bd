//! The solver cannot compare two whole runs in good time. So one run may take over values of the other, and
//! the two then share all terms that follow from those. That is sound for values that have been proved equal
//! wherever the second run comes to them.

use crate::bits::{Bits, all};

/// The part of the program that a value belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub enum Stage {
    #[default]
    Parser,
    /// Ingress, until the first table of partitions.
    Checks,
    Rest,
}

/// A value that could be taken over: the outcome of a branch, or one of the named fields.
#[derive(Clone, Copy)]
pub struct Joint {
    pub stage: Stage,
    pub happens: Bits,
    pub value: Bits,
}

#[derive(Default)]
pub struct Guide {
    /// Parts of the names of some fields that the parser sets.
    pub fields: &'static [&'static str],
    /// The first joints of another run, which this one takes over.
    pub taken: Vec<Joint>,
    /// This run's own, in the order of the program.
    pub joints: Vec<Joint>,
    pub stage: Stage,
}

impl Guide {
    pub fn joint(&mut self, happens: Bits, value: Bits) -> Bits {
        self.joints.push(Joint { stage: self.stage, happens, value });
        self.taken.get(self.joints.len() - 1).map_or(value, |joint| joint.value)
    }

    /// That the values which were taken over are the run's own.
    pub fn is_faithful(&self) -> Bits {
        all(self
            .joints
            .iter()
            .zip(&self.taken)
            .map(|(own, taken)| own.happens.implies(own.value.is(taken.value))))
    }

    pub fn field(&mut self, name: &str, happens: Bits, value: Bits) -> Bits {
        let is_named = self.stage == Stage::Parser && self.fields.iter().any(|part| name.contains(part));
        if is_named { self.joint(happens, value) } else { value }
    }
}
