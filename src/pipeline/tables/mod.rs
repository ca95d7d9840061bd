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
pub mod partition;
pub mod report;
pub mod rules;
pub mod station;
pub mod terms;
pub mod unsolicited;
pub mod waiver;

use super::{Action, ActionKind, ActionRecord, Change, Entries, Key, Record, Schedule, Values, Variant};

/// The names that a table has in the P4.
pub(super) struct Schema {
    pub name: &'static str,
    pub short_name: &'static str,
    pub key: &'static [&'static str],
    pub actions: &'static [ActionKind],
}

macro_rules! tables {
    ($($table:ident $short_name:literal $name:literal $module:ident [$($action:ident),*];)*) => {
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
                        name: concat!("MlsIngress.", $name),
                        short_name: $short_name,
                        key: $module::Match::FIELDS,
                        actions: &[$(ActionKind::$action),*],
                    },)*
                }
            }
        }
    };
}

tables! {
    Station "station" "arrival.station" station [Bind];
    Attachment "attachment" "arrival.attachment" attachment [Host, Link, Shared];
    Arp "arp" "arrival.discovery.arp" arp [Answer];
    Admit "admit" "arrival.admit" admit [PushLabel, AskController];
    Identity "identity" "arrival.identity" identity [SendProbe];
    Waiver "waiver" "hop.waiver" waiver [Waive];
    SourceClearance "source.clearance" "hop.source.clearance" clearance [Cleared];
    OwnClearance "own.clearance" "hop.own.clearance" clearance [Cleared];
    SourceCategory "src.category" "hop.categories.src.category" category [FallsIn];
    DestinationCategory "dst.category" "hop.categories.dst.category" category [FallsIn];
    SendRules "send.rules" "hop.send.rules" rules [PermitSources];
    Forward "forward" "hop.forward" forward [PassOn];
    Deliver "deliver" "hop.deliver" deliver [HandOver];
    ReceiveRules "receive.rules" "hop.receive.rules" rules [PermitSources];
    NextClearance "next.clearance" "hop.next.clearance" clearance [Cleared];
    Report "report" "verdict.report" report [ToController];
    Limit "police.limit" "hop.police.limit" limit [MeterAt];
    IcmpCategory "icmp.category" "hop.categories.icmp.category" category [FallsIn];
    SubjectTerms "subject.terms" "hop.conversation.subject.terms" terms [PermitMode];
    ObjectTerms "object.terms" "hop.conversation.object.terms" terms [PermitMode];
    Unsolicited "unsolicited" "hop.conversation.outside.unsolicited" unsolicited [PermitDestinations];
    SenderPartition "sender.partition" "hop.conversation.sender.partition" partition [PartitionAt];
    ReceiverPartition "receiver.partition" "hop.conversation.receiver.partition" partition [PartitionAt];
    SourceOwner "source.owner" "arrival.source.owner" owner [OwnedBy];
    DestinationOwner "destination.owner" "arrival.destination.owner" owner [OwnedBy];
    QuotedOwner "quoted.owner" "hop.categories.identify.quoted.owner" owner [OwnedBy];
    FragmentBlock "fragments.block" "hop.fragments.host.block" block [BlockAt];
    Neighbour "neighbour" "arrival.discovery.neighbour" neighbour [Advertise];
    Dhcp "dhcp" "arrival.lease.dhcp" dhcp [Serve];
    PuntBlock "punts.block" "verdict.sender.block" block [BlockAt];
}

impl Table {
    /// Its full name in the P4 and the P4Info.
    pub fn name(self) -> &'static str {
        self.schema().name
    }

    /// For example `admit` or `next.clearance`.
    pub fn short_name(self) -> &'static str {
        self.schema().short_name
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

    pub fn actions(self) -> &'static [ActionKind] {
        self.schema().actions
    }

    /// Whether a program of this variant has the table.
    pub fn is_in(self, variant: Variant) -> bool {
        match self {
            Self::SendRules | Self::ReceiveRules => variant == Variant::Stateless,
            Self::IcmpCategory
            | Self::SubjectTerms
            | Self::ObjectTerms
            | Self::Unsolicited
            | Self::SenderPartition
            | Self::ReceiverPartition
            | Self::QuotedOwner
            | Self::FragmentBlock => variant == Variant::Stateful,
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

    /// An entry of this table. The types hold the action to the key of its own table.
    pub fn entry<A: ActionRecord>(self, key: &A::Match, action: &A) -> (Key, Action) {
        debug_assert!(self.actions().contains(&A::KIND));
        (self.key(key), action.action())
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
    pub fn rows<K: Record, A: ActionRecord<Match = K>>(
        self,
        entries: &Entries,
    ) -> impl Iterator<Item = (K, A)> {
        self.entries(entries).filter_map(move |(key, action)| key.of(self).zip(action.get()))
    }
}
