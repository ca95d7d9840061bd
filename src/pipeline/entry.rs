//! Table entries, packed for comparing, and the typed records that they are made from.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use ipnet::Ipv6Net;
use smallvec::SmallVec;

use super::describe::show;
use super::wire::{MODES, PuntReason, mode_code};
use super::{ActionKind, LatticeHash, PairHash, RouteHash, RuleSetHash, SwitchHash, Table, WaiverHash};
use crate::proto::{canonical, padded};
use crate::rules::{Categories, HostUid, Level, Mac, Mode, Port, Protocol, Vlan};

/// All the table entries of one switch, installed or desired.
pub type Entries = BTreeMap<Key, Action>;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub table: Table,
    /// In the table's order; a range takes two values, and so does a prefix.
    pub fields: Values,
    pub priority: i32,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Action {
    pub kind: ActionKind,
    pub params: Values,
}

impl Key {
    /// The typed key, if this is an entry of `table`.
    pub fn of<R: Record>(&self, table: Table) -> Option<R> {
        (self.table == table).then(|| R::unpack(&self.fields)).flatten()
    }
}

impl Action {
    pub fn is<A: ActionRecord>(&self) -> bool {
        self.kind == A::KIND
    }

    /// The typed action, if this is that action.
    pub fn get<A: ActionRecord>(&self) -> Option<A> {
        self.is::<A>().then(|| A::unpack(&self.params)).flatten()
    }
}

/// A sequence of numbers, each stored as a length byte followed by its canonical bytes. Equal
/// entries therefore compare equal, however a switch pads the values that it returns.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Values(SmallVec<[u8; 32]>);

impl Values {
    /// Appends a big-endian number. No field of the pipeline is near 256 bytes.
    pub fn push(&mut self, bytes: &[u8]) {
        let bytes = canonical(&bytes[bytes.len().saturating_sub(255)..]);
        self.0.push(bytes.len() as u8);
        self.0.extend_from_slice(bytes);
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let length = *rest.split_off_first()?;
            rest.split_off(..usize::from(length))
        })
    }
}

impl<B: AsRef<[u8]>> FromIterator<B> for Values {
    fn from_iter<I: IntoIterator<Item = B>>(numbers: I) -> Self {
        let mut values = Self::default();
        numbers.into_iter().for_each(|number| values.push(number.as_ref()));
        values
    }
}

impl AsRef<[u8]> for Values {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter().map(|value| show("", value))).finish()
    }
}

/// A struct whose fields are a table's key or an action's parameters.
pub trait Record: Sized {
    /// The same names, in the same order, as in the P4.
    const FIELDS: &[&str];
    fn pack(&self) -> Values;
    fn unpack(values: &Values) -> Option<Self>;
}

pub trait ActionRecord: Record {
    const KIND: ActionKind;
    /// The key of the tables that have this action.
    type Match: Record;

    fn action(&self) -> Action {
        Action { kind: Self::KIND, params: self.pack() }
    }
}

/// Declares a [`Record`].
macro_rules! record {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Hash)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type,)*
        }

        #[allow(unused_mut, unused_variables, reason = "some actions have no parameters")]
        impl $crate::pipeline::Record for $name {
            const FIELDS: &[&str] = &[$(stringify!($field)),*];

            fn pack(&self) -> $crate::pipeline::Values {
                let mut values = $crate::pipeline::Values::default();
                $($crate::pipeline::entry::Field::put(&self.$field, &mut values);)*
                values
            }

            fn unpack(values: &$crate::pipeline::Values) -> Option<Self> {
                let mut values = values.iter();
                Some(Self { $($field: $crate::pipeline::entry::Field::take(&mut values)?),* })
            }
        }
    };
}
pub(super) use record;

/// A type that a record's field can have.
pub(super) trait Field: Sized {
    fn put(&self, values: &mut Values);
    fn take<'a>(values: &mut impl Iterator<Item = &'a [u8]>) -> Option<Self>;
}

