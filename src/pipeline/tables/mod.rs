//! The tables of the program, each with a typed key, typed actions, and its place in an update.

pub mod admit;
pub mod arp;
pub mod attachment;
pub mod block;
pub mod category;
pub mod clearance;
pub mod deliver;
pub mod dhcp;
pub mod forward;
pub mod identity;
pub mod limit;
pub mod neighbour;
pub mod owner;
pub mod report;
pub mod room;
pub mod rules;
pub mod station;
pub mod terms;
pub mod unasked;
pub mod waiver;

use std::fmt::Write;

use super::entry::show;
use super::{Action, ActionRecord, Change, Entries, Key, Record, Schedule, Values, Variant};

/// The names that a table has in the P4.
pub(super) struct Schema {
    pub name: &'static str,
    pub key: &'static [&'static str],
    pub actions: &'static [(&'static str, &'static [&'static str])],
}

macro_rules! tables {
    ($($table:ident $name:literal $module:ident [$($action:ident),*];)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Table {
            $($table,)*
        }

        impl Table {
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$table),*];

            /// When to make a change to this table, on a switch that will end up with `desired`.
            /// There is no default: a deletion that came late from a table that grants access would
            /// be a late revocation.
            pub fn schedule(self, change: &Change, desired: &Entries) -> Schedule {
                match self {
                    $(Self::$table => $module::schedule(change, desired),)*
                }
            }

            pub(super) fn schema(self) -> Schema {
                match self {
                    $(Self::$table => Schema {
                        name: $name,
                        key: $module::Match::FIELDS,
                        actions: &[$(($module::$action::NAME, $module::$action::FIELDS)),*],
                    },)*
                }
            }
        }
    };
}

tables! {
    Station "MlsIngress.arrival.station" station [Bind];
    Attachment "MlsIngress.arrival.attachment" attachment [Host, Link, Shared];
    Arp "MlsIngress.arrival.arp" arp [Answer];
    Admit "MlsIngress.arrival.admit" admit [PushLabel, AskController];
    Identity "MlsIngress.arrival.identity" identity [SendProbe];
    Waiver "MlsIngress.hop.waiver" waiver [Waive];
    SourceClearance "MlsIngress.hop.source.clearance" clearance [Cleared];
    OwnClearance "MlsIngress.hop.own.clearance" clearance [Cleared];
    SourceCategory "MlsIngress.hop.src.category" category [SetCategory];
    DestinationCategory "MlsIngress.hop.dst.category" category [SetCategory];
    SendRules "MlsIngress.hop.send.rules" rules [Permit];
    Forward "MlsIngress.hop.forward" forward [ToSwitch];
    Deliver "MlsIngress.hop.deliver" deliver [ToHost];
    ReceiveRules "MlsIngress.hop.receive.rules" rules [Permit];
    NextClearance "MlsIngress.hop.next.clearance" clearance [Cleared];
    Report "MlsIngress.verdict.report" report [ToController];
    Limit "MlsIngress.hop.police.limit" limit [MeterAt];
    IcmpCategory "MlsIngress.hop.icmp.category" category [SetCategory];
    SubjectTerms "MlsIngress.hop.conversation.subject.terms" terms [Permit];
    ObjectTerms "MlsIngress.hop.conversation.object.terms" terms [Permit];
    Unasked "MlsIngress.hop.conversation.unasked" unasked [PermitUnasked];
    SenderRoom "MlsIngress.hop.conversation.sender.room" room [RoomAt];
    ReceiverRoom "MlsIngress.hop.conversation.receiver.room" room [RoomAt];
    SourceOwner "MlsIngress.arrival.source.owner" owner [OwnedBy];
    DestinationOwner "MlsIngress.arrival.destination.owner" owner [OwnedBy];
    QuotedOwner "MlsIngress.arrival.quoted.owner" owner [OwnedBy];
    FragmentBlock "MlsIngress.hop.fragments.block" block [BlockAt];
    Neighbour "MlsIngress.arrival.neighbour" neighbour [Advertise];
    Dhcp "MlsIngress.arrival.dhcp" dhcp [Serve];
}

