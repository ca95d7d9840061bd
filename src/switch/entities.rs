//! P4Runtime's reads and writes of one entity.

use std::ops::Range;

use tonic::Status;

use super::engine::{CounterCell, Refusal, Row};
use super::meter::Meter;
use super::pipeline::Pipeline;
use super::schema::{Schema, TableSchema, unknown_id};
use crate::proto::p4::entity::Entity;
use crate::proto::p4::update::Type;
use crate::proto::p4::{
    CounterData, CounterEntry, DirectCounterEntry, Index, MeterEntry, TableEntry, Update,
};

impl Pipeline {
    pub fn write(&mut self, schema: &Schema, update: &Update) -> Result<(), Status> {
        let entity = update.entity.as_ref().and_then(|entity| entity.entity.as_ref());
        match (entity.ok_or_else(unsupported)?, update.r#type()) {
            (
                Entity::ActionProfileMember(_)
                | Entity::ActionProfileGroup(_)
                | Entity::PacketReplicationEngineEntry(_),
                _,
            ) => Err(unsupported()),
            (_, Type::Unspecified) => Err(Status::invalid_argument("the update has no type")),
            (Entity::TableEntry(entry), kind) => self.write_entry(schema.table(entry.table_id)?, entry, kind),
            (_, Type::Insert) | (Entity::MeterEntry(_), Type::Delete) => {
                Err(Status::invalid_argument("counters and meters can only be modified"))
            }
            (Entity::MeterEntry(entry), _) => {
                let meter = cell(&mut self.meters[array(&schema.meters, entry.meter_id)?], entry.index)?;
                *meter = entry.config.as_ref().map(Meter::new).transpose()?.map(Box::new);
                Ok(())
            }
            (Entity::CounterEntry(entry), kind) => {
                let counter_cell =
                    cell(&mut self.counters[array(&schema.counters, entry.counter_id)?], entry.index)?;
                set(counter_cell, entry.data.filter(|_| kind == Type::Modify).unwrap_or_default());
                Ok(())
            }
            (Entity::DirectCounterEntry(counter), kind) => {
                let entry = counter.table_entry.as_ref().ok_or_else(no_entry)?;
                let table = self.counted(schema.table(entry.table_id)?)?;
                let row = self.tables[table.index].get(&table.key(entry)?).ok_or_else(no_entry)?;
                set(&row.counter_cell, counter.data.filter(|_| kind == Type::Modify).unwrap_or_default());
                Ok(())
            }
        }
    }

    fn write_entry(&mut self, schema: &TableSchema, entry: &TableEntry, kind: Type) -> Result<(), Status> {
        if entry.is_default_action {
            return self.write_default(schema, entry, kind);
        }
        if schema.is_constant {
            return Err(Status::permission_denied("the table's entries are constant"));
        }
        if entry.counter_data.is_some() && kind != Type::Delete {
            self.counted(schema)?;
        }
        let meter =
            entry.meter_config.as_ref().filter(|_| kind != Type::Delete).map(Meter::new).transpose()?;
        if meter.is_some() && self.code.tables[schema.index].meter.is_none() {
            return Err(Status::invalid_argument("the table has no direct meter"));
        }
        let (table, key) = (&mut self.tables[schema.index], schema.key(entry)?);
        let absent = || Status::not_found("the table has no entry with this key");
        let row = match kind {
            Type::Delete => {
                table.remove(&key).ok_or_else(absent)?;
                self.direct_meters.remove(&(schema.index, key));
                return Ok(());
            }
            Type::Insert => table.insert(key, schema.call(entry)?).map_err(|refusal| match refusal {
                Refusal::Duplicate => {
                    Status::already_exists("the table has an entry with this key; use MODIFY to change it")
                }
                // BMv2 does not say why either.
                Refusal::Full => Status::unknown("the target could not add the entry"),
            })?,
            Type::Modify | Type::Unspecified => {
                let (call, row) = (schema.call(entry)?, table.get_mut(&key).ok_or_else(absent)?);
                row.call = call;
                row
            }
        };
        self.direct_meters.extend(meter.map(|meter| ((schema.index, row.key.clone()), meter)));
        row.metadata.clone_from(&entry.metadata);
        entry.counter_data.into_iter().for_each(|data| set(&row.counter_cell, data));
        Ok(())
    }

