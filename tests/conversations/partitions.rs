//! Each host's partition of the memory of conversations, and how long they last.

use std::time::Duration;

use mlsnet::unstable::pipeline::Reason;
use mlsnet::unstable::runtime::{Arbitration, Conversations};

use crate::ensure::{ensure, ensure_eq};
use crate::net::{ACK, FIN, Net, RST, SYN, segment};
use crate::rig::{Kind, PAYLOAD};

crate::scenarios![
    a_flood_fills_only_its_own_partition,
    conversations_that_collide_are_never_confused,
    closed_and_half_open_conversations_free_their_slots_in_seconds,
    idle_conversations_last_as_the_rfcs_ask,
    a_client_cannot_fill_its_servers_partition,
];

const BRIEF: Duration = Duration::from_millis(4300);

fn queries(net: &Net, from: &str, ports: std::ops::Range<u16>) -> usize {
    net.count(from, ports.map(|port| net.between(from, "server").udp(port, 53, PAYLOAD)))
}

fn answers(net: &Net, to: &str, ports: std::ops::Range<u16>) -> usize {
    net.count("server", ports.map(|port| net.between("server", to).udp(53, port, PAYLOAD)))
}

fn a_flood_fills_only_its_own_partition(kind: Kind) {
    let net = Net::new(kind);
    net.connect("small", 40_000);
    ensure_eq!(queries(&net, "small", 1000..1300), 7);
    ensure_eq!(net.dropped(Reason::NoRoom), 293);
    ensure!(!net.tcp("small", "server", 40_001, 80, SYN) && net.tcp("server", "small", 80, 40_000, ACK));
    ensure_eq!([queries(&net, "small", 1000..1007), answers(&net, "small", 1000..1300)], [7; 2]);

    ensure_eq!([queries(&net, "client", 1000..2100), answers(&net, "client", 1000..2100)], [1024; 2]);
    ensure_eq!(answers(&net, "small", 1000..1007), 7);
    let codec = net.session("s1", Arbitration::Reader).loaded().unwrap().codec.clone();
    let counts = net.runtime.block_on(net.readers()[net.switch("s1")].conversations(&codec)).unwrap();
    ensure_eq!(counts, Conversations { opened: 1032, refused: 370, policed: 0 });
}

/// The partition has 32 slots, so about a quarter of all other ports start their search at a slot that is taken.
fn conversations_that_collide_are_never_confused(kind: Kind) {
    let net = Net::new(kind);
    let ports =
        [1000, 1001, 1002, 1003, 1004, 1005, 1006, 1007].map(|port: u16| port.wrapping_mul(7919) | 0x8000);
    ensure!(ports.iter().all(|&port| net.udp("small", "server", port, 53)));
    ensure_eq!(answers(&net, "small", 1..1000), 0);
    ensure!(
        ports
            .iter()
            .all(|&port| net.udp("server", "small", 53, port) && !net.tcp("server", "small", 80, port, ACK))
    );
}

fn closed_and_half_open_conversations_free_their_slots_in_seconds(kind: Kind) {
    let net = Net::new(kind);
    for port in 1..=4 {
        net.connect("small", port);
    }
    ensure!(net.tcp("small", "server", 2, 80, FIN | ACK) && net.tcp("server", "small", 80, 2, FIN | ACK));
    ensure!(net.tcp("server", "small", 80, 3, RST));
    ensure!(net.tcp("small", "server", 4, 80, FIN | ACK));
    ensure_eq!(
        net.count("small", (5..20).map(|port| net.between("small", "server").tcp(segment(port, 80, SYN)))),
        4
    );
    // The object alone cannot keep a half-open conversation alive.
    for _ in 0..5 {
        net.tcp("server", "small", 80, 5, SYN | ACK);
        net.wait(BRIEF / 5);
    }
    let alive = [1, 2, 3, 4, 5, 6].map(|port| net.tcp("server", "small", 80, port, ACK));
    ensure_eq!(alive, [true, false, false, true, false, false]);
    ensure_eq!(queries(&net, "small", 1000..1020), 6);
}

fn idle_conversations_last_as_the_rfcs_ask(kind: Kind) {
    let net = Net::new(kind);
    // Just before the end of a period is the worst time to start.
    net.wait(Duration::from_secs(if kind == Kind::Bmv2 { 0 } else { 125 }));
    net.connect("small", 1);
    ensure_eq!(queries(&net, "small", 1000..1007), 7);
    // BMv2's clock cannot be moved, so it shows only that they outlast the shortest time-out.
    net.wait(if kind == Kind::Bmv2 { BRIEF } else { Duration::from_secs(120) });
    ensure_eq!([answers(&net, "small", 1000..1001), queries(&net, "small", 2000..2001)], [1, 0]);
    if kind == Kind::Bmv2 {
        return;
    }
    // Answers do not keep a conversation alive.
    for _ in 0..3 {
        answers(&net, "small", 1000..1007);
        net.wait(Duration::from_secs(90));
    }
    ensure_eq!([answers(&net, "small", 1000..1007), queries(&net, "small", 2000..2020)], [0, 7]);
    net.wait(Duration::from_secs(2 * 3600 + 4 * 60 - 390));
    ensure!(net.tcp("server", "small", 80, 1, ACK));
    net.wait(Duration::from_secs(5 * 3600));
    ensure!(!net.tcp("server", "small", 80, 1, ACK));
    ensure_eq!(queries(&net, "small", 3000..3020), 8);
}

fn a_client_cannot_fill_its_servers_partition(kind: Kind) {
    let both_ways = "\n[[flows]]\nsubject = \"server\"\nobject = \"small\"";
    let net = Net::with(kind, &(crate::net::POLICY.to_owned() + both_ways));
    for port in 1..20 {
        ensure!(net.tcp("server", "small", port, 80, SYN) && net.tcp("small", "server", 80, port, SYN | ACK));
        ensure!(net.tcp("small", "server", 80, port, ACK));
    }
    // This answer could also be a query of `small`'s own.
    ensure!(net.udp("server", "small", 53, 53) && net.udp("small", "server", 53, 53));
    ensure_eq!(queries(&net, "small", 1000..1020), 8);
}
