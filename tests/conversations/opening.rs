//! Who may open a conversation, and what passes inside one.

use std::time::Duration;

use mlsnet::unstable::packet::Segment;
use mlsnet::unstable::pipeline::Reason;
use mlsnet::unstable::policy::Protocol;

use crate::ensure::{ensure, ensure_eq};
use crate::net::{ACK, FIN, Net, POLICY, RST, SYN, fragments, segment};
use crate::rig::{Kind, PAYLOAD, edited};

crate::scenarios![
    an_object_reaches_only_the_port_that_asked,
    only_the_port_that_was_opened_has_a_category,
    an_echo_reply_needs_its_request,
    an_error_passes_if_it_quotes_a_live_conversation_and_data_may_go_its_way,
    fragments_share_the_verdict_of_their_first,
    a_feed_over_udp_passes_unsolicited,
    a_pair_is_held_to_its_limit_and_its_neighbour_is_not,
];

fn an_object_reaches_only_the_port_that_asked(kind: Kind) {
    let net = Net::new(kind);
    ensure!(!net.udp("server", "client", 53, 40_000));
    for flags in [SYN, SYN | ACK, ACK, FIN, FIN | ACK, RST, 0] {
        ensure!(!net.tcp("server", "client", 80, 40_000, flags), "flags {flags:#x}");
    }
    ensure_eq!(net.dropped(Reason::NoConversation), 7);

    ensure!(net.udp("client", "server", 40_000, 53) && net.udp("server", "client", 53, 40_000));
    ensure!(!net.udp("server", "client", 53, 40_001) && !net.udp("server", "small", 53, 40_000));
    ensure!(!net.tcp("server", "client", 80, 40_000, ACK));
    net.connect("client", 40_000);
    ensure!(net.tcp("server", "client", 80, 40_000, ACK) && !net.tcp("server", "client", 80, 40_000, SYN));
    // A subject's stray reset or SYN-ACK opens nothing.
    ensure!(
        net.tcp("client", "server", 40_002, 80, RST) && net.tcp("client", "server", 40_002, 80, SYN | ACK)
    );
    ensure!(!net.tcp("server", "client", 80, 40_002, ACK));
}

fn only_the_port_that_was_opened_has_a_category(kind: Kind) {
    let net = Net::new(kind);
    // The flow lacks SSH, which does not matter as the client's own port.
    net.connect("client", 22);
    ensure!(!net.tcp("client", "server", 80, 22, SYN) && !net.tcp("client", "server", 80, 22, ACK));
    ensure!(!net.udp("client", "server", 53, 5353));
}

fn an_echo_reply_needs_its_request(kind: Kind) {
    let net = Net::new(kind);
    let icmp = |from, to, kind, id| net.icmp(from, to, kind, id);
    ensure!(!icmp("server", "client", 0, 7) && !icmp("server", "client", 8, 7));
    ensure!(icmp("client", "server", 8, 7) && icmp("server", "client", 0, 7));
    ensure!(
        !icmp("server", "client", 0, 8)
            && !icmp("server", "client", 8, 7)
            && !icmp("server", "client", 14, 7)
    );
}

fn an_error_passes_if_it_quotes_a_live_conversation_and_data_may_go_its_way(kind: Kind) {
    let net = Net::new(kind);
    let error = |from, to, about: Vec<u8>| net.passes(from, to, net.between(from, to).unreachable(&about));
    let query = |from, port| net.between(from, "server").udp(port, 53, PAYLOAD);
    let answer = net.between("server", "client").udp(53, 40_000, PAYLOAD);
    ensure!(
        !error("server", "client", query("client", 40_000)) && !error("client", "server", answer.clone())
    );
    ensure!(net.udp("client", "server", 40_000, 53));
    ensure!(error("server", "client", query("client", 40_000)) && error("client", "server", answer));
    ensure!(
        !error("server", "client", query("client", 40_001))
            && !error("server", "client", query("small", 40_000))
    );

    let [upload, ..] = crate::net::Control::all(&net);
    upload.open();
    ensure!(error("sensor", "server", upload.frame_down(upload.down(ACK, 0))));
    let downward = net
        .between("server", "sensor")
        .unreachable(&net.between("sensor", "server").tcp(upload.up(ACK, 0, &[])));
    ensure_eq!(net.journey("server", downward), Default::default(), "it may not even reach a link");
    ensure!(net.udp("sensor", "server", 40_000, 53) && !error("server", "sensor", query("sensor", 40_000)));
}

