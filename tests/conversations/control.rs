//! What a higher host can get down a `control` back channel.

use std::time::Duration;

use mlsnet::unstable::packet::Segment;
use mlsnet::unstable::pipeline::Reason;
use mlsnet::unstable::pipeline::wire::SYN_RATE;
use mlsnet::unstable::testbed::Journey;

use crate::ensure::{ensure, ensure_eq};
use crate::net::{ACK, Control, FIN, Net, POLICY, RST, SYN};
use crate::rig::{Kind, PAYLOAD, by_family, edited, mss, transport};

crate::scenarios![
    nothing_goes_down_outside_a_connection,
    no_more_segments_go_down_than_came_up,
    acknowledgements_and_windows_are_rounded,
    either_end_can_close,
    the_last_credit_is_kept_for_a_segment_that_lets_the_lower_host_go_on,
    repeats_go_down_once_a_second_and_say_nothing_new,
    a_higher_subject_can_reset_an_old_connection,
    the_switch_resets_what_the_lower_host_no_longer_has,
    only_a_reset_that_would_be_heeded_goes_down,
    the_mss_follows_the_smaller_mtu,
    a_late_syn_or_a_fragment_leaves_a_connection_as_it_is,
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
        ensure_eq!(flood(ACK, 0), 0);
        ensure!(control.send_up(control.up(ACK, 0, &[])).is_some());
        ensure_eq!(flood(ACK, 0), 0, "a bare acknowledgement wants no answer");
        control.upload(0..5);
        ensure_eq!(flood(ACK, 5 * mss()), 5);
        ensure!(control.send_down(control.down(FIN | ACK, 5 * mss())).is_some());
        let start = std::time::Instant::now();
        // These go down for the two credits above the last, and then as repeats.
        control.upload(2..5);
        let repeats = flood(ACK | FIN, 5 * mss()) as u128 - 2;
        ensure!((1..=1 + start.elapsed().as_millis() / 900).contains(&repeats), "{repeats} repeats passed");
        let after_fin = Segment { seq: control.higher_start + 2, ..control.down(ACK, 5 * mss()) };
        ensure_eq!(net.count(control.higher, vec![control.frame_down(after_fin); 20]), 1);
        ensure_eq!(flood(RST, 0), 1);
        control.upload(5..6);
        ensure_eq!(flood(ACK, 6 * mss()), 0, "the connection was reset");
    }
    let [upload, _, feed] = Control::all(&net).map(|control| Control { port: 40_001, ..control });
    ensure!(upload.send_up(upload.up(SYN, 0, &[])).is_some());
    // The SYN-ACK must come first.
    upload.is_reset_by_its_switch(upload.down(ACK, 0));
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
        let full = mss() as u16;
        ensure_eq!(ack(39 * mss(), 8191), control.shown(ACK, 1, 24 * mss(), full), "22 segments at most");
        ensure_eq!(
            ack(1_000_000, full - 1),
            control.shown(ACK, 1, 40 * mss(), full / 2),
            "no more than was sent"
        );
        ensure_eq!(ack(40 * mss(), full / 2 - 1), control.shown(ACK, 1, 40 * mss(), full / 4));
        ensure_eq!(ack(40 * mss(), full / 4 - 1), control.shown(ACK, 1, 40 * mss(), 0));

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

        // The same ports can be used again at once. A lower object in TIME-WAIT needs a higher number.
        let shown_start = if control.higher_opens { 1 << 17 } else { 0 };
        let control = Control { lower_start: 77, higher_start: 88, shown_start, ..control };
        control.open();
        ensure_eq!(control.send_down(control.down(RST, 0)), control.shown(RST | ACK, 1, 0, 0));
    }
}

fn the_last_credit_is_kept_for_a_segment_that_lets_the_lower_host_go_on(kind: Kind) {
    let net = Net::new(kind);
    for control in Control::all(&net) {
        control.open();
        let passes =
            |bytes, window| control.send_down(Segment { window, ..control.down(ACK, bytes) }).is_some();
        control.upload(0..1);
        ensure!(!passes(0, u16::MAX), "it acknowledges nothing");
        ensure_eq!([0, 9000, 9000].map(|window| passes(mss(), window)), [false, true, false]);
        control.upload(1..3);
        ensure_eq!([0, 0].map(|window| passes(3 * mss(), window)), [true, false]);
        let keepalive = Segment { seq: control.higher_start, ..control.down(ACK, 3 * mss()) };
        ensure!(control.send_down(keepalive).is_some() && passes(3 * mss(), 9000));
    }
}

fn repeats_go_down_once_a_second_and_say_nothing_new(kind: Kind) {
    let net = Net::new(kind);
    let controls = Control::all(&net);
    // Each repeat offers a new window, and all but the FIN a new acknowledgement.
    let repeats = |control: &Control, flags, seq, shown| {
        let start = std::time::Instant::now();
        let segment = Segment { seq: control.higher_start + seq, window: 9000, ..control.down(flags, 700) };
        ensure_eq!(control.send_down(segment), control.shown(flags, shown, 0, 32768));
        let more = net.count(control.higher, vec![control.frame_down(segment); 20]);
        ensure!(more as u128 <= start.elapsed().as_millis() / 900, "{more} more passed");
    };
    for control in &controls {
        control.open();
        repeats(control, ACK, 0, 0);
    }
    net.wait(Duration::from_secs(1));
    for control in &controls {
        if control.higher_opens {
            ensure_eq!(control.send_down(control.down(SYN | ACK, 0)), None);
        } else {
            repeats(control, SYN | ACK, 0, 0);
        }
        ensure!(control.send_down(control.down(FIN | ACK, 0)).is_some());
    }
    net.wait(Duration::from_secs(1));
    controls.iter().for_each(|control| repeats(control, FIN | ACK, 1, 1));
    net.wait(Duration::from_secs(1));
    controls.iter().for_each(|control| repeats(control, ACK, 1, 1));
}

