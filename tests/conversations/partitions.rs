//! Each host's partition of the memory of conversations, and how long they last.

use std::ops::Range;
use std::time::Duration;

use mlsnet::unstable::packet::Segment;
use mlsnet::unstable::pipeline::Reason;
use mlsnet::unstable::runtime::{Arbitration, Conversations};

use crate::ensure::{ensure, ensure_eq};
use crate::net::{ACK, Control, FIN, Net, POLICY, RST, SYN, fragments, segment};
use crate::rig::{Kind, PAYLOAD, edited, mss};

crate::scenarios![
    only_established_conversations_count_and_they_stay,
    datagrams_count_once_they_are_answered_and_still_flow,
    a_flood_replaces_only_its_own_hosts_oldest_conversations,
    conversations_that_collide_are_never_confused,
    a_connection_stops_counting_once_its_subject_has_closed_it,
    a_client_cannot_fill_its_servers_partition,
    a_reset_of_an_old_connection_does_not_end_the_new_one,
    a_mirror_image_cannot_catch_the_subjects_fin,
    a_stale_mirror_image_does_not_catch_a_handshake,
];

/// These move the clock by minutes or hours.
pub const WITH_CLOCK: &[crate::Scenario] = &[
    ("idle_conversations_last_as_the_rfcs_ask", idle_conversations_last_as_the_rfcs_ask),
    ("an_object_renews_nothing", an_object_renews_nothing),
    ("a_stalled_connection_soon_stops_counting", a_stalled_connection_soon_stops_counting),
    ("lookups_never_lock_a_host_out", lookups_never_lock_a_host_out),
    ("keepalives_keep_a_connection_for_a_day", keepalives_keep_a_connection_for_a_day),
    ("a_clock_that_steps_back_does_no_harm", a_clock_that_steps_back_does_no_harm),
];

const fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn queries(net: &Net, from: &str, ports: Range<u16>) -> usize {
    net.count(from, ports.map(|port| net.between(from, "server").udp(port, 53, PAYLOAD)))
}

fn answers(net: &Net, to: &str, ports: Range<u16>) -> usize {
    net.count("server", ports.map(|port| net.between("server", to).udp(53, port, PAYLOAD)))
}

fn is_remembered(net: &Net, port: u16) -> bool {
    net.tcp("server", "small", 80, port, ACK)
}

fn only_established_conversations_count_and_they_stay(kind: Kind) {
    let net = Net::new(kind);
    (1..=7).for_each(|port| net.connect("small", port));
    let syns = (100..400).map(|port| net.between("small", "server").tcp(segment(port, 80, SYN)));
    ensure_eq!([net.count("small", syns), queries(&net, "small", 1000..1300)], [300; 2]);
    ensure!((1..=7).all(|port| is_remembered(&net, port)));

    // Two handshakes that began below the limit both finish, and only one of them counts.
    ensure!([8, 9].into_iter().all(|port| net.tcp("small", "server", port, 80, SYN)));
    for port in [8, 9] {
        ensure!(net.tcp("server", "small", 80, port, SYN | ACK) && net.tcp("small", "server", port, 80, ACK));
    }
    ensure!(!net.tcp("small", "server", 10, 80, SYN) && !net.udp("small", "server", 10, 53));
    ensure_eq!(net.dropped(Reason::NoRoom), 2);
    ensure!(net.tcp("small", "server", 1, 80, RST) && net.udp("small", "server", 10, 53));

    let codec = net.session("s1", Arbitration::Reader).loaded().unwrap().codec.clone();
    let counts = net.runtime.block_on(net.readers()[net.switch("s1")].conversations(&codec)).unwrap();
    ensure_eq!(counts, Conversations { opened: 610, refused: 2, policed: 0 });
}

fn datagrams_count_once_they_are_answered_and_still_flow(kind: Kind) {
    let net = Net::with(kind, &edited(POLICY, "connections = 8", "connections = 2"));
    ensure_eq!([queries(&net, "small", 1..5), answers(&net, "small", 1..3)], [4, 2]);
    net.wait(Duration::from_millis(2100));
    // These two were never answered, and the object's packets are not what keeps a conversation flowing.
    ensure_eq!([queries(&net, "small", 3..5), answers(&net, "small", 1..3)], [2, 2]);
    ensure_eq!(queries(&net, "small", 100..102), 2);
    ensure_eq!([queries(&net, "small", 1..3), queries(&net, "small", 200..202)], [2, 0]);
}

