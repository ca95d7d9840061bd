//! Staying a switch's primary controller: reading its stream, and renewing the election id.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::{RwLock, mpsc, watch};
use tokio::task::JoinHandle;
use tonic::Streaming;

use super::credit::CreditUsed;
use super::election::{self, ElectionId, Stream};
use super::load_gate::LoadGate;
use super::{Client, Fault};
use crate::proto::p4;
use crate::proto::p4::stream_message_request::Update as Request;
use crate::proto::p4::stream_message_response::Update as Response;

const RENEWAL_INTERVAL: Duration = Duration::from_millis(500);
/// How long after a renewal we may write without asking again. It is well short of
/// [`election::DEAD_INTERVAL`], after which a standby may have taken over.
const LEASE: Duration = Duration::from_millis(1500);

/// What a resident controller does with packet-ins.
pub struct Listener {
    /// Must not block, since BMv2 stops forwarding while its primary is not reading.
    pub receive: Box<dyn FnMut(p4::PacketIn) + Send + Sync>,
    /// The id of the `backlog` meter, which stops packet-ins when nobody is reading them.
    pub credit: u32,
}

/// The open stream to a switch on which we are primary. Dropping it closes the stream and gives up that role.
#[derive(Debug)]
pub struct PrimaryStream {
    outbound: mpsc::Sender<p4::StreamMessageRequest>,
    lease: Arc<Lease>,
    gate: Arc<LoadGate>,
    task: JoinHandle<()>,
}

/// The right to write to a switch. Every clone of the primary's client shares it.
#[derive(Debug)]
pub(super) struct Lease {
    device_id: u64,
    outbound: mpsc::WeakSender<p4::StreamMessageRequest>,
    /// Each write holds a read lock on this, so that the id is not raised while the write is in
    /// flight. The switch would refuse a write with the old id.
    bid: RwLock<Bid>,
    /// The latest id that the switch has confirmed, or why we are no longer primary.
    confirmed: watch::Sender<Result<ElectionId, Fault>>,
}

#[derive(Debug)]
struct Bid {
    id: ElectionId,
    /// When it was sent, once it is confirmed. The wall clock, unlike the monotonic one, also
    /// counts the time for which the machine was suspended.
    sent: Option<SystemTime>,
}

impl Lease {
    /// Makes a call under the current election id, and cancels it if we stop being primary.
    ///
    /// If the lease has expired, as after this process was frozen, it is renewed first. If another
    /// controller took over meanwhile, the switch's notice of that arrives before any confirmation,
    /// so nothing is written.
    pub async fn with_id<F: Future>(&self, call: impl FnOnce(p4::Uint128) -> F) -> Result<F::Output, Fault> {
        let attempt = async {
            let age = self.bid.read().await.sent.and_then(|sent| sent.elapsed().ok());
            if age.is_none_or(|age| age > LEASE) {
                self.renew().await;
            }
            let bid = self.bid.read().await;
            call(bid.id.into()).await
        };
        tokio::select! {
            biased;
            fault = self.end() => Err(fault),
            output = attempt => Ok(output),
        }
    }

    /// Raises the election id. It returns only if the switch confirms that we are still primary.
    async fn renew(&self) {
        let (mut bid, now) = (self.bid.write().await, SystemTime::now());
        let id = bid.id.epoch().next_id();
        *bid = Bid { id, sent: None };
        if let Some(outbound) = self.outbound.upgrade() {
            let _ = outbound.send(election::bid(self.device_id, Some(id))).await;
        }
        let _ = self.confirmed.subscribe().wait_for(|confirmed| confirmed.as_ref().ok() == Some(&id)).await;
        bid.sent = Some(now);
    }

    async fn end(&self) -> Fault {
        let mut confirmed = self.confirmed.subscribe();
        loop {
            if let Err(fault) = &*confirmed.borrow_and_update() {
                return fault.clone();
            }
            let _ = confirmed.changed().await;
        }
    }

    /// Renews until the switch leaves a ping unanswered for `patience`.
    async fn keep(&self, client: &Client, patience: Duration) -> Fault {
        loop {
            tokio::time::sleep(RENEWAL_INTERVAL).await;
            tokio::select! {
                biased;
                () = self.renew() => {}
                fault = client.until_silent(patience) => return fault,
            }
        }
    }
}

impl PrimaryStream {
    /// Spawns the task that reads the stream and renews the election id. From here on, `client` can write.
    pub(super) fn new(
        client: &mut Client,
        Stream { id, outbound, inbound }: Stream,
        listener: Option<Listener>,
        patience: Duration,
    ) -> Self {
        let lease = Arc::new(Lease {
            device_id: client.device_id,
            outbound: outbound.downgrade(),
            bid: RwLock::new(Bid { id, sent: Some(SystemTime::now()) }),
            confirmed: watch::Sender::new(Ok(id)),
        });
        client.lease = Some(lease.clone());
        let (gate, client, kept) = (client.gate.clone(), client.clone(), lease.clone());
        let task = tokio::spawn(async move {
            let (spent, meter) = (CreditUsed::default(), listener.as_ref().map(|listener| listener.credit));
            let fault = tokio::select! {
                biased;
                fault = read(inbound, &kept, listener, &spent) => fault,
                fault = kept.keep(&client, patience) => fault,
                fault = spent.refill(&client, meter) => fault,
            };
            kept.confirmed.send_modify(|confirmed| *confirmed = Err(fault));
        });
        Self { outbound, lease, gate, task }
    }

    /// Why we are no longer primary, if we are not.
    pub fn ended(&self) -> Option<Fault> {
        self.lease.confirmed.borrow().clone().err()
    }

    /// A function that sends packet-outs. It does not borrow `self`, and does not keep the stream open.
    pub fn sender(&self) -> impl Fn(p4::PacketOut) + Send + Sync + use<> {
        let (outbound, gate) = (self.outbound.downgrade(), self.gate.clone());
        // A packet is dropped if the queue is full, or while a program is being loaded.
        move |packet| {
            if let Some(outbound) = outbound.upgrade().filter(|_| gate.is_open()) {
                let _ = outbound.try_send(p4::StreamMessageRequest { update: Some(Request::Packet(packet)) });
            }
        }
    }
}

impl Drop for PrimaryStream {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Reads the stream until it breaks or we are unseated.
async fn read(
    mut inbound: Streaming<p4::StreamMessageResponse>,
    lease: &Lease,
    mut listener: Option<Listener>,
    spent: &CreditUsed,
) -> Fault {
    loop {
        match inbound.message().await.map(|message| message.map(|message| message.update)) {
            Ok(Some(Some(Response::Packet(packet)))) => {
                spent.count(&packet);
                if let Some(listener) = &mut listener {
                    (listener.receive)(packet);
                }
            }
            Ok(Some(Some(Response::Arbitration(notice)))) => match election::outcome(&notice) {
                Ok(id) => lease.confirmed.send_modify(|confirmed| *confirmed = Ok(id)),
                Err(fault) => return fault,
            },
            Ok(Some(None)) => {}
            Ok(None) => return Fault::Unreachable("the switch closed the stream".to_owned()),
            Err(status) => return Fault::of_call("StreamChannel", &status),
        }
    }
}
