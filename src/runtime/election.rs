//! Becoming a switch's primary controller, and the stream that keeps one so.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Streaming};

use super::{Client, Fault};
use crate::proto::p4;
use crate::proto::p4::stream_message_request::Update as Request;
use crate::proto::p4::stream_message_response::Update as Response;

/// How long the switch may take to notice that an earlier controller has died.
const PATIENCE: Duration = Duration::from_millis(500);
const PACKETS_OUT: usize = 1024;

/// Hears the packets that a switch sends up. It must not block: BMv2 stops forwarding while
/// its primary is not reading.
pub type Listener = Arc<dyn Fn(p4::PacketIn) + Send + Sync>;

/// What to ask of a switch's election.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Seat {
    /// Nothing: only read.
    Reader,
    /// To be primary, unless another controller is.
    IfVacant,
    /// To be primary, whoever is now.
    TakeOver,
    /// To be primary under this id, which gives way to a higher one.
    With(u128),
}

impl Seat {
    /// An id above all that this program has used before: the time.
    pub fn fresh_id() -> u128 {
        SystemTime::UNIX_EPOCH.elapsed().map_or(1, |time| time.as_nanos())
    }
}

/// A won election. Dropping it resigns.
#[derive(Debug)]
pub struct Primacy {
    outbound: mpsc::Sender<p4::StreamMessageRequest>,
    ended: Arc<OnceLock<Fault>>,
    reader: JoinHandle<()>,
}

type Stream = (mpsc::Sender<p4::StreamMessageRequest>, Streaming<p4::StreamMessageResponse>);

/// `Ok` if the notice says that we are primary.
fn verdict(notice: &p4::MasterArbitrationUpdate) -> Result<(), Fault> {
    match notice.status.as_ref().map_or(Code::Ok, |status| status.code.into()) {
        Code::AlreadyExists => Err(Fault::OtherPrimary(
            notice.election_id.map_or(0, |id| u128::from(id.high) << 64 | u128::from(id.low)),
        )),
        // NOT_FOUND says that nobody is, which only a look without an id can be told.
        _ => Ok(()),
    }
}

fn on_the_wire(id: u128) -> p4::Uint128 {
    p4::Uint128 { high: (id >> 64) as u64, low: id as u64 }
}

impl Client {
    async fn arbitrate(&self, id: Option<u128>) -> Result<Stream, Fault> {
        let (outbound, requests) = mpsc::channel(PACKETS_OUT);
        let bid = p4::MasterArbitrationUpdate {
            device_id: self.device_id,
            election_id: id.map(on_the_wire),
            status: None,
        };
        let _ = outbound.try_send(p4::StreamMessageRequest { update: Some(Request::Arbitration(bid)) });
        let answer = async {
            let mut inbound =
                self.grpc.clone().stream_channel(ReceiverStream::new(requests)).await?.into_inner();
            loop {
                match inbound.message().await?.map(|message| message.update) {
                    Some(Some(Response::Arbitration(notice))) => return Ok((notice, inbound)),
                    Some(_) => {}
                    None => return Err(tonic::Status::aborted("the switch closed the stream")),
                }
            }
        };
        match tokio::time::timeout(self.timeout, answer).await.map_err(|_| Fault::Timeout(self.timeout))? {
            Ok((notice, inbound)) => verdict(&notice).map(|()| (outbound, inbound)),
            Err(status) if status.code() == Code::InvalidArgument => {
                Err(Fault::ElectionIdInUse(id.unwrap_or(0)))
            }
            Err(status) if status.code() == Code::NotFound => Err(Fault::WrongDevice(self.device_id)),
            Err(status) => Err(Fault::of_call("StreamChannel", &status)),
        }
    }

    /// Checks that the switch has no primary. A bid without an id unseats nobody.
    pub async fn check_vacant(&self) -> Result<(), Fault> {
        let (outbound, mut inbound) = self.arbitrate(None).await?;
        drop(outbound);
        let _ = tokio::time::timeout(PATIENCE, async { while let Ok(Some(_)) = inbound.message().await {} })
            .await;
        Ok(())
    }

    /// Takes the seat, after which this client's writes are accepted.
    pub async fn elect(&mut self, seat: Seat, listener: Option<Listener>) -> Result<Option<Primacy>, Fault> {
        let id = match seat {
            Seat::Reader => return Ok(None),
            Seat::With(id) => id,
            Seat::TakeOver => match self.check_vacant().await {
                Err(Fault::OtherPrimary(rival)) => Seat::fresh_id().max(rival.saturating_add(1)),
                _ => Seat::fresh_id(),
            },
            Seat::IfVacant => {
                let start = Instant::now();
                while let Err(fault) = self.check_vacant().await {
                    if !fault.is_rival() || start.elapsed() > PATIENCE {
                        return Err(fault);
                    }
                    tokio::time::sleep(PATIENCE / 10).await;
                }
                Seat::fresh_id()
            }
        };
        let (outbound, inbound) = self.arbitrate(Some(id)).await?;
        self.election_id = Some(on_the_wire(id));
        let ended = Arc::new(OnceLock::new());
        let reader = tokio::spawn({
            let ended = ended.clone();
            async move { drop(ended.set(listen(inbound, listener).await)) }
        });
        Ok(Some(Primacy { outbound, ended, reader }))
    }
}

/// Reads the stream until it breaks or we are unseated.
async fn listen(mut inbound: Streaming<p4::StreamMessageResponse>, listener: Option<Listener>) -> Fault {
    loop {
        match inbound.message().await.map(|message| message.map(|message| message.update)) {
            Ok(Some(Some(Response::Packet(packet)))) => {
                listener.iter().for_each(|listener| listener(packet.clone()))
            }
            Ok(Some(Some(Response::Arbitration(notice)))) => {
                if let Err(fault) = verdict(&notice) {
                    return fault;
                }
            }
            Ok(Some(None)) => {}
            Ok(None) => return Fault::Unreachable("the switch closed the stream".to_owned()),
            Err(status) => return Fault::of_call("StreamChannel", &status),
        }
    }
}

impl Primacy {
    /// Why we are no longer primary, if we are not.
    pub fn ended(&self) -> Option<&Fault> {
        self.ended.get()
    }

    /// A way to send packets that outlives a borrow, and does not keep the stream open.
    pub fn sender(&self) -> impl Fn(p4::PacketOut) + Send + Sync + use<> {
        let outbound = self.outbound.downgrade();
        // Like a wire, it drops what it has no room for.
        move |packet| {
            if let Some(outbound) = outbound.upgrade() {
                let _ = outbound.try_send(p4::StreamMessageRequest { update: Some(Request::Packet(packet)) });
            }
        }
    }
}

impl Drop for Primacy {
    fn drop(&mut self) {
        self.reader.abort();
    }
}
