//! Entries to and from P4Runtime messages, by the ids in one program's P4Info.

use super::tables::category::ANY_PORT;
use super::tables::limit::MeterAt;
use super::wire::{BACKLOG, BUDGETS, CELLS, DROPS, OPENED};
use super::{Action, ActionKind, Capacity, Key, Table, Values, Variant};
use crate::proto::info::{self, P4Info, Preamble};
use crate::proto::p4::field_match::{Exact, FieldMatchType, Lpm, Range};
use crate::proto::p4::{self, table_action};
use crate::proto::padded;

/// A P4Info or an entry that is not of this release's pipeline.
#[derive(Debug, Clone, thiserror::Error, miette::Diagnostic)]
#[error("{0} does not match the mlsnet pipeline")]
pub struct Mismatch(pub(super) String);

#[derive(Debug, Clone)]
pub struct Codec {
    /// In the order of [`Table::ALL`]. A table that the program lacks has the id 0.
    tables: Vec<TableIds>,
    pub variant: Variant,
    pub drops: u32,
    /// The id of the counter of opened conversations, if the program has state.
    pub opened: Option<u32>,
    pub capacity: Capacity,
    pub budgets: u32,
    pub credit: u32,
    /// The number of category bits in a label.
    pub width: usize,
}

#[derive(Debug, Clone, Default)]
struct TableIds {
    id: u32,
    actions: Vec<ActionIds>,
}

#[derive(Debug, Clone)]
struct ActionIds {
    kind: ActionKind,
    full_name: String,
    id: u32,
}

/// Whether these are exactly the expected names, numbered from 1 as p4c numbers them.
fn are<'a>(found: impl Iterator<Item = (u32, &'a str)>, expected: &[&'a str]) -> bool {
    found.eq((1..).zip(expected.iter().copied()))
}

pub(super) fn find<'a, T>(
    items: &'a [T],
    preamble: impl Fn(&T) -> &Option<Preamble>,
    name: &str,
) -> Result<(&'a T, u32), Mismatch> {
    let named = |item| {
        preamble(item).as_ref().filter(|preamble| preamble.name == name).map(|preamble| (item, preamble.id))
    };
    items.iter().find_map(named).ok_or_else(|| Mismatch(format!("a P4Info without `{name}`")))
}

impl Codec {
    pub fn new(info: &P4Info) -> Result<Self, Mismatch> {
        let has_state = find(&info.tables, |table| &table.preamble, Table::SubjectTerms.name()).is_ok();
        let variant = Variant::new(has_state);
        let mut capacity = Capacity::NONE;
        capacity.cells = find(&info.registers, |register| &register.preamble, CELLS)
            .map_or(0, |(cells, _)| cells.size as usize);
        let mut tables = vec![TableIds::default(); Table::ALL.len()];
        for table in Table::ALL.into_iter().filter(|table| table.is_in(variant)) {
            let (found, id) = find(&info.tables, |table| &table.preamble, table.name())?;
            capacity.make_room(table, found.size.try_into().unwrap_or(0));
            tables[table as usize] = TableIds { id, actions: action_ids(info, found, table)? };
        }
        let (deliver, _) = find(&info.tables, |table| &table.preamble, Table::Deliver.name())?;
        Ok(Self {
            tables,
            variant,
            opened: find(&info.counters, |counter| &counter.preamble, OPENED).ok().map(|(_, id)| id),
            capacity,
            drops: find(&info.counters, |counter| &counter.preamble, DROPS)?.1,
            budgets: find(&info.meters, |meter| &meter.preamble, BUDGETS)?.1,
            credit: find(&info.meters, |meter| &meter.preamble, BACKLOG)?.1,
            width: deliver.match_fields.last().map_or(0, |categories| categories.bitwidth as usize),
        })
    }

    /// The tables that the program has.
    pub fn tables(&self) -> impl Iterator<Item = Table> + use<> {
        let variant = self.variant;
        Table::ALL.into_iter().filter(move |table| table.is_in(variant))
    }

    pub fn id(&self, table: Table) -> u32 {
        self.tables[table as usize].id
    }

    /// How many entries the table can hold.
    pub fn size(&self, table: Table) -> usize {
        self.capacity.size(table)
    }

    fn action(&self, table: Table, action: &Action) -> Option<&ActionIds> {
        self.tables[table as usize].actions.iter().find(|ids| ids.kind == action.kind)
    }

    pub fn action_name(&self, table: Table, action: &Action) -> &str {
        self.action(table, action).map_or(action.kind.name(), |ids| &ids.full_name)
    }

