//! Which controller is primary: the highest election id on an open stream. Unlike the
//! specification, BMv2 forgets an id when its stream closes, and promotes the next at once.

use tokio::sync::mpsc::{self, Sender, UnboundedSender};
use tokio_stream::wrappers::{ReceiverStream, UnboundedReceiverStream};
use tokio_stream::{Stream, StreamExt};
use tonic::{Code, Status};

use crate::proto::p4::stream_message_response::Update;
use crate::proto::p4::{MasterArbitrationUpdate, PacketIn, StreamMessageResponse, Uint128};
use crate::proto::rpc;

const MOST_STREAMS: usize = 16;
/// A controller that falls further behind loses packets.
const PACKET_QUEUE: usize = 4096;

type Message = Result<StreamMessageResponse, Status>;

/// The switch's end of a controller's stream.
#[derive(Clone)]
pub struct Outbox {
    notices: UnboundedSender<Message>,
    packets: Sender<Message>,
}

impl Outbox {
    pub fn new() -> (Self, impl Stream<Item = Message>) {
        let ((notices, first), (packets, second)) = (mpsc::unbounded_channel(), mpsc::channel(PACKET_QUEUE));
        (Self { notices, packets }, UnboundedReceiverStream::new(first).merge(ReceiverStream::new(second)))
    }

    /// Ends the stream.
    pub fn fail(&self, status: Status) {
        let _ = self.notices.send(Err(status));
    }

    fn is(&self, other: &Self) -> bool {
        self.notices.same_channel(&other.notices)
    }
}

struct Candidate {
    outbox: Outbox,
    /// Any device id is accepted, and each has an election of its own.
    device: u64,
    id: u128,
}

#[derive(Default)]
pub struct Election(Vec<Candidate>);

fn number(id: Option<Uint128>) -> u128 {
    id.map_or(0, |id| u128::from(id.high) << 64 | u128::from(id.low))
}

impl Election {
    pub fn bid(&mut self, outbox: &Outbox, bid: &MasterArbitrationUpdate) -> Result<(), Status> {
        let (device, id) = (bid.device_id, number(bid.election_id));
        match self.0.iter().find(|candidate| candidate.outbox.is(outbox)) {
            Some(known) if known.device != device => {
                return Err(Status::failed_precondition("the stream is for another device"));
            }
            Some(known) if known.id == id => return Ok(()),
            None if self.candidates(device).count() >= MOST_STREAMS => {
                return Err(Status::resource_exhausted("too many controllers are connected"));
            }
            _ if self.candidates(device).any(|other| other.id == id) => {
                return Err(Status::invalid_argument("the election id already exists"));
            }
            _ => {}
        }
        let was_primary = self.is_primary(device, outbox);
        self.0.retain(|candidate| !candidate.outbox.is(outbox));
        self.0.push(Candidate { outbox: outbox.clone(), device, id });
        let changed = was_primary != self.is_primary(device, outbox);
        self.announce(device, |candidate| changed || candidate.outbox.is(outbox));
        Ok(())
    }

    pub fn leave(&mut self, outbox: &Outbox) {
        if let Some(position) = self.0.iter().position(|candidate| candidate.outbox.is(outbox)) {
            let device = self.0[position].device;
            let was_primary = self.is_primary(device, outbox);
            self.0.remove(position);
            self.announce(device, |_| was_primary);
        }
    }

    /// With no stream open, a request without an election id is accepted.
    pub fn admit(&self, device: u64, id: Option<Uint128>) -> Result<(), Status> {
        let admitted = self.primary(device).map_or(id.is_none(), |primary| primary.id == number(id));
        admitted.then_some(()).ok_or_else(|| Status::permission_denied("not primary"))
    }

    pub fn is_primary(&self, device: u64, outbox: &Outbox) -> bool {
        self.primary(device).is_some_and(|primary| primary.outbox.is(outbox))
    }

    pub fn packet_in(&self, device: u64, packet: PacketIn) {
        if let Some(primary) = self.primary(device) {
            let _ = primary
                .outbox
                .packets
                .try_send(Ok(StreamMessageResponse { update: Some(Update::Packet(packet)) }));
        }
    }

    fn candidates(&self, device: u64) -> impl Iterator<Item = &Candidate> {
        self.0.iter().filter(move |candidate| candidate.device == device)
    }

    fn primary(&self, device: u64) -> Option<&Candidate> {
        self.candidates(device).max_by_key(|candidate| candidate.id)
    }

    fn announce(&self, device_id: u64, concerns: impl Fn(&Candidate) -> bool) {
        let Some(&Candidate { id, .. }) = self.primary(device_id) else { return };
        for candidate in self.candidates(device_id).filter(|candidate| concerns(candidate)) {
            let (code, role) =
                if candidate.id == id { (Code::Ok, "primary") } else { (Code::AlreadyExists, "backup") };
            let update = Update::Arbitration(MasterArbitrationUpdate {
                device_id,
                election_id: Some(Uint128 { high: (id >> 64) as u64, low: id as u64 }),
                status: Some(rpc::Status {
                    code: code as i32,
                    message: role.to_owned(),
                    details: Vec::new(),
                }),
            });
            let _ = candidate.outbox.notices.send(Ok(StreamMessageResponse { update: Some(update) }));
        }
    }
}
