//! The calls of P4Runtime, each with a deadline.

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use prost::Message;
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::load_gate::LoadGate;
use super::stream::Lease;
use super::{Fault, Rejection, Target};
use crate::pipeline::tables::limit::MeterAt;
use crate::pipeline::wire::PuntReason;
use crate::pipeline::{ActionRecord, Codec, Entries, Key, Reason, Table};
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
/// How often a switch is pinged while we wait for it.
pub(super) const PING_INTERVAL: Duration = Duration::from_millis(100);
/// How many bytes of packet-ins a switch may send for each punt reason before the controller has
/// read them. It is enough for the largest datagram, and small enough to fit in a socket's buffer.
const CREDIT: i64 = 72 << 10;
/// How far from 0, and from the id in the policy, to look for a switch's real device id.
const DEVICE_SEARCH: u64 = 64;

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

/// What a switch has counted since its program was loaded.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct Conversations {
    /// The conversations that its own hosts have opened.
    pub opened: u64,
    /// The attempts to open one that found no room, or came too fast.
    pub refused: u64,
    /// The packets that were over their pair's limit.
    pub policed: u64,
}

#[derive(Debug, Clone)]
pub struct Client {
    pub(super) grpc: P4RuntimeClient<Channel>,
    pub(super) device_id: u64,
    pub(super) timeout: Duration,
    /// Set once an election is won.
    pub(super) lease: Option<Arc<Lease>>,
    pub(super) gate: Arc<LoadGate>,
}

async fn within<T>(timeout: Duration, call: impl Future<Output = T>) -> Result<T, Fault> {
    tokio::time::timeout(timeout, call).await.map_err(|_| Fault::Timeout(timeout))
}

impl Client {
    pub async fn connect(target: &Target, timeout: Duration) -> Result<Self, Fault> {
        // BMv2 answers a Read in one message, however large.
        let grpc = P4RuntimeClient::new(target.connect(timeout).await?).max_decoding_message_size(usize::MAX);
        let client = Self { grpc, device_id: target.device_id, timeout, lease: None, gate: Arc::default() };
        client.ping(timeout).await?;
        Ok(client)
    }

    /// Checks that the switch answers a call. Connecting is not enough, as the kernel accepts for a
    /// hung process.
    async fn ping(&self, patience: Duration) -> Result<(), Fault> {
        match within(patience, self.grpc.clone().capabilities(p4::CapabilitiesRequest {})).await? {
            Err(status) if status.code() != Code::Unimplemented => {
                Err(Fault::of_call("Capabilities", &status))
            }
            _ => Ok(()),
        }
    }

    /// Returns once the switch has left a ping unanswered for `patience`. That tells a switch
    /// that hangs from one that is busy with a long call.
    pub(super) async fn until_silent(&self, patience: Duration) -> Fault {
        loop {
            tokio::time::sleep(PING_INTERVAL).await;
            if let Err(fault) = self.ping(patience).await {
                return fault;
            }
        }
    }

    /// Makes a call that only the primary may make.
    async fn as_primary<F: Future>(
        &self,
        timeout: Duration,
        call: impl FnOnce(Option<p4::Uint128>) -> F,
    ) -> Result<F::Output, Fault> {
        match &self.lease {
            Some(lease) => within(timeout, lease.with_id(|id| call(Some(id)))).await?,
            None => within(timeout, call(None)).await,
        }
    }

    /// Another device id under which this server holds a program. BMv2 answers a wrong id exactly
    /// as a blank switch would, so the only way to tell the two apart is to find the right one.
    pub(super) async fn other_device(&self) -> Option<u64> {
        let near =
            self.device_id.saturating_sub(DEVICE_SEARCH)..=self.device_id.saturating_add(DEVICE_SEARCH);
        let ids = (0..=DEVICE_SEARCH).chain(near.filter(|&id| id > DEVICE_SEARCH));
        let ask = |device_id| async move {
            let response_type = p4::get_forwarding_pipeline_config_request::ResponseType::CookieOnly.into();
            let request = p4::GetForwardingPipelineConfigRequest { device_id, response_type };
            let answer =
                within(self.timeout, self.grpc.clone().get_forwarding_pipeline_config(request)).await;
            answer.ok()?.ok().map(|_| device_id)
        };
        let asked: Vec<_> = ids.filter(|&id| id != self.device_id).map(ask).collect();
        stream::iter(asked).buffered(8).collect::<Vec<_>>().await.into_iter().flatten().next()
    }

    pub(super) async fn wrong_device(&self) -> Fault {
        Fault::WrongDevice { expected: self.device_id, found: self.other_device().await }
    }

    /// The newest program that the switch was given, live or staged; `None` if it is blank.
    pub async fn program(&self) -> Result<Option<p4::ForwardingPipelineConfig>, Fault> {
        let request =
            p4::GetForwardingPipelineConfigRequest { device_id: self.device_id, ..Default::default() };
        let call = async {
            self.wait_for_other_loads().await?;
            match within(self.timeout, self.grpc.clone().get_forwarding_pipeline_config(request)).await? {
                Ok(response) => Ok(response.into_inner().config.filter(|config| config.p4info.is_some())),
                Err(status) if status.code() == Code::FailedPrecondition => Ok(None),
                Err(status) => Err(Fault::of_call("GetForwardingPipelineConfig", &status)),
            }
        };
        self.gate.read(call).await
    }

    /// The gate cannot see another process's load, but BMv2 holds a Read back until that is over. A load that
    /// starts afterwards must first parse its program, which nearly always leaves time for a short call.
    async fn wait_for_other_loads(&self) -> Result<(), Fault> {
        let nothing = p4::ReadRequest { device_id: self.device_id, entities: Vec::new() };
        let call = async { self.grpc.clone().read(nothing).await.ok()?.into_inner().message().await.ok() };
        within(BULK * self.timeout, call).await.map(drop)
    }

