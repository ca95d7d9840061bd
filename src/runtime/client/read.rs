//! Reading a switch's entries.

use tonic::Status;

use super::{BULK, Client, within};
use crate::pipeline::tables::limit::MeterAt;
use crate::pipeline::{ActionRecord, Codec, EarlierProgram, Entries, Table};
use crate::proto::p4;
use crate::proto::p4::entity::Entity;
use crate::runtime::Fault;

impl Client {
    pub(super) async fn read(&self, filter: Entity) -> Result<impl Iterator<Item = Entity> + use<>, Fault> {
        let request = p4::ReadRequest {
            device_id: self.device_id,
            entities: vec![p4::Entity { entity: Some(filter) }],
        };
        let drain = async {
            let mut responses = self.grpc.clone().read(request).await?.into_inner();
            let mut entities = Vec::new();
            while let Some(response) = responses.message().await? {
                entities.extend(response.entities);
            }
            Ok(entities)
        };
        let entities = within(BULK * self.timeout, drain)
            .await?
            .map_err(|status: Status| Fault::of_call("Read", &status))?;
        Ok(entities.into_iter().filter_map(|entity| entity.entity))
    }

    pub(super) async fn table(
        &self,
        filter: p4::TableEntry,
    ) -> Result<impl Iterator<Item = p4::TableEntry>, Fault> {
        Ok(self.read(Entity::TableEntry(filter)).await?.filter_map(|entity| match entity {
            Entity::TableEntry(entry) => Some(entry),
            _ => None,
        }))
    }

    pub async fn entries(&self, codec: &Codec) -> Result<Entries, Fault> {
        let mut entries = Vec::new();
        for table in codec.tables() {
            let meter_config = (table == Table::Limit).then(Default::default);
            for entry in self
                .table(p4::TableEntry { table_id: codec.id(table), meter_config, ..Default::default() })
                .await?
            {
                let (key, mut action) = codec.decode(&entry)?;
                // A limit whose meter is not set limits nothing. Reading it as 0 makes it differ from any policy's.
                if action
                    .get::<MeterAt>()
                    .is_some_and(|limit| !entry.meter_config.is_some_and(|meter| limit.is_set_in(&meter)))
                {
                    action = MeterAt { bytes_per_second: 0, burst: 0 }.action();
                }
                entries.push((key, action));
            }
        }
        Ok(entries.into_iter().collect())
    }

    /// The entries of an earlier release's program, in the terms of today's tables.
    pub async fn earlier_entries(&self, program: &EarlierProgram) -> Result<Entries, Fault> {
        let mut entries = Vec::new();
        for table_id in program.table_ids() {
            entries.extend(self.table(p4::TableEntry { table_id, ..Default::default() }).await?);
        }
        Ok(program.translate(&entries)?)
    }
}
