//! The entries of a switch that release 0.1.0 or 0.2.0 loaded, in the terms of today's tables.
//!
//! Those programs named a host by an IPv4 address: its own first one, or a made-up one if it had none or
//! had a VLAN. The label on the wire has not changed. So a switch whose entries are carried over like this
//! forwards as it did, beside switches that still run the earlier program.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use super::codec::{find, key_values};
use super::tables::owner;
use super::{Action, Entries, Key, Mismatch, Table, Values, Variant};
use crate::proto::info::{self, P4Info};
use crate::proto::p4::field_match::{Exact, FieldMatchType};
use crate::proto::{p4, padded};
use crate::rules::{HostUid, Vlan};

/// The tables that have been renamed, by the names that they had within `MlsIngress`.
const RENAMED_TABLES: [(&str, Table); 11] = [
    ("arrival.arp", Table::Arp),
    ("arrival.neighbour", Table::Neighbour),
    ("arrival.dhcp", Table::Dhcp),
    ("arrival.quoted.owner", Table::QuotedOwner),
    ("hop.fragments.block", Table::FragmentBlock),
    ("hop.src.category", Table::SourceCategory),
    ("hop.dst.category", Table::DestinationCategory),
    ("hop.icmp.category", Table::IcmpCategory),
    ("hop.conversation.unasked", Table::Unsolicited),
    ("hop.conversation.sender.room", Table::SenderPartition),
    ("hop.conversation.receiver.room", Table::ReceiverPartition),
];

/// The actions, fields and parameters that have been renamed, each with its name today.
const RENAMED: [(&str, &str); 4] = [
    ("errand", "punt_reason"),
    ("owner", "stamp"),
    ("room_at", "partition_at"),
    ("permit_unasked", "permit"),
];

#[derive(Debug)]
pub struct EarlierProgram {
    info: P4Info,
    tables: BTreeMap<u32, Table>,
    pub variant: Variant,
    /// The number of category bits in a label.
    pub width: usize,
}

/// An entry, with each field and parameter under its name.
struct Row<'a> {
    table: Table,
    fields: BTreeMap<&'a str, &'a p4::FieldMatch>,
    action: &'a str,
    params: BTreeMap<&'a str, &'a [u8]>,
    priority: i32,
}

impl EarlierProgram {
    /// `None` if the P4Info is not that of an earlier release.
    pub fn recognise(info: P4Info) -> Option<Self> {
        let table = |found: &info::Table| {
            let preamble = found.preamble.as_ref()?;
            let renamed = RENAMED_TABLES.iter().find(|(old, _)| preamble.name == format!("MlsIngress.{old}"));
            Some((preamble.id, renamed.map(|&(_, table)| table).or(Table::named(&preamble.name))?))
        };
        let tables: BTreeMap<_, _> = info.tables.iter().map(table).collect::<Option<_>>()?;
        let (deliver, _) = find(&info.tables, |table| &table.preamble, Table::Deliver.name()).ok()?;
        deliver.match_fields.iter().find(|field| field.name == "src_ip")?;
        let width = deliver.match_fields.last()?.bitwidth.try_into().ok()?;
        let variant = Variant::new(tables.values().any(|&table| table == Table::SubjectTerms));
        Some(Self { info, tables, variant, width })
    }

    pub fn table_ids(&self) -> impl Iterator<Item = u32> {
        self.tables.keys().copied()
    }

    pub fn translate(&self, entries: &[p4::TableEntry]) -> Result<Entries, Mismatch> {
        let translated = || {
            let rows: Vec<Row> = entries.iter().map(|entry| self.row(entry)).collect::<Option<_>>()?;
            let translator = Translator::new(&rows);
            let mut entries: Entries = rows.iter().map(|row| translator.entry(row)).collect::<Option<_>>()?;
            // The programs without `owner` tables took each address for the host that it named.
            if !self.tables.values().any(|&table| table == Table::SourceOwner) {
                for ip in rows.iter().flat_map(Row::hosts).filter(|ip| !ip.is_unspecified()) {
                    let key = owner::Match::new(IpAddr::V4(ip).into());
                    let action = owner::OwnedBy { uid: translator.uid(ip) };
                    let tables = owner::TABLES.into_iter().filter(|table| table.is_in(self.variant));
                    entries.extend(tables.map(|table| table.entry(&key, &action)));
                }
            }
            Some(entries)
        };
        translated().ok_or_else(|| Mismatch("an entry of an earlier release".to_owned()))
    }

