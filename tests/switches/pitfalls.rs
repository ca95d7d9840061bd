//! Failures that others have reported of P4Runtime clients.

use mlsnet::unstable::pipeline::tables::arp;
use mlsnet::unstable::pipeline::{ActionRecord, Change, Program, ProgramParameters, Table, Variant};
use mlsnet::unstable::policy::{HostUid, Mac, Port};
use mlsnet::unstable::runtime::{Arbitration, Client, Fault, Installed, Rejection, Session, WriteCounts};
use tonic::Code;

use crate::proxy::{self, Collision, Fuse};
use crate::rig::{self, DATAGRAM, Kind, PAPER, Rig, segment, syn};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            a_second_apply_writes_nothing_however_the_bytes_come_back,
            a_batch_in_which_every_update_fails_names_each,
            one_failure_in_a_batch_is_tied_to_its_entry,
            a_full_table_is_explained_and_apply_makes_room,
            a_read_may_exceed_four_mebibytes,
            another_tools_election_id_is_named,
            a_program_is_read_back_while_another_is_loaded,
            a_garbled_copy_of_the_program_is_not_taken_for_another_program,
            clients_that_read_the_program_at_once_all_get_it,
            a_stage_of_ours_is_recovered_from,
            a_strangers_stage_is_committed_only_if_forced,
        ]
    );
}

const LONE: &str = r#"
version = 1
flows = [{ subject = "a", object = "b" }]
[categories]
Low = { protocol = "tcp", ports = ["0-255"] }
Most = { protocol = "udp", ports = ["0-65534"] }
[switches]
s1 = { level = "Public" }
[hosts]
a = { at = "s1:1", ip = "10.0.0.1/24", level = "Public", categories = ["ARP", "IP", "Low", "Most"] }
b = { at = "s1:300", ip = "10.0.0.2/24", level = "Public", categories = ["ARP", "IP", "Low", "Most"] }
"#;

fn inserts(numbers: std::ops::Range<u32>) -> Vec<Change> {
    let insert = |number: u32| Change {
        key: Table::Arp.key(&arp::Match {
            port: Port(9),
            host: HostUid(9),
            dst_ip: (11 << 24 | number).into(),
        }),
        old: None,
        new: Some(arp::Answer { mac: Mac([2; 6]) }.action()),
    };
    numbers.map(insert).collect()
}

fn write(rig: &Rig, session: &mut Session, changes: &[Change]) -> Vec<Rejection> {
    let mut counts = WriteCounts::default();
    let rejections = match rig.runtime.block_on(session.write(changes, &mut counts)) {
        Ok(()) => Vec::new(),
        Err(Fault::Rejected(rejections)) => rejections,
        Err(other) => panic!("{other}"),
    };
    assert_eq!(counts.inserted + rejections.len(), changes.len());
    rejections
}

/// The policy has the ranges that BMv2 mistakes for the full one, and values with leading zeros.
fn a_second_apply_writes_nothing_however_the_bytes_come_back(kind: Kind) {
    let rig = Rig::loaded(kind, LONE);
    rig.run("apply").exits(0).says("nothing to change");
    assert_eq!([0, 255, 256].map(|port| rig.delivers("a", "b", syn(port))), [true, true, false]);
    assert!(rig.delivers("b", "a", segment(255, 40_000, true)));
}

fn a_batch_in_which_every_update_fails_names_each(kind: Kind) {
    let rig = Rig::loaded(kind, LONE);
    let mut session = rig.session("s1", Arbitration::IfVacant);
    assert!(write(&rig, &mut session, &inserts(0..1000)).is_empty());
    let rejections = write(&rig, &mut session, &inserts(0..1000));
    assert_eq!(rejections.len(), 1000);
    assert!(rejections.iter().all(|rejection| rejection.code == Code::AlreadyExists));
    assert!(rejections[999].update.contains("dst_ip=11.0.3.231"), "{}", rejections[999].update);
    assert!(write(&rig, &mut session, &inserts(1000..1001)).is_empty(), "the connection survives");
}

fn one_failure_in_a_batch_is_tied_to_its_entry(kind: Kind) {
    let rig = Rig::loaded(kind, LONE);
    let mut session = rig.session("s1", Arbitration::IfVacant);
    write(&rig, &mut session, &inserts(700..701));
    let rejections = write(&rig, &mut session, &inserts(0..1000));
    assert!(
        matches!(&rejections[..], [Rejection { index: 700, update, .. }] if update.contains("dst_ip=11.0.2.188")),
        "{rejections:?}"
    );
}

