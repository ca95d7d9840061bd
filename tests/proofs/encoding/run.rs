//! One packet's run through a switch: what came in, what it touched, and what went out.

use mlsnet::unstable::pipeline::Table;
use mlsnet::unstable::switch::engine::{Header, Machine};

use super::{Entry, Guide, Switch};
use crate::bits::{Bits, all, concat};

/// Any frame of up to 128 kB, on any port, at any time.
#[derive(Clone, Copy)]
pub struct Input {
    pub port: Bits,
    /// As much of the frame as the parser can reach.
    pub start: Bits,
    pub length: Bits,
    pub timestamp: Bits,
}

impl Input {
    pub const PARSED_BYTES: usize = 176;

    pub fn any() -> Self {
        Self {
            port: Bits::fresh(9),
            start: Bits::fresh(8 * Self::PARSED_BYTES),
            length: Bits::fresh(17).resized(32),
            timestamp: Bits::fresh(48),
        }
    }
}

/// A use of one cell of a register, a meter or a counter.
#[derive(Clone, Copy)]
pub struct Access {
    pub happens: Bits,
    pub array: usize,
    pub index: Bits,
    /// What was written or metered. For a read, it is what the cell held before the packet.
    pub value: Bits,
}

/// The fields of a packet at one point of the program.
#[derive(Clone)]
pub struct Headers<'a> {
    pub(super) switch: &'a Switch,
    pub(super) fields: Vec<Bits>,
}

pub struct Run<'a> {
    pub switch: &'a Switch,
    pub input: Input,
    /// After the parser, and before the deparser.
    pub arrived: Headers<'a>,
    pub leaving: Headers<'a>,
    pub parsed: Bits,
    pub(super) limit: Bits,
    /// Each table's entry for the program's key, with whether the table is applied.
    pub lookups: Vec<(Bits, Entry<'a>)>,
    pub reads: Vec<Access>,
    pub writes: Vec<Access>,
    pub(super) write_conditions: Vec<Vec<Bits>>,
    pub meters: Vec<Access>,
    /// The `array` of each is its table.
    pub direct_meters: Vec<Access>,
    pub counts: Vec<Access>,
    /// Each assignment to a field: whether it happens, the field's first word, and the value.
    pub assignments: Vec<(Bits, usize, Bits)>,
    pub guide: Guide,
    pub(super) memory: Box<dyn Fn(usize, Bits) -> Bits + 'a>,
}

impl<'a> Headers<'a> {
    fn header(&self, name: &str) -> &'a Header {
        let layout = &self.switch.code.layout;
        &layout.headers[layout.header(name).unwrap()]
    }

    fn emitted(&self) -> impl Iterator<Item = &'a Header> + use<'a> {
        let code = &self.switch.code;
        code.emitted.iter().map(|&header| &code.layout.headers[header])
    }

    pub fn has(&self, header: &str) -> Bits {
        self.fields[self.header(header).valid]
    }

    /// For example `tcp.window`.
    pub fn get(&self, name: &str) -> Bits {
        let (header, field) = name.split_once('.').unwrap();
        self.fields[self.switch.code.layout.named(header, field).unwrap().0.at]
    }

    /// A variable of the program, by the end of the name that p4c gives it.
    pub fn variable(&self, end: &str) -> Bits {
        let (_, place) =
            self.header("scalars").fields.iter().find(|(name, _)| name.ends_with(end)).expect(end);
        self.fields[place.at]
    }

    pub fn has_same(&self, other: &Self, fields: &[&str]) -> Bits {
        let is_same = |name: &&str| {
            self.has(name.split_once('.').unwrap().0).implies(self.get(name).is(other.get(name)))
        };
        all(fields.iter().map(is_same))
    }

    /// Both have the same kinds of header, but perhaps for these.
    pub fn has_same_shape(&self, other: &Self, except: &[&str]) -> Bits {
        let compared = self.emitted().filter(|header| !except.contains(&header.name.as_str()));
        all(compared.map(|header| self.fields[header.valid].is(other.fields[header.valid])))
    }

    /// Both have the same headers, bit for bit, but perhaps for these fields.
    pub fn is_same(&self, other: &Self, except: &[&str]) -> Bits {
        let names =
            self.emitted().flat_map(|it| it.fields.iter().map(|(field, _)| format!("{}.{field}", it.name)));
        let names = Vec::from_iter(names.filter(|name| !except.contains(&name.as_str())));
        self.has_same_shape(other, &[])
            & self.has_same(other, &Vec::from_iter(names.iter().map(String::as_str)))
    }

    /// Each header that the deparser knows: whether it is there, and its bytes.
    pub fn on_the_wire(&self) -> Vec<(Bits, Bits)> {
        let bytes = |header: &Header| concat(header.wire.fields.iter().map(|field| self.fields[field.at]));
        self.emitted().map(|header| (self.fields[header.valid], bytes(header))).collect()
    }

    /// How many bytes these headers take, of those that are there.
    pub fn bytes_of(&self, headers: &[&str]) -> Bits {
        let size =
            |name: &&str| self.has(name).choose(Bits::number(self.header(name).wire.bytes() as u128, 32), 0);
        headers.iter().map(size).reduce(|sum, size| sum + size).unwrap()
    }

    pub fn bytes(&self) -> Bits {
        self.bytes_of(&Vec::from_iter(self.emitted().map(|header| header.name.as_str())))
    }
}

impl<'a> Run<'a> {
    pub fn out_port(&self) -> Bits {
        self.leaving.get("standard_metadata.egress_spec")
    }

    /// It goes out, by a port or to the controller.
    pub fn is_sent(&self) -> Bits {
        !self.out_port().is(u128::from(Machine::DROP_PORT))
    }

    /// The frame that goes out is its headers and then all that the parser did not read, cut to this length.
    pub fn out_length(&self) -> Bits {
        let whole = self.leaving.bytes() + (self.input.length - self.parsed);
        self.limit.is_below(whole).choose(self.limit, whole)
    }

    /// Whether the program applies the table, and the entry for the key that it uses.
    pub fn lookup(&self, table: Table) -> (Bits, Entry<'a>) {
        self.lookups
            .iter()
            .find(|(_, entry)| Some(entry.table) == self.switch.index_of(table))
            .unwrap()
            .clone()
    }

    pub fn before(&self, register: &str, index: Bits) -> Bits {
        (self.memory)(self.switch.register(register), index)
    }

    pub fn after(&self, register: &str, index: Bits) -> Bits {
        self.current(self.switch.register(register), index, &[])
    }

    /// What a cell holds by now, for a packet that has met these conditions.
    pub(super) fn current(&self, register: usize, index: Bits, met: &[Bits]) -> Bits {
        let writes =
            self.writes.iter().zip(&self.write_conditions).filter(|(write, _)| write.array == register);
        writes.fold((self.memory)(register, index), |earlier, (write, conditions)| {
            let happened = all(conditions.iter().copied().filter(|condition| !met.contains(condition)));
            (happened & write.index.is(index)).choose(write.value, earlier)
        })
    }

    pub fn writes_to(&self, register: &str) -> impl Iterator<Item = &Access> {
        let register = self.switch.register(register);
        self.writes.iter().filter(move |write| write.array == register)
    }
}
