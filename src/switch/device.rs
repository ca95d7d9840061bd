//! The state of the switch: the program that forwards, the one that is staged, and the controllers.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::mpsc::Sender;
use tonic::Status;

use super::election::Election;
use super::interface::Interface;
use super::kernel::Adopted;
use super::pipeline::{Backend, Pipeline};
use super::pushed::Pushed;
use super::schema::Schema;
use crate::proto::bm::PacketStreamResponse;
use crate::proto::p4::{ForwardingPipelineConfig, PacketOut};

/// A message to the client of the packet stream.
pub type Output = Result<PacketStreamResponse, Status>;

#[derive(Clone)]
pub struct Shared(Arc<Mutex<Device>>);

impl Shared {
    pub fn new(device: Device) -> Self {
        Self(Arc::new(Mutex::new(device)))
    }

    pub fn lock(&self) -> MutexGuard<'_, Device> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Device {
    pub id: u64,
    pub election: Election,
    pub interfaces: Vec<Arc<Interface>>,
    /// The client of the packet stream.
    pub stream_client: Option<Sender<Output>>,
    /// How far tests have moved the clock ahead.
    pub clock_offset: Duration,
    pub backend: Backend,
    cpu_port: Option<u16>,
    live: Option<Pipeline>,
    staged: Option<Pipeline>,
    /// Describes the staged program if there is one, and else the live one.
    pushed: Option<Arc<Pushed>>,
}

impl Device {
    pub fn new(id: u64, cpu_port: Option<u16>, backend: Backend, adopted: Option<Adopted>) -> Self {
        let (pushed, live) = adopted.unzip();
        Self {
            id,
            election: Election::default(),
            interfaces: Vec::new(),
            stream_client: None,
            clock_offset: Duration::ZERO,
            backend,
            cpu_port,
            live,
            staged: None,
            pushed,
        }
    }

    /// A staged program cannot be discarded or replaced, only committed. No controller can read one that was not `pushed`.
    pub fn stage(&mut self, pushed: Option<Arc<Pushed>>, pipeline: Pipeline) -> Result<(), Status> {
        if self.staged.is_some() {
            return Err(Status::unknown(
                "error in the first phase of the update: a program is already staged",
            ));
        }
        (self.staged, self.pushed) = (Some(pipeline), pushed);
        Ok(())
    }

    pub fn commit(&mut self) -> Result<(), Status> {
        let nothing = || Status::unknown("error in the second phase of the update: no program is staged");
        self.staged.as_mut().ok_or_else(nothing)?.datapath.go_live()?;
        self.live = self.staged.take();
        Ok(())
    }

    /// If the commit fails, nothing stays staged.
    pub fn replace(&mut self, pushed: Option<Arc<Pushed>>, pipeline: Pipeline) -> Result<(), Status> {
        let earlier = self.pushed.clone();
        self.stage(pushed, pipeline)?;
        self.commit().inspect_err(|_| (self.staged, self.pushed) = (None, earlier))
    }

    /// The program that reads and writes go to: the staged one if there is one, and else the live one.
    pub fn addressed(
        &mut self,
        id: u64,
    ) -> Result<(&ForwardingPipelineConfig, &Schema, &mut Pipeline), Status> {
        match (&self.pushed, self.staged.as_mut().or(self.live.as_mut())) {
            (Some(pushed), Some(pipeline)) if id == self.id => Ok((&pushed.config, &pushed.schema, pipeline)),
            // Clients such as finsy look for these words.
            _ => Err(Status::failed_precondition("the device has no forwarding pipeline config")),
        }
    }

    pub fn is_forwarding(&self) -> bool {
        self.live.is_some()
    }

    /// Processes a frame. Output to the CPU port is sent as a packet-in, and any other output is returned.
    pub fn process(&mut self, port: u16, frame: &[u8]) -> Option<(u16, Vec<u8>)> {
        let live = self.live.as_mut()?;
        let (port, frame) = live.datapath.process(&live.tables, port, frame, self.clock_offset)?;
        if Some(port) != self.cpu_port {
            return Some((port, frame));
        }
        self.punt(&frame);
        None
    }

    /// Sends the primary a frame that has left by the CPU port.
    pub fn punt(&self, frame: &[u8]) {
        if let Some(packet) = self.pushed.as_ref().and_then(|pushed| pushed.schema.packet_in.packet_in(frame))
        {
            self.election.packet_in(self.id, packet);
        }
    }

    /// Processes a frame and sends the result. A port that is missing, down or busy loses it.
    pub fn forward(&mut self, port: u16, frame: &[u8]) {
        let Some((port, frame)) = self.process(port, frame) else { return };
        if matches!(&self.backend, Backend::Kernel(kernel) if kernel.send(port, &frame)) {
            return;
        }
        if let Some(interface) = self.interfaces.iter().find(|interface| interface.port == port) {
            interface.send(&frame);
        } else if let Some(client) = &self.stream_client {
            let _ = client.try_send(Ok(PacketStreamResponse {
                id: 0,
                device_id: self.id,
                port: port.into(),
                packet: frame,
            }));
        }
    }

    pub fn packet_out(&mut self, packet: &PacketOut) {
        let frame = self.pushed.as_ref().and_then(|pushed| pushed.schema.packet_out.frame(packet));
        if let Some((port, frame)) = self.cpu_port.zip(frame) {
            self.forward(port, &frame);
        }
    }
}
