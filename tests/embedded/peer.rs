//! A bare P4Runtime client, which sends just what a test tells it to.

use std::time::Duration;

use mlsnet::unstable::packet::Addresses;
use mlsnet::unstable::pipeline::tables::attachment;
use mlsnet::unstable::pipeline::{ActionRecord, Program, ProgramParameters, Table, Variant};
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{Policy, Port};
use mlsnet::unstable::proto::p4::entity::Entity;
use mlsnet::unstable::proto::p4::p4_runtime_client::P4RuntimeClient;
use mlsnet::unstable::proto::p4::set_forwarding_pipeline_config_request::Action as Load;
use mlsnet::unstable::proto::p4::update::Type;
use mlsnet::unstable::proto::p4::{stream_message_request, stream_message_response};
use mlsnet::unstable::proto::{p4, rpc};
use mlsnet::unstable::testbed::{Kind, Node};
use prost::Message;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::Channel;
use tonic::{Code, Status, Streaming};

pub const DEVICE: u64 = 7;

pub const POLICY: &str = r#"
version = 1
switches.s1 = { level = "Public", device_id = 7 }
hosts.a = { at = "s1:1", ip = "10.0.0.1/24", level = "Public", categories = ["ARP", "IP", "UDP"] }
hosts.b = { at = "s1:2", ip = "10.0.0.2/24", level = "Public", categories = ["ARP", "IP", "UDP"] }
flows = [{ subject = "a", object = "b" }]
"#;

/// From `a` to `b`.
pub fn datagram(payload: &[u8]) -> Vec<u8> {
    let policy = Policy::parse(POLICY).unwrap();
    let hosts = Vec::from_iter(policy.hosts.values());
    Addresses::between(hosts[0], hosts[1]).frame(Packet::Udp { src: 1, dst: 2 }, payload)
}

pub struct Peer {
    pub node: Node,
    pub grpc: P4RuntimeClient<Channel>,
    pub program: Program,
    pub device_id: u64,
    pub election_id: Option<p4::Uint128>,
}

pub fn id(low: u64) -> Option<p4::Uint128> {
    Some(p4::Uint128 { high: 0, low })
}

pub fn code<T>(result: Result<T, Status>) -> Code {
    result.map_or_else(|status| status.code(), |_| Code::Ok)
}

pub async fn connect(node: &Node) -> P4RuntimeClient<Channel> {
    let builder = Channel::from_shared(format!("http://{}", node.grpc)).unwrap();
    P4RuntimeClient::new(builder.http2_max_header_list_size(1 << 20).connect().await.unwrap())
}

impl Peer {
    pub async fn blank(kind: Kind) -> Self {
        let policy = Policy::parse(POLICY).unwrap();
        let node = Node::start(kind, policy.switches.values().next().unwrap()).await.unwrap();
        let grpc = connect(&node).await;
        Self {
            node,
            grpc,
            program: Program::new(ProgramParameters::stock(Variant::Stateless)).unwrap(),
            device_id: DEVICE,
            election_id: None,
        }
    }

    pub async fn loaded(kind: Kind) -> Self {
        let peer = Self::blank(kind).await;
        peer.load(Load::VerifyAndCommit).await.unwrap();
        peer
    }

    pub async fn load(&self, action: Load) -> Result<(), Status> {
        self.load_config(action, (action != Load::Commit).then(|| self.program.config())).await
    }

    pub async fn load_config(
        &self,
        action: Load,
        config: Option<p4::ForwardingPipelineConfig>,
    ) -> Result<(), Status> {
        let Self { device_id, election_id, .. } = *self;
        let request =
            p4::SetForwardingPipelineConfigRequest { device_id, election_id, action: action.into(), config };
        self.grpc.clone().set_forwarding_pipeline_config(request).await.map(drop)
    }