macro_rules! fields {
    ($($type:ty: |$value:ident| $to_bytes:expr, |$bytes:ident| $from_bytes:expr;)*) => {$(
        impl Field for $type {
            fn put(&self, values: &mut Values) {
                let $value = self;
                values.push(&$to_bytes);
            }

            fn take<'a>(values: &mut impl Iterator<Item = &'a [u8]>) -> Option<Self> {
                let $bytes = values.next()?;
                Some($from_bytes)
            }
        }
    )*};
}

fields! {
    bool: |flag| [u8::from(*flag)], |bytes| bytes != [0];
    u16: |number| number.to_be_bytes(), |bytes| u16::from_be_bytes(padded(bytes)?);
    u32: |number| number.to_be_bytes(), |bytes| u32::from_be_bytes(padded(bytes)?);
    u64: |number| number.to_be_bytes(), |bytes| u64::from_be_bytes(padded(bytes)?);
    Mode: |mode| [mode_code(*mode)], |bytes| MODES.into_iter().find(|&(mode, ..)| bytes == [mode_code(mode)])?.0;
    Port: |port| port.0.to_be_bytes(), |bytes| Port(u16::from_be_bytes(padded(bytes)?));
    Option<Vlan>: |vlan| vlan.map_or(0, |vlan| vlan.0).to_be_bytes(), |bytes| Some(Vlan(u16::from_be_bytes(padded(bytes)?))).filter(|vlan| vlan.0 != 0);
    HostUid: |uid| uid.0.to_be_bytes(), |bytes| HostUid(u64::from_be_bytes(padded(bytes)?));
    Mac: |mac| mac.0, |bytes| Mac(padded(bytes)?);
    Ipv4Addr: |ip| ip.octets(), |bytes| Ipv4Addr::from(padded(bytes)?);
    Level: |level| [level.0], |bytes| Level(u8::from_be_bytes(padded(bytes)?));
    Ipv6Addr: |ip| ip.octets(), |bytes| Ipv6Addr::from(padded(bytes)?);
    Protocol: |protocol| protocol.0.to_be_bytes(), |bytes| Protocol(u16::from_be_bytes(padded(bytes)?));
    Categories: |set| set.to_be_bytes(), |bytes| Categories::from_be_bytes(bytes);
    PuntReason: |punt_reason| [*punt_reason as u8], |bytes| *PuntReason::ALL.get(usize::from_be_bytes(padded(bytes)?))?;
    LatticeHash: |name| name.0.to_be_bytes(), |bytes| LatticeHash(u32::from_be_bytes(padded(bytes)?));
    PairHash: |name| name.0.to_be_bytes(), |bytes| PairHash(u32::from_be_bytes(padded(bytes)?));
    RouteHash: |name| name.0.to_be_bytes(), |bytes| RouteHash(u64::from_be_bytes(padded(bytes)?));
    RuleSetHash: |name| name.0.to_be_bytes(), |bytes| RuleSetHash(u64::from_be_bytes(padded(bytes)?));
    WaiverHash: |name| name.0.to_be_bytes(), |bytes| WaiverHash(u64::from_be_bytes(padded(bytes)?));
    SwitchHash: |name| name.0.to_be_bytes(), |bytes| SwitchHash(u64::from_be_bytes(padded(bytes)?));
}

impl Field for RangeInclusive<u16> {
    fn put(&self, values: &mut Values) {
        self.start().put(values);
        self.end().put(values);
    }

    fn take<'a>(values: &mut impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        Some(u16::take(values)?..=u16::take(values)?)
    }
}

impl Field for Ipv6Net {
    fn put(&self, values: &mut Values) {
        self.addr().put(values);
        values.push(&[self.prefix_len()]);
    }

    fn take<'a>(values: &mut impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        Self::new(Ipv6Addr::take(values)?, u8::from_be_bytes(padded(values.next()?)?)).ok()
    }
}
