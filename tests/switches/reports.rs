//! What passes between the pipeline and a controller that has asked to hear.

use std::sync::mpsc;

use mlsnet::unstable::pipeline::tables::{identity, report};
use mlsnet::unstable::pipeline::wire::{PROBE_ETHERTYPE, PuntReason};
use mlsnet::unstable::pipeline::{ActionRecord, Reason, SwitchHash, Table};
use mlsnet::unstable::policy::Protocol;
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::proto::p4::PacketIn;
use mlsnet::unstable::runtime::{Arbitration, Listener, Session};

use crate::rig::{self, DATAGRAM, Kind, PAPER, PAYLOAD, Rig, segment};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [
            only_a_permitted_first_packet_goes_up_whole,
            nothing_goes_up_unasked_and_the_controller_has_no_way_round,
            probes_leave_by_links_alone,
        ]
    );
}

/// Becomes primary on `s2`, and asks for these errands.
fn listen(rig: &Rig, punt_reasons: &[PuntReason]) -> (Session, impl Fn() -> Vec<u8> + use<>) {
    for &punt_reason in punt_reasons {
        rig.tamper(
            "s2",
            Table::Report.key(&report::Match { punt_reason }),
            Some(report::ToController {}.action()),
        );
    }
    let (sender, reports) = mpsc::channel();
    let receive = Box::new(move |packet: PacketIn| _ = sender.send(packet.payload));
    let listener = Listener { receive, credit: Rig::program().codec.credit };
    let target = rig.target("s2");
    let primary = Session::join(&target, Rig::TIMEOUT, Arbitration::TakeOver, Some(listener), Rig::program());
    (rig.runtime.block_on(primary).unwrap(), move || reports.recv_timeout(Rig::TIMEOUT).unwrap())
}

/// A frame as the controller would send it for a port of `s2`.
fn from_controller(punt_reason: PuntReason, port: u8, frame: &[u8]) -> Vec<u8> {
    [&[(punt_reason as u8) << 1, port], frame].concat()
}

fn only_a_permitted_first_packet_goes_up_whole(kind: Kind) {
    for on_demand in [false, true] {
        let rig = Rig::loaded(kind, &format!("{PAPER}on_demand = {on_demand}"));
        let (_primary, next) = listen(&rig, &PuntReason::ALL);
        let (at, frame) = (rig.host("secret").at, |packet| rig.frame("secret", "confidential", packet));
        let denied = [
            (frame(DATAGRAM), 42),
            (frame(segment(80, 40_000, true)), 54),
            (frame(Packet::Fragment(Protocol::UDP)), 34),
            ([&frame(DATAGRAM)[..12], &[0x86, 0xdd], PAYLOAD].concat(), 14),
        ];
        for (frame, headers) in denied {
            rig.inject(at, frame.clone());
            assert_eq!(next()[6..], frame[6..headers]);
        }
        if on_demand {
            let first = [&frame(segment(80, 40_000, false)), PAYLOAD].concat();
            rig.assert_refuses("secret", first.clone(), Reason::OnDemand);
            assert_eq!(next(), first);
        }
    }
}

fn nothing_goes_up_unasked_and_the_controller_has_no_way_round(kind: Kind) {
    let rig = Rig::loaded(kind, &format!("{PAPER}on_demand = true"));
    let (_primary, next) = listen(&rig, &[PuntReason::Denial]);
    let (cpu, frame) = (rig.port("s2:510"), |to, packet| rig.frame("secret", to, packet));
    rig.assert_refuses("secret", frame("confidential", segment(80, 40_000, false)), Reason::OnDemand);
    rig.assert_drops(
        cpu,
        from_controller(PuntReason::Request, 1, &frame("public", DATAGRAM)),
        "s2",
        Reason::NoFlow,
    );
    let sent_on = rig.inject(cpu, from_controller(PuntReason::Request, 1, &frame("archive", DATAGRAM)));
    assert_eq!(sent_on.exits, [(rig.host("archive").at, frame("archive", DATAGRAM))]);

    // None of those was reported, if this is the first to be.
    rig.assert_refuses("secret", frame("adversary", DATAGRAM), Reason::NoFlow);
    assert_eq!(next(), frame("adversary", DATAGRAM)[..42]);
}

fn probes_leave_by_links_alone(kind: Kind) {
    let rig = Rig::loaded(kind, PAPER);
    let (cpu, probe) =
        (rig.port("s2:510"), [&[0; 12][..], &PROBE_ETHERTYPE.to_be_bytes(), &[7; 22]].concat());
    let journey = rig.inject(cpu, from_controller(PuntReason::Probe, 4, &probe));
    assert_eq!((rig.route(&journey), &journey.exits[..]), (vec!["s3"], &[][..]));
    rig.assert_drops(cpu, from_controller(PuntReason::Probe, 1, &probe), "s2", Reason::StrayProbe);
    rig.assert_drops(cpu, from_controller(PuntReason::Request, 4, &probe), "s2", Reason::StrayProbe);

    let unconfirmed = identity::SendProbe { name: SwitchHash::of("s2"), committed: false };
    rig.tamper("s2", identity::key(), Some(unconfirmed.action()));
    assert_eq!(rig.inject(cpu, from_controller(PuntReason::Probe, 4, &probe)), Default::default());
}