fn a_flood_replaces_only_its_own_hosts_oldest_conversations(kind: Kind) {
    let net = Net::new(kind);
    ensure_eq!(queries(&net, "client", 1..20), 19);
    // The partition has 32 slots. A conversation that its subject keeps using is never the oldest.
    ensure_eq!(queries(&net, "small", 1..3), 2);
    let mut newest = 0;
    for round in 0..60 {
        ensure_eq!([answers(&net, "small", 1..2), queries(&net, "small", 1..2)], [1, 1]);
        newest = 1000 + round * 151;
        ensure_eq!(queries(&net, "small", newest..newest + 4), 4);
        answers(&net, "small", 2..3);
    }
    ensure_eq!([answers(&net, "small", 2..3), answers(&net, "small", newest..newest + 4)], [0, 4]);
    ensure_eq!(answers(&net, "client", 1..20), 19);
}

/// The partition has 32 slots, so about a quarter of all other ports start their search at a slot that is taken.
fn conversations_that_collide_are_never_confused(kind: Kind) {
    let net = Net::new(kind);
    let ports =
        [1000, 1001, 1002, 1003, 1004, 1005, 1006, 1007].map(|port: u16| port.wrapping_mul(7919) | 0x8000);
    ensure!(ports.iter().all(|&port| net.udp("small", "server", port, 53)));
    ensure_eq!(answers(&net, "small", 1..1000), 0);
    ensure!(ports.iter().all(|&port| net.udp("server", "small", 53, port) && !is_remembered(&net, port)));
}

fn a_connection_stops_counting_once_its_subject_has_closed_it(kind: Kind) {
    let net = Net::with(kind, &edited(POLICY, "sensor = { ", "sensor = { connections = 2, "));
    (1..=8).for_each(|port| net.connect("small", port));
    ensure!(net.tcp("server", "small", 80, 1, FIN | ACK) && !net.udp("small", "server", 1, 53));
    ensure!(net.tcp("small", "server", 2, 80, FIN | ACK));
    net.connect("small", 9);
    ensure!(net.tcp("server", "small", 80, 3, RST) && net.tcp("small", "server", 3, 80, ACK));
    ensure!(is_remembered(&net, 3) && net.tcp("small", "server", 3, 80, ACK));
    net.connect("small", 10);
    ensure!(!net.udp("small", "server", 1, 53) && !net.tcp("small", "server", 3, 80, SYN));

    // The higher host never closes its end, and neither edge holds that against the lower.
    for port in 1..40 {
        let [upload, ..] = Control::all(&net).map(|control| Control { port, ..control });
        upload.open();
        ensure!(upload.send_up(upload.up(FIN | ACK, 0, &[])).is_some());
    }
}

fn a_reset_of_an_old_connection_does_not_end_the_new_one(kind: Kind) {
    for (from, to, src, dst) in [("small", "server", 1, 80), ("server", "small", 80, 1)] {
        let net = Net::with(kind, &edited(POLICY, "connections = 8", "connections = 1"));
        ensure!(net.tcp("small", "server", 1, 80, SYN) && net.tcp(from, to, src, dst, RST));
        ensure!(net.tcp("server", "small", 80, 1, SYN | ACK) && net.tcp("small", "server", 1, 80, ACK));
        ensure!(!net.udp("small", "server", 1, 53), "the connection does not count");
    }

    // The subject answers the object's SYN, and then heeds a reset that seemed to come too early.
    let back = "\n[[flows]]\nsubject = \"server\"\nobject = \"small\"";
    let net = Net::with(kind, &(edited(POLICY, "connections = 8", "connections = 1") + back));
    ensure!(net.tcp("small", "server", 22, 80, SYN) && net.tcp("server", "small", 80, 22, RST));
    ensure!(net.tcp("small", "server", 22, 80, SYN | ACK) && net.tcp("server", "small", 80, 22, ACK));
    ensure!(net.udp("small", "server", 1, 53));

    // The object could send the rest of this reset once the connection counts.
    let net = Net::with(kind, &edited(POLICY, "connections = 8", "connections = 1"));
    let reset = net.between("server", "small").tcp(Segment { payload: &[7; 2000], ..segment(80, 1, RST) });
    ensure!(
        net.tcp("small", "server", 1, 80, SYN)
            && net.passes("server", "small", fragments(&reset, 1).remove(0))
    );
    ensure!(net.tcp("server", "small", 80, 1, SYN | ACK) && net.tcp("small", "server", 1, 80, ACK));
    ensure!(net.udp("small", "server", 1, 53));
}