fn a_full_table_is_explained_and_apply_makes_room(kind: Kind) {
    let mut rig = Rig::cramped(kind, LONE);
    assert_eq!(rig.json("apply")["pipelines_loaded"], 0);
    let rejections = write(&rig, &mut rig.session("s1", Arbitration::IfVacant), &inserts(0..1030));
    assert_eq!(rejections.iter().map(|rejection| rejection.code).collect::<Vec<_>>(), [Code::Unknown; 8]);
    let error = mlsnet::unstable::runtime::SwitchError::new(&rig.target("s1"), Fault::Rejected(rejections));
    assert!(miette::Diagnostic::help(&error).unwrap().to_string().contains("full table"));

    let hosts = (3..40).map(|n| format!("h{n} = {{ at = \"s1:{n}\", ip = \"10.0.0.{n}/24\", level = \"Public\", categories = [\"ARP\", \"IP\", \"Most\"] }}\n"));
    rig.save(
        &(LONE.replace(r#"subject = "a", object = "b""#, r#"subject = "h*", object = "h*""#)
            + &hosts.collect::<String>()),
    );
    assert_eq!(rig.json("apply --timeout 60s")["pipelines_loaded"], 1);
    assert_eq!(Table::Arp.entries(&rig.entries("s1")).count(), 37 * 36);
    assert!(rig.delivers("h3", "h39", DATAGRAM));
}

fn a_read_may_exceed_four_mebibytes(kind: Kind) {
    const ENTRIES: u32 = 80_000;
    let (rig, mut parameters) = (Rig::blank(kind, LONE), ProgramParameters::stock(Variant::Stateless));
    parameters.capacity.make_room(Table::Arp, ENTRIES as usize);
    let (program, changes) = (Program::new(parameters).unwrap(), inserts(0..ENTRIES));
    assert!(
        changes
            .iter()
            .map(|change| prost::Message::encoded_len(&change.encode(&program.codec).entity.unwrap()))
            .sum::<usize>()
            > 4 << 20
    );
    let mut session = rig.session("s1", Arbitration::IfVacant);
    rig.runtime.block_on(async {
        session.client.stage(program.config()).await.unwrap();
        session.client.commit().await.unwrap();
        session.correct(Installed::read(&session.client, &program).await.unwrap());
    });
    assert!(write(&rig, &mut session, &changes).is_empty());
    assert_eq!(rig.entries("s1").len(), ENTRIES as usize);
}

fn another_tools_election_id_is_named(kind: Kind) {
    let rig = Rig::blank(kind, LONE);
    let first = rig.foreign_primary("s1", 1);
    rig.run("apply").exits(3).says("another controller is primary, with election id 1");
    drop(first);
    rig.json("apply");
    rig.json("apply");
}

/// BMv2 replaces its P4Info without a lock, so the two calls must not overlap.
fn a_program_is_read_back_while_another_is_loaded(kind: Kind) {
    let rig = Rig::loaded(kind, LONE);
    let mut session = rig.session("s1", Arbitration::IfVacant);
    let (reader, wanted) = (session.client.clone(), Rig::program().config());
    let read = async {
        loop {
            let found = reader.program(&Rig::program().json).await.unwrap().unwrap();
            assert!(found.p4info == wanted.p4info && found.p4_device_config == wanted.p4_device_config);
        }
    };
    let load = async {
        for _ in 0..30 {
            session.clear(Rig::program(), false).await.unwrap();
        }
    };
    rig.runtime.block_on(async {
        tokio::select! {
            () = read => {}
            () = load => {}
        }
    });
}

fn a_garbled_copy_of_the_program_is_not_taken_for_another_program(kind: Kind) {
    let mut rig = Rig::loaded(kind, PAPER);
    let collisions = [Collision::Rewind(512), Collision::Error, Collision::Rewind(1024)];
    let (address, _) = rig.site.addresses.get_mut("s1").unwrap();
    *address = rig.runtime.block_on(proxy::start_with(*address, Fuse::default(), &collisions));
    rig.save(PAPER);
    assert_eq!(rig.json("status --timeout 60s")["in_sync"], true);
}

fn clients_that_read_the_program_at_once_all_get_it(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let target = rig.target("s1");
    rig.runtime.block_on(async {
        let connect = async || Client::connect(&target, Rig::TIMEOUT).await.unwrap();
        let alone = connect().await.program("").await.unwrap();
        let read = async || {
            let client = connect().await;
            for _ in 0..20 {
                assert!(client.program("").await.unwrap() == alone, "the copy is garbled");
            }
        };
        tokio::join!(read(), read(), read());
    });
}

fn a_stage_of_ours_is_recovered_from(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    rig.runtime
        .block_on(rig.session("s2", Arbitration::IfVacant).client.stage(Rig::program().config()))
        .unwrap();
    assert!(rig.delivers("secret", "archive", DATAGRAM));
    rig.run("status").exits(1).says("unconfirmed");
    assert_eq!(rig.json("apply")["pipelines_loaded"], 1);
    assert!(rig.delivers("secret", "archive", DATAGRAM));
    rig.run("status").exits(0);
}

fn a_strangers_stage_is_committed_only_if_forced(kind: Kind) {
    let (rig, mut config) = (Rig::blank(kind, LONE), Rig::program().config());
    config.p4info.as_mut().unwrap().tables.pop();
    rig.runtime.block_on(rig.session("s1", Arbitration::IfVacant).client.stage(config)).unwrap();
    rig.run("apply").exits(3).says("staged, and never committed").says("restart the switch");
    rig.json("apply --force");
    assert!(rig.delivers("a", "b", DATAGRAM));
}
