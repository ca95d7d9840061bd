//! Unmodified TCP stacks at both ends of a `control` back channel.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use crate::rig::{self, Kind, LAB, Lab, Rig, by_family, edited, scaled, transport};
use crate::sockets::{connect_to, listen, noise, transfer};
use crate::support::{Need, Suite};

const POLICY: &str = include_str!("../conversations/policy.toml");

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        LAB,
        [a_hundred_transfers_run_at_once, an_upload_crosses_a_stock_router_with_a_small_mtu]
    );
    rig::tests_in_both_families!(
        suite,
        LAB,
        [uploads_and_feeds_arrive_intact, a_connection_closed_by_either_end_closes_at_the_other]
    );
    rig::tests_in_both_families!(
        suite,
        &[LAB, &[Need::Tool("nft")]].concat(),
        [uploads_and_feeds_survive_loss]
    );
}

/// The lower and the higher end of an upload, and of a feed.
fn connections(lab: &Lab) -> [(TcpStream, TcpStream); 2] {
    let (reader, feed) = connect_to(lab, "client", &listen(lab, "feed", 80));
    [connect_to(lab, "sensor", &listen(lab, "server", 80)), (feed, reader)]
}

fn uploads_and_feeds_arrive_intact(kind: Kind) {
    let (lab, data) = (Lab::start(kind, POLICY, ""), noise(scaled(4_000_000, 20_000_000)));
    connections(&lab).iter().for_each(|(lower, higher)| transfer(lower, higher, &data));

    // A reader that stops now and then closes the window.
    for (mut lower, mut higher) in connections(&lab) {
        let (mut arrived, data) = (Vec::new(), &data);
        rustix::net::sockopt::set_socket_recv_buffer_size(&higher, 64_000).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || lower.write_all(data).unwrap());
            while (&mut higher).take(data.len() as u64 / 4).read_to_end(&mut arrived).unwrap() > 0 {
                std::thread::sleep(Duration::from_millis(300));
            }
        });
        assert!(arrived == *data);
    }

    // TCP_REPAIR sets the first sequence number to a megabyte before the wrap.
    let upload = format!(
        "import socket, struct; s = socket.socket(socket.{}); set = lambda *option: s.setsockopt(6, *option); \
         set(19, 1); set(20, 2); set(21, struct.pack('I', 2**32 - 10**6)); set(19, -1); \
         s.connect(('{}', 80)); s.sendall(open('{}', 'rb').read())",
        by_family("AF_INET", "AF_INET6"),
        lab.host("server").ip(),
        lab.file("data").display()
    );
    std::fs::write(lab.file("data"), &data).unwrap();
    let (listener, tap, mut arrived) = (listen(&lab, "server", 80), lab.tap(&["s1"]), Vec::new());
    std::thread::scope(|scope| {
        scope.spawn(|| lab.shell("sensor", &format!("python3 -c \"{upload}\"")).exits(0));
        listener.accept().unwrap().0.read_to_end(&mut arrived).unwrap();
    });
    assert!(arrived == data);
    let first = (u32::MAX - 999_999).to_be_bytes();
    assert!(
        tap.take().iter().any(|seen| seen.frame.get(transport() + 4..transport() + 8) == Some(&first)),
        "the numbers did not wrap"
    );
}

fn uploads_and_feeds_survive_loss(kind: Kind) {
    let (lab, data) = (Lab::start(kind, POLICY, ""), noise(scaled(1_000_000, 20_000_000)));
    let connections = connections(&lab);
    for host in ["sensor", "server", "feed", "client"] {
        let rule = "add table inet loss; add chain inet loss in { type filter hook input priority 0; }; add rule inet loss in numgen random mod 100 == 0 drop";
        lab.shell(host, &format!("nft '{rule}'")).exits(0);
    }
    std::thread::scope(|scope| {
        for (lower, higher) in &connections {
            scope.spawn(|| transfer(lower, higher, &data));
        }
    });
}

fn an_upload_crosses_a_stock_router_with_a_small_mtu(kind: Kind) {
    let policy = edited(POLICY, "server = { ", "server = { mtu = 1400, prefixes = [\"192.0.2.0/24\"], ");
    let lab = Lab::start(kind, &policy, "");
    // The router answers from an address on its loopback, and so sends its ARP request from that one too.
    lab.shell("server", "ip link set lo up && ip address add 192.0.2.99/32 dev lo").exits(0);
    let far = lab.host("server").behind[0];
    for (host, ip) in [("server", [192, 0, 2, 99].into()), ("server-far", far)] {
        let listener = lab.on(host, || std::net::TcpListener::bind((ip, 80)).unwrap());
        let (lower, higher) = connect_to(&lab, "sensor", &listener);
        transfer(&lower, &higher, &noise(200_000));
    }
}

fn a_hundred_transfers_run_at_once(kind: Kind) {
    let (lab, data) = (Lab::start(kind, POLICY, ""), noise(scaled(40_000, 200_000)));
    let (server, feed) = (listen(&lab, "server", 80), listen(&lab, "feed", 80));
    let uploads = Vec::from_iter((0..100).map(|_| connect_to(&lab, "sensor", &server)));
    // A higher subject gets 16 SYNs a second.
    let feeds = Vec::from_iter(
        (0..scaled(16, 100)).map(|_| connect_to(&lab, "client", &feed)).map(|(reader, feed)| (feed, reader)),
    );
    for connections in [uploads, feeds] {
        std::thread::scope(|scope| {
            for (lower, higher) in &connections {
                scope.spawn(|| transfer(lower, higher, &data));
            }
        });
    }
}

fn a_connection_closed_by_either_end_closes_at_the_other(kind: Kind) {
    let lab = Lab::start(kind, POLICY, "");
    let both_ways =
        || connections(&lab).into_iter().chain(connections(&lab).map(|(lower, higher)| (higher, lower)));
    for (mut first, mut second) in both_ways() {
        first.shutdown(Shutdown::Write).unwrap();
        assert_eq!(second.read(&mut [0]).unwrap(), 0);
        drop(second);
        assert_eq!(first.read(&mut [0]).unwrap(), 0);
    }
    for (first, mut second) in both_ways() {
        rustix::net::sockopt::set_socket_linger(&first, Some(Duration::ZERO)).unwrap();
        drop(first);
        assert_eq!(second.read(&mut [0]).unwrap_err().kind(), ErrorKind::ConnectionReset);
    }
    for (subject, object) in [("sensor", "server"), ("client", "feed")] {
        let refused =
            lab.on(subject, || TcpStream::connect_timeout(&(lab.host(object).ip(), 80).into(), Rig::TIMEOUT));
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::ConnectionRefused);
    }

    // Keepalives from either end, each second, must not end an idle connection.
    let idle = connections(&lab);
    for end in idle.iter().flat_map(|(lower, higher)| [lower, higher]) {
        use rustix::net::sockopt::{
            set_socket_keepalive, set_tcp_keepcnt, set_tcp_keepidle, set_tcp_keepintvl,
        };
        let second = Duration::from_secs(if std::ptr::eq(end, &idle[0].0) { 60 } else { 1 });
        set_tcp_keepidle(end, second)
            .and(set_tcp_keepintvl(end, second))
            .and(set_tcp_keepcnt(end, 2))
            .and(set_socket_keepalive(end, true))
            .unwrap();
    }
    std::thread::sleep(Duration::from_secs(4));
    idle.iter().for_each(|(lower, higher)| transfer(lower, higher, &noise(100_000)));
}
