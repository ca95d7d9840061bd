//! Open connections under `serve`: what keeps them, and what is said before one is cut.

use std::time::Duration;

use mlsnet::unstable::packet::Segment;
use serde_json::json;

use crate::rig::{self, Kind, Network, PAYLOAD, edited, eventually};
use crate::support::Suite;

const POLICY: &str = include_str!("../conversations/policy.toml");
const SYN: u8 = Segment::SYN;
const ACK: u8 = Segment::ACK;
const FIN: u8 = Segment::FIN;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        &[],
        [an_edit_keeps_a_connection_or_names_its_flow, a_keepalive_brings_an_idle_route_back]
    );
    suite.add("embedded::a_busy_client_is_never_refused_or_cut", &[], a_busy_client_is_never_refused_or_cut);
}

/// Sends a frame, and waits until the receiver has been sent another than before.
#[track_caller]
fn deliver(net: &mut Network, from: &str, to: &str, frame: &[u8]) {
    net.forget();
    net.send_frame(from, frame);
    let at = net.host(to).at;
    let source = net.host(from).mac.0;
    eventually(&format!("{from} reaches {to}"), || {
        net.seen().iter().any(|seen| seen.at == at && seen.frame[6..12] == source)
    });
}

/// A connection to port 80, in which the subject sends and the object acknowledges.
struct Upload {
    hosts: [&'static str; 2],
    port: u16,
    sent: u32,
}

impl Upload {
    #[track_caller]
    fn open(net: &mut Network, hosts: [&'static str; 2], port: u16) -> Self {
        let upload = Self { hosts, port, sent: 0 };
        upload.up(net, SYN, 0, &[]);
        upload.down(net, SYN | ACK, 0);
        upload
    }

    #[track_caller]
    fn up(&self, net: &mut Network, flags: u8, seq: u32, payload: &[u8]) {
        let [from, to] = self.hosts;
        let segment = Segment { src: self.port, dst: 80, seq, ack: 1, flags, window: 9000, payload };
        deliver(net, from, to, &net.between(from, to).tcp(segment));
    }

    #[track_caller]
    fn down(&self, net: &mut Network, flags: u8, seq: u32) {
        let [to, from] = self.hosts;
        let segment =
            Segment { src: 80, dst: self.port, seq, ack: 1 + self.sent, flags, window: 9000, payload: &[] };
        deliver(net, from, to, &net.between(from, to).tcp(segment));
    }

    #[track_caller]
    fn go_on(&mut self, net: &mut Network) {
        self.up(net, ACK, 1 + self.sent, PAYLOAD);
        self.sent += PAYLOAD.len() as u32;
        self.down(net, ACK, 1);
    }
}

/// Saves a policy, and waits until it is in force.
fn edit(net: &mut Network, policy: &str) {
    let reloads = |net: &Network| net.events("a", &json!({ "event": "reload" })).len();
    let before = reloads(net);
    net.save(policy);
    eventually("it reloads", || reloads(net) > before);
    eventually("the switches are up to date", || net.run("status").code == Some(0));
}

fn with_guest(policy: &str, keys: &str) -> String {
    let host = format!(
        "guest = {{ at = \"s2:7\", ip = \"10.0.0.9/24\", level = \"Public\", categories = [\"ARP\"]{keys} }}"
    );
    edited(policy, "[hosts]", &format!("[hosts]\n{host}"))
}

fn an_edit_keeps_a_connection_or_names_its_flow(kind: Kind) {
    let mut net = Network::rootless(kind, POLICY);
    let _serve = net.serve("a", "");
    net.wait_until_healthy("a");
    let mut upload = Upload::open(&mut net, ["sensor", "server"], 40_000);
    let renamed = POLICY.replace("server", "archive");
    upload.hosts[1] = "archive";
    for policy in [renamed.clone(), with_guest(&renamed, ", vlan = 7, dhcp = true")] {
        edit(&mut net, &policy);
        upload.go_on(&mut net);
    }
    let cuts = |net: &Network| {
        Vec::from_iter(
            net.events("a", &json!({ "event": "cuts" })).iter().map(|event| event["flows"].clone()),
        )
    };
    assert_eq!(cuts(&net), Vec::<serde_json::Value>::new());

    let moved = edited(&renamed, "\"s2:1\"", "\"s2:5\"");
    // `work` has as many categories of TCP as before, and all of them get new numbers.
    let narrow = edited(&moved, r#"only = ["DNS", "Web", "Ping"]"#, r#"only = ["DNS", "SSH", "Ping"]"#);
    let narrow = edited(&narrow, "[categories]", "[categories]\nMail = { protocol = \"tcp\", ports = [25] }");
    let open = edited(&narrow, "role = \"receiver\"", "role = \"receiver\"\nback_channel = \"open\"");
    [moved, narrow, open].iter().for_each(|policy| edit(&mut net, policy));
    assert_eq!(cuts(&net), [json!(["upload"]), json!(["work"]), json!(["upload"])]);
    assert_eq!(net.events("a", &json!({ "event": "program_loaded" })).len(), 3, "one for each blank switch");
}

fn a_keepalive_brings_an_idle_route_back(kind: Kind) {
    let mut net =
        Network::rootless(kind, &edited(POLICY, "name = \"upload\"", "name = \"upload\"\non_demand = true"));
    let _serve = net.serve("a", "--idle-timeout 1s");
    net.wait_until_healthy("a");
    let mut upload = Upload::open(&mut net, ["sensor", "server"], 40_000);
    upload.go_on(&mut net);
    let admissions = |net: &Network| net.events("a", &json!({ "event": "admitted", "flow": "upload" })).len();
    eventually("the route expires", || {
        net.events("a", &json!({ "event": "expired" })).len() >= admissions(&net)
    });

    // Outside a connection, the higher host cannot even ask for the route.
    let stray = Segment { src: 80, dst: 9, seq: 0, ack: 1, flags: ACK, window: 9000, payload: &[] };
    net.send_frame("server", &net.between("server", "sensor").tcp(stray));
    net.expect("a", json!({ "event": "denied", "from": "server", "to": "sensor" }));
    upload.down(&mut net, ACK, 0);
    upload.go_on(&mut net);
}

/// Half an hour of the switches' clock, in which `client` looks up names and fetches pages, `sensor` uploads,
/// `small` floods, and the policy keeps changing.
fn a_busy_client_is_never_refused_or_cut() {
    const STEP: Duration = Duration::from_secs(10);
    let mut net = Network::rootless(Kind::Embedded, POLICY);
    let _serve = net.serve("a", "");
    net.wait_until_healthy("a");
    let mut upload = Upload::open(&mut net, ["sensor", "server"], 40_000);
    let mut download = Upload::open(&mut net, ["client", "server"], 40_000);
    for step in 0..180 {
        let ports = 1024 + 100 * step..1124 + 100 * step;
        for port in ports.clone() {
            net.send_frame("small", &net.between("small", "server").udp(port, 53, PAYLOAD));
            net.send_frame("small", &net.between("small", "feed").udp(port, 53, PAYLOAD));
            net.send_frame("client", &net.between("client", "server").udp(port, 53, PAYLOAD));
        }
        let mut page = Upload::open(&mut net, ["client", "server"], ports.start);
        page.go_on(&mut net);
        page.up(&mut net, FIN | ACK, 1 + page.sent, &[]);
        net.forget();
        ports.for_each(|port| {
            net.send_frame("server", &net.between("server", "client").udp(53, port, PAYLOAD))
        });
        let client = net.host("client").at;
        let is_answer = |seen: &&rig::Sighting| seen.at == client && seen.frame[34..36] == [0, 53];
        eventually("each lookup is answered", || net.seen().iter().filter(is_answer).count() == 100);
        upload.go_on(&mut net);
        download.go_on(&mut net);

        if step % rig::scaled(6, 1) == 0 {
            net.save(&with_guest(POLICY, &format!(", vlan = {}", 1 + step)));
        }
        net.parts().0.testbed.nodes.values().for_each(|node| assert!(node.advance_clock(STEP)));
    }
    assert!(net.events("a", &json!({ "event": "reload" })).len() >= 10);
    assert_eq!(net.events("a", &json!({ "event": "cuts" })), Vec::<serde_json::Value>::new());
    assert_eq!(net.json("status")["switches"][0]["conversations"]["refused"], 0);
}
