//! The packet stream, a gRPC service that stands in for the interfaces. When the client closes its
//! half, the switch sends what is left and closes too, so a missing frame is a dropped frame.

use tokio::sync::mpsc::{self, Sender};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::device::{Output, Shared};
use crate::proto::bm::dataplane_interface_server::DataplaneInterface;
use crate::proto::bm::{PacketStreamRequest, PacketStreamResponse};

const QUEUE: usize = 4096;

#[tonic::async_trait]
impl DataplaneInterface for Shared {
    type PacketStreamStream = ReceiverStream<Output>;

    async fn packet_stream(
        &self,
        request: Request<Streaming<PacketStreamRequest>>,
    ) -> Result<Response<Self::PacketStreamStream>, Status> {
        let (mut device, (outputs, responses)) = (self.lock(), mpsc::channel(QUEUE));
        if !device.is_forwarding() {
            return Err(Status::unavailable("the switch has no program yet"));
        }
        if device.stream_client.as_ref().is_some_and(|client| !client.is_closed()) {
            return Err(Status::resource_exhausted("the packet stream already has a client"));
        }
        device.stream_client = Some(outputs.clone());
        tokio::spawn(self.clone().relay(request.into_inner(), outputs));
        Ok(Response::new(ReceiverStream::new(responses)))
    }
}

impl Shared {
    async fn relay(self, mut requests: Streaming<PacketStreamRequest>, outputs: Sender<Output>) {
        let ours = self.lock().id;
        while let Ok(Some(PacketStreamRequest { id, device_id, port, packet })) = requests.message().await {
            if device_id != ours || packet.is_empty() {
                continue;
            }
            let output = self.lock().process(port as u16, &packet);
            if let Some((port, packet)) = output {
                let _ =
                    outputs.send(Ok(PacketStreamResponse { id, device_id, port: port.into(), packet })).await;
            }
        }
        self.lock().stream_client.take_if(|client| client.same_channel(&outputs));
    }
}
