//! A switch with any entries and any state. Each table, register, meter and hash is a function about
//! which nothing is known, so a theorem holds for every kind of match, and for every hash function.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use mlsnet::unstable::pipeline::{Program, Table, Variant};
use mlsnet::unstable::proto::info::action_ref::Scope;
use mlsnet::unstable::switch::engine::{ActionCode, Algorithm, Code, FieldRef, Node};

use crate::bits::{Bits, all, any, concat};

/// Enough to number the actions of any table.
const CHOICE_BITS: usize = 3;

pub struct Switch {
    pub program: Program,
    pub code: Code,
    /// A parameter that is zero in every entry.
    zero: Option<&'static str>,
    /// Each key that the program or a theorem has looked up, by its table.
    keys: RefCell<BTreeSet<(usize, Vec<Bits>)>>,
    /// Each input of a hash, by the hash.
    hashed: RefCell<BTreeMap<Bits, (Algorithm, Bits)>>,
    /// Each value that P4 leaves unspecified, with what BMv2 makes of it. While this is `None`, it is as on BMv2.
    unspecified: RefCell<Option<BTreeMap<Bits, Bits>>>,
}

/// What a table has for one key.
#[derive(Clone)]
pub struct Entry<'a> {
    switch: &'a Switch,
    pub table: usize,
    pub key: Vec<Bits>,
    /// The number of the action, and then its arguments.
    pub row: Bits,
}

fn last_word(name: &str) -> &str {
    name.rsplit('.').next().unwrap()
}

impl Switch {
    pub fn new(program: Program, zero: Option<&'static str>) -> Self {
        let code = Code::load(program.json.as_bytes()).unwrap();
        assert!(code.tables.iter().all(|table| table.default_is_constant && table.entries.is_empty()));
        assert!(code.egress.is_none() && code.checksums.iter().all(|checksum| !checksum.update));
        assert!(code.nodes.iter().any(|node| matches!(node, Node::Apply { .. })));
        Self {
            program,
            code,
            zero,
            keys: RefCell::default(),
            hashed: RefCell::default(),
            unspecified: RefCell::default(),
        }
    }

    pub fn has_state(&self) -> bool {
        self.program.parameters.variant == Variant::Stateful
    }

    pub fn index_of(&self, table: Table) -> Option<usize> {
        self.code.tables.iter().position(|code| code.name == table.name())
    }

    #[track_caller]
    pub fn entry(&self, table: Table, key: &[Bits]) -> Entry<'_> {
        self.look_up(self.index_of(table).unwrap(), key)
    }

    #[track_caller]
    pub fn look_up(&self, table: usize, key: &[Bits]) -> Entry<'_> {
        let code = &self.code.tables[table];
        assert!(key.iter().map(|field| field.width()).eq(code.key.iter().map(|field| field.place.bits)));
        self.keys.borrow_mut().insert((table, key.to_vec()));
        let bits_of =
            |&action: &usize| self.code.actions[action].parameters.iter().map(|(_, at)| at.bits).sum();
        let width = CHOICE_BITS + code.actions.iter().map(bits_of).max().unwrap_or(0usize);
        let row = concat(key.iter().copied()).apply(&code.name, width);
        Entry { switch: self, table, key: key.to_vec(), row }
    }

    /// The entries for all the keys that have been looked up.
    pub fn entries(&self) -> Vec<Entry<'_>> {
        let keys = self.keys.borrow().clone();
        keys.iter().map(|(table, key)| self.look_up(*table, key)).collect()
    }

    /// That something is true of each entry of a table, as far as any term so far can tell.
    pub fn each_of(&self, table: Table, holds: impl Fn(&Entry) -> Bits) -> Bits {
        all(self.entries().iter().filter(|entry| Some(entry.table) == self.index_of(table)).map(holds))
    }

    pub fn register(&self, name: &str) -> usize {
        self.code.registers.iter().position(|register| last_word(&register.name) == name).expect(name)
    }

    /// What a register holds before the packet.
    pub fn cell(&self, register: usize, index: Bits) -> Bits {
        let array = &self.code.registers[register];
        index.apply(&array.name, array.bits)
    }

    pub fn hash(&self, algorithm: Algorithm, input: Bits) -> Bits {
        let width = if algorithm == Algorithm::Csum16 { 16 } else { 32 };
        let hash = input.apply(&format!("{algorithm:?}_of_{}", input.width()), width);
        self.hashed.borrow_mut().insert(hash, (algorithm, input));
        hash
    }

    /// From now on, what P4 leaves unspecified is arbitrary.
    pub fn forget_bmv2(&self) {
        self.unspecified.replace(Some(BTreeMap::new()));
    }

    pub fn unspecified(&self, on_bmv2: Bits) -> Bits {
        let Some(unspecified) = &mut *self.unspecified.borrow_mut() else { return on_bmv2 };
        let value = Bits::fresh(on_bmv2.width());
        unspecified.insert(value, on_bmv2);
        value
    }

    pub fn is_unspecified(&self, term: Bits) -> bool {
        self.unspecified.borrow().iter().any(|values| values.contains_key(&term))
    }

    /// That the hashes in these terms are the real ones, and that what is unspecified is as on BMv2.
    pub fn is_like_bmv2(&self, terms: &[Bits]) -> Bits {
        let parts = Bits::parts(terms);
        let hashes = self.hashed.borrow().clone().into_iter().filter(|(hash, _)| parts.contains(hash)).map(
            |(hash, (algorithm, input))| match algorithm {
                Algorithm::Csum16 => hash.is(internet_checksum(input)),
                Algorithm::Crc32 => hash.is(crc32(input)),
            },
        );
        all(hashes
            .chain(self.unspecified.borrow().iter().flatten().map(|(value, &on_bmv2)| value.is(on_bmv2))))
    }
}