    async fn load(
        &self,
        action: Load,
        config: Option<p4::ForwardingPipelineConfig>,
    ) -> Result<Result<(), Status>, Fault> {
        let (device_id, action, mut grpc) = (self.device_id, action.into(), self.grpc.clone());
        let call = |election_id| {
            let request = p4::SetForwardingPipelineConfigRequest { device_id, election_id, action, config };
            async move { grpc.set_forwarding_pipeline_config(request).await.map(drop) }
        };
        self.gate.load(self.as_primary(BULK * self.timeout, call)).await
    }

    /// Stages a program. Reads and writes then address it, while packets still use the old one.
    pub async fn stage(&self, config: p4::ForwardingPipelineConfig) -> Result<(), Fault> {
        let Err(status) = self.load(Load::VerifyAndSave, Some(config)).await? else { return Ok(()) };
        Err(match status.message() {
            // BMv2 gives this message for both faults. They differ in that a staged program can be read back.
            text if text.contains("first phase") && self.program().await?.is_none() => Fault::SwapDisabled,
            text if text.contains("first phase") => Fault::Staged,
            text if text.contains("assign") => self.wrong_device().await,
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

    async fn table(&self, filter: p4::TableEntry) -> Result<impl Iterator<Item = p4::TableEntry>, Fault> {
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

    /// The counter of each entry of the `deliver` table.
    pub async fn arrivals(&self, codec: &Codec) -> Result<Vec<(Key, Traffic)>, Fault> {
        let entries = self
            .table(p4::TableEntry {
                table_id: codec.id(Table::Deliver),
                counter_data: Some(Default::default()),
                ..Default::default()
            })
            .await?;
        entries.map(|entry| Ok((codec.decode(&entry)?.0, entry.counter_data.into()))).collect()
    }

    /// Each cell of a counter, by index.
    async fn counter(&self, counter_id: u32) -> Result<impl Iterator<Item = (u64, Traffic)>, Fault> {
        let cells =
            self.read(Entity::CounterEntry(p4::CounterEntry { counter_id, ..Default::default() })).await?;
        Ok(cells.filter_map(|entity| match entity {
            Entity::CounterEntry(cell) => {
                Some((cell.index.unwrap_or_default().index as u64, cell.data.into()))
            }
            _ => None,
        }))
    }

    /// The reasons for which the switch has dropped anything.
    pub async fn drops(&self, codec: &Codec) -> Result<Vec<(Reason, Traffic)>, Fault> {
        let counted = self.counter(codec.drops).await?.filter(|(_, traffic)| traffic.packets > 0);
        Ok(counted.filter_map(|(index, traffic)| Some((Reason::from_code(index)?, traffic))).collect())
    }

    /// `None` if the program has neither state nor limits.
    pub async fn conversations(&self, codec: &Codec) -> Result<Option<Conversations>, Fault> {
        if !codec.variant.has_limits() {
            return Ok(None);
        }
        let mut counts = Conversations::default();
        if let Some(opened) = codec.opened {
            counts.opened = self.counter(opened).await?.map(|(_, traffic)| traffic.packets).sum();
        }
        for (reason, traffic) in self.drops(codec).await? {
            match reason {
                Reason::NoRoom | Reason::SynRate => counts.refused += traffic.packets,
                Reason::Policed => counts.policed += traffic.packets,
                _ => {}
            }
        }
        Ok(Some(counts))
    }

    /// Writes one update for each item, in no particular order, and continues after a rejected one.
    /// `done` is called for each item that the switch accepted.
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

    /// Gives the first `cells` cells of a meter one rate and burst, which also fills their buckets.
    pub(super) async fn set_meter(
        &self,
        meter_id: u32,
        cells: usize,
        rate: i64,
        burst: i64,
    ) -> Result<(), Fault> {
        let config = Some(p4::MeterConfig { cir: rate, cburst: burst, pir: rate, pburst: burst });
        let encode = |&cell: &usize| {
            let meter = p4::MeterEntry { meter_id, index: Some(p4::Index { index: cell as i64 }), config };
            let entity = Some(p4::Entity { entity: Some(Entity::MeterEntry(meter)) });
            p4::Update { r#type: p4::update::Type::Modify.into(), entity }
        };
        self.write(&Vec::from_iter(0..cells), encode, |_| {}).await
    }

    /// Lets the switch send more packet-ins. The meter's rate is zero, so only this refills it.
    pub(super) async fn refill_credit(&self, meter_id: u32) -> Result<(), Fault> {
        self.gate.write(self.set_meter(meter_id, PuntReason::ALL.len(), 0, CREDIT)).await
    }

    /// Returns an empty list if every update succeeded, and otherwise the outcome of each.
    async fn write_batch(&self, updates: Vec<p4::Update>) -> Result<Vec<p4::Error>, Fault> {
        let (count, device_id, mut grpc) = (updates.len(), self.device_id, self.grpc.clone());
        let call = |election_id| async move {
            grpc.write(p4::WriteRequest { device_id, election_id, updates, ..Default::default() }).await
        };
        let Err(status) = self.as_primary(self.timeout, call).await? else {
            return Ok(Vec::new());
        };
        let details = rpc::Status::decode(status.details()).unwrap_or_default().details;
        let errors: Vec<_> = details.iter().map_while(|any| p4::Error::decode(&*any.value).ok()).collect();
        if errors.len() == count { Ok(errors) } else { Err(Fault::of_call("Write", &status)) }
    }
}
