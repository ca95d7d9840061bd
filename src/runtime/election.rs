//! Becoming a switch's primary controller.
//!
//! P4Runtime makes the stream with the highest election id primary, for as long as the switch
//! thinks that the stream is open. That includes the stream of a controller that is frozen or cut
//! off. So an mlsnet controller shows that it is alive by raising its id twice a second, and
//! another one may outbid an id that has stopped rising.

use std::fmt;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Streaming};

use super::{Client, Fault, within};
use crate::proto::p4;
use crate::proto::p4::stream_message_request::Update as Request;
use crate::proto::p4::stream_message_response::Update as Response;

/// A controller or a switch that shows no sign of life for this long is taken for dead.
pub const DEAD_INTERVAL: Duration = Duration::from_millis(2500);
/// How long the switch may take to notice that an earlier controller has closed its stream.
const CLOSE_DELAY: Duration = Duration::from_millis(500);
/// Room for two probes on every port, and for what hosts are sent meanwhile.
const PACKETS_OUT: usize = 4096;

/// How a session takes part in a switch's primary election.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arbitration {
    /// Take no part, and only read.
    Reader,
    /// Become primary, unless a live controller already is.
    IfVacant,
    /// Become primary, replacing any other controller.
    TakeOver,
    /// Become primary with an id of this epoch. That outbids this controller's own earlier streams,
    /// but gives way to a live controller with a later epoch.
    InEpoch(Epoch),
}

/// The upper half of an election id, which stays the same while one controller is in charge.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(pub u64);

impl Epoch {
    /// An epoch made from the current time, so that a controller that starts later has a higher one.
    pub fn now() -> Self {
        Self(SystemTime::UNIX_EPOCH.elapsed().map_or(1, |time| time.as_nanos() as u64))
    }

    fn after(rival: ElectionId) -> Self {
        Self::now().max(Self(rival.epoch().0.saturating_add(1)))
    }

    /// An id of this epoch, above all that this process has used in it.
    pub(super) fn next_id(self) -> ElectionId {
        // The random start keeps two processes apart even if they pick the same epoch.
        static COUNT: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(rand::random::<u64>() >> 18));
        let low = ElectionId::MARK << 48 | COUNT.fetch_add(1, Ordering::Relaxed);
        p4::Uint128 { high: self.0, low }.into()
    }
}

/// A P4Runtime election id. mlsnet's own ids are a 64-bit epoch, a 16-bit constant that marks them
/// as mlsnet's, and a 48-bit counter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ElectionId(pub u128);

impl ElectionId {
    const MARK: u64 = 0x4D4C;

    pub(super) fn epoch(self) -> Epoch {
        Epoch((self.0 >> 64) as u64)
    }

    /// Whether this is an mlsnet id, which a live owner keeps raising. Other controllers never change theirs.
    fn is_renewed(self) -> bool {
        self.0 as u64 >> 48 == Self::MARK
    }
}

impl From<p4::Uint128> for ElectionId {
    fn from(id: p4::Uint128) -> Self {
        Self(u128::from(id.high) << 64 | u128::from(id.low))
    }
}

impl From<ElectionId> for p4::Uint128 {
    fn from(ElectionId(id): ElectionId) -> Self {
        Self { high: (id >> 64) as u64, low: id as u64 }
    }
}

impl fmt::Display for ElectionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Follows the election id of another controller, to tell whether that controller is alive.
#[derive(Debug, Default)]
pub struct Rival(Option<(ElectionId, Instant)>);

impl Rival {
    /// Takes the id that the switch has just reported, and says whether its owner is dead. Only the time
    /// until the switch was `asked` counts, since its answer may have waited long to be read.
    pub fn is_dead(&mut self, id: ElectionId, asked: Instant) -> bool {
        self.0.take_if(|(known, _)| *known != id);
        let (_, since) = self.0.get_or_insert((id, Instant::now()));
        id.is_renewed() && asked.saturating_duration_since(*since) >= DEAD_INTERVAL
    }
}

/// The stream of a won election.
pub(super) struct Stream {
    pub id: ElectionId,
    pub outbound: mpsc::Sender<p4::StreamMessageRequest>,
    pub inbound: Streaming<p4::StreamMessageResponse>,
}

