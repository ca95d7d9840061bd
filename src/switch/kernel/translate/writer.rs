//! Writes the body of `run`: labelled steps, in an order in which every jump goes forwards.
//!
//! It follows what has certainly happened on every way to the current step. So only the variables that
//! can be read before they are set are cleared for each packet, and the lock is asked for only once.

use std::collections::{BTreeSet, HashMap};
use std::fmt::{Display, Write};
use std::ops::Range;

use super::limb::{Limb, code};
use crate::switch::engine::{Code, FieldRef, Layout, LoadError};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Label(usize);

impl Label {
    /// The packet is dropped.
    pub const LOST: Self = Self(0);
}

#[derive(Clone, Default)]
struct Certain {
    /// By their first word.
    assigned: BTreeSet<usize>,
    has_lock: bool,
}

pub struct Writer<'a> {
    pub code: &'a Code,
    pub text: String,
    /// The limbs of the current action's arguments, by the first word of each.
    pub arguments: HashMap<usize, Vec<Limb>>,
    /// The first construct that cannot be translated.
    pub refusal: Option<LoadError>,
    /// The limbs of `f` that must be cleared for each packet.
    pub uncleared: BTreeSet<usize>,
    pub field_limbs: usize,
    pub spare_limbs: usize,
    /// Where in `f` each field is, by its first word.
    places: HashMap<usize, usize>,
    names: usize,
    /// `None` where no packet comes.
    certain: Option<Certain>,
    arriving: HashMap<Label, Certain>,
}

/// A field that is known by its one word, such as a header's validity.
pub fn word(at: usize) -> FieldRef {
    FieldRef { at, bits: 64 }
}

impl<'a> Writer<'a> {
    pub fn new(code: &'a Code) -> Self {
        Self {
            code,
            text: String::new(),
            arguments: HashMap::new(),
            refusal: None,
            uncleared: BTreeSet::new(),
            field_limbs: 0,
            spare_limbs: 1,
            places: HashMap::new(),
            names: 0,
            certain: Some(Certain::default()),
            arriving: HashMap::new(),
        }
    }

    pub fn line(&mut self, line: impl Display) {
        let _ = writeln!(self.text, "{line}");
    }

    pub fn refuse(&mut self, what: &str) {
        self.refusal.get_or_insert_with(|| LoadError::Unsupported(format!("{what} in the kernel")));
    }

    pub fn new_name(&mut self) -> String {
        format!("v{}", self.new_label().0)
    }

    pub fn new_label(&mut self) -> Label {
        self.names += 1;
        Label(self.names)
    }

    /// The same value, in a form that is cheap to mention twice.
    pub fn shared(&mut self, limb: Limb) -> Limb {
        match limb {
            Limb::Code(text) if text.contains('(') => {
                let name = self.new_name();
                self.line(format_args!("u64 {name} = {text};"));
                Limb::Code(name)
            }
            simple => simple,
        }
    }

    fn may_go_to(&mut self, label: Label) {
        let Some(certain) = &self.certain else { return };
        let known = self.arriving.entry(label).or_insert_with(|| certain.clone());
        known.assigned.retain(|field| certain.assigned.contains(field));
        known.has_lock &= certain.has_lock;
    }

    pub fn jump_if(&mut self, condition: impl Display, label: Label) {
        self.may_go_to(label);
        self.line(format_args!("if ({condition}) goto l{};", label.0));
    }

    pub fn jump(&mut self, label: Label) {
        self.jump_if(1, label);
        self.certain = None;
    }

    /// Says whether any packet comes here.
    pub fn place(&mut self, label: Label) -> bool {
        self.may_go_to(label);
        self.certain = self.arriving.remove(&label);
        self.line(format_args!("l{}: BARRIER();", label.0));
        self.certain.is_some()
    }

    pub fn lock(&mut self) {
        if self.certain.as_mut().is_some_and(|certain| !std::mem::replace(&mut certain.has_lock, true)) {
            self.jump_if("!s->has_lock && !take_lock(s)", Label::LOST);
        }
    }

    /// Fields are given their places as they are met, so those that are used together lie together.
    pub fn limbs_of(&mut self, field: FieldRef) -> Range<usize> {
        let limbs = field.bits.div_ceil(64);
        let first = *self.places.entry(field.at).or_insert_with(|| {
            self.field_limbs += limbs;
            self.field_limbs - limbs
        });
        first..first + limbs
    }

    pub fn read(&mut self, field: FieldRef) -> Vec<Limb> {
        let limbs = self.limbs_of(field);
        let is_assigned = self.certain.as_ref().is_none_or(|certain| certain.assigned.contains(&field.at));
        if field.at == Layout::ALWAYS {
            return vec![Limb::Known(1)];
        } else if field.at == self.code.standard.timestamp {
            self.lock();
        } else if field.at < self.code.layout.cleared && !is_assigned {
            self.uncleared.extend(limbs.clone());
        }
        limbs.map(|limb| code!("s->f[{limb}]")).collect()
    }

    pub fn read_word(&mut self, at: usize) -> Limb {
        self.read(word(at)).swap_remove(0)
    }

    /// Stores a value, cut to the width of the field. Missing limbs are zero.
    pub fn assign(&mut self, field: FieldRef, mut value: Vec<Limb>) {
        let limbs = self.limbs_of(field);
        value.resize(limbs.len(), Limb::Known(0));
        let mentions =
            |limb: &Limb, target| matches!(limb, Limb::Code(text) if text.contains(&format!("f[{target}]")));
        if value.iter().skip(1).any(|limb| limbs.clone().any(|target| mentions(limb, target))) {
            value = self.set_aside(value);
        }
        for (index, (target, limb)) in limbs.zip(value).enumerate() {
            self.line(format_args!("s->f[{target}] = {};", limb.cut_to(field.bits - 64 * index)));
        }
        self.certain.iter_mut().for_each(|certain| _ = certain.assigned.insert(field.at));
    }

    /// Stores these limbs in `spare`.
    pub fn set_aside(&mut self, limbs: Vec<Limb>) -> Vec<Limb> {
        self.spare_limbs = self.spare_limbs.max(limbs.len());
        limbs
            .iter()
            .enumerate()
            .for_each(|(index, limb)| self.line(format_args!("s->spare[{index}] = {limb};")));
        self.line("BARRIER();");
        (0..limbs.len()).map(|index| code!("s->spare[{index}]")).collect()
    }
}
