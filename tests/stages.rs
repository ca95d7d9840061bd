//! From a policy through its rules to a program and entries: what each stage reads, and what stays the same.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod support;

use std::fs;

use mlsnet::unstable::pipeline::Capacity;
use mlsnet::unstable::plan::{Options, plan};
use mlsnet::unstable::policy::Policy;
use mlsnet::unstable::runtime::DesiredState;
use serde_json::{Value, json};
use support::{mlsnet, repository};

const SMALL: &str = r#"version = 2
links = [{ between = ["s1:500", "s2:500"] }]
flows = [{ name = "up", subject = "low", object = "high", role = "receiver" }, { subject = "*", object = "*" }]

[groups]
public = { level = "Public", categories = ["ARP", "IP", "TCP"] }

[switches]
s1 = { level = "Secret" }
s2 = { level = "Secret" }

[hosts]
high = { at = "s2:1", vlan = 7, ip = "10.0.0.2", group = "public", level = "Secret" }
low = { at = "s1:1", ip = "10.0.0.1", group = "public" }
"#;

fn desired(text: &str, options: &Options) -> DesiredState {
    let policy = Policy::parse(text).unwrap();
    DesiredState::new(&policy, plan(&policy, options)).unwrap()
}

fn more_hosts(count: usize) -> String {
    let host = |n| {
        format!(
            "h{n} = {{ at = \"s1:{}\", ip = \"10.1.{}.{}\", group = \"public\" }}\n",
            n + 1,
            n / 200,
            n % 200 + 1
        )
    };
    (1..=count).map(host).collect()
}

#[test]
fn a_host_keeps_its_id_through_a_rename_and_any_edit_to_others() {
    let uid = |text: &str, name| {
        let policy = Policy::parse(text).unwrap();
        policy.hosts[policy.host_named(name).unwrap()].uid
    };
    let original = uid(SMALL, "high");
    assert_eq!(uid(&SMALL.replace("high", "tall"), "tall"), original);
    assert_eq!(uid(&(SMALL.replace("10.0.0.1", "10.0.0.9") + &more_hosts(400)), "high"), original);
    assert_eq!(uid(&SMALL.replace("\"10.0.0.2\"", "[\"2001:db8::2\", \"10.0.0.2\"]"), "high"), original);
    assert_ne!(uid(&SMALL.replace("vlan = 7", "vlan = 8"), "high"), original);
    assert_ne!(uid(SMALL, "low"), original);
}

#[test]
fn a_rename_changes_no_entry() {
    let entries = |text: &str| desired(text, &Options::default()).entries;
    assert!(
        entries(&SMALL.replace("high", "hill").replace("\"low", "\"lea").replace("low =", "lea ="))
            == entries(SMALL)
    );
}

#[test]
fn a_small_policy_grows_within_its_program() {
    for version in ["version = 1", "version = 2"] {
        let small = SMALL.replace("version = 2", version);
        let program = |text: &str| desired(text, &Options::default()).program.json;
        let plain = small.replace(" vlan = 7,", "");
        let edits = [
            small.clone(),
            plain.replace("\"10.0.0.1\"", "\"10.0.0.1\", dhcp = true"),
            plain.replace("\"10.0.0.1\"", "[\"10.0.0.1\", \"2001:db8::1\"]"),
            plain.replace("role = \"receiver\"", "role = \"receiver\", limit = \"1Mbps\""),
            // Every two of these have a flow.
            plain.clone() + &more_hosts(45),
        ];
        for edit in edits {
            assert!(edit != plain && program(&edit) == program(&plain), "{edit}");
        }
    }
}

#[test]
fn on_demand_pairs_count_as_admitted() {
    // These are more pairs than the smallest program holds, and they end on a switch from which none starts.
    let senders = more_hosts(300).replace("\"public\" }", "\"public\", connections = 1 }");
    let receivers = (1..=60)
        .map(|n| format!("r{n} = {{ at = \"s2:{}\", ip = \"10.2.0.{n}\", group = \"public\" }}\n", n + 1));
    let flow = r#"subject = "h*", object = "r*", role = "receiver", back_channel = "none", on_demand = true"#;
    let text =
        SMALL.replace(r#"subject = "*", object = "*""#, flow) + &senders + &String::from_iter(receivers);
    let waiting = desired(&text, &Options::default());
    let requested = Policy::parse(&text).unwrap().pairs.ids().collect();
    let admitted = desired(&text, &Options { requested, ..Options::default() });

    let variant = waiting.program.parameters.variant;
    assert!(waiting.entries != admitted.entries);
    assert!(waiting.needs.iter().all(|(switch, needs)| needs.covers(&admitted.needs[switch], variant)));
    assert!(!Capacity::NONE.with_headroom().covers(&Capacity::most(&admitted.needs), variant));
}

#[test]
fn compile_dumps_the_rules_in_the_policys_names() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("policy.toml"), SMALL).unwrap();
    let mut compile = mlsnet();
    compile.current_dir(folder.path()).args([
        "compile",
        "policy.toml",
        "-o",
        "build",
        "--rules",
        "rules.json",
    ]);
    assert!(compile.output().unwrap().status.success());
    let rules: Value = serde_json::from_slice(&fs::read(folder.path().join("rules.json")).unwrap()).unwrap();

    let s2 = &rules["switches"][1];
    assert_eq!(
        [&s2["name"], &s2["hosts"][0]["name"], &s2["hosts"][0]["vlan"]],
        [&json!("s2"), &json!("high"), &json!(7)]
    );
    assert_eq!(s2["owners"][0], json!({ "prefix": "10.0.0.1/32", "host": "low" }));
    assert_eq!(s2["partitions"], json!([{ "subject": "low", "connections": 1024, "syn_bits": 32 }]));
    let pair = &rules["pairs"][0];
    assert_eq!(pair["label"], json!({ "level": "Public", "categories": ["ARP", "IP", "TCP"] }));
    let down = &pair["directions"][1];
    assert_eq!(
        [&down["from"], &down["terms"][0]["own"], &down["route"][0]["port"]],
        [&json!("high"), &json!("control"), &json!(500)]
    );
}

#[test]
fn the_pipeline_reads_only_the_rules() {
    let files = glob::glob(repository("src/pipeline/**/*.rs").to_str().unwrap()).unwrap();
    let mut imports = std::collections::BTreeSet::new();
    for file in files {
        let code = fs::read_to_string(file.unwrap()).unwrap();
        let module = |rest: &str| String::from_iter(rest.chars().take_while(char::is_ascii_lowercase));
        imports.extend(code.split("crate::").skip(1).map(module));
    }
    assert_eq!(Vec::from_iter(imports), ["pipeline", "proto", "rules"]);
}