fn fragments_share_the_verdict_of_their_first(kind: Kind) {
    let net = Net::new(kind);
    let answer = |port, id| fragments(&net.between("server", "client").udp(53, port, &[7; 3000]), id);
    ensure!(net.udp("client", "server", 40_000, 53));
    ensure_eq!(net.count("server", answer(40_001, 1)), 0);
    ensure_eq!(net.count("server", answer(40_000, 2).split_off(1)), 0);
    ensure_eq!(net.count("server", answer(40_000, 2)), 3);
    // Another identifier that uses the same cell.
    ensure_eq!(net.count("server", answer(40_000, 18).split_off(1)), 0);
    // A forbidden first fragment takes back the verdict of an earlier one with its identifier.
    ensure_eq!(net.count("server", answer(40_001, 2)), 0);
    // Another sender's datagrams push out no verdict.
    ensure_eq!(net.count("server", answer(40_000, 3).into_iter().take(1)), 1);
    let others = (0..16).flat_map(|id| fragments(&net.between("feed", "client").udp(53, 1, &[7; 3000]), id));
    ensure_eq!([net.count("feed", others), net.count("server", answer(40_000, 3).split_off(1))], [48, 2]);
    net.wait(Duration::from_millis(4300));
    ensure_eq!(net.count("server", answer(40_000, 3).split_off(1)), 0);

    let addresses = net.between("client", "server");
    let first = addresses.tcp_with(Segment { payload: &[7; 4], ..segment(40_000, 80, ACK) }, &[], 0x2000);
    ensure!(net.passes("client", "server", first.clone()));
    let at_offset = |offset| net.passes("client", "server", addresses.ip(Protocol::TCP, offset, PAYLOAD));
    ensure_eq!([1, 2, 3].map(at_offset), [false, false, true]);
    ensure!(!net.passes(
        "client",
        "server",
        addresses.ip(Protocol::TCP, 0x2000, &first[first.len() - 24..][..16])
    ));
}

fn a_feed_over_udp_passes_unsolicited(kind: Kind) {
    let net = Net::new(kind);
    ensure!(net.udp("feed", "client", 53, 40_000) && !net.udp("client", "feed", 40_000, 53));
    ensure!(!net.tcp("feed", "client", 80, 40_000, ACK));
    // These are judged as without state, so the subject's port counts if it is in a category.
    let net = Net::with(
        kind,
        &edited(POLICY, "[categories]", "[categories]\nNTP = { protocol = \"udp\", ports = [123] }"),
    );
    ensure!(net.udp("feed", "client", 53, 124) && !net.udp("feed", "client", 53, 123));
    // An object may send replies unsolicited, but no request.
    let net = Net::with(kind, &POLICY.replace(r#""DNS", "Web"] }"#, r#""DNS", "Web", "Ping"] }"#));
    let icmp = |kind| net.icmp("feed", "client", kind, 7);
    ensure_eq!([0, 8].map(icmp), [true, false]);
    // Where TCP has no back channel the object may send, but still may not open.
    let net = Net::with(kind, &format!("{POLICY}back_channel = \"none\""));
    ensure!(net.tcp("feed", "client", 80, 80, ACK) && !net.tcp("feed", "client", 80, 80, SYN));
}

fn a_pair_is_held_to_its_limit_and_its_neighbour_is_not(kind: Kind) {
    let limited = edited(POLICY, "name = \"work\"", "name = \"work\"\nlimit = \"80bps\"");
    let by_demand = edited(POLICY, "name = \"work\"", "name = \"work\"\ndemand = \"80bps\"");
    let policed = edited(&by_demand, "version = 2", "version = 2\nrouting.police = true");
    let stateless = edited(&limited, "version = 2", "version = 1");
    let is_mutant = crate::net::PROGRAM.with_borrow(Option::is_some);
    for (policy, passing) in [(limited, 10), (policed, 10), (by_demand, 30), (stateless, 10)]
        .into_iter()
        .take(if is_mutant { 1 } else { 4 })
    {
        let net = Net::with(kind, &policy);
        // Ten of these frames fill the smallest burst, and ten bytes a second add no eleventh.
        let flood =
            |from, to, src, dst| net.count(from, vec![net.between(from, to).udp(src, dst, &[7; 900]); 30]);
        ensure_eq!(
            [
                flood("client", "server", 40_000, 53),
                flood("server", "client", 53, 40_000),
                flood("small", "server", 40_000, 53)
            ],
            [passing; 3]
        );
        ensure_eq!(flood("sensor", "server", 40_000, 53), 30);
        ensure_eq!(net.dropped(Reason::Policed), 3 * (30 - passing as u64));
    }
}