fn internet_checksum(input: Bits) -> Bits {
    assert!(input.width().is_multiple_of(16));
    let words = (0..input.width()).step_by(16).map(|low| input.slice(low, 16).resized(24));
    let fold = |sum: Bits| sum.slice(0, 16).resized(24) + sum.top(8).resized(24);
    !fold(fold(words.reduce(|sum, word| sum + word).unwrap())).resized(16)
}

fn crc32(input: Bits) -> Bits {
    let shift =
        |crc: Bits, _| crc.top(31).resized(32) ^ crc.slice(0, 1).choose(Bits::number(0xEDB8_8320, 32), 0);
    let bytes = (0..input.width()).step_by(8).rev().map(|low| input.slice(low, 8).resized(32));
    !bytes.fold(!Bits::number(0, 32), |crc, byte| (0..8).fold(crc ^ byte, shift))
}

impl<'a> Entry<'a> {
    /// The actions that P4Runtime lets an entry have, each with its place among the table's.
    pub fn actions(&self) -> Vec<(usize, &'a ActionCode)> {
        let (code, info) = (&self.switch.code, &self.switch.program.p4info);
        let table = &code.tables[self.table];
        let listed = info.tables.iter().find(|it| it.preamble.as_ref().unwrap().name == table.name).unwrap();
        let is_for_entries = |action: &ActionCode| {
            let preambles = info.actions.iter().flat_map(|action| &action.preamble);
            let id = preambles.into_iter().find(|it| it.name == action.name).unwrap().id;
            listed.action_refs.iter().any(|it| it.id == id && it.scope() != Scope::DefaultOnly)
        };
        let actions = table.actions.iter().map(|&action| &code.actions[action]).enumerate();
        actions.filter(|(_, action)| is_for_entries(action)).collect()
    }

    pub fn has_choice(&self, choice: usize) -> Bits {
        self.row.top(CHOICE_BITS).is(choice as u128)
    }

    pub fn exists(&self) -> Bits {
        any(self.actions().iter().map(|&(choice, _)| self.has_choice(choice)))
    }

    pub fn arguments(&self, action: &ActionCode) -> Vec<(FieldRef, Bits)> {
        let mut low = 0;
        let argument = |&(ref name, place): &(String, FieldRef)| {
            low += place.bits;
            let is_zero = Bits::from(self.switch.zero == Some(name));
            (place, (!is_zero).choose(self.row.slice(low - place.bits, place.bits), 0))
        };
        action.parameters.iter().map(argument).collect()
    }

    fn action(&self, name: &str) -> (usize, &'a ActionCode) {
        self.actions().into_iter().find(|(_, action)| last_word(&action.name) == name).expect(name)
    }

    /// Whether there is an entry, with this action.
    pub fn is(&self, action: &str) -> Bits {
        self.has_choice(self.action(action).0)
    }

    pub fn argument(&self, action: &str, parameter: &str) -> Bits {
        let (_, action) = self.action(action);
        let index = action.parameters.iter().position(|(name, _)| name == parameter).expect(parameter);
        self.arguments(action)[index].1
    }

    /// An argument of the table's first action.
    pub fn get(&self, parameter: &str) -> Bits {
        self.argument(last_word(&self.actions()[0].1.name), parameter)
    }

    pub fn key_field(&self, name: &str) -> Bits {
        let fields = &self.switch.code.tables[self.table].key;
        self.key[fields.iter().position(|field| field.name == name).expect(name)]
    }
}
