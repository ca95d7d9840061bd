//! Frames as Linux hands them over: with a tag beside them, unfinished, or larger than any cable takes.

use std::io::Write;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use mlsnet::unstable::packet::tagged;
use mlsnet::unstable::policy::Vlan;
use mlsnet::unstable::policy::access::Packet;

use crate::rig::{Kind, Machine, Tap, contains, edited, eventually, open_interface};
use crate::support::Suite;
use crate::{POLICY, machine, reaches};

pub fn add(suite: &mut Suite) {
    crate::tests!(suite, [a_tag_counts_wherever_the_kernel_keeps_it, a_peer_with_offloads_is_named]);
}

/// A bridge takes the tag out of each frame, and leaves it to `eth0` to put back unless its offload is off.
fn a_tag_counts_wherever_the_kernel_keeps_it() {
    static PORT: AtomicU16 = AtomicU16::new(1000);
    for (keys, own) in [("", None), ("vlan = 7, ", Some(Vlan(7)))] {
        let machine = Machine::new(&edited(POLICY, "a   = { ", &format!("a   = {{ {keys}")), &["a", "b"]);
        let _switches = machine.start_all(Kind::Kernel);
        let bridge = "ip link add br0 up type bridge; ip link add in up type veth peer out
            ip link set out master br0 up; ip link set eth0 master br0";
        machine.shell_on("a", bridge).exits(0);
        let (mut sender, _) = machine.on("a", || open_interface("in"));
        let tap = Tap::default();
        machine.on("b", || tap.listen(machine.host("b").at, "eth0"));

        for offload in ["on", "off"] {
            machine.shell_on("a", &format!("ethtool --offload eth0 txvlan {offload}")).exits(0);
            let mut seen = Vec::new();
            eventually("the host's own tag passes", || {
                for (vlan, payload) in [None, Some(Vlan(7)), Some(Vlan(8))]
                    .map(|it| (it, if it == own { b"right" } else { b"wrong" }))
                {
                    let packet = Packet::Udp { src: PORT.fetch_add(1, Relaxed), dst: 9 };
                    sender
                        .send_to(&tagged(machine.between("a", "b").frame(packet, payload), vlan), None)
                        .unwrap()
                        .unwrap();
                }
                seen.extend(tap.take());
                seen.iter().filter(|seen| contains(&seen.frame, b"right")).count() >= 5
            });
            assert!(seen.iter().all(|seen| !contains(&seen.frame, b"wrong")), "with the offload {offload}");
        }
        assert!(machine.dropped(0, "wrong_vlan") >= 10);
    }
}

fn a_peer_with_offloads_is_named() {
    let machine = machine();
    let _switches = machine.start_all(Kind::Kernel);
    let (mut client, _server) = machine.connect("a", "b");
    machine.shell_on("a", "ethtool --offload eth0 tx on sg on tso on").exits(0);
    assert!(!reaches(&machine, "a", "b") && reaches(&machine, "low", "b"));
    client.write_all(&[7; 10_000]).unwrap();
    for fault in ["whose checksums are unfinished", "that are larger than any on a cable"] {
        eventually(fault, || {
            machine.read("s1.log").contains(&format!("the peer of `s1-p1` sends frames {fault}"))
        });
    }
    assert!(!machine.read("s1.log").contains("s1-p2"));
    machine.shell_on("a", "ethtool --offload eth0 tx off").exits(0);
    assert!(reaches(&machine, "a", "b"));
}
