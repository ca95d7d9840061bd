//! One running switch, of any kind. Dropping it stops it.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use tokio::net::TcpSocket;
use tonic::transport::Channel;
use tonic::{Status, Streaming};

use super::Bmv2;
use crate::policy::{Port, Switch};
use crate::proto::bm::dataplane_interface_client::DataplaneInterfaceClient;
use crate::proto::bm::{PacketStreamRequest, PacketStreamResponse};
use crate::switch::{Options, Server};

const PACKET_TIMEOUT: Duration = Duration::from_secs(30);
/// BMv2 drops what does not fit into an egress queue of 64.
const BURST: usize = 60;

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Bmv2,
    Embedded,
    Kernel,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bmv2 => "BMv2",
            Self::Embedded => "the embedded switch",
            Self::Kernel => "the kernel switch",
        }
    }
}

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum TestbedError {
    #[error("cannot start switch `{name}`: {cause}")]
    Start { name: String, cause: String },
    #[error("the packet stream of switch `{name}` failed: {cause}")]
    Stream { name: String, cause: String },
}

pub struct Node {
    pub grpc: SocketAddr,
    pub device_id: u64,
    name: String,
    kind: Kind,
    packet_stream: SocketAddr,
    channel: Channel,
    running: Option<Running>,
    /// Bound but not listening, so that nothing else is given BMv2's ports.
    _reserved: Vec<TcpSocket>,
}

enum Running {
    Bmv2 { _switch: Bmv2 },
    Embedded(Server),
}

const ANY_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

fn reserve() -> io::Result<(SocketAddr, TcpSocket)> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.set_reuseport(true)?;
    socket.bind(ANY_PORT)?;
    Ok((socket.local_addr()?, socket))
}

impl Node {
    pub async fn start(kind: Kind, switch: &Switch) -> Result<Self, TestbedError> {
        let failed = |cause: String| TestbedError::Start { name: switch.name.clone(), cause };
        let reserved =
            reserve().and_then(|first| Ok((first, reserve()?))).map_err(|error| failed(error.to_string()))?;
        let ((grpc, first), (packet_stream, second)) = reserved;
        let channel = Channel::from_shared(format!("http://{packet_stream}"))
            .map_err(|error| failed(error.to_string()))?
            .connect_lazy();
        let (name, device_id) = (switch.name.clone(), switch.device_id);
        let mut node = Self {
            grpc,
            device_id,
            name,
            kind,
            packet_stream,
            channel,
            running: None,
            _reserved: vec![first, second],
        };
        node.restart().await?;
        Ok(node)
    }

    /// Ends the switch as a crash would.
    pub fn stop(&mut self) {
        self.running = None;
    }

    /// Starts a blank switch at the same addresses.
    pub async fn restart(&mut self) -> Result<(), TestbedError> {
        self.stop();
        let running = match self.kind {
            Kind::Bmv2 => {
                let (device_id, cpu_port) = (self.device_id.to_string(), Port::CPU.to_string());
                let servers =
                    [("--grpc-server-addr", self.grpc), ("--dp-grpc-server-addr", self.packet_stream)];
                Bmv2::start(&["--no-p4", "--device-id", &device_id], &["--cpu-port", &cpu_port], &servers)
                    .await
                    .map(|_switch| Running::Bmv2 { _switch })
                    .map_err(|error| error.to_string())
            }
            Kind::Embedded | Kind::Kernel => {
                let (grpc, packet_stream) = (self.grpc, Some(self.packet_stream));
                let options = Options {
                    device_id: self.device_id,
                    cpu_port: Some(Port::CPU.0),
                    grpc,
                    packet_stream,
                    in_kernel: self.kind == Kind::Kernel,
                    ..Options::default()
                };
                Server::start(options).await.map(Running::Embedded).map_err(|error| error.to_string())
            }
        };
        self.running = Some(running.map_err(|cause| TestbedError::Start { name: self.name.clone(), cause })?);
        Ok(())
    }

    /// Moves the switch's clock ahead, and says whether it could. BMv2's cannot be moved.
    pub fn advance_clock(&self, by: Duration) -> bool {
        let Some(Running::Embedded(server)) = &self.running else { return false };
        server.advance_clock(by);
        true
    }

    pub fn packet_stream(&self) -> DataplaneInterfaceClient<Channel> {
        DataplaneInterfaceClient::new(self.channel.clone())
    }

    /// BMv2 starts to forward a moment after it has acknowledged its first program, and refuses a stream until then.
    async fn open_stream(
        &self,
        requests: &[PacketStreamRequest],
    ) -> Result<Streaming<PacketStreamResponse>, Status> {
        loop {
            match self.packet_stream().packet_stream(tokio_stream::iter(requests.to_vec())).await {
                Err(status) if status.message() == "not ready" => {
                    tokio::time::sleep(Duration::from_millis(10)).await
                }
                answer => return Ok(answer?.into_inner()),
            }
        }
    }

    /// Sends frames in, and returns those that come out, each with the index of the input that caused it.
    /// Closing the stream drains the pipeline, so a missing frame was dropped and is not just late.
    pub async fn exchange(
        &self,
        frames: &[(Port, Vec<u8>)],
    ) -> Result<Vec<(usize, Port, Vec<u8>)>, TestbedError> {
        let failed = |cause: &str| TestbedError::Stream { name: self.name.clone(), cause: cause.to_owned() };
        let (mut outputs, mut ids) = (Vec::new(), 1..);
        for burst in frames.chunks(BURST) {
            let request = |((port, frame), id): (&(Port, Vec<u8>), u64)| PacketStreamRequest {
                id,
                device_id: self.device_id,
                port: port.0.into(),
                packet: frame.clone(),
            };
            let requests: Vec<_> = burst.iter().zip(&mut ids).map(request).collect();
            let call = async {
                let mut responses = self.open_stream(&requests).await?;
                while let Some(response) = responses.message().await? {
                    // A frame without an id is the controller's.
                    if (1..=frames.len() as u64).contains(&response.id) {
                        outputs.push((response.id as usize - 1, Port(response.port as u16), response.packet));
                    }
                }
                Ok(())
            };
            let answered =
                tokio::time::timeout(PACKET_TIMEOUT, call).await.map_err(|_| failed("no answer"))?;
            answered.map_err(|status: Status| failed(status.message()))?;
        }
        outputs.sort_by_key(|&(input, ..)| input);
        Ok(outputs)
    }
}
