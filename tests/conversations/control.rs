//! What a higher host can get down a `control` back channel.

use std::time::Duration;

use mlsnet::unstable::packet::{Addresses, Segment};
use mlsnet::unstable::pipeline::Reason;
use mlsnet::unstable::pipeline::wire::{REBUILT, SYN_RATE};
use mlsnet::unstable::testbed::Journey;

use crate::ensure::{ensure, ensure_eq};
use crate::net::{ACK, Control, FIN, Net, RST, SYN};
use crate::rig::{Kind, PAYLOAD, mss, transport};

crate::scenarios![
    nothing_goes_down_outside_a_connection,
    no_more_segments_go_down_than_came_up,
    acknowledgements_and_windows_are_rounded,
    either_end_can_close,
    a_window_that_reopens_borrows_one_segment,
    the_switch_answers_a_keepalive_itself,
    a_higher_subject_can_reset_an_old_connection,
    a_higher_subjects_syns_are_metered,
    a_link_cannot_bring_a_segment_that_was_not_rebuilt,
];

fn nothing_goes_down_outside_a_connection(kind: Kind) {
    let net = Net::new(kind);
    for control in Control::all(&net) {
        let forge = |control: &Control| {
            for flags in (0..0x20).filter(|flags| !control.higher_opens || flags & (SYN | ACK) != SYN) {
                let journey = net.journey(control.higher, control.frame_down(control.down(flags, 0)));
                ensure_eq!(journey, Journey::default(), "flags {flags:#x} from {}", control.higher);
            }
        };
        forge(&control);
        control.open();
        forge(&Control { port: control.port + 1, ..control });
        // Nor does a fragment, or any other protocol, go down beside an open connection.
        control.upload(0..4);
        let addresses = net.between(control.higher, control.lower);
        let first = addresses.tcp_with(Segment { payload: &[7; 4], ..control.down(ACK, 0) }, &[], 0x2000);
        let later = addresses.ip(mlsnet::unstable::policy::Protocol::TCP, 3, PAYLOAD);
        // In IPv6 these are hop-by-hop options, routing, a fragment that is whole, and destination options.
        let ack = &control.frame_down(control.down(ACK, 0))[transport()..];
        let extended = [0, 43, 44, 60].map(|number| {
            addresses.ip(
                mlsnet::unstable::policy::Protocol(number),
                0,
                &[&[6, 0, 0, 0, 7, 7, 7, 7], ack].concat(),
            )
        });
        for frame in [first, later, addresses.udp(53, 53, PAYLOAD)].into_iter().chain(extended) {
            ensure_eq!(net.journey(control.higher, frame), Journey::default());
        }
    }
}

fn no_more_segments_go_down_than_came_up(kind: Kind) {
    let net = Net::new(kind);
    for control in Control::all(&net) {
        control.open();
        let flood = |flags, bytes| {
            net.count(control.higher, vec![control.frame_down(control.down(flags, bytes)); 20])
        };
        ensure_eq!(flood(SYN | ACK, 0), 0);
        ensure_eq!(flood(ACK, 0), if control.higher_opens { 0 } else { 3 });
        control.upload(0..5);
        ensure_eq!(flood(ACK, 5 * mss()), 5);
        ensure_eq!(flood(FIN | ACK, 5 * mss()), 2);
        // The answer to a FIN earns nothing, or the two could go on for ever.
        ensure!(control.send_up(Segment { ack: 2, ..control.up(ACK, 5 * mss(), &[]) }).is_some());
        ensure!(control.send_up(Segment { ack: 2, ..control.up(ACK, 5 * mss() + 9, &[]) }).is_some());
        ensure_eq!(flood(FIN | ACK, 5 * mss()), 0);
        ensure_eq!(flood(RST, 0), 1);
        control.upload(5..6);
        ensure_eq!(flood(ACK, 6 * mss()), 0, "the connection was reset");
    }
    let [upload, _, feed] = Control::all(&net).map(|control| Control { port: 40_001, ..control });
    ensure!(upload.send_up(upload.up(SYN, 0, &[])).is_some());
    ensure_eq!(upload.send_down(upload.down(ACK, 0)), None, "the SYN-ACK must come first");
    ensure_eq!(net.count("server", vec![upload.frame_down(upload.down(SYN | ACK, 0)); 20]), 3);
    ensure!(feed.send_down(feed.down(SYN, 0)).is_some());
    ensure_eq!(feed.send_down(feed.down(FIN | ACK, 0)), None, "the lower host has not answered");
}

fn acknowledgements_and_windows_are_rounded(kind: Kind) {
    let net = Net::new(kind);
    for control in Control::all(&net) {
        control.open();
        control.upload(0..40);
        let ack = |bytes, window| control.send_down(Segment { window, ..control.down(ACK, bytes) });
        ensure_eq!(ack(2 * mss() + 700, 40_000), control.shown(ACK, 1, 2 * mss(), 32768));
        ensure_eq!(ack(2 * mss() + 900, 50_000), None, "it would look like a duplicate");
        ensure_eq!(
            ack(2 * mss() + 900, 50_000),
            control.shown(ACK, 1, 2 * mss(), 32768),
            "it is a duplicate"
        );
        ensure_eq!(ack(1000, 32767), control.shown(ACK, 1, 2 * mss(), 8192), "it cannot go back");
        ensure_eq!(ack(39 * mss(), 8191), control.shown(ACK, 1, 24 * mss(), 1460), "22 segments at most");
        ensure_eq!(ack(1_000_000, 1459), control.shown(ACK, 1, 40 * mss(), 536), "no more than was sent");
        ensure_eq!(ack(40 * mss(), 535), control.shown(ACK, 1, 40 * mss(), 0));

        // Short segments: the end of the first can be acknowledged, and the end of all.
        (0..3)
            .for_each(|number| drop(control.send_up(control.up(ACK, 40 * mss() + 100 * number, &[7; 100]))));
        ensure_eq!(ack(40 * mss() + 200, 9000), control.shown(ACK, 1, 40 * mss() + 100, 8192));
        ensure_eq!(ack(40 * mss() + 300, 9000), control.shown(ACK, 1, 40 * mss() + 300, 8192));
    }

    // The rounding is exact on both sides of a segment's end.
    let net = Net::new(kind);
    for control in Control::all(&net) {
        control.open();
        control.upload(0..50);
        let ack = |bytes| control.send_down(Segment { window: 40_000, ..control.down(ACK, bytes) });
        ensure_eq!(ack(21 * mss()), control.shown(ACK, 1, 21 * mss(), 32768));
        ensure_eq!(ack(43 * mss() - 1), control.shown(ACK, 1, 42 * mss(), 32768));
    }
}

