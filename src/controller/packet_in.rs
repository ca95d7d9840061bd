//! Packet-ins, sorted into a queue for each punt reason. Each block of each switch has its own places in
//! each queue, so that none crowds out another.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::metrics::Metrics;
use super::prober::Prober;
use crate::pipeline::Reason;
use crate::pipeline::wire::{PacketInHeader, PuntReason};
use crate::policy::Port;
use crate::proto::p4;
use crate::runtime::Listener;

/// The packet-ins of one share that may wait to be handled.
const PLACES: usize = 64;

/// A packet that a switch did not forward.
#[derive(Debug)]
pub struct Punt {
    /// The switch's name and not its id, since the policy may be reloaded while the punt is queued.
    pub switch: Arc<str>,
    pub port: Port,
    pub reason: Reason,
    /// The whole frame for a request or a lease, and only the headers for a denial.
    pub frame: Vec<u8>,
    /// Its place in the queue, which is free again once it is dropped.
    pub(super) _place: Option<OwnedSemaphorePermit>,
}

pub struct PacketIns {
    pub requests: mpsc::UnboundedReceiver<Punt>,
    pub denials: mpsc::UnboundedReceiver<Punt>,
    pub leases: mpsc::UnboundedReceiver<Punt>,
    sender: PacketInSender,
}

/// The sending side of [`PacketIns`].
#[derive(Clone)]
pub struct PacketInSender {
    requests: mpsc::UnboundedSender<Punt>,
    denials: mpsc::UnboundedSender<Punt>,
    leases: mpsc::UnboundedSender<Punt>,
    prober: Prober,
    metrics: Arc<Metrics>,
}

impl PacketIns {
    pub fn new(prober: Prober, metrics: Arc<Metrics>) -> Self {
        let [(requests, request_queue), (denials, denial_queue), (leases, lease_queue)] =
            [(); 3].map(|()| mpsc::unbounded_channel());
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
        let sender = self.clone();
        let switch = Arc::<str>::from(switch);
        let mut places = HashMap::new();
        Listener { receive: Box::new(move |packet| _ = sender.sort(&switch, &mut places, packet)), credit }
    }

    fn sort(
        &self,
        switch: &Arc<str>,
        places: &mut HashMap<u16, Arc<Semaphore>>,
        packet: p4::PacketIn,
    ) -> Option<()> {
        let PacketInHeader { punt_reason, port, reason, share } = PacketInHeader::of(&packet)?;
        // A probe with a valid token shows where a cable leads, even if the switch punted it as a denial.
        if self.prober.hear(switch, port, &packet.payload) {
            return Some(());
        }
        let reason = reason?;
        self.metrics.count_report(switch, reason);
        let places = places.entry(share).or_insert_with(|| Arc::new(Semaphore::new(PLACES)));
        let place = places.clone().try_acquire_owned().map_err(|_| self.metrics.count_overflow()).ok()?;
        let queue = match punt_reason {
            PuntReason::Request => &self.requests,
            PuntReason::Lease => &self.leases,
            PuntReason::Denial | PuntReason::Probe => &self.denials,
        };
        queue
            .send(Punt { switch: switch.clone(), port, reason, frame: packet.payload, _place: Some(place) })
            .ok()
    }
}