    /// Encodes an entry. Leave out the action for a delete or a read.
    pub fn encode(&self, key: &Key, action: Option<&Action>) -> p4::TableEntry {
        let mut values = key.fields.iter();
        let mut fields: Vec<_> = (values.by_ref().take(key.table.exact_fields()))
            .map(|value| FieldMatchType::Exact(Exact { value: value.to_vec() }))
            .collect();
        fields.extend(values.next().zip(values.next()).and_then(|(first, second)| {
            if key.table.has_lpm() { lpm(first, second) } else { range(first, second) }
        }));
        let meter_config = action.and_then(Action::get::<MeterAt>).map(|limit| limit.config());
        let action = action.map(|action| p4::Action {
            action_id: self.action(key.table, action).map_or(0, |ids| ids.id),
            params: (1..)
                .zip(action.params.iter())
                .map(|(param_id, value)| p4::action::Param { param_id, value: value.to_vec() })
                .collect(),
        });
        p4::TableEntry {
            table_id: self.id(key.table),
            r#match: (1..)
                .zip(fields)
                .map(|(field_id, field)| p4::FieldMatch { field_id, field_match_type: Some(field) })
                .collect(),
            action: action.map(|action| p4::TableAction { r#type: Some(table_action::Type::Action(action)) }),
            priority: key.priority,
            meter_config,
            ..Default::default()
        }
    }

    pub fn decode(&self, entry: &p4::TableEntry) -> Result<(Key, Action), Mismatch> {
        let decoded = || {
            let table = self.tables().find(|&table| self.id(table) == entry.table_id)?;
            let fields = key_values(table, |id| entry.r#match.iter().find(|field| field.field_id == id))?;
            let table_action::Type::Action(action) = entry.action.as_ref()?.r#type.as_ref()?;
            let kind =
                self.tables[table as usize].actions.iter().find(|ids| ids.id == action.action_id)?.kind;
            let param =
                |id| action.params.iter().find(|param| param.param_id == id).map(|param| &param.value);
            let params = (1..=action.params.len() as u32).map(param).collect::<Option<_>>()?;
            Some((Key { table, fields, priority: entry.priority }, Action { kind, params }))
        };
        decoded().ok_or_else(|| Mismatch(format!("an entry of table {}", entry.table_id)))
    }
}

/// The values of a key of `table`, from the match for each field's id.
pub(super) fn key_values<'a>(
    table: Table,
    field: impl Fn(u32) -> Option<&'a p4::FieldMatch>,
) -> Option<Values> {
    let mut values = Values::default();
    let mut push = |numbers: &[&[u8]]| numbers.iter().for_each(|number| values.push(number));
    for id in 1..=table.schema().key.len() as u32 {
        match field(id).and_then(|field| field.field_match_type.as_ref()) {
            Some(FieldMatchType::Exact(exact)) => push(&[&exact.value]),
            Some(FieldMatchType::Range(range)) => push(&[&range.low, &range.high]),
            Some(FieldMatchType::Lpm(lpm)) => push(&[&lpm.value, &lpm.prefix_len.to_be_bytes()]),
            None if table.has_range() => {
                push(&[&ANY_PORT.start().to_be_bytes(), &ANY_PORT.end().to_be_bytes()])
            }
            None if table.has_lpm() => push(&[&[0], &[0]]),
            None => return None,
        }
    }
    Some(values)
}

/// BMv2 wants both bounds at full width, and the full range left out.
fn range(low: &[u8], high: &[u8]) -> Option<FieldMatchType> {
    let (low, high) = padded(low).zip(padded(high))?;
    ((u16::from_be_bytes(low)..=u16::from_be_bytes(high)) != ANY_PORT)
        .then(|| FieldMatchType::Range(Range { low: low.to_vec(), high: high.to_vec() }))
}

/// P4Runtime wants a prefix of length 0 left out.
fn lpm(value: &[u8], length: &[u8]) -> Option<FieldMatchType> {
    let prefix_len = i32::from_be_bytes(padded(length)?);
    (prefix_len > 0).then(|| FieldMatchType::Lpm(Lpm { value: value.to_vec(), prefix_len }))
}

/// The ids of a table's actions, if its key and their parameters are as we expect.
fn action_ids(info: &P4Info, found: &info::Table, table: Table) -> Result<Vec<ActionIds>, Mismatch> {
    let schema = table.schema();
    if !are(found.match_fields.iter().map(|field| (field.id, field.name.as_str())), schema.key) {
        return Err(Mismatch(format!("the key of `{}`", schema.name)));
    }
    // An action is declared in the same control as its table.
    let control = schema.name.rsplit_once('.').map_or("", |(control, _)| control);
    let action = |&kind: &ActionKind| {
        let full_name = format!("{control}.{}", kind.name());
        let (found, id) = find(&info.actions, |action| &action.preamble, &full_name)?;
        if !are(found.params.iter().map(|param| (param.id, param.name.as_str())), kind.params()) {
            return Err(Mismatch(format!("action `{full_name}`")));
        }
        Ok(ActionIds { kind, full_name, id })
    };
    schema.actions.iter().map(action).collect()
}