fn idle_conversations_last_as_the_rfcs_ask(kind: Kind) {
    let net = Net::new(kind);
    let [established, half_closed, closed, reset, half_open] = [1, 2, 3, 4, 5];
    (1..=4).for_each(|port| net.connect("small", port));
    ensure!([half_closed, closed].into_iter().all(|port| net.tcp("small", "server", port, 80, FIN | ACK)));
    ensure!(net.tcp("server", "small", 80, closed, FIN | ACK) && net.tcp("server", "small", 80, reset, RST));
    ensure!(net.tcp("small", "server", half_open, 80, SYN) && net.udp("small", "server", 9, 53));
    let remembered =
        || [established, half_closed, closed, reset, half_open].map(|port| is_remembered(&net, port));

    net.wait(seconds(120));
    ensure_eq!(answers(&net, "small", 9..10), 1);
    net.wait(seconds(110));
    ensure_eq!((remembered(), answers(&net, "small", 9..10)), ([true; 5], 0));
    net.wait(seconds(20));
    ensure_eq!(remembered(), [true, true, false, false, false]);
    net.wait(seconds(2 * 3600 - 20));
    ensure_eq!(remembered(), [true, true, false, false, false]);
    net.wait(seconds(3 * 3600));
    ensure_eq!(remembered(), [false; 5]);
    (11..=18).for_each(|port| net.connect("small", port));
}

fn an_object_renews_nothing(kind: Kind) {
    let net = Net::new(kind);
    ensure_eq!([queries(&net, "small", 1..9), answers(&net, "small", 1..9)], [8; 2]);
    net.wait(seconds(3));
    ensure_eq!([queries(&net, "small", 1..9), queries(&net, "small", 9..10)], [8, 0]);
    for _ in 0..7 {
        net.wait(seconds(10));
        ensure_eq!(answers(&net, "small", 1..9), 8);
    }
    ensure_eq!(queries(&net, "small", 9..10), 1);
    net.wait(seconds(120));
    ensure_eq!(answers(&net, "small", 1..9), 0);
}

fn a_stalled_connection_soon_stops_counting(kind: Kind) {
    let net = Net::with(kind, &edited(POLICY, "connections = 8", "connections = 4"));
    let [unanswered, shut_out, recovered, idle] = [1, 2, 3, 4];
    let send = |port, seq, payload| {
        let frame = net.between("small", "server").tcp(Segment { seq, payload, ..segment(port, 80, ACK) });
        ensure!(net.passes("small", "server", frame));
    };
    for port in 1..=4 {
        net.connect("small", port);
        send(port, 1, &[7; 100]);
    }
    for port in [shut_out, idle] {
        let shut = net.between("server", "small").tcp(Segment { window: 0, ..segment(80, port, ACK) });
        ensure!(net.passes("server", "small", shut));
    }

    // As long as the subject keeps trying, each of them counts.
    for _ in 0..4 {
        net.wait(seconds(120));
        ensure!(!net.udp("small", "server", 1, 53));
        [unanswered, recovered].into_iter().for_each(|port| send(port, 100, &[7]));
        send(shut_out, 100, &[]);
        send(idle, 101, &[]);
    }
    send(recovered, 101, &[7; 100]);
    ensure!((1..=4).all(|port| is_remembered(&net, port)));
    net.wait(seconds(270));
    ensure!((1..=4).all(|port| is_remembered(&net, port)));
    (5..=6).for_each(|port| net.connect("small", port));
    ensure!(!net.udp("small", "server", 1, 53));
}

