//! The calls of P4Runtime, each with a deadline.

use std::time::Duration;

use futures::{StreamExt, stream};
use prost::Message;
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::{Fault, Rejection, Target};
use crate::pipeline::{Codec, Entries, Key, Reason, Table};
use crate::proto::p4::entity::Entity;
use crate::proto::p4::p4_runtime_client::P4RuntimeClient;
use crate::proto::p4::set_forwarding_pipeline_config_request::Action as Load;
use crate::proto::{p4, rpc};

/// Updates in one Write. Larger batches load no faster.
const BATCH: usize = 1000;
/// Batches under way at once, so that the switch need not wait while the next is encoded.
const WINDOW: usize = 3;
/// Reading a table or loading a program may take this many times the timeout.
const BULK: u32 = 6;

/// Packets and bytes on a counter.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
}

impl From<Option<p4::CounterData>> for Traffic {
    fn from(data: Option<p4::CounterData>) -> Self {
        data.map_or_else(Self::default, |data| Self {
            packets: data.packet_count as u64,
            bytes: data.byte_count as u64,
        })
    }
}

impl std::ops::AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
    }
}

#[derive(Debug, Clone)]
pub struct Client {
    pub(super) grpc: P4RuntimeClient<Channel>,
    pub(super) device_id: u64,
    pub(super) timeout: Duration,
    /// Set once an election is won.
    pub(super) election_id: Option<p4::Uint128>,
}

async fn within<T>(timeout: Duration, call: impl Future<Output = T>) -> Result<T, Fault> {
    tokio::time::timeout(timeout, call).await.map_err(|_| Fault::Timeout(timeout))
}

impl Client {
    pub async fn connect(target: &Target, timeout: Duration) -> Result<Self, Fault> {
        // BMv2 answers a Read in one message, however large.
        let grpc = P4RuntimeClient::new(target.connect(timeout).await?).max_decoding_message_size(usize::MAX);
        let client = Self { grpc, device_id: target.device_id, timeout, election_id: None };
        client.ping().await?;
        Ok(client)
    }

    /// The kernel accepts connections for a switch that hangs, so only a call shows life.
    pub async fn ping(&self) -> Result<(), Fault> {
        match within(self.timeout, self.grpc.clone().capabilities(p4::CapabilitiesRequest {})).await? {
            Err(status) if status.code() != Code::Unimplemented => {
                Err(Fault::of_call("Capabilities", &status))
            }
            _ => Ok(()),
        }
    }

    /// The newest program that the switch was given, live or staged; `None` if it is blank.
    pub async fn program(&self) -> Result<Option<p4::ForwardingPipelineConfig>, Fault> {
        let request =
            p4::GetForwardingPipelineConfigRequest { device_id: self.device_id, ..Default::default() };
        match within(self.timeout, self.grpc.clone().get_forwarding_pipeline_config(request)).await? {
            Ok(response) => Ok(response.into_inner().config.filter(|config| config.p4info.is_some())),
            Err(status) if status.code() == Code::FailedPrecondition => Ok(None),
            Err(status) => Err(Fault::of_call("GetForwardingPipelineConfig", &status)),
        }
    }

    async fn load(
        &self,
        action: Load,
        config: Option<p4::ForwardingPipelineConfig>,
    ) -> Result<Result<(), Status>, Fault> {
        let (device_id, election_id) = (self.device_id, self.election_id);
        let request =
            p4::SetForwardingPipelineConfigRequest { device_id, election_id, action: action.into(), config };
        Ok(within(BULK * self.timeout, self.grpc.clone().set_forwarding_pipeline_config(request))
            .await?
            .map(drop))
    }

    /// Stages a program. Reads and writes then address it, while packets still use the old one.
    pub async fn stage(&self, config: p4::ForwardingPipelineConfig) -> Result<(), Fault> {
        self.load(Load::VerifyAndSave, Some(config)).await?.map_err(|status| match status.message() {
            text if text.contains("first phase") => Fault::Staged,
            text if text.contains("assign") => Fault::WrongDevice(self.device_id),
            _ => Fault::of_call("VERIFY_AND_SAVE", &status),
        })
    }

    /// Makes the staged program live. False if there was none.
    pub async fn commit(&self) -> Result<bool, Fault> {
        match self.load(Load::Commit, None).await? {
            Ok(()) => Ok(true),
            // The first is the specification's answer, the second BMv2's.
            Err(status) if status.code() == Code::NotFound || status.message().contains("second phase") => {
                Ok(false)
            }
            Err(status) => Err(Fault::of_call("COMMIT", &status)),
        }
    }

