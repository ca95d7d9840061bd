//! The P4Runtime service.

use prost::Message;
use tonic::codegen::BoxStream;
use tonic::{Code, Request, Response, Status, Streaming};

use super::device::{Device, Shared};
use super::election::Outbox;
use super::pushed::Pushed;
use crate::proto::p4::get_forwarding_pipeline_config_request::ResponseType;
use crate::proto::p4::p4_runtime_server::P4Runtime;
use crate::proto::p4::set_forwarding_pipeline_config_request::Action;
use crate::proto::p4::stream_message_request::Update;
use crate::proto::p4::write_request::Atomicity;
use crate::proto::{p4, rpc};

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl P4Runtime for Shared {
    type ReadStream = BoxStream<p4::ReadResponse>;
    type StreamChannelStream = BoxStream<p4::StreamMessageResponse>;

    async fn capabilities(&self, _: Request<p4::CapabilitiesRequest>) -> Reply<p4::CapabilitiesResponse> {
        Ok(Response::new(p4::CapabilitiesResponse { p4runtime_api_version: "1.3.0".to_owned() }))
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<p4::StreamMessageRequest>>,
    ) -> Reply<Self::StreamChannelStream> {
        let (shared, (outbox, responses)) = (self.clone(), Outbox::new());
        tokio::spawn(async move {
            if let Err(status) = shared.serve_stream(request.into_inner(), &outbox).await {
                outbox.fail(status);
            }
            shared.lock().election.leave(&outbox);
        });
        Ok(Response::new(Box::pin(responses)))
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<p4::SetForwardingPipelineConfigRequest>,
    ) -> Reply<p4::SetForwardingPipelineConfigResponse> {
        let request = request.into_inner();
        let admitted = || {
            let device = self.lock();
            device.election.admit(request.device_id, request.election_id).map(|()| device)
        };
        let (id, backend) = admitted().map(|device| (device.id, device.backend.clone()))?;
        match request.action() {
            Action::Unspecified => Err(Status::invalid_argument("the request has no action")),
            // BMv2 does not open the JSON to verify it.
            Action::Verify => Ok(()),
            _ if request.device_id != id => Err(Status::unknown(format!(
                "cannot assign device {}: this is device {id}",
                request.device_id
            ))),
            action @ (Action::VerifyAndSave | Action::VerifyAndCommit) => {
                // The switch goes on answering and forwarding while the program is made ready.
                let config = request.config.clone().unwrap_or_default();
                let prepare = move || {
                    let pushed = Pushed::load(config)?;
                    Ok::<_, Status>((backend.load(pushed.code.clone(), Some(&pushed.config))?, pushed))
                };
                let prepared = tokio::task::spawn_blocking(prepare).await;
                let (pipeline, pushed) = prepared.map_err(|error| Status::internal(error.to_string()))??;
                let load = if action == Action::VerifyAndSave { Device::stage } else { Device::replace };
                load(&mut *admitted()?, Some(pushed), pipeline)
            }
            Action::Commit => admitted()?.commit(),
            Action::ReconcileAndCommit => {
                Err(Status::unimplemented("the embedded switch does not support RECONCILE_AND_COMMIT"))
            }
        }?;
        Ok(Response::new(p4::SetForwardingPipelineConfigResponse {}))
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<p4::GetForwardingPipelineConfigRequest>,
    ) -> Reply<p4::GetForwardingPipelineConfigResponse> {
        let (wanted, mut device) = (request.get_ref().response_type(), self.lock());
        let (whole, ..) = device.addressed(request.get_ref().device_id)?;
        let mut config = p4::ForwardingPipelineConfig { cookie: whole.cookie, ..Default::default() };
        if matches!(wanted, ResponseType::All | ResponseType::P4infoAndCookie) {
            config.p4info.clone_from(&whole.p4info);
        }
        if matches!(wanted, ResponseType::All | ResponseType::DeviceConfigAndCookie) {
            config.p4_device_config.clone_from(&whole.p4_device_config);
        }
        Ok(Response::new(p4::GetForwardingPipelineConfigResponse { config: Some(config) }))
    }

    /// Everything goes into one message, and the first bad entity ends the read.
    async fn read(&self, request: Request<p4::ReadRequest>) -> Reply<Self::ReadStream> {
        let (request, mut device, mut found) = (request.into_inner(), self.lock(), Vec::new());
        let (_, schema, pipeline) = device.addressed(request.device_id)?;
        request
            .entities
            .iter()
            .try_for_each(|query| pipeline.read(schema, query.entity.as_ref(), &mut found))?;
        let entities = found.into_iter().map(|entity| p4::Entity { entity: Some(entity) }).collect();
        Ok(Response::new(Box::pin(tokio_stream::once(Ok(p4::ReadResponse { entities })))))
    }

    async fn write(&self, request: Request<p4::WriteRequest>) -> Reply<p4::WriteResponse> {
        let (request, mut device) = (request.into_inner(), self.lock());
        device.election.admit(request.device_id, request.election_id)?;
        let (_, schema, pipeline) = device.addressed(request.device_id)?;
        if request.atomicity() != Atomicity::ContinueOnError {
            return Err(Status::unimplemented("the only kind of batch is CONTINUE_ON_ERROR"));
        }
        let failures: Vec<_> =
            request.updates.iter().map(|update| pipeline.write(schema, update).err()).collect();
        if failures.iter().all(Option::is_none) {
            Ok(Response::new(p4::WriteResponse {}))
        } else {
            Err(itemised(&failures))
        }
    }
}

impl Shared {
    /// Serves one controller's stream until it ends.
    async fn serve_stream(
        &self,
        mut requests: Streaming<p4::StreamMessageRequest>,
        outbox: &Outbox,
    ) -> Result<(), Status> {
        while let Some(request) = requests.message().await? {
            let mut device = self.lock();
            match request.update {
                Some(Update::Arbitration(bid)) => device.election.bid(outbox, &bid)?,
                Some(Update::Packet(packet)) if device.election.is_primary(device.id, outbox) => {
                    device.packet_out(&packet)
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// The status of a batch in which something failed: one outcome for each update, in order.
fn itemised(failures: &[Option<Status>]) -> Status {
    let detail = |failure: &Option<Status>| {
        let error = failure.as_ref().map_or_else(p4::Error::default, |status| p4::Error {
            canonical_code: status.code() as i32,
            message: status.message().to_owned(),
            space: "mlsnet-embedded".to_owned(),
            code: 0,
        });
        prost_types::Any {
            type_url: "type.googleapis.com/p4.v1.Error".to_owned(),
            value: error.encode_to_vec(),
        }
    };
    let status = rpc::Status {
        code: Code::Unknown as i32,
        message: String::new(),
        details: failures.iter().map(detail).collect(),
    };
    Status::with_details(Code::Unknown, "", status.encode_to_vec().into())
}
