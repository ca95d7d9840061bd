//! `trace --live` and `verify --live` as an operator meets them.

use mlsnet::unstable::testbed::Kind;
use serde_json::Value;

use crate::peer::{POLICY, Peer};
use crate::support::mlsnet;

pub async fn trace_and_verify_show_what_the_switches_hold(kind: Kind) {
    let (mut peer, file) = (Peer::blank(kind).await, tempfile::NamedTempFile::new().unwrap());
    let policy = POLICY.replace("device_id", &format!("grpc = \"{}\", device_id", peer.node.grpc));
    let run = |policy: &str, command: &str, flags: &str| {
        std::fs::write(&file, policy).unwrap();
        let output = mlsnet().arg(command).arg(file.path()).args(flags.split(' ')).output().unwrap();
        (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    };
    assert_eq!(run(&policy, "verify", "--live").0, 3, "a blank switch verifies nothing");
    assert_eq!(run(&policy, "apply", "--json").0, 0);
    assert_eq!(run(&policy, "trace", "a b udp:53 --live").0, 0);

    // The policy has been tightened, and not yet applied.
    let tightened = policy.replace("object = \"b\"", "object = \"b\", role = \"receiver\"");
    assert!(run(&tightened, "trace", "a b udp:53 --reply").1.contains("dropped at s1"));
    let (status, text) = run(&tightened, "trace", "a b udp:53 --reply --live --json");
    let trace: Value = serde_json::from_str(&text).unwrap();
    assert!(status == 1 && trace["verdict"] == "delivered" && trace["agrees_with_policy"] == false, "{text}");
    let (status, text) = run(&tightened, "verify", "--live");
    assert!(
        status == 1
            && text.starts_with("leak: a packet from `b` reaches `a`")
            && text.contains("enters s1:2"),
        "{text}"
    );

    peer.node.stop();
    let (status, text) = run(&policy, "verify", "--live");
    assert!(status == 3 && text.contains("`s1`"), "{text}");
}
