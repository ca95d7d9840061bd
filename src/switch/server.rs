//! A running switch: its interfaces and its gRPC servers.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use tonic::transport::server::TcpIncoming;
use tonic::transport::{self, Certificate, Identity, ServerTlsConfig};

use super::device::{Device, Shared};
use super::engine::{LoadError, Machine};
use super::interface::Interface;
use crate::background::Background;
use crate::proto::bm::dataplane_interface_server::DataplaneInterfaceServer;
use crate::proto::p4::p4_runtime_server::P4RuntimeServer;

const LARGEST_REQUEST: usize = 256 << 20;

#[derive(Debug, Clone)]
pub struct Options {
    pub device_id: u64,
    pub cpu_port: Option<u16>,
    pub drop_port: u16,
    /// Where P4Runtime listens.
    pub grpc: SocketAddr,
    pub tls: Option<Tls>,
    pub packet_stream: Option<SocketAddr>,
    /// Ports, each with the name of its interface.
    pub interfaces: Vec<(u16, String)>,
    /// JSON to run until a controller sends some.
    pub program: Option<Vec<u8>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            device_id: 0,
            cpu_port: None,
            drop_port: Machine::DROP_PORT,
            grpc: (Ipv4Addr::LOCALHOST, 0).into(),
            tls: None,
            packet_stream: None,
            interfaces: Vec::new(),
            program: None,
        }
    }
}

/// Each part is in PEM.
#[derive(Debug, Clone)]
pub struct Tls {
    pub certificate: Vec<u8>,
    pub key: Vec<u8>,
    /// If given, a client must present a certificate that this authority signed.
    pub client_authority: Option<Vec<u8>>,
}

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum StartError {
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot open the interface `{name}`: {cause}")]
    #[diagnostic(help("the interface must exist, and opening it takes root or CAP_NET_RAW"))]
    Interface { name: String, cause: io::Error },
    #[error("cannot use the certificate, key or authority")]
    Tls(#[from] transport::Error),
    #[error(transparent)]
    #[diagnostic(transparent)]
    Program(#[from] LoadError),
    #[error("cannot start a thread: {0}")]
    Thread(#[from] io::Error),
}

/// Dropping it stops the switch.
pub struct Server {
    addresses: Addresses,
    device: Shared,
    _running: Background,
}

/// The addresses of P4Runtime and of the packet stream.
type Addresses = (SocketAddr, Option<SocketAddr>);

impl Server {
    /// Returns once the switch is listening.
    pub async fn start(options: Options) -> Result<Self, StartError> {
        let (_running, (addresses, device)) =
            Background::start(format!("switch {}", options.device_id), move || launch(&options)).await?;
        Ok(Self { addresses, device, _running })
    }

    /// Moves the clock that the program and its meters see, so that a test need not wait.
    pub fn advance_clock(&self, by: std::time::Duration) {
        self.device.lock().clock_offset += by;
    }

    pub fn grpc_addr(&self) -> SocketAddr {
        self.addresses.0
    }

    pub fn packet_stream_addr(&self) -> Option<SocketAddr> {
        self.addresses.1
    }
}

/// Spawns the switch's tasks on the current runtime. P4Runtime starts last, so a client that
/// reaches it can assume that the ports are open.
fn launch(options: &Options) -> Result<(Addresses, Shared), StartError> {
    let device = Shared::new(Device::new(
        options.device_id,
        options.cpu_port,
        options.drop_port,
        options.program.as_deref(),
    )?);
    let mut server = transport::Server::builder();
    if let Some(tls) = &options.tls {
        let mut config = ServerTlsConfig::new().identity(Identity::from_pem(&tls.certificate, &tls.key));
        if let Some(authority) = &tls.client_authority {
            config = config.client_ca_root(Certificate::from_pem(authority));
        }
        server = server.tls_config(config)?;
    }
    for (port, name) in &options.interfaces {
        let failed = |cause| StartError::Interface { name: name.clone(), cause };
        let interface = Arc::new(Interface::open(*port, name).map_err(failed)?);
        device.lock().interfaces.push(interface.clone());
        let device = device.clone();
        tokio::spawn(interface.receive(move |port, frame| device.lock().forward(port, frame)));
    }
    let packet_stream = options.packet_stream.map(listen).transpose()?.map(|(address, incoming)| {
        let service = DataplaneInterfaceServer::new(device.clone());
        tokio::spawn(transport::Server::builder().add_service(service).serve_with_incoming(incoming));
        address
    });
    let (grpc, incoming) = listen(options.grpc)?;
    let service = P4RuntimeServer::new(device.clone()).max_decoding_message_size(LARGEST_REQUEST);
    tokio::spawn(server.add_service(service).serve_with_incoming(incoming));
    Ok(((grpc, packet_stream), device))
}

fn listen(address: SocketAddr) -> Result<(SocketAddr, TcpIncoming), StartError> {
    let bound = TcpIncoming::bind(address)
        .and_then(|incoming| Ok((incoming.local_addr()?, incoming.with_nodelay(Some(true)))));
    bound.map_err(|cause| StartError::Listen { address, cause })
}
