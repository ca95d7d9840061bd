//! Packet-ins, sorted into a bounded queue for each punt reason, so that none crowds out another.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::metrics::Metrics;
use super::prober::Prober;
use crate::pipeline::Reason;
use crate::pipeline::wire::PuntReason;
use crate::policy::Port;
use crate::proto::{p4, padded};
use crate::runtime::Listener;

const QUEUE: usize = 1024;

/// A packet that a switch did not forward.
#[derive(Debug)]
pub struct Punt {
    /// The switch's name and not its id, since the policy may be reloaded while the punt is queued.
    pub switch: Arc<str>,
    pub port: Port,
    pub reason: Reason,
    /// The whole frame for a request or a lease, and only the headers for a denial.
    pub frame: Vec<u8>,
}

pub struct PacketIns {
    pub requests: mpsc::Receiver<Punt>,
    pub denials: mpsc::Receiver<Punt>,
    pub leases: mpsc::Receiver<Punt>,
    sender: PacketInSender,
}

/// The sending side of [`PacketIns`].
#[derive(Clone)]
pub struct PacketInSender {
    requests: mpsc::Sender<Punt>,
    denials: mpsc::Sender<Punt>,
    leases: mpsc::Sender<Punt>,
    prober: Prober,
    metrics: Arc<Metrics>,
}

impl PacketIns {
    pub fn new(prober: Prober, metrics: Arc<Metrics>) -> Self {
        let [(requests, request_queue), (denials, denial_queue), (leases, lease_queue)] =
            [(); 3].map(|()| mpsc::channel(QUEUE));
        Self {
            requests: request_queue,
            denials: denial_queue,
            leases: lease_queue,
            sender: PacketInSender { requests, denials, leases, prober, metrics },
        }
    }

    pub fn sender(&self) -> PacketInSender {
        self.sender.clone()
    }
}

impl PacketInSender {
    pub fn listener(&self, switch: &str, credit: u32) -> Listener {
        let (sender, switch) = (self.clone(), Arc::<str>::from(switch));
        Listener { receive: Box::new(move |packet| _ = sender.sort(&switch, packet)), credit }
    }

    fn sort(&self, switch: &Arc<str>, packet: p4::PacketIn) -> Option<()> {
        // The metadata are numbered in the order of the fields of `packet_in_h`.
        let field = |id| {
            packet
                .metadata
                .iter()
                .find(|field| field.metadata_id == id)
                .and_then(|field| padded(&field.value))
                .map(u16::from_be_bytes)
        };
        let (punt_reason, port, reason) = (field(1)?, Port(field(2)?), field(3)?);
        // A probe with a valid token shows where a cable leads, even if the switch punted it as a denial.
        if self.prober.hear(switch, port, &packet.payload) {
            return Some(());
        }
        let punt = Punt {
            switch: switch.clone(),
            port,
            reason: Reason::from_code(reason.into())?,
            frame: packet.payload,
        };
        let queue = match PuntReason::ALL.get(usize::from(punt_reason)) {
            Some(PuntReason::Request) => &self.requests,
            Some(PuntReason::Lease) => &self.leases,
            _ => &self.denials,
        };
        self.metrics.count_report(switch, punt.reason);
        queue.try_send(punt).map_err(|_| self.metrics.count_overflow()).ok()
    }
}
