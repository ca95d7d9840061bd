//! `mlsnet trace`

#![allow(clippy::unwrap_used, reason = "this is a test")]

mod support;

use serde_json::{Value, json};

use support::{mlsnet, repository};

// The examples without state. The `conversations` suite traces packets with state.
const CORPORATE: &str = "tests/release/0.1.0/policies/corporate.toml";
const PAPER: &str = "tests/release/0.1.0/policies/paper.toml";

fn run(policy: &str, arguments: &str) -> (Option<i32>, String, String) {
    let output = mlsnet()
        .args(["trace", policy])
        .args(arguments.split(' '))
        .current_dir(repository(""))
        .output()
        .unwrap();
    (
        output.status.code(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

fn trace(policy: &str, arguments: &str) -> Value {
    let (status, out, err) = run(policy, &format!("{arguments} --json"));
    assert_eq!(status, Some(0), "{out}{err}");
    serde_json::from_str(&out).unwrap()
}

fn corporate(arguments: &str) -> Value {
    trace(CORPORATE, arguments)
}

/// The line of the corporate example that a trace blames, and the one after it.
fn blamed(line: &Value) -> String {
    let text = std::fs::read_to_string(repository(CORPORATE)).unwrap();
    text.lines().skip(line.as_u64().unwrap() as usize - 1).take(2).collect()
}

fn switches(trace: &Value) -> Vec<&str> {
    trace["hops"].as_array().unwrap().iter().map(|hop| hop["switch"].as_str().unwrap()).collect()
}

#[test]
fn a_secret_packet_takes_the_long_way_under_its_label() {
    let trace = trace(PAPER, "secret archive tcp:22");
    assert_eq!(
        [&trace["verdict"], &trace["at"], &trace["reason"]],
        [&json!("delivered"), &json!("archive"), &Value::Null]
    );
    assert_eq!(switches(&trace), ["s2", "s3", "s4", "s5"]);
    for hop in trace["hops"].as_array().unwrap() {
        assert_eq!(
            hop["label"],
            json!({ "level": "Secret", "categories": ["ARP", "IP", "TCP", "UDP", "ICMP"] })
        );
        // The flow has no limit.
        let mut lookups = hop["tables"].as_array().unwrap().iter();
        assert!(lookups.all(|lookup| lookup["hit"] == (lookup["table"] != "police.limit")));
    }
    assert_eq!([&trace["hops"][0]["in_port"], &trace["hops"][3]["out_port"]], [1, 2]);
}

#[test]
fn a_request_to_a_lower_server_is_explained_by_the_back_channel() {
    let request = corporate("dev1 news tcp:80 --payload 100");
    assert_eq!(
        [&request["verdict"], &request["at"], &request["rule"]],
        ["dropped", "floor1", "back_channel"]
    );
    assert!(request["reason"].as_str().unwrap().contains("`back_channel = \"open\"`"));
    assert!(blamed(&request["line"]).contains("feed"));
    let tables = request["hops"][0]["tables"].as_array().unwrap();
    assert_eq!(tables.iter().find(|lookup| lookup["hit"] == false).unwrap()["table"], "send.rules");

    // The handshake works, which is why the request seems to hang.
    let (status, text, _) = run(CORPORATE, "dev1 news tcp:80");
    assert!(
        status == Some(0) && text.contains("delivered to news") && text.contains("back_channel"),
        "{text}"
    );
    assert_eq!(corporate("dev1 news tcp:80 --payload 100 --reply")["at"], "dev1");
    assert_eq!(corporate("guest news tcp:80")["notes"], json!([]));
}

#[test]
fn each_kind_of_rule_is_named_with_its_line() {
    for (arguments, rule, words, line) in [
        ("dev1 git tcp:631", "category", "`only` or `except`", "code"),
        ("guest news tcp:22", "category", "needs `SSH`", "news "),
        ("git dev1 tcp:22", "subject_opens", "only the subject", "code"),
        ("dev1 logs udp:514 --reply", "back_channel", "lets nothing", "syslog"),
        ("ledger guest tcp:80", "no_flow", "Public is below Confidential", "guest "),
    ] {
        let trace = corporate(arguments);
        assert_eq!([&trace["verdict"], &trace["rule"]], ["dropped", rule], "{arguments}");
        assert!(
            trace["reason"].as_str().unwrap().contains(words) && blamed(&trace["line"]).contains(line),
            "{trace:#}"
        );
    }
    assert_eq!(corporate("dev1 git gre")["reason"], "no category covers gre");
    assert_eq!(corporate("dev1 10.0.9.9 icmp:8")["reason"], "no host has the address 10.0.9.9");
    assert_eq!(corporate("10.0.1.11 git ICMP:8:0 --reply")["at"], "dev1");
}

#[test]
fn arp_is_answered_only_for_a_peer() {
    let (peer, stranger) = (corporate("dev1 git arp"), corporate("dev1 ledger arp"));
    assert_eq!([&peer["verdict"], &peer["at"], &peer["answer"]], ["delivered", "dev1", "02:00:0a:00:03:0a"]);
    assert_eq!([&stranger["verdict"], &stranger["counter"]], ["dropped", "arp_refused"]);
}

#[test]
fn a_permitted_flow_without_a_route_says_why() {
    let folder = tempfile::tempdir().unwrap();
    let with = |routing: &str, flow: &str| {
        let path = folder.path().join("policy.toml");
        let policy = format!(
            r#"version = 1
            routing.conflicts = "{routing}"
            switches = {{ s1.level = "Secret", s2.level = "Public", s3.level = "Secret" }}
            hosts.a = {{ at = "s1:1", ip = "10.0.0.1/24", level = "Secret", categories = ["IP", "UDP"] }}
            hosts.b = {{ at = "s3:1", ip = "10.0.0.2/24", level = "Secret", categories = ["IP", "UDP"] }}
            links = [{{ between = ["s1:2", "s2:1"] }}, {{ between = ["s2:2", "s3:2"] }}]
            flows = [{{ subject = "a", object = "b"{flow} }}]"#
        );
        std::fs::write(&path, policy).unwrap();
        trace(path.to_str().unwrap(), "a b udp:53")
    };
    let unrouted = with("deny", "");
    assert_eq!([&unrouted["rule"], &unrouted["line"]], [&json!("no_route"), &json!(7)]);
    assert_eq!(with("minimize", ", on_demand = true")["rule"], "on_demand");
    let waived = with("minimize", "");
    assert!(
        waived["verdict"] == "delivered"
            && waived["notes"][0]["text"].as_str().unwrap().contains("`s2` is Public")
    );
}

#[test]
fn bad_arguments_get_a_hint() {
    for (arguments, hint) in [
        ("dev1 gti tcp:22", "did you mean `git`?"),
        ("core git tcp:22", "that is a switch"),
        ("dev1 git tcp", "expected `tcp:PORT`"),
        ("dev1 git tcp:65536", "expected `tcp:PORT`"),
        ("dev1 git arp --reply", "neither `--reply` nor `--payload`"),
        ("dev1 git udp:1 --payload 65001", "65000"),
    ] {
        let (status, out, err) = run(CORPORATE, arguments);
        assert!(status == Some(2) && out.is_empty() && err.contains(hint), "{arguments}: {err}");
    }
}