fn either_end_can_close(kind: Kind) {
    let net = Net::new(kind);
    for control in Control::all(&net) {
        control.open();
        ensure!(control.send_up(control.up(FIN | ACK, 0, &[])).is_some());
        ensure_eq!(control.send_down(control.down(FIN | ACK, 1)), control.shown(FIN | ACK, 1, 1, 32768));
        let last = control.up(ACK, 1, &[]);
        let translated =
            net.between(control.lower, control.higher).tcp(Segment { ack: control.higher_start + 2, ..last });
        ensure_eq!(control.send_up(Segment { ack: 2, ..last }), Some(translated));

        // The same ports can be used again at once.
        let control = Control { lower_start: 77, higher_start: 88, ..control };
        control.open();
        ensure_eq!(control.send_down(control.down(RST, 0)), control.shown(RST | ACK, 1, 0, 0));
    }
}

fn a_window_that_reopens_borrows_one_segment(kind: Kind) {
    let net = Net::new(kind);
    let [.., feed] = Control::all(&net);
    feed.open();
    let window = |window| feed.send_down(Segment { window, ..feed.down(ACK, mss()) }).is_some();
    feed.upload(0..1);
    ensure_eq!([0, 9000, 0, 9000].map(window), [true, true, false, false]);
    feed.upload(0..1);
    ensure!(!window(0), "this segment only repaid the debt");
    feed.upload(0..1);
    ensure!(window(0));
}

fn the_switch_answers_a_keepalive_itself(kind: Kind) {
    let net = Net::new(kind);
    for control in Control::all(&net) {
        control.open();
        control.upload(0..1);
        let journey = net.journey(
            control.higher,
            control.frame_down(Segment { seq: control.higher_start, ..control.down(ACK, mss()) }),
        );
        let from_switch = Addresses { src_mac: REBUILT, ..net.between(control.lower, control.higher) };
        let answer = from_switch.rebuilt(Segment {
            ack: control.higher_start + 1,
            window: 8192,
            ..control.up(ACK, mss(), &[])
        });
        ensure_eq!(journey, Journey { hops: Vec::new(), exits: vec![(net.host(control.higher).at, answer)] });
    }
}

/// A server in TIME-WAIT answers a SYN with the ACK of the old connection.
fn a_higher_subject_can_reset_an_old_connection(kind: Kind) {
    let net = Net::new(kind);
    let [.., feed] = Control::all(&net);
    ensure!(feed.send_down(feed.down(SYN, 0)).is_some());
    ensure!(feed.send_up(Segment { ack: 2, ..feed.up(ACK, 5000, &[]) }).is_some());
    ensure_eq!(feed.send_down(feed.down(RST, 0)), feed.shown(RST, 2, 0, 0));
    feed.open();
}

fn a_higher_subjects_syns_are_metered(kind: Kind) {
    let net = Net::new(kind);
    let syns = |ports: std::ops::Range<u16>| {
        let frames = ports.map(|port| net.between("client", "feed").tcp(crate::net::segment(port, 80, SYN)));
        net.count("client", frames)
    };
    let start = std::time::Instant::now();
    let passed = syns(1000..1200);
    let earned = (start.elapsed().as_secs_f64() * SYN_RATE as f64) as usize + 1;
    ensure!((SYN_RATE..=SYN_RATE + earned).contains(&passed), "{passed} passed");
    ensure_eq!(net.dropped(Reason::SynRate), 200 - passed as u64);
    net.wait(Duration::from_millis(1100));
    ensure_eq!(syns(2000..2000 + SYN_RATE as u16), SYN_RATE);
}

fn a_link_cannot_bring_a_segment_that_was_not_rebuilt(kind: Kind) {
    let net = Net::new(kind);
    for control in Control::all(&net).into_iter().filter(|control| control.higher != "small") {
        control.open();
        control.upload(0..1);
        let mut hops = net.journey(control.higher, control.frame_down(control.down(ACK, mss()))).hops;
        ensure!(!hops.is_empty());
        let (at, genuine) = hops.remove(0);
        ensure_eq!(net.inject(at, genuine.clone()).exits.len(), 1);
        let mut unmarked = genuine.clone();
        unmarked[..6].fill(0);
        let label = &genuine[..genuine.len() - (transport() + 6)];
        let with_payload =
            [label, &control.frame_down(Segment { payload: PAYLOAD, ..control.down(ACK, 0) })[14..]].concat();
        let with_options = [
            label,
            &net.between(control.higher, control.lower).tcp_with(control.down(ACK, 0), &[1; 8], 0)[14..],
        ]
        .concat();
        for frame in [unmarked, with_payload, with_options] {
            ensure_eq!(net.inject(at, frame).exits, []);
        }
    }
}
