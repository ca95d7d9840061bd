//! What the ids of a P4Info stand for in the loaded program, and table entries in both forms.

use rustc_hash::FxHashMap;
use tonic::Status;

use super::engine::{Array, Call, Code, FieldRef, Key, LoadError, MatchKind, TableCode, Word};
use super::packet_io::ControllerHeader;
use crate::proto::info::{self, P4Info, action_ref::Scope};
use crate::proto::p4::field_match::{Exact, FieldMatchType, Lpm, Range};
use crate::proto::p4::{self, FieldMatch, TableAction, TableEntry, table_action};

pub struct Schema {
    /// In the P4Info's order.
    pub(super) tables: Vec<TableSchema>,
    by_id: FxHashMap<u32, usize>,
    /// Each id with its index in the program.
    pub(super) counters: Vec<(u32, usize)>,
    pub(super) meters: Vec<(u32, usize)>,
    pub(super) packet_in: ControllerHeader,
    pub(super) packet_out: ControllerHeader,
}

pub struct TableSchema {
    pub id: u32,
    /// The table's index in the program.
    pub index: usize,
    pub is_constant: bool,
    blank: Key,
    fields: Vec<Field>,
    actions: Vec<Action>,
}

struct Field {
    id: u32,
    kind: MatchKind,
    place: FieldRef,
}

struct Action {
    id: u32,
    scope: Scope,
    blank: Call,
    parameters: Vec<(u32, FieldRef)>,
}

fn mismatch(name: &str) -> LoadError {
    LoadError::Invalid(format!("it differs from the P4Info about `{name}`"))
}

fn named(preamble: &Option<info::Preamble>) -> (u32, &str) {
    preamble.as_ref().map_or((0, ""), |preamble| (preamble.id, &preamble.name))
}

impl Schema {
    pub fn new(code: &Code, p4info: &P4Info) -> Result<Self, LoadError> {
        let array = |arrays: &[Array], (id, name)| {
            arrays
                .iter()
                .position(|array| array.name == name)
                .map(|index| (id, index))
                .ok_or_else(|| mismatch(name))
        };
        let header = |name| {
            let headers = &p4info.controller_packet_metadata;
            ControllerHeader::new(headers.iter().find(|header| named(&header.preamble).1 == name))
        };
        let tables = p4info.tables.iter().map(|table| TableSchema::new(code, p4info, table));
        let tables = tables.collect::<Result<Vec<_>, _>>()?;
        let counters = p4info.counters.iter().map(|counter| array(&code.counters, named(&counter.preamble)));
        let meters = p4info.meters.iter().map(|meter| array(&code.meters, named(&meter.preamble)));
        Ok(Self {
            by_id: tables.iter().enumerate().map(|(position, table)| (table.id, position)).collect(),
            tables,
            counters: counters.collect::<Result<_, _>>()?,
            meters: meters.collect::<Result<_, _>>()?,
            packet_in: header("packet_in")?,
            packet_out: header("packet_out")?,
        })
    }

    pub fn table(&self, id: u32) -> Result<&TableSchema, Status> {
        self.by_id.get(&id).map(|&position| &self.tables[position]).ok_or_else(|| unknown_id(id))
    }
}

pub fn unknown_id(id: u32) -> Status {
    Status::invalid_argument(format!("the P4Info has nothing of this kind with the id {id}"))
}

fn store(place: FieldRef, words: &mut [Word], number: &[u8]) -> Result<(), Status> {
    let overflow = || Status::invalid_argument(format!("a value does not fit within {} bits", place.bits));
    place.set(words, number).ok_or_else(overflow)
}

impl TableSchema {
    fn new(code: &Code, p4info: &P4Info, info: &info::Table) -> Result<Self, LoadError> {
        let (id, name) = named(&info.preamble);
        let index = code.tables.iter().position(|table| table.name == name).ok_or_else(|| mismatch(name))?;
        let table = &code.tables[index];
        let widths = info.match_fields.iter().map(|field| field.bitwidth as usize);
        if !widths.eq(table.key.iter().map(|field| field.place.bits)) {
            return Err(mismatch(name));
        }
        let fields = info.match_fields.iter().zip(&table.key);
        let actions = info.action_refs.iter().map(|action| Action::new(code, p4info, table, action));
        Ok(Self {
            id,
            index,
            is_constant: info.is_const_table,
            blank: table.blank_key(),
            fields: fields
                .map(|(info, key)| Field { id: info.id, kind: key.kind, place: key.place })
                .collect(),
            actions: actions.collect::<Option<_>>().ok_or_else(|| mismatch(name))?,
        })
    }

