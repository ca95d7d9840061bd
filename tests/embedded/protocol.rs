//! Elections, pipeline loads and packets. Each expectation is BMv2's behaviour, and is run on it.

use mlsnet::unstable::pipeline::tables::report;
use mlsnet::unstable::pipeline::wire::PuntReason;
use mlsnet::unstable::pipeline::{ActionRecord, Reason, Table};
use mlsnet::unstable::plan;
use mlsnet::unstable::policy::{Policy, Port};
use mlsnet::unstable::proto::bm::PacketStreamRequest;
use mlsnet::unstable::proto::p4::entity::Entity;
use mlsnet::unstable::proto::p4::get_forwarding_pipeline_config_request::ResponseType;
use mlsnet::unstable::proto::p4::set_forwarding_pipeline_config_request::Action as Load;
use mlsnet::unstable::proto::p4::update::Type;
use mlsnet::unstable::proto::p4::{self, stream_message_request, stream_message_response};
use mlsnet::unstable::runtime::DesiredState;
use mlsnet::unstable::testbed::Kind;
use tokio_stream::StreamExt;
use tonic::Code;

use crate::on_each_switch;
use crate::peer::{DEVICE, POLICY, Peer, code, connect, datagram, id};
use crate::support::Suite;

pub fn add(mut suite: &mut Suite) {
    on_each_switch!(
        suite,
        the_highest_open_stream_is_primary,
        only_the_primary_writes_while_a_stream_is_open,
        the_seventeenth_stream_is_refused,
        a_wrong_device_id_shows_only_at_the_load,
        a_blank_switch_refuses_reads_writes_and_packets,
        a_staged_program_takes_writes_and_goes_live_at_the_commit,
        the_config_reads_back_in_the_parts_asked_for,
        packets_go_to_and_from_the_primary_within_the_meter,
        counters_count_packets_at_their_length_on_arrival,
        the_packet_stream_has_one_client,
        a_stopped_switch_hangs_up_and_restarts_blank,
    );
}

/// Writes the entries with which `a` reaches `b`.
async fn fill(peer: &Peer) {
    let policy = Policy::parse(POLICY).unwrap();
    let desired = DesiredState::new(&policy, plan::plan(&policy, &Default::default())).unwrap();
    let entries =
        desired.entries.values().flatten().map(|(key, action)| peer.program.codec.encode(key, Some(action)));
    let codes = peer.write(entries.map(|entry| (Type::Insert, Entity::TableEntry(entry)))).await.unwrap();
    assert!(codes.iter().all(|&code| code == Code::Ok));
}

async fn forwards(peer: &Peer) -> bool {
    peer.node.exchange(&[(Port(1), datagram(b"hello"))]).await.unwrap() == [(0, Port(2), datagram(b"hello"))]
}

async fn the_highest_open_stream_is_primary(kind: Kind) {
    let peer = Peer::blank(kind).await;
    let (mut low, mut high, mut twin) = (peer.stream().await, peer.stream().await, peer.stream().await);
    low.bid(DEVICE, 0);
    assert_eq!(low.verdict().await, (Code::Ok, 0));
    high.bid(DEVICE, 9);
    assert_eq!((high.verdict().await, low.verdict().await), ((Code::Ok, 9), (Code::AlreadyExists, 9)));
    twin.bid(DEVICE, 9);
    assert_eq!(code(twin.next().await), Code::InvalidArgument);
    // A repeated id gets no answer, so the next answer is to the new one.
    low.bid(DEVICE, 0);
    low.bid(DEVICE, 12);
    assert_eq!((low.verdict().await, high.verdict().await), ((Code::Ok, 12), (Code::AlreadyExists, 12)));
    drop(low);
    assert_eq!(high.verdict().await, (Code::Ok, 9));
    high.bid(DEVICE + 1, 9);
    assert_eq!(code(high.next().await), Code::FailedPrecondition);
}

async fn only_the_primary_writes_while_a_stream_is_open(kind: Kind) {
    let mut peer = Peer::loaded(kind).await;
    let entry = Entity::TableEntry(peer.link(1));
    peer.election_id = id(5);
    assert_eq!(peer.write_one(Type::Insert, entry.clone()).await, Code::PermissionDenied);
    let mut stream = peer.stream().await;
    stream.bid(DEVICE, 5);
    stream.verdict().await;
    assert_eq!(peer.write_one(Type::Insert, entry.clone()).await, Code::Ok);
    for other in [None, id(4), id(6)] {
        peer.election_id = other;
        assert_eq!(peer.write_one(Type::Delete, entry.clone()).await, Code::PermissionDenied);
        assert_eq!(code(peer.load(Load::VerifyAndCommit).await), Code::PermissionDenied);
        assert_eq!(peer.read(entry.clone()).await.unwrap().len(), 1);
    }
}

async fn the_seventeenth_stream_is_refused(kind: Kind) {
    let (peer, mut streams, mut codes) = (Peer::blank(kind).await, Vec::new(), Vec::new());
    for election in (1..=17).rev() {
        let mut stream = peer.stream().await;
        stream.bid(DEVICE, election);
        codes.push(code(stream.next().await));
        streams.push(stream);
    }
    assert_eq!(codes, [vec![Code::Ok; 16], vec![Code::ResourceExhausted]].concat());
}

