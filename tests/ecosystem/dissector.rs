//! The Wireshark dissector, run by tshark on captures made here.

use std::process::Command;

use mlsnet::unstable::packet::Addresses;
use mlsnet::unstable::pipeline::wire::{LabelHeader, PROBE_ETHERTYPE, REBUILT};
use mlsnet::unstable::pipeline::{
    LatticeHash, PairHash, ProgramParameters, RouteHash, SwitchHash, WaiverHash,
};
use mlsnet::unstable::policy::Policy;
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::report::dissector;

use crate::support::{Need, Suite};
use crate::{Folder, example, succeed, tests};

pub const TSHARK: Need = Need::Tool("tshark");

pub fn add(suite: &mut Suite) {
    tests! { suite:
        a_label_is_shown_by_name_and_odd_frames_are_flagged [TSHARK],
        a_wide_label_is_shown_by_name [TSHARK],
    }
}

/// A SYN to port 443, with the label of the host that sends it.
pub fn labelled(policy: &Policy, from: &str, to: &str) -> Vec<u8> {
    let [from, to] = [from, to].map(|name| &policy.hosts[policy.host_named(name).unwrap()]);
    let width = ProgramParameters::width_for(&policy.lattice);
    let header = LabelHeader {
        lattice: LatticeHash::of(&policy.lattice, width),
        label: from.label.clone(),
        pair: PairHash(0x1122_3344),
        waiver: WaiverHash(0x5566),
        route: RouteHash(0x0102_0304_0506_0708),
        links_left: 3,
    };
    let packet = Packet::Tcp { src: 40000, dst: 443, opens: true, payload: false };
    header.onto(&Addresses::between(from, to).frame(packet, &[]), width)
}

/// For each frame, these fields with `|` between them, by the dissector in `build/`.
pub fn dissect(folder: &Folder, frames: &[Vec<u8>], fields: &str) -> Vec<String> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let mut capture = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, 1]);
    for frame in frames {
        capture.extend(words(&[0, 0, frame.len() as u32, frame.len() as u32]).iter().chain(frame));
    }
    folder.write("link.pcap", capture);
    let mut tshark = Command::new("tshark");
    tshark.args([
        "-n",
        "-X",
        "lua_script:build/mlsnet.lua",
        "-r",
        "link.pcap",
        "-T",
        "fields",
        "-E",
        "separator=|",
    ]);
    tshark.args(fields.split(' ').flat_map(|field| ["-e", field]));
    succeed(tshark.current_dir(folder.path(""))).lines().map(str::to_owned).collect()
}

fn a_label_is_shown_by_name_and_odd_frames_are_flagged() {
    let (folder, policy) =
        (Folder::with_policy(&example("corporate")), Policy::parse(&example("corporate")).unwrap());
    folder.run("compile policy.toml -o build");
    let good = labelled(&policy, "accountant", "ledger");
    let rebuilt = [&REBUILT.0[..], &good[6..]].concat();
    let marks = dissect(&folder, &[good.clone(), rebuilt], "mlsnet.rebuilt");
    assert_eq!(Vec::from_iter(marks.iter().map(String::is_empty)), [true, false]);
    let foreign = labelled(&Policy::parse(&example("paper")).unwrap(), "secret", "archive");
    let probe =
        [&good[..12], &PROBE_ETHERTYPE.to_be_bytes(), &SwitchHash::of("core").0.to_be_bytes()[2..], &[0; 16]]
            .concat();
    let fields = "mlsnet.level_name mlsnet.category mlsnet.pair mlsnet.waiver mlsnet.route mlsnet.links_left \
        ip.dst tcp.dstport mlsnet_probe.sender mlsnet.foreign mlsnet.short _ws.lua.error";
    let expected = [
        "Confidential|ARP,IP,Finance,Ping,Print,Web|0x11223344|0x0000000000005566|0x0102030405060708|3|10.0.3.20|443||||",
        "|||||||||1||",
        "||||||||||1|",
        "||||||||core|||",
    ];
    assert_eq!(dissect(&folder, &[good.clone(), foreign, good[..30].to_vec(), probe], fields), expected);
}

fn a_wide_label_is_shown_by_name() {
    let compartments: String = (0..300).map(|number| format!("C{number:03} = {{}}\n")).collect();
    let text = example("corporate").replace("[categories]\n", &format!("[categories]\n{compartments}"));
    let policy = Policy::parse(&text.replace(r#""Ping", "Finance""#, r#""C299""#)).unwrap();
    let folder = Folder::new();
    std::fs::create_dir(folder.path("build")).unwrap();
    folder.write("build/mlsnet.lua", dissector(&policy));
    let shown = dissect(&folder, &[labelled(&policy, "accountant", "ledger")], "mlsnet.category tcp.dstport");
    assert_eq!(shown, ["ARP,IP,C299,Print,Web|443"]);
}