pub(super) fn bid(device_id: u64, id: Option<ElectionId>) -> p4::StreamMessageRequest {
    let bid = p4::MasterArbitrationUpdate { device_id, election_id: id.map(Into::into), status: None };
    p4::StreamMessageRequest { update: Some(Request::Arbitration(bid)) }
}

/// Our own id if the notice says that we are primary, and otherwise a fault with the primary's id.
pub(super) fn outcome(notice: &p4::MasterArbitrationUpdate) -> Result<ElectionId, Fault> {
    let id = notice.election_id.unwrap_or_default().into();
    match notice.status.as_ref().map_or(Code::Ok, |status| status.code.into()) {
        Code::AlreadyExists => Err(Fault::OtherPrimary(id)),
        // NOT_FOUND says that nobody is primary, which is the answer to a bid without an id.
        _ => Ok(id),
    }
}

impl Client {
    async fn arbitrate(&self, id: Option<ElectionId>) -> Result<Stream, Fault> {
        let (outbound, requests) = mpsc::channel(PACKETS_OUT);
        let _ = outbound.try_send(bid(self.device_id, id));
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
        let id = id.unwrap_or(ElectionId(0));
        match within(self.timeout, answer).await? {
            Ok((notice, inbound)) => outcome(&notice).map(|_| Stream { id, outbound, inbound }),
            Err(status) if status.code() == Code::InvalidArgument => Err(Fault::ElectionIdInUse(id)),
            Err(status) if status.code() == Code::NotFound => Err(self.wrong_device().await),
            Err(status) => Err(Fault::of_call("StreamChannel", &status)),
        }
    }

    /// Checks that the switch has no primary. A bid without an id unseats nobody.
    pub async fn check_vacant(&self) -> Result<(), Fault> {
        let Stream { outbound, mut inbound, .. } = self.arbitrate(None).await?;
        drop(outbound);
        let closed = async { while let Ok(Some(_)) = inbound.message().await {} };
        let _ = tokio::time::timeout(CLOSE_DELAY, closed).await;
        Ok(())
    }

    /// An epoch in which to be primary, once the switch has none or its primary has proved dead.
    async fn wait_for_vacancy(&self) -> Result<Epoch, Fault> {
        let start = Instant::now();
        let mut rival = Rival::default();
        let mut first_id = None;
        loop {
            let asked = Instant::now();
            match self.check_vacant().await {
                Ok(()) => return Ok(Epoch::now()),
                Err(Fault::OtherPrimary(id)) if rival.is_dead(id, asked) => return Ok(Epoch::after(id)),
                // The id has not risen yet, so its owner may be dead.
                Err(Fault::OtherPrimary(id)) if id.is_renewed() && *first_id.get_or_insert(id) == id => {}
                // Another process is checking for a vacancy at the same moment.
                Err(Fault::ElectionIdInUse(_)) if start.elapsed() < 2 * DEAD_INTERVAL => {}
                Err(Fault::OtherPrimary(_)) if start.elapsed() < CLOSE_DELAY => {}
                Err(fault) => return Err(fault),
            }
            tokio::time::sleep(CLOSE_DELAY / 10).await;
        }
    }

    /// Runs the election. A reader takes no part in it.
    pub(super) async fn elect(&self, arbitration: Arbitration) -> Result<Option<Stream>, Fault> {
        let epoch = match arbitration {
            Arbitration::Reader => return Ok(None),
            Arbitration::IfVacant => self.wait_for_vacancy().await?,
            Arbitration::TakeOver => match self.check_vacant().await {
                Err(Fault::OtherPrimary(rival)) => Epoch::after(rival),
                _ => Epoch::now(),
            },
            Arbitration::InEpoch(epoch) => match self.arbitrate(Some(epoch.next_id())).await {
                Err(Fault::OtherPrimary(_)) => self.wait_for_vacancy().await?,
                won => return won.map(Some),
            },
        };
        self.arbitrate(Some(epoch.next_id())).await.map(Some)
    }
}