async fn a_wrong_device_id_shows_only_at_the_load(kind: Kind) {
    let peer = Peer { device_id: DEVICE + 1, election_id: id(1), ..Peer::blank(kind).await };
    let mut stream = peer.stream().await;
    stream.bid(peer.device_id, 1);
    assert_eq!(stream.verdict().await, (Code::Ok, 1));
    let status = peer.load(Load::VerifyAndCommit).await.unwrap_err();
    assert!(status.code() == Code::Unknown && status.message().contains("assign"), "{status}");
}

async fn a_blank_switch_refuses_reads_writes_and_packets(kind: Kind) {
    let mut peer = Peer::blank(kind).await;
    let entry = Entity::TableEntry(peer.link(1));
    assert_eq!(code(peer.read(entry.clone()).await), Code::FailedPrecondition);
    assert_eq!(peer.write_one(Type::Insert, entry).await, Code::FailedPrecondition);
    let request = p4::GetForwardingPipelineConfigRequest { device_id: DEVICE, response_type: 0 };
    assert_eq!(code(peer.grpc.get_forwarding_pipeline_config(request).await), Code::FailedPrecondition);
    peer.load(Load::Verify).await.unwrap();
    let packets = tokio_stream::empty::<PacketStreamRequest>();
    assert_eq!(code(peer.node.packet_stream().packet_stream(packets).await), Code::Unavailable);
    assert_eq!(code(peer.load(Load::Unspecified).await), Code::InvalidArgument);
    let version = peer.grpc.capabilities(p4::CapabilitiesRequest {}).await.unwrap().into_inner();
    assert_eq!(version.p4runtime_api_version, "1.3.0");
}

async fn a_staged_program_takes_writes_and_goes_live_at_the_commit(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    let refusal = async |action| {
        peer.load(action).await.map_err(|status| (status.code(), status.message().to_owned())).unwrap_err()
    };
    assert!(matches!(refusal(Load::Commit).await, (Code::Unknown, text) if text.contains("second phase")));

    peer.load(Load::VerifyAndSave).await.unwrap();
    fill(&peer).await;
    assert!(!forwards(&peer).await);
    for action in [Load::VerifyAndSave, Load::VerifyAndCommit] {
        assert!(matches!(refusal(action).await, (Code::Unknown, text) if text.contains("first phase")));
    }
    peer.load(Load::Commit).await.unwrap();
    assert!(forwards(&peer).await);

    peer.load(Load::VerifyAndSave).await.unwrap();
    assert_eq!(peer.read(Entity::TableEntry(Default::default())).await.unwrap(), []);
    assert!(forwards(&peer).await);
    peer.load(Load::Commit).await.unwrap();
    assert!(!forwards(&peer).await);
}

async fn the_config_reads_back_in_the_parts_asked_for(kind: Kind) {
    let mut peer = Peer::loaded(kind).await;
    let sent = peer.program.config();
    for (wanted, has_p4info, has_json) in [
        (ResponseType::All, true, true),
        (ResponseType::CookieOnly, false, false),
        (ResponseType::P4infoAndCookie, true, false),
        (ResponseType::DeviceConfigAndCookie, false, true),
    ] {
        let request =
            p4::GetForwardingPipelineConfigRequest { device_id: DEVICE, response_type: wanted.into() };
        let config =
            peer.grpc.get_forwarding_pipeline_config(request).await.unwrap().into_inner().config.unwrap();
        let json = config.p4_device_config == sent.p4_device_config;
        assert_eq!((config.cookie, config.p4info == sent.p4info, json), (sent.cookie, has_p4info, has_json));
    }
    // Field 3 of the wrapper that the p4lang tutorials send.
    let mut wrapped = Vec::new();
    prost::encoding::bytes::encode(3, &sent.p4_device_config, &mut wrapped);
    let config = p4::ForwardingPipelineConfig { p4_device_config: wrapped, ..sent };
    peer.load_config(Load::VerifyAndCommit, Some(config)).await.unwrap();
    fill(&peer).await;
    assert!(forwards(&peer).await);
}