fn lookups_never_lock_a_host_out(kind: Kind) {
    let net = Net::new(kind);
    // Each port comes round again after half a minute, while its last conversation is still remembered.
    for second in 0..300 {
        let ports = 1000 + second % 30 * 50..1050 + second % 30 * 50;
        ensure_eq!([queries(&net, "client", ports.clone()), answers(&net, "client", ports)], [50; 2]);
        net.wait(seconds(1));
    }
    ensure_eq!(queries(&net, "client", 5000..5050), 50);
}

fn keepalives_keep_a_connection_for_a_day(kind: Kind) {
    let net = Net::new(kind);
    let controls = Control::all(&net);
    controls.iter().for_each(Control::open);
    for _ in 0..12 {
        net.wait(seconds(2 * 3600));
        for control in &controls {
            let keepalive = Segment { seq: control.higher_start, ..control.down(ACK, 0) };
            ensure!(
                control.send_down(keepalive).is_some() && control.send_up(control.up(ACK, 0, &[])).is_some()
            );
        }
    }
    controls.iter().for_each(|control| control.upload(0..1));
}

/// The timestamps have 48 bits, so a step back is the same as a step of nearly all of them forwards.
fn a_clock_that_steps_back_does_no_harm(kind: Kind) {
    // BMv2's own queues hold every frame until the clock has caught up, so its steps are short.
    let (age, steps) = if kind == Kind::Bmv2 { (1, [1, 10]) } else { (100, [60, 365 * 24 * 3600]) };
    let net = Net::new(kind);
    net.wait(seconds(age));
    let controls = Control::all(&net);
    controls.iter().for_each(Control::open);
    (1..=8).for_each(|port| net.connect("small", port));
    // The second step is to before the switch's start.
    for (round, back) in (0..).zip(steps) {
        net.wait(Duration::from_micros(1 << 48) - seconds(back));
        let [.., feed] = Control::all(&net).map(|control| Control { port: 900 + round as u16, ..control });
        feed.open();
        for control in &controls {
            control.upload(round..round + 1);
            ensure!(control.send_down(control.down(ACK, (round + 1) * mss())).is_some());
        }
        ensure!(is_remembered(&net, 1) && !net.udp("small", "server", 1, 53));
    }
    net.wait(seconds(5 * 3600));
    ensure!(!is_remembered(&net, 1) && net.udp("small", "server", 1, 53));
}

fn a_client_cannot_fill_its_servers_partition(kind: Kind) {
    let both_ways = "\n[[flows]]\nsubject = \"server\"\nobject = \"small\"";
    let net = Net::with(kind, &(POLICY.to_owned() + both_ways));
    // From port 80, each answer could also be a packet of a connection of `small`'s own.
    for port in 71..90 {
        ensure!(net.tcp("server", "small", port, 80, SYN) && net.tcp("small", "server", 80, port, SYN | ACK));
        ensure!(net.tcp("small", "server", 80, port, ACK) && net.tcp("server", "small", port, 80, ACK));
    }
    (101..=108).for_each(|port| net.connect("small", port));
}

fn a_mirror_image_cannot_catch_the_subjects_fin(kind: Kind) {
    let both_ways = "\n[[flows]]\nsubject = [\"client\", \"small\"]\nobject = [\"client\", \"small\"]";
    let net = Net::with(kind, &(edited(POLICY, "connections = 8", "connections = 1") + both_ways));
    ensure!(net.tcp("small", "client", 22, 80, SYN) && net.tcp("client", "small", 80, 22, SYN | ACK));
    ensure!(net.tcp("small", "client", 22, 80, ACK) && !net.udp("small", "server", 1, 53));
    ensure!(net.tcp("client", "small", 80, 22, SYN) && net.tcp("small", "client", 22, 80, FIN | ACK));
    ensure!(net.udp("small", "server", 1, 53));
}

fn a_stale_mirror_image_does_not_catch_a_handshake(kind: Kind) {
    let back = "\n[[flows]]\nsubject = \"server\"\nobject = \"sensor\"\nrole = \"provider\"";
    let net = Net::with(kind, &(POLICY.to_owned() + back));
    let [upload, ..] = Control::all(&net).map(|control| Control { port: 80, ..control });
    ensure!(upload.send_up(upload.up(SYN, 0, &[])).is_some());
    ensure!(upload.send_down(upload.down(RST | ACK, 0)).is_some());
    Control { higher_opens: true, ..upload }.open();
}
