//! P4Runtime's reads and writes of one entity.

use std::ops::Range;

use tonic::Status;

use super::datapath::Cell;
use super::engine::{Array, Refusal, Row};
use super::meter::Meter;
use super::pipeline::Pipeline;
use super::schema::{Schema, TableSchema, unknown_id};
use crate::proto::p4::entity::Entity;
use crate::proto::p4::update::Type;
use crate::proto::p4::{CounterEntry, DirectCounterEntry, Index, MeterEntry, TableEntry, Update};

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
                let cell = cell(&self.code.meters, array(&schema.meters, entry.meter_id)?, entry.index)?;
                self.datapath.set_meter(cell, entry.config.as_ref().map(Meter::new).transpose()?)
            }
            (Entity::CounterEntry(entry), kind) => {
                let cell =
                    cell(&self.code.counters, array(&schema.counters, entry.counter_id)?, entry.index)?;
                self.datapath
                    .set_counter(cell, entry.data.filter(|_| kind == Type::Modify).unwrap_or_default())
            }
            (Entity::DirectCounterEntry(counter), kind) => {
                let entry = counter.table_entry.as_ref().ok_or_else(no_entry)?;
                let table = self.counted(schema.table(entry.table_id)?)?;
                let row = self.tables[table.index].get(&table.key(entry)?).ok_or_else(no_entry)?;
                let data = counter.data.filter(|_| kind == Type::Modify).unwrap_or_default();
                self.datapath.set_counter(Cell::Direct { table: table.index, row }, data)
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
        let (index, key) = (schema.index, schema.key(entry)?);
        let table = &mut self.tables[index];
        let absent = || Status::not_found("the table has no entry with this key");
        // If the datapath fails, the table stays as it was.
        match kind {
            Type::Delete => {
                table.get(&key).ok_or_else(absent)?;
                self.datapath.set_row(index, &key, None)?;
                table.remove(&key);
                return Ok(());
            }
            Type::Insert => {
                let row =
                    table.insert(key.clone(), schema.call(entry)?).map_err(|refusal| match refusal {
                        Refusal::Duplicate => Status::already_exists(
                            "the table has an entry with this key; use MODIFY to change it",
                        ),
                        // BMv2 does not say why either.
                        Refusal::Full => Status::unknown("the target could not add the entry"),
                    })?;
                self.datapath
                    .set_row(index, &key, Some(&row.call))
                    .inspect_err(|_| _ = table.remove(&key))?;
            }
            Type::Modify | Type::Unspecified => {
                let (call, row) = (schema.call(entry)?, table.get_mut(&key).ok_or_else(absent)?);
                self.datapath.set_row(index, &key, Some(&call))?;
                row.call = call;
            }
        }
        let row = table.get_mut(&key).ok_or_else(absent)?;
        row.metadata.clone_from(&entry.metadata);
        let cell = Cell::Direct { table: index, row };
        meter.into_iter().try_for_each(|meter| self.datapath.set_meter(cell, Some(meter)))?;
        entry.counter_data.into_iter().try_for_each(|data| self.datapath.set_counter(cell, data))
    }

    fn write_default(&mut self, schema: &TableSchema, entry: &TableEntry, kind: Type) -> Result<(), Status> {
        let code = &self.code.tables[schema.index];
        if kind != Type::Modify || !entry.r#match.is_empty() || entry.priority != 0 {
            return Err(Status::invalid_argument("a default entry has no key, and can only be modified"));
        }
        if code.default_is_constant {
            return Err(Status::permission_denied("the table's default action is constant"));
        }
        let call = if entry.action.is_some() { schema.call(entry)? } else { code.default.clone() };
        self.datapath.set_default(schema.index, &call)?;
        self.tables[schema.index].default = call;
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
                for row in rows {
                    let data = Some(self.datapath.counter(Cell::Direct { table: table.index, row })?);
                    let table_entry = Some(table.entry(&row.key));
                    found.push(Entity::DirectCounterEntry(DirectCounterEntry { table_entry, data }));
                }
            }
            Entity::ActionProfileMember(_)
            | Entity::ActionProfileGroup(_)
            | Entity::PacketReplicationEngineEntry(_) => {}
            Entity::CounterEntry(query) => {
                for (counter_id, array) in arrays(&schema.counters, query.counter_id)? {
                    for index in indices(self.code.counters[array].size, query.index)? {
                        let data = Some(self.datapath.counter(Cell::Indexed { array, index })?);
                        let index = Some(Index { index: index as i64 });
                        found.push(Entity::CounterEntry(CounterEntry { counter_id, index, data }));
                    }
                }
            }
            Entity::MeterEntry(query) => {
                for (meter_id, array) in arrays(&schema.meters, query.meter_id)? {
                    for index in indices(self.code.meters[array].size, query.index)? {
                        let config = self.datapath.meter(Cell::Indexed { array, index })?;
                        let index = Some(Index { index: index as i64 });
                        found.push(Entity::MeterEntry(MeterEntry { meter_id, index, config }));
                    }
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
        let code = &self.code.tables[table.index];
        let counted = query.counter_data.is_some() && code.counted;
        let metered = query.meter_config.is_some() && code.meter.is_some();
        for row in self.rows(table, query)? {
            let cell = Cell::Direct { table: table.index, row };
            found.push(Entity::TableEntry(TableEntry {
                action: table.action(&row.call),
                counter_data: counted.then(|| self.datapath.counter(cell)).transpose()?,
                meter_config: if metered { self.datapath.meter(cell)? } else { None },
                metadata: row.metadata.clone(),
                ..table.entry(&row.key)
            }));
        }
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

fn cell(arrays: &[Array], array: usize, index: Option<Index>) -> Result<Cell<'static>, Status> {
    let index = index.ok_or_else(|| Status::unimplemented("cells are written one index at a time"))?;
    Ok(Cell::Indexed { array, index: indices(arrays[array].size, Some(index))?.start })
}
