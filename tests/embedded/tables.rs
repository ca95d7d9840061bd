//! Reads and writes. Each expectation is BMv2's behaviour, and is run on it.

use mlsnet::unstable::pipeline::tables::{category, forward, owner};
use mlsnet::unstable::pipeline::{ActionRecord, LatticeHash, RouteHash, Table};
use mlsnet::unstable::policy::{Categories, Port, Protocol};
use mlsnet::unstable::proto::p4::entity::Entity;
use mlsnet::unstable::proto::p4::field_match::{Exact, FieldMatchType, Lpm, Range};
use mlsnet::unstable::proto::p4::set_forwarding_pipeline_config_request::Action as Load;
use mlsnet::unstable::proto::p4::update::Type;
use mlsnet::unstable::proto::p4::write_request::Atomicity;
use mlsnet::unstable::proto::p4::{self, TableEntry, table_action};
use mlsnet::unstable::testbed::Kind;
use tonic::Code;

use crate::on_each_switch;
use crate::peer::{Peer, code};
use crate::support::Suite;

pub fn add(mut suite: &mut Suite) {
    on_each_switch!(
        suite,
        a_batch_goes_on_past_a_failure_and_reports_each_update,
        values_read_back_in_their_shortest_form,
        malformed_entries_are_refused,
        ranges_have_the_quirks_of_bmv2,
        prefixes_are_canonical_and_differ_by_length,
        a_full_table_does_not_say_so,
        defaults_are_constant_and_read_apart,
        counters_and_meters_are_only_modified,
    );
}

fn route(peer: &Peer, name: u64) -> TableEntry {
    let action = forward::PassOn { port: Port(1), route: RouteHash::ARRIVED }.action();
    peer.program.codec.encode(&Table::Forward.key(&forward::Match { route: RouteHash(name) }), Some(&action))
}

fn action(entry: &mut TableEntry) -> &mut p4::Action {
    let table_action::Type::Action(action) = entry.action.as_mut().unwrap().r#type.as_mut().unwrap();
    action
}

fn exact(value: &[u8]) -> Option<FieldMatchType> {
    Some(FieldMatchType::Exact(Exact { value: value.to_vec() }))
}

fn range(low: &[u8], high: &[u8]) -> Option<FieldMatchType> {
    Some(FieldMatchType::Range(Range { low: low.to_vec(), high: high.to_vec() }))
}

async fn insert(peer: &Peer, entry: TableEntry) -> Code {
    peer.write_one(Type::Insert, Entity::TableEntry(entry)).await
}

async fn entries(peer: &Peer, query: TableEntry) -> Vec<TableEntry> {
    let found = peer.read(Entity::TableEntry(query)).await.unwrap().into_iter();
    found
        .filter_map(|entity| if let Entity::TableEntry(entry) = entity { Some(entry) } else { None })
        .collect()
}

async fn a_batch_goes_on_past_a_failure_and_reports_each_update(kind: Kind) {
    let mut peer = Peer::loaded(kind).await;
    let (updates, expected): (Vec<_>, Vec<_>) = [
        (Type::Insert, 1, Code::Ok),
        (Type::Insert, 1, Code::AlreadyExists),
        (Type::Modify, 2, Code::NotFound),
        (Type::Delete, 2, Code::NotFound),
        (Type::Unspecified, 2, Code::InvalidArgument),
        (Type::Insert, 3, Code::Ok),
        (Type::Modify, 3, Code::Ok),
        (Type::Delete, 1, Code::Ok),
    ]
    .into_iter()
    .map(|(kind, port, code)| ((kind, Entity::TableEntry(peer.link(port))), code))
    .unzip();
    assert_eq!(peer.write(updates.clone()).await.unwrap(), expected);
    assert_eq!(entries(&peer, TableEntry::default()).await, [peer.link(3)]);
    assert_eq!(entries(&peer, peer.link(1)).await, []);

    let atomic = p4::WriteRequest { atomicity: Atomicity::RollbackOnError.into(), ..peer.batch(updates) };
    assert_eq!(code(peer.grpc.write(atomic).await), Code::Unimplemented);
}