    fn row<'a>(&'a self, entry: &'a p4::TableEntry) -> Option<Row<'a>> {
        let has_id = |preamble: &Option<info::Preamble>, id| preamble.as_ref().is_some_and(|it| it.id == id);
        let today = |name: &'a str| RENAMED.iter().find(|(old, _)| *old == name).map_or(name, |(_, new)| new);
        let p4::table_action::Type::Action(call) = entry.action.as_ref()?.r#type.as_ref()?;
        let table = self.info.tables.iter().find(|table| has_id(&table.preamble, entry.table_id))?;
        let action = self.info.actions.iter().find(|action| has_id(&action.preamble, call.action_id))?;
        let field = |field: &'a p4::FieldMatch| {
            Some((today(&table.match_fields.iter().find(|it| it.id == field.field_id)?.name), field))
        };
        let param = |param: &'a p4::action::Param| {
            Some((today(&action.params.iter().find(|it| it.id == param.param_id)?.name), &param.value[..]))
        };
        Some(Row {
            table: *self.tables.get(&entry.table_id)?,
            fields: entry.r#match.iter().map(field).collect::<Option<_>>()?,
            action: today(action.preamble.as_ref()?.name.rsplit('.').next()?),
            params: call.params.iter().map(param).collect::<Option<_>>()?,
            priority: entry.priority,
        })
    }
}

impl Row<'_> {
    /// The address in an exact field or a parameter.
    fn address(&self, name: &str) -> Option<Ipv4Addr> {
        let bytes = match self.fields.get(name).and_then(|field| field.field_match_type.as_ref()) {
            Some(FieldMatchType::Exact(exact)) => &exact.value[..],
            _ => self.params.get(name)?,
        };
        padded(bytes).map(Ipv4Addr::from)
    }

    /// The host that the entry is about, or its sender if it is about two.
    fn host(&self) -> Option<Ipv4Addr> {
        ["ip", "host_ip", "src_ip"].into_iter().find_map(|name| self.address(name))
    }

    /// The receiver, if the entry is about two hosts.
    fn receiver(&self) -> Option<Ipv4Addr> {
        self.address("dst_ip").filter(|_| self.table != Table::Arp)
    }

    fn hosts(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.host().into_iter().chain(self.receiver())
    }
}

struct Translator {
    /// The lowest own address of each host. If a host has a made-up name and another address comes first
    /// in its policy, then the update that follows gives it another id, and it loses a few packets.
    addresses: BTreeMap<Ipv4Addr, IpAddr>,
    /// Partitions had no numbers, so they are numbered in the order of their first cells.
    first_cells: Vec<Values>,
}

impl Translator {
    fn new(rows: &[Row]) -> Self {
        let own_address = |row: &Row| {
            let key =
                key_values(row.table, |id| row.fields.get(row.table.schema().key[id as usize - 1]).copied())?;
            let key = Key { table: row.table, fields: key, priority: 0 }.of::<owner::Match>(row.table)?;
            row.params.get("own")?.contains(&1).then_some((row.host()?, key.addresses()?.addr()))
        };
        let own = BTreeSet::from_iter(rows.iter().filter(|row| row.table.has_lpm()).filter_map(own_address));
        let first_cells =
            rows.iter().filter_map(|row| Some(Values::from_iter([row.params.get("first_cell")?])));
        Self {
            addresses: own.into_iter().rev().collect(),
            first_cells: Vec::from_iter(BTreeSet::from_iter(first_cells)),
        }
    }

    /// A made-up address was in 224.0.0.0/4 and ended in the VLAN, or else in 240.0.0.0/4.
    fn vlan(host: Ipv4Addr) -> Option<Vlan> {
        host.is_multicast().then_some(Vlan(host.to_bits() as u16 & 0xFFF))
    }

    fn uid(&self, host: Ipv4Addr) -> HostUid {
        if host.is_unspecified() {
            return HostUid::NONE;
        }
        let is_made_up = host.octets()[0] >= 224;
        let address = self.addresses.get(&host).filter(|_| is_made_up).copied();
        HostUid::new(address.unwrap_or(host.into()), Self::vlan(host))
    }

    /// The value of a field or a parameter that the earlier programs lacked.
    fn new_value(&self, row: &Row, name: &str) -> Option<Vec<u8>> {
        let number = match name {
            "host" | "src_host" | "uid" => self.uid(row.host()?).0,
            "dst_host" => self.uid(row.receiver()?).0,
            "vlan" => Self::vlan(row.receiver().or(row.host())?).map_or(0, |vlan| vlan.0.into()),
            "mtu" => 1500,
            "pair" if row.action == "ask_controller" => 0,
            "number" => {
                self.first_cells.binary_search(&Values::from_iter([row.params.get("first_cell")?])).ok()?
                    as u64
            }
            _ => return None,
        };
        Some(number.to_be_bytes().to_vec())
    }

    fn entry(&self, row: &Row) -> Option<(Key, Action)> {
        let field = |name: &&str| match self.new_value(row, name) {
            Some(value) => Some(p4::FieldMatch {
                field_id: 0,
                field_match_type: Some(FieldMatchType::Exact(Exact { value })),
            }),
            None => row.fields.get(name).copied().cloned(),
        };
        let fields = Vec::from_iter(row.table.schema().key.iter().map(field));
        let fields = key_values(row.table, |id| fields[id as usize - 1].as_ref())?;
        let kind = *row.table.actions().iter().find(|kind| kind.name() == row.action)?;
        let param = |name: &&str| self.new_value(row, name).or_else(|| Some(row.params.get(name)?.to_vec()));
        let params = kind.params().iter().map(param).collect::<Option<_>>()?;
        Some((Key { table: row.table, fields, priority: row.priority }, Action { kind, params }))
    }
}
