//! Refills a switch's `backlog` meter as its packet-ins are read. If this process freezes, the credit runs out.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::{Client, Fault};
use crate::pipeline::wire::{PacketInHeader, PuntReason};
use crate::proto::p4;

/// A share is refilled after this many of its packet-ins have been read, or else at the end of the interval.
const REFILL_AFTER: usize = 16;
const INTERVAL: Duration = Duration::from_millis(500);

/// How many bytes of packets a share may punt before the controller has read them. The fewer, the more
/// hosts it takes to stall BMv2 while the controller is frozen.
pub(super) fn credit(share: usize) -> i64 {
    match PuntReason::of_share(share) {
        // The fragments of the largest datagram, or the full-size probes of an interval.
        Some(PuntReason::Request | PuntReason::Probe) => 72 << 10,
        _ => 32 << 10,
    }
}

/// The packet-ins of each share that have been read since its credit was last refilled.
#[derive(Default)]
pub(super) struct CreditUsed {
    packets: Mutex<BTreeMap<usize, usize>>,
    is_low: Notify,
}

impl CreditUsed {
    fn packets(&self) -> MutexGuard<'_, BTreeMap<usize, usize>> {
        self.packets.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn count(&self, packet: &p4::PacketIn) {
        let Some(header) = PacketInHeader::of(packet) else { return };
        let mut packets = self.packets();
        let count = packets.entry(header.share.into()).or_default();
        *count += 1;
        if *count == REFILL_AFTER {
            self.is_low.notify_one();
        }
    }

    pub async fn refill(&self, client: &Client, meter: Option<u32>) -> Fault {
        let Some(meter) = meter else { return std::future::pending().await };
        let mut due = Vec::from_iter(0..PuntReason::SHARES);
        let mut end = Instant::now() + INTERVAL;
        loop {
            // A switch without our program has no such meter, and sends nothing either.
            if client.refill_credit(meter, &due).await.is_ok() {
                due.clear();
            }
            // One share's traffic must not change when another's is refilled, so the intervals keep their pace.
            let _ = timeout_at(end, self.is_low.notified()).await;
            let least = if Instant::now() < end { REFILL_AFTER } else { 1 };
            while least == 1 && end <= Instant::now() {
                end += INTERVAL;
            }
            due.extend(self.packets().extract_if(.., |_, count| *count >= least).map(|(share, _)| share));
            due.sort_unstable();
            due.dedup();
        }
    }
}