async fn values_read_back_in_their_shortest_form(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    let shortest = TableEntry { metadata: b"rule 7".to_vec(), ..route(&peer, 5) };
    let mut padded = shortest.clone();
    padded.r#match[0].field_match_type = exact(&[0, 0, 0, 0, 0, 0, 0, 0, 0, 5]);
    (action(&mut padded).params[0].value, action(&mut padded).params[1].value) = (vec![0, 1], vec![]);
    assert_eq!(insert(&peer, padded).await, Code::Ok);
    assert_eq!(insert(&peer, shortest.clone()).await, Code::AlreadyExists);
    assert_eq!(entries(&peer, peer.all_of(Table::Forward)).await, [shortest]);
}

async fn malformed_entries_are_refused(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    let link = action(&mut peer.link(1)).clone();
    type Flaw<'a> = &'a dyn Fn(&mut TableEntry);
    let flaws: [(&str, Flaw); 12] = [
        ("an oversized key", &|entry| entry.r#match[0].field_match_type = exact(&[1; 9])),
        ("a missing field", &|entry| entry.r#match.clear()),
        ("an unknown field", &|entry| entry.r#match[0].field_id = 9),
        ("a range on an exact field", &|entry| entry.r#match[0].field_match_type = range(&[1], &[2])),
        ("a priority", &|entry| entry.priority = 1),
        ("an unknown table", &|entry| entry.table_id ^= 1),
        ("no action", &|entry| entry.action = None),
        ("another table's action", &|entry| *action(entry) = link.clone()),
        ("an oversized parameter", &|entry| action(entry).params[0].value = vec![2, 0]),
        ("a missing parameter", &|entry| drop(action(entry).params.pop())),
        ("an unknown parameter", &|entry| action(entry).params[0].param_id = 9),
        ("a counter that the table lacks", &|entry| entry.counter_data = Some(Default::default())),
    ];
    for (flaw, spoil) in flaws {
        let mut entry = route(&peer, 5);
        spoil(&mut entry);
        assert_eq!(insert(&peer, entry).await, Code::InvalidArgument, "{flaw}");
    }
    assert_eq!(entries(&peer, TableEntry::default()).await, []);
}

async fn ranges_have_the_quirks_of_bmv2(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    let key =
        category::Match { lattice: LatticeHash(1), protocol: Protocol::TCP, fragment: false, port: 1..=2 };
    let falls_in = category::FallsIn { categories: Categories::default() }.action();
    let band = |low: &[u8], high: &[u8], priority| {
        let mut entry = peer.program.codec.encode(&Table::SourceCategory.key(&key), Some(&falls_in));
        entry.r#match.last_mut().unwrap().field_match_type = range(low, high);
        TableEntry { priority, ..entry }
    };
    for (entry, expected) in [
        (band(&[0, 0], &[255, 255], 1), Code::InvalidArgument),
        (band(&[0], &[255], 1), Code::InvalidArgument),
        (band(&[9], &[8], 1), Code::InvalidArgument),
        (band(&[1], &[2], 0), Code::InvalidArgument),
        (band(&[0, 0], &[0, 255], 1), Code::Ok),
        (band(&[0, 0], &[0, 255], 2), Code::Ok),
        (band(&[0], &[255, 255], 3), Code::Ok),
    ] {
        assert_eq!(insert(&peer, entry.clone()).await, expected, "{entry:?}");
    }
    let mut everything = band(&[], &[], 3);
    everything.r#match.pop();
    assert_eq!(
        entries(&peer, peer.all_of(Table::SourceCategory)).await,
        [band(&[0], &[255], 1), band(&[0], &[255], 2), everything]
    );
}

async fn prefixes_are_canonical_and_differ_by_length(kind: Kind) {
    let peer = Peer::blank(kind).await;
    peer.load(Load::VerifyAndCommit).await.unwrap();
    let owned = |prefix: &str| {
        let key = Table::SourceOwner.key(&owner::Match::new(prefix.parse().unwrap()));
        peer.program.codec.encode(&key, Some(&owner::NOBODY.action()))
    };
    let written = |value: &[u8], prefix_len| {
        let mut entry = owned("2001:db8::/32");
        entry.r#match[1].field_match_type =
            Some(FieldMatchType::Lpm(Lpm { value: value.to_vec(), prefix_len }));
        entry
    };
    for (entry, expected) in [
        (owned("2001:db8::/32"), Code::Ok),
        (owned("2001:db8::/48"), Code::Ok),
        (owned("::/0"), Code::Ok),
        (owned("2001:db8::/48"), Code::AlreadyExists),
        (written(&[1], 127), Code::InvalidArgument),
        (written(&[1], 129), Code::InvalidArgument),
        (written(&[0], 0), Code::InvalidArgument),
        (written(&[0], -1), Code::InvalidArgument),
        (TableEntry { priority: 1, ..owned("2001:db8::/64") }, Code::InvalidArgument),
    ] {
        assert_eq!(insert(&peer, entry.clone()).await, expected, "{entry:?}");
    }
    assert_eq!(peer.write_one(Type::Delete, Entity::TableEntry(owned("2001:db8::/32"))).await, Code::Ok);
    assert_eq!(
        entries(&peer, peer.all_of(Table::SourceOwner)).await,
        [owned("2001:db8::/48"), owned("::/0")]
    );
}

async fn a_full_table_does_not_say_so(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    let size = peer.program.codec.size(Table::Forward);
    let inserts = (0..=size as u64).map(|name| (Type::Insert, Entity::TableEntry(route(&peer, name))));
    assert_eq!(peer.write(inserts).await.unwrap(), [vec![Code::Ok; size], vec![Code::Unknown]].concat());
    assert_eq!(peer.write_one(Type::Delete, Entity::TableEntry(route(&peer, 3))).await, Code::Ok);
    assert_eq!(insert(&peer, route(&peer, 2 * size as u64)).await, Code::Ok);
    assert_eq!(entries(&peer, peer.all_of(Table::Forward)).await.len(), size);
}

async fn defaults_are_constant_and_read_apart(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    let query = TableEntry { is_default_action: true, ..peer.all_of(Table::Forward) };
    let [default] = entries(&peer, query.clone()).await.try_into().unwrap();
    assert_eq!(TableEntry { action: None, ..default.clone() }, query);
    assert_eq!(
        peer.write_one(Type::Modify, Entity::TableEntry(default.clone())).await,
        Code::PermissionDenied
    );
    assert_eq!(insert(&peer, default.clone()).await, Code::InvalidArgument);
    // Its action is for the default only.
    assert_eq!(
        insert(&peer, TableEntry { action: default.action, ..route(&peer, 1) }).await,
        Code::PermissionDenied
    );
}

async fn counters_and_meters_are_only_modified(kind: Kind) {
    let peer = Peer::loaded(kind).await;
    let at = |index| Some(p4::Index { index });
    let meter = |index, config| {
        Entity::MeterEntry(p4::MeterEntry { meter_id: peer.program.codec.budgets, index, config })
    };
    let rates = |cir, pir| Some(p4::MeterConfig { cir, cburst: 10, pir, pburst: 20 });
    let counter = |index| {
        Entity::CounterEntry(p4::CounterEntry {
            counter_id: peer.program.codec.drops,
            index,
            data: Some(Default::default()),
        })
    };
    for (kind, entity, expected) in [
        (Type::Insert, meter(at(1), rates(1, 2)), Code::InvalidArgument),
        (Type::Delete, meter(at(1), None), Code::InvalidArgument),
        (Type::Modify, meter(None, rates(1, 2)), Code::Unimplemented),
        (Type::Modify, meter(at(-1), rates(1, 2)), Code::InvalidArgument),
        (Type::Modify, meter(at(1 << 20), rates(1, 2)), Code::Unknown),
        (Type::Modify, meter(at(2), rates(-2, 2)), Code::InvalidArgument),
        (Type::Modify, meter(at(3), rates(2, 1)), Code::Unknown),
        (Type::Modify, meter(at(1), rates(100, 249)), Code::Ok),
        (Type::Insert, counter(at(1)), Code::InvalidArgument),
        (Type::Modify, counter(None), Code::Unimplemented),
        (Type::Modify, counter(at(1 << 20)), Code::Unknown),
    ] {
        assert_eq!(peer.write_one(kind, entity.clone()).await, expected, "{kind:?} {entity:?}");
    }
    assert_eq!(peer.read(meter(at(1), None)).await.unwrap(), [meter(at(1), rates(100, 248))]);
    assert_eq!(peer.write_one(Type::Modify, meter(at(1), None)).await, Code::Ok);
    assert_eq!(peer.read(meter(at(1), None)).await.unwrap(), [meter(at(1), None)]);
    assert_eq!(peer.read(counter(None)).await.unwrap().len() as i64, peer.program.p4info.counters[0].size);
}