    pub fn key(&self, entry: &TableEntry) -> Result<Key, Status> {
        let refuse = |why| Err(Status::invalid_argument(why));
        let (mut key, mut matched) = (Key { priority: entry.priority, ..self.blank.clone() }, 0);
        for field in &self.fields {
            let given = entry.r#match.iter().find(|given| given.field_id == field.id);
            matched += usize::from(given.is_some());
            match (given.map(|given| &given.field_match_type), field.kind) {
                (None, MatchKind::Range | MatchKind::Lpm) => {}
                (None, MatchKind::Exact) => return refuse("an exact field is missing"),
                (Some(Some(FieldMatchType::Exact(exact))), MatchKind::Exact) => {
                    store(field.place, &mut key.exact, &exact.value)?
                }
                (Some(Some(FieldMatchType::Lpm(Lpm { value, prefix_len }))), MatchKind::Lpm) => {
                    store(field.place, &mut key.exact, value)?;
                    let length = usize::try_from(*prefix_len)
                        .ok()
                        .filter(|length| (1..=field.place.bits).contains(length));
                    let Some(length) = length else {
                        return refuse(
                            "a prefix must be no longer than its field, and left out if it is empty",
                        );
                    };
                    if key.exact[field.place.at] & !field.place.prefix_mask(length) != 0 {
                        return refuse("the bits beyond a prefix's length must be zero");
                    }
                    key.prefix_len = Some(length);
                }
                (Some(Some(FieldMatchType::Range(Range { low, high }))), MatchKind::Range) => {
                    let bounds = &mut key.ranges[field.place.at];
                    store(FieldRef { at: 0, ..field.place }, bounds, low)?;
                    store(FieldRef { at: 1, ..field.place }, bounds, high)?;
                    // BMv2 judges this by the bytes that it was sent, not by the field's width.
                    if bounds[0] == 0 && *high == vec![0xFF; low.len()] {
                        return refuse("a range that matches everything must be left out");
                    } else if bounds[0] > bounds[1] {
                        return refuse("a range ends before it starts");
                    }
                }
                _ => return refuse("a field has the wrong kind of match"),
            }
        }
        if matched != entry.r#match.len() {
            refuse("the key has an unknown or repeated field")
        } else if entry.priority < 0 || (entry.priority == 0) != key.ranges.is_empty() {
            refuse("an entry needs a positive priority if its table has a range, and none otherwise")
        } else {
            Ok(key)
        }
    }

    pub fn call(&self, entry: &TableEntry) -> Result<Call, Status> {
        let Some(TableAction { r#type: Some(table_action::Type::Action(given)) }) = &entry.action else {
            return Err(Status::invalid_argument("the entry has no action"));
        };
        let action = self.actions.iter().find(|action| action.id == given.action_id);
        let action = action.ok_or_else(|| Status::invalid_argument("the table has no such action"))?;
        if action.scope == if entry.is_default_action { Scope::TableOnly } else { Scope::DefaultOnly } {
            return Err(Status::permission_denied("the action is out of its scope"));
        }
        if given.params.len() != action.parameters.len() {
            return Err(Status::invalid_argument("the action has another number of parameters"));
        }
        let mut call = action.blank.clone();
        for argument in &given.params {
            let parameter = action.parameters.iter().find(|(id, _)| *id == argument.param_id);
            let (_, place) =
                parameter.ok_or_else(|| Status::invalid_argument("the action has no such parameter"))?;
            store(*place, &mut call.arguments, &argument.value)?;
        }
        Ok(call)
    }

    /// An entry that has only a key, in canonical bytes.
    pub fn entry(&self, key: &Key) -> TableEntry {
        let matches = self.fields.iter().filter_map(|&Field { id, kind, place }| {
            let value = match key.ranges.get(place.at).filter(|_| kind == MatchKind::Range) {
                None if kind == MatchKind::Lpm => {
                    let prefix_len = key.prefix_len.filter(|&length| length > 0)? as i32;
                    FieldMatchType::Lpm(Lpm { value: place.get(&key.exact), prefix_len })
                }
                None => FieldMatchType::Exact(Exact { value: place.get(&key.exact) }),
                Some(&[0, high]) if high == place.top_mask() && place.bits.is_multiple_of(8) => return None,
                Some(bounds) => {
                    let [low, high] = [0, 1].map(|at| FieldRef { at, ..place }.get(bounds));
                    FieldMatchType::Range(Range { low, high })
                }
            };
            Some(FieldMatch { field_id: id, field_match_type: Some(value) })
        });
        TableEntry {
            table_id: self.id,
            r#match: matches.collect(),
            priority: key.priority,
            ..TableEntry::default()
        }
    }

    pub fn action(&self, call: &Call) -> Option<TableAction> {
        let action = self.actions.iter().find(|action| action.blank.action == call.action)?;
        let argument = |&(param_id, place): &(u32, FieldRef)| p4::action::Param {
            param_id,
            value: place.get(&call.arguments),
        };
        let action =
            p4::Action { action_id: action.id, params: action.parameters.iter().map(argument).collect() };
        Some(TableAction { r#type: Some(table_action::Type::Action(action)) })
    }
}

impl Action {
    /// p4c copies an action for each table that uses it, so a name is looked up within the table.
    fn new(code: &Code, p4info: &P4Info, table: &TableCode, reference: &info::ActionRef) -> Option<Self> {
        let info = p4info.actions.iter().find(|action| named(&action.preamble).0 == reference.id)?;
        let choice =
            table.actions.iter().position(|&action| code.actions[action].name == named(&info.preamble).1)?;
        let action = &code.actions[table.actions[choice]];
        let places = action.parameters.iter().map(|&(_, place)| place);
        places
            .clone()
            .map(|place| place.bits)
            .eq(info.params.iter().map(|param| param.bitwidth as usize))
            .then(|| Self {
                id: reference.id,
                scope: reference.scope(),
                blank: Call { choice, action: table.actions[choice], arguments: action.blank_arguments() },
                parameters: info.params.iter().map(|param| param.id).zip(places).collect(),
            })
    }
}