async fn packets_go_to_and_from_the_primary_within_the_meter(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    fill(&peer).await;
    let (key, action) = (
        Table::Report.key(&report::Match { punt_reason: PuntReason::Denial }),
        report::ToController {}.action(),
    );
    let meter = p4::MeterEntry {
        meter_id: peer.program.codec.budgets,
        index: Some(p4::Index { index: PuntReason::Denial.share(Port(300)) as i64 }),
        config: Some(p4::MeterConfig { cir: 0, cburst: 2, pir: 0, pburst: 3 }),
    };
    let listen = Entity::TableEntry(peer.program.codec.encode(&key, Some(&action)));
    assert_eq!(
        peer.write([(Type::Insert, listen), (Type::Modify, Entity::MeterEntry(meter))]).await.unwrap(),
        [Code::Ok; 2]
    );
    let mut stream = peer.stream().await;
    stream.bid(DEVICE, 1);
    stream.verdict().await;

    let frames = [300, 300, 300, 300, 9].map(|port| (Port(port), datagram(b"hello")));
    assert_eq!(peer.node.exchange(&frames).await.unwrap(), []);
    for port in [&[1, 44][..], &[1, 44], &[9]] {
        let stream_message_response::Update::Packet(packet) = stream.next().await.unwrap() else {
            panic!("no packet")
        };
        let metadata: Vec<_> =
            packet.metadata.iter().map(|field| (field.metadata_id, &field.value[..])).collect();
        assert_eq!(metadata, [(1, &[0][..]), (2, port), (3, &[Reason::UnknownPort.code()]), (4, port)]);
        assert_eq!(packet.payload, datagram(b"hello")[..42]);
    }

    // The first frame proves that the packet stream is open.
    let first = PacketStreamRequest { id: 5, device_id: DEVICE, port: 1, packet: datagram(b"hello") };
    let requests = tokio_stream::once(first).chain(tokio_stream::pending());
    let mut outputs = peer.node.packet_stream().packet_stream(requests).await.unwrap().into_inner();
    assert_eq!(outputs.message().await.unwrap().unwrap().id, 5);
    let metadata = vec![p4::PacketMetadata { metadata_id: 2, value: vec![1] }];
    stream.send(stream_message_request::Update::Packet(p4::PacketOut {
        payload: datagram(b"hello"),
        metadata,
    }));
    let output = outputs.message().await.unwrap().unwrap();
    assert_eq!((output.id, output.port, output.packet), (0, 2, datagram(b"hello")));
}

async fn counters_count_packets_at_their_length_on_arrival(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    fill(&peer).await;
    let padded = [datagram(b"hello"), vec![0; 13]].concat();
    let frames = [1, 1, 9].map(|port| (Port(port), padded.clone()));
    assert_eq!(
        peer.node.exchange(&frames).await.unwrap(),
        [0, 1].map(|index| (index, Port(2), datagram(b"hello")))
    );

    let data = |packet_count| Some(p4::CounterData { packet_count, byte_count: 60 * packet_count });
    let index = Some(p4::Index { index: Reason::UnknownPort.code().into() });
    let cell =
        |data| Entity::CounterEntry(p4::CounterEntry { counter_id: peer.program.codec.drops, index, data });
    assert_eq!(peer.read(cell(None)).await.unwrap(), [cell(data(1))]);
    assert_eq!(peer.write_one(Type::Modify, cell(data(0))).await, Code::Ok);
    assert_eq!(peer.read(cell(None)).await.unwrap(), [cell(data(0))]);

    let query = p4::DirectCounterEntry { table_entry: Some(peer.all_of(Table::Deliver)), data: None };
    let found = peer.read(Entity::DirectCounterEntry(query)).await.unwrap();
    let direct: Vec<_> = found
        .iter()
        .map(|entity| if let Entity::DirectCounterEntry(entry) = entity { entry.data } else { None })
        .collect();
    assert!(direct.len() == 2 && direct.contains(&data(2)) && direct.contains(&data(0)), "{direct:?}");

    // A modified entry keeps its count.
    let counted = Entity::TableEntry(p4::TableEntry { counter_data: data(0), ..peer.all_of(Table::Deliver) });
    let (before, plain) =
        (peer.read(counted.clone()).await.unwrap(), Entity::TableEntry(peer.all_of(Table::Deliver)));
    let rewrites = peer.read(plain).await.unwrap().into_iter().map(|entry| (Type::Modify, entry));
    assert_eq!(peer.write(rewrites).await.unwrap(), [Code::Ok; 2]);
    assert!(
        before
            .iter()
            .any(|entry| matches!(entry, Entity::TableEntry(entry) if entry.counter_data == data(2)))
    );
    assert_eq!(peer.read(counted).await.unwrap(), before);
}

async fn the_packet_stream_has_one_client(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    fill(&peer).await;
    let requests = [(1, DEVICE + 1), (2, DEVICE)].map(|(id, device_id)| PacketStreamRequest {
        id,
        device_id,
        port: 1,
        packet: datagram(b"hello"),
    });
    let open = tokio_stream::iter(requests).chain(tokio_stream::pending());
    let mut outputs = peer.node.packet_stream().packet_stream(open).await.unwrap().into_inner();
    assert_eq!(outputs.message().await.unwrap().unwrap().id, 2);
    let second = peer.node.packet_stream().packet_stream(tokio_stream::empty::<PacketStreamRequest>()).await;
    assert_eq!(code(second), Code::ResourceExhausted);
}

async fn a_stopped_switch_hangs_up_and_restarts_blank(kind: Kind) {
    let mut peer = Peer::loaded(kind).await;
    let mut stream = peer.stream().await;
    stream.bid(DEVICE, 1);
    stream.verdict().await;
    peer.node.restart().await.unwrap();
    assert!(stream.next().await.is_err());
    peer.grpc = connect(&peer.node).await;
    assert_eq!(code(peer.read(Entity::TableEntry(Default::default())).await), Code::FailedPrecondition);
}
