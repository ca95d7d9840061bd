//! A stand-in for a switch that passes on only so many writes, and is dead from then on. It can also
//! spoil the copies of the program that the switch returns.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

use futures::{StreamExt, future};
use mlsnet::unstable::proto::p4::p4_runtime_client::P4RuntimeClient;
use mlsnet::unstable::proto::p4::p4_runtime_server::{P4Runtime, P4RuntimeServer};
use mlsnet::unstable::proto::p4::{self};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Request, Response, Status, Streaming};

/// Counts down updates and pipeline calls. Several proxies may share one.
#[derive(Clone, Default)]
pub struct Fuse(Arc<AtomicI64>);

impl Fuse {
    pub fn set(&self, writes: i64) {
        self.0.store(writes, Ordering::SeqCst);
    }

    pub fn is_blown(&self) -> bool {
        self.0.load(Ordering::SeqCst) < 0
    }

    /// How many of these writes get through.
    fn take(&self, writes: usize) -> usize {
        self.0.fetch_sub(writes as i64, Ordering::SeqCst).clamp(0, writes as i64) as usize
    }
}

/// What BMv2 does to a copy of its program if another client reads it at the same time.
#[derive(Clone, Copy)]
pub enum Collision {
    Error,
    /// The file's position jumps back by this many bytes in the middle of the read.
    Rewind(usize),
}

struct Proxy {
    /// What becomes of the next reads of the program, last first.
    collisions: Mutex<Vec<Collision>>,
    switch: P4RuntimeClient<Channel>,
    fuse: Fuse,
}

pub async fn start(switch: SocketAddr, fuse: Fuse) -> SocketAddr {
    start_with(switch, fuse, &[]).await
}

pub async fn start_with(switch: SocketAddr, fuse: Fuse, collisions: &[Collision]) -> SocketAddr {
    let collisions = Mutex::new(collisions.iter().rev().copied().collect());
    let switch = P4RuntimeClient::connect(format!("http://{switch}")).await.unwrap();
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap().with_nodelay(Some(true));
    let address = incoming.local_addr().unwrap();
    tokio::spawn(
        Server::builder()
            .serve_with_incoming(P4RuntimeServer::new(Proxy { collisions, switch, fuse }), incoming),
    );
    address
}

type Answer<T> = Result<Response<T>, Status>;

fn dead<T>() -> Answer<T> {
    Err(Status::unavailable("the fuse is blown"))
}

#[tonic::async_trait]
impl P4Runtime for Proxy {
    type ReadStream = Streaming<p4::ReadResponse>;
    type StreamChannelStream = Streaming<p4::StreamMessageResponse>;

    async fn write(&self, request: Request<p4::WriteRequest>) -> Answer<p4::WriteResponse> {
        let mut request = request.into_inner();
        let lost = request.updates.split_off(self.fuse.take(request.updates.len()));
        let answer = self.switch.clone().write(request).await;
        if lost.is_empty() { answer } else { dead() }
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<p4::SetForwardingPipelineConfigRequest>,
    ) -> Answer<p4::SetForwardingPipelineConfigResponse> {
        if self.fuse.take(1) == 0 {
            return dead();
        }
        self.switch.clone().set_forwarding_pipeline_config(request.into_inner()).await
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<p4::GetForwardingPipelineConfigRequest>,
    ) -> Answer<p4::GetForwardingPipelineConfigResponse> {
        let mut answer = self.switch.clone().get_forwarding_pipeline_config(request.into_inner()).await?;
        match self.collisions.lock().unwrap().pop() {
            Some(Collision::Error) => return Err(Status::internal("Error when reading saved config")),
            Some(Collision::Rewind(bytes)) => {
                let json = &mut answer.get_mut().config.as_mut().unwrap().p4_device_config;
                let length = json.len();
                json.copy_within(length / 2 - bytes..length - bytes, length / 2);
            }
            None => {}
        }
        Ok(answer)
    }

    async fn capabilities(
        &self,
        request: Request<p4::CapabilitiesRequest>,
    ) -> Answer<p4::CapabilitiesResponse> {
        self.switch.clone().capabilities(request.into_inner()).await
    }

    async fn read(&self, request: Request<p4::ReadRequest>) -> Answer<Self::ReadStream> {
        self.switch.clone().read(request.into_inner()).await
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<p4::StreamMessageRequest>>,
    ) -> Answer<Self::StreamChannelStream> {
        let messages = request.into_inner().scan((), |(), message| future::ready(message.ok()));
        self.switch.clone().stream_channel(messages).await
    }
}
