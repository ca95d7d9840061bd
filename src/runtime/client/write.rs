//! Writing entries and meters in batches, with each refusal tied to its update.

use futures::{StreamExt, stream};
use prost::Message;
use tonic::Code;

use super::Client;
use crate::proto::p4::entity::Entity;
use crate::proto::{p4, rpc};
use crate::runtime::credit::credit;
use crate::runtime::{Fault, Rejection};

/// Updates in one Write. Larger batches load no faster.
const BATCH: usize = 1000;
/// Batches under way at once, so that the switch need not wait while the next is encoded.
const WINDOW: usize = 3;

impl Client {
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
    pub(in crate::runtime) async fn set_meter(
        &self,
        meter_id: u32,
        cells: &[usize],
        rate: i64,
        burst: impl Fn(usize) -> i64,
    ) -> Result<(), Fault> {
        let encode = |&cell: &usize| {
            let config =
                Some(p4::MeterConfig { cir: rate, cburst: burst(cell), pir: rate, pburst: burst(cell) });
            let meter = p4::MeterEntry { meter_id, index: Some(p4::Index { index: cell as i64 }), config };
            let entity = Some(p4::Entity { entity: Some(Entity::MeterEntry(meter)) });
            p4::Update { r#type: p4::update::Type::Modify.into(), entity }
        };
        self.write(cells, encode, |_| {}).await
    }

    /// Lets the switch send more packet-ins. The meter's rate is zero, so only this refills it.
    pub(in crate::runtime) async fn refill_credit(
        &self,
        meter_id: u32,
        shares: &[usize],
    ) -> Result<(), Fault> {
        self.gate.write(self.set_meter(meter_id, shares, 0, credit)).await
    }

    /// Returns an empty list if every update succeeded, and otherwise the outcome of each.
    async fn write_batch(&self, updates: Vec<p4::Update>) -> Result<Vec<p4::Error>, Fault> {
        let count = updates.len();
        let device_id = self.device_id;
        let mut grpc = self.grpc.clone();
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