    pub fn batch(&self, updates: impl IntoIterator<Item = (Type, Entity)>) -> p4::WriteRequest {
        let update = |(kind, entity): (Type, _)| p4::Update {
            r#type: kind.into(),
            entity: Some(p4::Entity { entity: Some(entity) }),
        };
        let Self { device_id, election_id, .. } = *self;
        p4::WriteRequest {
            device_id,
            election_id,
            updates: updates.into_iter().map(update).collect(),
            atomicity: 0,
        }
    }

    /// The outcome of each update, or the failure of the whole call.
    pub async fn write(
        &self,
        updates: impl IntoIterator<Item = (Type, Entity)>,
    ) -> Result<Vec<Code>, Status> {
        let request = self.batch(updates);
        let count = request.updates.len();
        let Err(status) = self.grpc.clone().write(request).await else { return Ok(vec![Code::Ok; count]) };
        let details = rpc::Status::decode(status.details()).unwrap().details;
        if details.is_empty() {
            return Err(status);
        }
        assert_eq!((status.code(), status.message(), details.len()), (Code::Unknown, "", count));
        Ok(details.iter().map(|any| p4::Error::decode(&*any.value).unwrap().canonical_code.into()).collect())
    }

    pub async fn write_one(&self, kind: Type, entity: Entity) -> Code {
        self.write([(kind, entity)]).await.map_or_else(|status| status.code(), |codes| codes[0])
    }

    pub async fn read(&self, query: Entity) -> Result<Vec<Entity>, Status> {
        let request =
            p4::ReadRequest { device_id: self.device_id, entities: vec![p4::Entity { entity: Some(query) }] };
        let (mut responses, mut found) = (self.grpc.clone().read(request).await?.into_inner(), Vec::new());
        while let Some(response) = responses.message().await? {
            found.extend(response.entities.into_iter().filter_map(|entity| entity.entity));
        }
        Ok(found)
    }

    /// A query for all the entries of a table.
    pub fn all_of(&self, table: Table) -> p4::TableEntry {
        p4::TableEntry { table_id: self.program.codec.id(table), ..Default::default() }
    }

    /// The simplest entry there is: a link on a port.
    pub fn link(&self, port: u16) -> p4::TableEntry {
        let key = Table::Attachment.key(&attachment::Match { port: Port(port) });
        self.program.codec.encode(&key, Some(&attachment::Link {}.action()))
    }

    pub async fn stream(&self) -> Stream {
        let (requests, outgoing) = unbounded_channel();
        let mut grpc = self.grpc.clone();
        // BMv2 sends no headers before its first message.
        let opening =
            tokio::spawn(async move { grpc.stream_channel(UnboundedReceiverStream::new(outgoing)).await });
        Stream { requests, opening: Some(opening), responses: None }
    }
}

type Responses = Streaming<p4::StreamMessageResponse>;

pub struct Stream {
    requests: UnboundedSender<p4::StreamMessageRequest>,
    opening: Option<tokio::task::JoinHandle<Result<tonic::Response<Responses>, Status>>>,
    responses: Option<Responses>,
}

impl Stream {
    pub fn send(&self, update: stream_message_request::Update) {
        self.requests.send(p4::StreamMessageRequest { update: Some(update) }).unwrap();
    }

    pub fn bid(&self, device_id: u64, election: u64) {
        let bid = p4::MasterArbitrationUpdate { device_id, election_id: id(election), status: None };
        self.send(stream_message_request::Update::Arbitration(bid));
    }

    pub async fn next(&mut self) -> Result<stream_message_response::Update, Status> {
        let next = async {
            if let Some(opening) = self.opening.take() {
                self.responses = Some(opening.await.unwrap()?.into_inner());
            }
            Ok(self.responses.as_mut().unwrap().message().await?.unwrap().update.unwrap())
        };
        tokio::time::timeout(Duration::from_secs(60), next).await.unwrap()
    }

    /// Whether this stream is primary, and the primary's id.
    pub async fn verdict(&mut self) -> (Code, u64) {
        let stream_message_response::Update::Arbitration(verdict) = self.next().await.unwrap() else {
            panic!("a packet")
        };
        (verdict.status.unwrap().code.into(), verdict.election_id.unwrap().low)
    }
}
