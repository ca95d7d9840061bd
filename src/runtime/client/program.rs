//! Reading and loading a switch's program.

use std::time::Duration;

use futures::{StreamExt, stream};
use tonic::{Code, Status};

use super::{BULK, Client, within};
use crate::proto::p4;
use crate::proto::p4::set_forwarding_pipeline_config_request::Action as Load;
use crate::runtime::Fault;

/// How far from 0, and from the id in the policy, to look for a switch's real device id.
const DEVICE_SEARCH: u64 = 64;
/// How often to ask for a program before giving up on a sound copy.
const PROGRAM_READS: u32 = 16;
/// Each further attempt waits up to this much longer than the last.
const BACK_OFF: Duration = Duration::from_millis(10);

impl Client {
    /// Another device id under which this server holds a program. BMv2 answers a wrong id exactly
    /// as a blank switch would, so the only way to tell the two apart is to find the right one.
    pub(in crate::runtime) async fn other_device(&self) -> Option<u64> {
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

    pub(in crate::runtime) async fn wrong_device(&self) -> Fault {
        Fault::WrongDevice { expected: self.device_id, found: self.other_device().await }
    }

    /// The newest program that the switch was given, live or staged; `None` if it is blank.
    ///
    /// BMv2 reads the program from one open file without a lock. If two clients ask at once, either may get an
    /// error, or a garbled copy and no error. So a copy counts only if it is the `expected` JSON, or comes twice.
    pub async fn program(&self, expected: &str) -> Result<Option<p4::ForwardingPipelineConfig>, Fault> {
        let mut copies = Vec::new();
        for attempt in 1..=PROGRAM_READS {
            match self.read_program().await {
                Ok(Some(config))
                    if config.p4_device_config != expected.as_bytes() && !copies.contains(&config) =>
                {
                    copies.push(config)
                }
                Err(Fault::Call { code: Code::Internal, .. }) if attempt < PROGRAM_READS => {}
                answer => return answer,
            }
            // The pause is random, so that two clients that have collided do not collide again.
            tokio::time::sleep(((attempt - 1) * BACK_OFF).mul_f64(rand::random())).await;
        }
        let message = "it returns another program each time".to_owned();
        Err(Fault::Call { call: "GetForwardingPipelineConfig", code: Code::DataLoss, message })
    }

    async fn read_program(&self) -> Result<Option<p4::ForwardingPipelineConfig>, Fault> {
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
        let device_id = self.device_id;
        let action = action.into();
        let mut grpc = self.grpc.clone();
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
            text if text.contains("first phase") && self.program("").await?.is_none() => Fault::SwapDisabled,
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
}
