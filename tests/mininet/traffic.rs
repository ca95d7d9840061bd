//! What the policy permits works with ordinary hosts.

use std::io::{Read, Write};
use std::time::Duration;

use crate::rig::{self, Kind, LAB, Lab, PAPER, Ran, edited};
use crate::sockets::{connect, noise, transfer, udp};
use crate::support::{Suite, mlsnet};

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        LAB,
        [
            permitted_pairs_ping_and_move_data_across_four_switches,
            an_imported_tutorials_topology_passes_traffic_between_subnets,
            with_serve_a_first_packet_opens_a_connection_and_quarantine_stops_it,
        ]
    );
}

fn permitted_pairs_ping_and_move_data_across_four_switches(kind: Kind) {
    let lab = Lab::start(kind, PAPER, "");
    lab.shell("secret", "ping -c 1 -W 30 10.0.0.8").exits(0);
    let tap = lab.tap(&["s4"]);
    lab.shell("analyst", "ping -c 1 -W 30 -M do -s 1472 10.0.0.6").exits(0);
    rig::eventually("a full frame with its label is seen", || {
        tap.take().iter().any(|seen| seen.frame.len() > 1514)
    });
    drop(tap);

    let (sender, receiver, mut arrived) = (udp(&lab, "archive"), udp(&lab, "secret"), vec![0; 9000]);
    sender.send_to(&noise(8192), receiver.local_addr().unwrap()).unwrap();
    let length = receiver.recv(&mut arrived).unwrap();
    assert!(arrived[..length] == noise(8192));

    let (client, server) = connect(&lab, "secret", "archive");
    transfer(&client, &server, &noise(20_000_000));
    let status = lab.json("status");
    let flow =
        status["flows"].as_array().unwrap().iter().find(|flow| flow["name"] == "secret->archive").unwrap();
    let [packets, bytes] = ["packets", "bytes"].map(|unit| flow["to_object"][unit].as_u64().unwrap());
    assert!(bytes > 20_000_000 && bytes / packets > 1400, "{packets} packets of {bytes} bytes");
}

const TUTORIAL: &str = r#"{
  "hosts": {
    "h1": {"ip": "10.0.1.1/24", "mac": "08:00:00:00:01:11", "commands": ["route add default gw 10.0.1.10 dev eth0"]},
    "h2": {"ip": "10.0.2.2/31", "mac": "08:00:00:00:02:22", "commands": ["route add default gw 10.0.2.3 dev eth0"]},
    "h3": {"ip": "10.0.3.3/24", "mac": "08:00:00:00:03:33"}
  },
  "switches": {"s1": {}, "s2": {}, "s3": {}},
  "links": [["h1", "s1-p1"], ["s1-p2", "s2-p2"], ["s2-p3", "s3-p2"], ["h2", "s2-p1"], ["h3", "s3-p1"]]
}"#;

fn an_imported_tutorials_topology_passes_traffic_between_subnets(kind: Kind) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, TUTORIAL).unwrap();
    let imported = Ran::of(mlsnet().arg("import").arg(file.path())).exits(0).out;
    let lab = Lab::start(kind, &format!("{imported}\n[[flows]]\nsubject = \"*\"\nobject = \"*\"\n"), "");
    lab.shell("h1", "ip route").says("default via 10.0.1.10");
    for (client, server) in [("h1", "h2"), ("h2", "h3"), ("h3", "h1")] {
        let (client, server) = connect(&lab, client, server);
        transfer(&client, &server, &noise(100_000));
    }
}

fn with_serve_a_first_packet_opens_a_connection_and_quarantine_stops_it(kind: Kind) {
    let lab = Lab::start(
        kind,
        &edited(PAPER, "object = \"*\"", "object = \"*\"\non_demand = true"),
        "--serve --audit audit.jsonl",
    );
    lab.shell("secret", "ping -c 1 -W 30 10.0.0.8").exits(0);
    let ((mut suspect, mut victim), (client, server)) =
        (connect(&lab, "secret", "archive"), connect(&lab, "analyst", "confidential"));
    suspect.write_all(b"a").and_then(|()| victim.read_exact(&mut [0])).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| transfer(&client, &server, &noise(1_000_000)));
        lab.run("quarantine secret --timeout 60s").exits(0).says("the running controller");
    });
    suspect.write_all(b"b").and_then(|()| victim.set_read_timeout(Some(Duration::from_secs(2)))).unwrap();
    assert_eq!(victim.read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    assert!(lab.read("audit.jsonl").contains(r#""event":"admitted""#));
}