impl Table {
    /// Its full name in the P4 and the P4Info.
    pub fn name(self) -> &'static str {
        self.schema().name
    }

    /// For example `admit` or `next.clearance`.
    pub fn short_name(self) -> &'static str {
        let name = self.name().splitn(3, '.').last().unwrap_or_default();
        name.strip_prefix("conversation.").unwrap_or(name)
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|table| table.name() == name)
    }

    /// Whether the last field of its key is a range.
    pub fn has_range(self) -> bool {
        matches!(self, Self::SourceCategory | Self::DestinationCategory | Self::IcmpCategory)
    }

    /// Whether the last field of its key is matched by longest prefix.
    pub fn has_lpm(self) -> bool {
        owner::TABLES.contains(&self)
    }

    /// How many fields of its key are exact. They come first.
    pub(super) fn exact_fields(self) -> usize {
        self.schema().key.len() - usize::from(self.has_range() || self.has_lpm())
    }

    /// Its actions in a program of this variant, each with its parameters.
    pub(super) fn actions_in(
        self,
        variant: Variant,
    ) -> impl Iterator<Item = (&'static str, &'static [&'static str])> {
        self.schema()
            .actions
            .iter()
            .copied()
            .filter(move |&(name, _)| variant.has_endpoints() || name != attachment::Shared::NAME)
    }

    /// Whether a program of this variant has the table.
    pub fn is_in(self, variant: Variant) -> bool {
        match self {
            Self::SendRules | Self::ReceiveRules => !variant.has_state(),
            Self::Limit => variant.has_limits(),
            Self::IcmpCategory
            | Self::SubjectTerms
            | Self::ObjectTerms
            | Self::Unasked
            | Self::SenderRoom
            | Self::ReceiverRoom => variant.has_state(),
            Self::Station | Self::SourceOwner | Self::DestinationOwner | Self::Neighbour | Self::Dhcp => {
                variant.has_endpoints()
            }
            Self::QuotedOwner | Self::FragmentBlock => variant == Variant::StatefulEndpoints,
            _ => true,
        }
    }

    /// Whether the two are instances of one table in the P4, and so have one size.
    pub(super) fn shares_size_with(self, other: Self) -> bool {
        self.schema().actions == other.schema().actions
    }

    pub fn key(self, fields: &impl Record) -> Key {
        // Ranges never overlap, so one priority serves for all.
        Key { table: self, fields: fields.pack(), priority: self.has_range().into() }
    }

    /// The entries of this table among a switch's.
    pub fn entries(self, entries: &Entries) -> impl Iterator<Item = (&Key, &Action)> {
        let first = Key { table: self, fields: Values::default(), priority: i32::MIN };
        entries.range(first..).take_while(move |(key, _)| key.table == self)
    }

    /// Whether the table has an entry whose key starts with these fields.
    pub fn has_prefix(self, entries: &Entries, prefix: Values) -> bool {
        let first = Key { table: self, fields: prefix, priority: i32::MIN };
        let next = entries.range(&first..).next();
        next.is_some_and(|(key, _)| {
            key.table == self && key.fields.as_ref().starts_with(first.fields.as_ref())
        })
    }

    /// The entries whose action is an `A`, with their types.
    pub fn rows<K: Record, A: ActionRecord>(self, entries: &Entries) -> impl Iterator<Item = (K, A)> {
        self.entries(entries).filter_map(move |(key, action)| key.of(self).zip(action.get()))
    }
}

impl Key {
    /// For example `forward[route=0x1f3a…] -> pass_on(port=2, route=0)`.
    pub fn describe(&self, action: Option<&Action>) -> String {
        let list = |names: &[&str], values: &Values| {
            let mut text = String::new();
            for (index, value) in values.iter().enumerate() {
                let _ = match names.get(index) {
                    Some(name) => {
                        write!(text, "{}{name}={}", if index > 0 { ", " } else { "" }, show(name, value))
                    }
                    None => write!(text, "-{}", show("", value)),
                };
            }
            text
        };
        let schema = self.table.schema();
        let prefix = self.table.has_lpm().then(|| self.of::<owner::Match>(self.table)?.addresses()).flatten();
        let fields =
            prefix.map_or_else(|| list(schema.key, &self.fields), |prefix| format!("prefix={prefix}"));
        let key = format!("{}[{fields}]", self.table.short_name());
        let params = action.and_then(|action| schema.actions.iter().find(|(name, _)| *name == action.name));
        match action.zip(params) {
            Some((action, (name, params))) => format!("{key} -> {name}({})", list(params, &action.params)),
            None => key,
        }
    }
}
