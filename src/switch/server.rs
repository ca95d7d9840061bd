//! A running switch: its interfaces and its gRPC servers.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use tonic::transport::server::TcpIncoming;
use tonic::transport::{self, Certificate, Identity, ServerTlsConfig};

use super::device::{Device, Shared};
use super::engine::{Code, LoadError, Machine};
use super::interface::Interface;
use super::kernel::{Kernel, KernelError};
use super::pipeline::Backend;
use crate::background::Background;
use crate::proto::bm::dataplane_interface_server::DataplaneInterfaceServer;
use crate::proto::p4::p4_runtime_server::P4RuntimeServer;

const LARGEST_REQUEST: usize = 256 << 20;
/// Any more of the kernel's frames for the CPU port wait in its own ring.
const PUNT_QUEUE: usize = 64;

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
    /// The Linux kernel forwards the packets, and not this process.
    pub in_kernel: bool,
    /// Told what the user should know of the interfaces.
    pub warn: fn(&str),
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
            in_kernel: false,
            warn: |_| {},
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
    #[error(transparent)]
    #[diagnostic(transparent)]
    Kernel(#[from] KernelError),
    #[error("cannot run the program: {0}")]
    Commit(String),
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

/// Spawns the switch's tasks on the current runtime. P4Runtime answers last, so a client that
/// reaches it can assume that the ports are open.
fn launch(options: &Options) -> Result<(Addresses, Shared), StartError> {
    let mut server = transport::Server::builder();
    if let Some(tls) = &options.tls {
        let mut config = ServerTlsConfig::new().identity(Identity::from_pem(&tls.certificate, &tls.key));
        if let Some(authority) = &tls.client_authority {
            config = config.client_ca_root(Certificate::from_pem(authority));
        }
        server = server.tls_config(config)?;
    }
    let (grpc, incoming) = listen(options.grpc)?;
    let device = start_device(options)?;
    let packet_stream = options.packet_stream.map(listen).transpose()?.map(|(address, incoming)| {
        let service = DataplaneInterfaceServer::new(device.clone());
        tokio::spawn(transport::Server::builder().add_service(service).serve_with_incoming(incoming));
        address
    });
    let service = P4RuntimeServer::new(device.clone()).max_decoding_message_size(LARGEST_REQUEST);
    tokio::spawn(server.add_service(service).serve_with_incoming(incoming));
    Ok(((grpc, packet_stream), device))
}

fn start_device(options: &Options) -> Result<Shared, StartError> {
    let code = options.program.as_deref().map(Code::load).transpose()?;
    let (punts, mut punted) = tokio::sync::mpsc::channel::<Vec<u8>>(PUNT_QUEUE);
    let (backend, adopted) = if options.in_kernel {
        Kernel::start(options, punts).map(|(kernel, adopted)| (Backend::Kernel(kernel), adopted))?
    } else {
        (Backend::Engine { drop_port: options.drop_port }, None)
    };
    let mut device = Device::new(options.device_id, options.cpu_port, backend, adopted);
    if let Some(code) = code.filter(|_| !device.is_forwarding()) {
        let pipeline = device.backend.load(Arc::new(code), None)?;
        let committed = device.replace(None, pipeline);
        committed.map_err(|status| StartError::Commit(status.message().to_owned()))?;
    }

    let device = Shared::new(device);
    for (port, name) in options.interfaces.iter().filter(|_| !options.in_kernel) {
        let failed = |cause| StartError::Interface { name: name.clone(), cause };
        let interface = Arc::new(Interface::open(*port, name).map_err(failed)?);
        device.lock().interfaces.push(interface.clone());
        let device = device.clone();
        tokio::spawn(interface.receive(move |port, frame| device.lock().forward(port, frame)));
    }
    let receiver = device.clone();
    tokio::spawn(async move {
        while let Some(frame) = punted.recv().await {
            receiver.lock().punt(&frame);
        }
    });
    Ok(device)
}

fn listen(address: SocketAddr) -> Result<(SocketAddr, TcpIncoming), StartError> {
    let bound = TcpIncoming::bind(address)
        .and_then(|incoming| Ok((incoming.local_addr()?, incoming.with_nodelay(Some(true)))));
    bound.map_err(|cause| StartError::Listen { address, cause })
}