    async fn read(&self, filter: Entity) -> Result<impl Iterator<Item = Entity> + use<>, Fault> {
        let request = p4::ReadRequest {
            device_id: self.device_id,
            entities: vec![p4::Entity { entity: Some(filter) }],
        };
        let drain = async {
            let (mut responses, mut entities) =
                (self.grpc.clone().read(request).await?.into_inner(), Vec::new());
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

    async fn table(
        &self,
        table_id: u32,
        counted: bool,
    ) -> Result<impl Iterator<Item = p4::TableEntry>, Fault> {
        let filter =
            p4::TableEntry { table_id, counter_data: counted.then(Default::default), ..Default::default() };
        Ok(self.read(Entity::TableEntry(filter)).await?.filter_map(|entity| match entity {
            Entity::TableEntry(entry) => Some(entry),
            _ => None,
        }))
    }

    pub async fn entries(&self, codec: &Codec) -> Result<Entries, Fault> {
        let mut entries = Vec::new();
        for table in Table::ALL {
            for entry in self.table(codec.id(table), false).await? {
                entries.push(codec.decode(&entry)?);
            }
        }
        Ok(entries.into_iter().collect())
    }

    /// What has arrived at each entry of the `deliver` table.
    pub async fn arrivals(&self, codec: &Codec) -> Result<Vec<(Key, Traffic)>, Fault> {
        let entries = self.table(codec.id(Table::Deliver), true).await?;
        entries.map(|entry| Ok((codec.decode(&entry)?.0, entry.counter_data.into()))).collect()
    }

    /// The reasons for which the switch has dropped anything.
    pub async fn drops(&self, codec: &Codec) -> Result<Vec<(Reason, Traffic)>, Fault> {
        let cells = self
            .read(Entity::CounterEntry(p4::CounterEntry { counter_id: codec.drops, ..Default::default() }))
            .await?;
        let counted = cells.filter_map(|entity| match entity {
            Entity::CounterEntry(cell) => {
                Some((Reason::from_code(cell.index?.index as u64)?, Traffic::from(cell.data)))
            }
            _ => None,
        });
        Ok(counted.filter(|(_, traffic)| traffic.packets > 0).collect())
    }

    /// Writes one update for each item, in no particular order, and goes on past a refusal.
    /// `done` hears of each item that the switch accepted.
    pub async fn write<T: std::fmt::Display>(
        &self,
        items: &[T],
        encode: impl Fn(&T) -> p4::Update,
        mut done: impl FnMut(&T),
    ) -> Result<(), Fault> {
        let mut rejections = Vec::new();
        let batches: Vec<_> = items
            .chunks(BATCH)
            .map(|batch| async { self.write_batch(batch.iter().map(&encode).collect()).await })
            .collect();
        let mut outcomes = stream::iter(batches).buffered(WINDOW);
        let mut items = items.iter().enumerate();
        while let Some(outcome) = outcomes.next().await {
            let mut errors = outcome?.into_iter();
            for (index, item) in items.by_ref().take(BATCH) {
                match errors.next().map(|error| (Code::from(error.canonical_code), error.message)) {
                    None | Some((Code::Ok, _)) => done(item),
                    Some((code, message)) => {
                        rejections.push(Rejection { index, update: item.to_string(), code, message })
                    }
                }
            }
        }
        if rejections.is_empty() { Ok(()) } else { Err(Fault::Rejected(rejections)) }
    }

    /// Nothing if all went well, and otherwise the outcome of each update.
    async fn write_batch(&self, updates: Vec<p4::Update>) -> Result<Vec<p4::Error>, Fault> {
        let count = updates.len();
        let request = p4::WriteRequest {
            device_id: self.device_id,
            election_id: self.election_id,
            updates,
            ..Default::default()
        };
        let Err(status) = within(self.timeout, self.grpc.clone().write(request)).await? else {
            return Ok(Vec::new());
        };
        let details = rpc::Status::decode(status.details()).unwrap_or_default().details;
        let errors: Vec<_> = details.iter().map_while(|any| p4::Error::decode(&*any.value).ok()).collect();
        if errors.len() == count { Ok(errors) } else { Err(Fault::of_call("Write", &status)) }
    }
}