/// A host that still has an old connection answers a SYN with an ACK of that connection.
fn a_higher_subject_can_reset_an_old_connection(kind: Kind) {
    let net = Net::new(kind);
    let [.., feed] = Control::all(&net);
    ensure!(feed.send_down(feed.down(SYN, 0)).is_some());
    ensure_eq!(feed.send_down(feed.down(RST, 0)), None, "nothing has come up");
    // This number is the very one that the new connection would have.
    let challenge = feed.up(ACK, 5000, &[]);
    let unacceptable = net.between("feed", "client").tcp(Segment { ack: feed.higher_start, ..challenge });
    ensure_eq!(feed.send_up(challenge), Some(unacceptable));
    ensure_eq!(feed.send_down(feed.down(RST, 0)), feed.shown(RST, 1, 0, 0));
    Control { shown_start: 1 + (1 << 17), ..feed }.open();
}

fn the_switch_resets_what_the_lower_host_no_longer_has(kind: Kind) {
    let net = Net::new(kind);
    for control in Control::all(&net) {
        // A reset that the higher host would not heed ends nothing.
        control.open();
        control.upload(0..3);
        ensure!(control.send_up(control.up(RST, 100_000, &[])).is_some());
        ensure_eq!(control.send_down(control.down(ACK, mss() + 9)), control.shown(ACK, 1, mss(), 32768));

        // A host that has vanished answers the rounded number, and its peer needs the exact one.
        let exact = Segment { window: 0, ..control.up(RST, mss() + 9, &[]) };
        let expected = net.between(control.lower, control.higher).rebuilt(exact, 1500);
        ensure_eq!(control.send_up(control.up(RST, mss(), &[])), Some(expected));
        control.is_reset_by_its_switch(control.down(ACK, 2 * mss()));
    }

    // A lower subject comes back on the same ports.
    let [upload, ..] = Control::all(&net).map(|control| Control { port: 900, ..control });
    upload.open();
    let again = Control { lower_start: 77, higher_start: 88, ..upload };
    ensure!(again.send_up(again.up(SYN, 0, &[])).is_some());
    again.is_reset_by_its_switch(upload.down(ACK, 0));
    again.is_reset_by_its_switch(upload.down(SYN | ACK, 0));
    again.open();
}

fn only_a_reset_that_would_be_heeded_goes_down(kind: Kind) {
    let net = Net::new(kind);
    for control in Control::all(&net) {
        control.open();
        for seq in [control.higher_start, control.higher_start + 70_000] {
            ensure_eq!(control.send_down(Segment { seq, ..control.down(RST, 0) }), None);
        }
        // The FIN may have been lost, so the reset has the number that the lower host last asked for.
        ensure!(control.send_down(control.down(FIN | ACK, 0)).is_some());
        ensure_eq!(control.send_down(control.down(RST, 0)), control.shown(RST | ACK, 1, 0, 0));
    }
    let [upload, ..] = Control::all(&net).map(|control| Control { port: 900, ..control });
    ensure!(upload.send_up(upload.up(SYN, 0, &[])).is_some());
    ensure_eq!(upload.send_down(upload.down(RST | ACK, 9)), None, "it is for another SYN");
    ensure_eq!(upload.send_down(upload.down(RST | ACK, 0)), upload.shown(RST | ACK, 0, 0, 0));
}

fn a_late_syn_or_a_fragment_leaves_a_connection_as_it_is(kind: Kind) {
    let net = Net::new(kind);
    let [upload, ..] = Control::all(&net);
    upload.open();
    upload.upload(0..1);
    ensure!(upload.send_down(upload.down(ACK, mss())).is_some());
    ensure!(upload.send_up(upload.up(SYN, 0, &[])).is_some());
    ensure_eq!(upload.send_down(upload.down(ACK, mss())), upload.shown(ACK, 1, mss(), 32768));

    for src in [upload.port, 9] {
        let large = net
            .between(upload.lower, upload.higher)
            .tcp(Segment { src, ..upload.up(ACK, mss(), &[7; 2000]) });
        ensure_eq!(net.count(upload.lower, crate::net::fragments(&large, 1)), 0);
    }
}

fn the_mss_follows_the_smaller_mtu(kind: Kind) {
    for (lower, higher, common) in [(1500, 1400, 1400), (1300, 9000, 1300), (9000, 9000, 9000)] {
        let policy = edited(POLICY, "sensor = { ", &format!("sensor = {{ mtu = {lower}, "));
        let net = Net::with(kind, &edited(&policy, "server = { ", &format!("server = {{ mtu = {higher}, ")));
        let [upload, ..] = Control::all(&net);
        let mss: u16 = common - by_family(40, 60);
        ensure!(upload.send_up(upload.up(SYN, 0, &[])).is_some());
        let syn_ack = upload.send_down(upload.down(SYN | ACK, 0));
        ensure!(syn_ack.is_some_and(|frame| frame.ends_with(&mss.to_be_bytes())));
        let full = vec![7; mss.into()];
        (0..4).for_each(|number| drop(upload.send_up(upload.up(ACK, number * u32::from(mss), &full))));
        let ack = Segment { window: mss - 1, ..upload.down(ACK, 4 * u32::from(mss) - 1) };
        ensure_eq!(upload.send_down(ack), upload.shown(ACK, 1, 3 * u32::from(mss), mss / 2));
    }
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