    fn write_default(&mut self, schema: &TableSchema, entry: &TableEntry, kind: Type) -> Result<(), Status> {
        let code = &self.code.tables[schema.index];
        if kind != Type::Modify || !entry.r#match.is_empty() || entry.priority != 0 {
            return Err(Status::invalid_argument("a default entry has no key, and can only be modified"));
        }
        if code.default_is_constant {
            return Err(Status::permission_denied("the table's default action is constant"));
        }
        self.tables[schema.index].default =
            if entry.action.is_some() { schema.call(entry)? } else { code.default.clone() };
        Ok(())
    }

    pub fn read(
        &self,
        schema: &Schema,
        query: Option<&Entity>,
        found: &mut Vec<Entity>,
    ) -> Result<(), Status> {
        match query.ok_or_else(unsupported)? {
            Entity::TableEntry(query) if query.table_id == 0 => {
                schema.tables.iter().try_for_each(|table| self.read_entries(table, query, found))?;
            }
            Entity::TableEntry(query) => self.read_entries(schema.table(query.table_id)?, query, found)?,
            Entity::DirectCounterEntry(query) => {
                let query = query.table_entry.as_ref().ok_or_else(no_entry)?;
                if query.table_id == 0 {
                    return Err(Status::unimplemented("direct counters are read one table at a time"));
                }
                let table = self.counted(schema.table(query.table_id)?)?;
                let rows = self.rows(table, query)?;
                if rows.is_empty() && !query.r#match.is_empty() {
                    return Err(no_entry());
                }
                found.extend(rows.into_iter().map(|row| {
                    let (table_entry, data) = (Some(table.entry(&row.key)), Some(data(&row.counter_cell)));
                    Entity::DirectCounterEntry(DirectCounterEntry { table_entry, data })
                }));
            }
            Entity::ActionProfileMember(_)
            | Entity::ActionProfileGroup(_)
            | Entity::PacketReplicationEngineEntry(_) => {}
            Entity::CounterEntry(query) => {
                for (counter_id, array) in arrays(&schema.counters, query.counter_id)? {
                    let tallies = &self.counters[array];
                    found.extend(indices(tallies.len(), query.index)?.map(|at| {
                        let (index, data) = (Some(Index { index: at as i64 }), Some(data(&tallies[at])));
                        Entity::CounterEntry(CounterEntry { counter_id, index, data })
                    }));
                }
            }
            Entity::MeterEntry(query) => {
                for (meter_id, array) in arrays(&schema.meters, query.meter_id)? {
                    let meters = &self.meters[array];
                    found.extend(indices(meters.len(), query.index)?.map(|at| {
                        let (index, config) =
                            (Some(Index { index: at as i64 }), meters[at].as_deref().map(Meter::config));
                        Entity::MeterEntry(MeterEntry { meter_id, index, config })
                    }));
                }
            }
        }
        Ok(())
    }

    fn read_entries(
        &self,
        table: &TableSchema,
        query: &TableEntry,
        found: &mut Vec<Entity>,
    ) -> Result<(), Status> {
        if query.is_default_action {
            let action = table.action(&self.tables[table.index].default);
            let entry =
                TableEntry { table_id: table.id, action, is_default_action: true, ..TableEntry::default() };
            found.push(Entity::TableEntry(entry));
            return Ok(());
        }
        let counted = query.counter_data.is_some() && self.code.tables[table.index].counted;
        found.extend(self.rows(table, query)?.into_iter().map(|row| {
            Entity::TableEntry(TableEntry {
                action: table.action(&row.call),
                counter_data: counted.then(|| data(&row.counter_cell)),
                meter_config: query
                    .meter_config
                    .and_then(|_| self.direct_meters.get(&(table.index, row.key.clone())))
                    .map(Meter::config),
                metadata: row.metadata.clone(),
                ..table.entry(&row.key)
            })
        }));
        Ok(())
    }

    /// The rows that a read asks for: all of them, or the one with the given key.
    fn rows(&self, schema: &TableSchema, query: &TableEntry) -> Result<Vec<&Row>, Status> {
        let table = &self.tables[schema.index];
        Ok(if query.r#match.is_empty() {
            table.rows().collect()
        } else {
            Vec::from_iter(table.get(&schema.key(query)?))
        })
    }

    fn counted<'a>(&self, table: &'a TableSchema) -> Result<&'a TableSchema, Status> {
        let counted = self.code.tables[table.index].counted;
        counted.then_some(table).ok_or_else(|| Status::invalid_argument("the table has no direct counter"))
    }
}

fn unsupported() -> Status {
    Status::unimplemented("the embedded switch has only table entries, counters and indexed meters")
}

fn no_entry() -> Status {
    Status::invalid_argument("the direct counter names no entry of its table")
}

fn array(arrays: &[(u32, usize)], id: u32) -> Result<usize, Status> {
    arrays.iter().find(|(other, _)| *other == id).map(|&(_, array)| array).ok_or_else(|| unknown_id(id))
}

/// The id 0 stands for all.
fn arrays(all: &[(u32, usize)], id: u32) -> Result<Vec<(u32, usize)>, Status> {
    Ok(if id == 0 { all.to_vec() } else { vec![(id, array(all, id)?)] })
}

fn indices(size: usize, index: Option<Index>) -> Result<Range<usize>, Status> {
    match index.map(|Index { index }| usize::try_from(index)) {
        None => Ok(0..size),
        Some(Err(_)) => Err(Status::invalid_argument("an index cannot be negative")),
        Some(Ok(index)) if index < size => Ok(index..index + 1),
        Some(Ok(_)) => Err(Status::unknown("the index is past the end of the array")),
    }
}

fn cell<T>(cells: &mut [T], index: Option<Index>) -> Result<&mut T, Status> {
    let index = index.ok_or_else(|| Status::unimplemented("cells are written one index at a time"))?;
    Ok(&mut cells[indices(cells.len(), Some(index))?.start])
}

fn data(counter_cell: &CounterCell) -> CounterData {
    let (packets, bytes) = counter_cell.get();
    CounterData { packet_count: packets as i64, byte_count: bytes as i64 }
}

fn set(counter_cell: &CounterCell, data: CounterData) {
    counter_cell.set(data.packet_count as u64, data.byte_count as u64);
}
