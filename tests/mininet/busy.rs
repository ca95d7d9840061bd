//! Real hosts that open more conversations than their `connections`, and are never refused.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::rig::{self, Kind, LAB, Lab, PAYLOAD, edited};
use crate::sockets::{connect, connect_to, listen, udp, udp_on};
use crate::support::Suite;

const POLICY: &str = include_str!("linux/policy.toml");
/// More than the default of `connections`.
const MANY: usize = 1100;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        LAB,
        [lookups_pages_and_an_upload_outlast_a_flood_and_edits, short_connections_pass_inside_vxlan]
    );
}

fn assert_none_was_refused(lab: &Lab) {
    assert_eq!([0, 1].map(|switch| lab.dropped(switch, "no_room")), [0; 2]);
}

#[track_caller]
fn pass(mut from: &TcpStream, mut to: &TcpStream) {
    from.write_all(PAYLOAD).unwrap();
    let mut arrived = [0; PAYLOAD.len()];
    to.read_exact(&mut arrived).unwrap();
    assert_eq!(arrived, PAYLOAD);
}

fn fetch_a_page(lab: &Lab, web: &TcpListener) {
    let (client, server) = connect_to(lab, "a", web);
    pass(&client, &server);
    pass(&server, &client);
}

fn lookups_pages_and_an_upload_outlast_a_flood_and_edits(kind: Kind) {
    let lab = Lab::start(kind, POLICY, "--serve");
    let (dns, web, archive) = (udp_on(&lab, "b", 53), listen(&lab, "b", 80), listen(&lab, "b", 514));
    let (uploader, collector) = connect(&lab, "low", "b");
    let is_done = AtomicBool::new(false);
    let client = || {
        for round in 0..MANY {
            let resolver = udp(&lab, "a");
            resolver.send_to(PAYLOAD, dns.local_addr().unwrap()).unwrap();
            dns.send_to(PAYLOAD, dns.recv_from(&mut [0; 99]).unwrap().1).unwrap();
            assert_eq!(resolver.recv(&mut [0; 99]).unwrap(), PAYLOAD.len());
            fetch_a_page(&lab, &web);
            pass(&uploader, &collector);

            // The higher host never closes its end. It forgets it, so as not to run out of descriptors.
            let (_, left_open) = connect_to(&lab, "low", &archive);
            nix::sys::socket::setsockopt(&left_open, nix::sys::socket::sockopt::TcpRepair, &1).unwrap();
            if round % 100 == 0 {
                let guest = format!(
                    r#"guest{round} = {{ at = "s2:7", ip = "10.0.0.9/24", group = "all", level = "Public" }}"#
                );
                mlsnet::unstable::files::replace(&lab.path(), format!("{POLICY}{guest}").as_bytes()).unwrap();
            }
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                udp(&lab, "low").send_to(PAYLOAD, (lab.host("b").ip(), 9)).unwrap();
                std::thread::sleep(Duration::from_millis(2));
            }
        });
        let outcome = scope.spawn(client).join();
        is_done.store(true, Relaxed);
        outcome.unwrap();
    });
    rig::eventually("the last edit is in force", || lab.run("status").code == Some(0));
    pass(&uploader, &collector);
    assert_none_was_refused(&lab);
}

/// Each inner connection has an outer source port of its own, in each direction.
fn short_connections_pass_inside_vxlan(kind: Kind) {
    let back = r#"flows = [{ subject = "b", object = "a" },"#;
    let lab = Lab::start(kind, &edited(POLICY, "flows = [", back), "");
    for (host, peer, inner) in [("a", "b", "192.168.0.1"), ("b", "a", "192.168.0.2")] {
        let tunnel = format!("vxlan id 7 remote {} dstport 4789", lab.host(peer).ip());
        let up = format!("ip address add {inner}/24 dev vx && ip link set vx up");
        lab.shell(host, &format!("ip link add vx type {tunnel} && {up}")).exits(0);
    }
    let web = lab.on("b", || TcpListener::bind("192.168.0.2:80").unwrap());
    (0..MANY).for_each(|_| fetch_a_page(&lab, &web));
    assert_none_was_refused(&lab);
}
