//! The calls of P4Runtime, each with a deadline. This file has the connection that they share.

mod counters;
mod program;
mod read;
mod write;

use std::sync::Arc;
use std::time::Duration;

use tonic::Code;
use tonic::transport::Channel;

pub use counters::{Conversations, Traffic};

use super::load_gate::LoadGate;
use super::stream::Lease;
use super::{Fault, Target, within};
use crate::proto::p4;
use crate::proto::p4::p4_runtime_client::P4RuntimeClient;

/// Reading a table or loading a program may take this many times the timeout.
const BULK: u32 = 6;
/// How often a switch is pinged while we wait for it.
pub(super) const PING_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Clone)]
pub struct Client {
    pub(super) grpc: P4RuntimeClient<Channel>,
    pub(super) device_id: u64,
    pub(super) timeout: Duration,
    /// Set once an election is won.
    pub(super) lease: Option<Arc<Lease>>,
    pub(super) gate: Arc<LoadGate>,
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
}
