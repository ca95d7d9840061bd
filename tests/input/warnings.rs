//! What a valid policy can hardly mean, and its exceptions to "no write down".

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::{SMALL, valid, with};

const HARDLY_MEANT: &str = include_str!("fixtures/hardly-meant.toml");

fn warnings(text: &str) -> Vec<String> {
    valid(text).warnings.0.iter().map(|warning| format!("{}: {}", warning.line, warning.message)).collect()
}

/// What a command that succeeds prints.
fn run(folder: &Path, line: &str) -> String {
    let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_mlsnet"));
    String::from_utf8(
        command.args(line.split(' ')).current_dir(folder).assert().success().get_output().stdout.clone(),
    )
    .unwrap()
}

fn run_json(folder: &Path, line: &str) -> Value {
    serde_json::from_str(&run(folder, &format!("{line} --json"))).unwrap()
}

fn folder_with(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    folder
}

#[test]
fn each_likely_mistake_is_named() {
    assert_eq!(
        warnings(HARDLY_MEANT),
        [
            "7: switch `s3` is joined to nothing",
            "13: the gateway of `desk`, 10.2.0.1, is outside its subnet 10.1.0.0/24",
            "14: the address of `files`, 10.1.0.255, is the broadcast address of 10.1.0.0/24",
            "15: `vault` is above its own switch `s2`, which is only Public",
            "19: `desk` cannot send `clock` a request, and NTP answers only requests",
            "30: the lattice refuses every pair of this flow with `vault`: information may not flow from `desk` to `vault`: `vault` lacks NTP",
        ]
    );
    for (old, new, warning) in [
        (
            "10.0.0.1/24",
            "10.0.0.0/24",
            "11: the address of `desk`, 10.0.0.0, is the network address of 10.0.0.0/24",
        ),
        (
            "[22]",
            "[22, \"49152-65535\"]",
            "4: category `SSH` overlaps the ports that clients send from, 32768 and up",
        ),
        (
            "\"Secret\" }",
            "\"Secret\", categories = [\"ARP\", \"IP\", \"TCP\"] }",
            "11: `desk` is above its own switch `s1`, which lacks SSH",
        ),
    ] {
        assert_eq!(warnings(&with(SMALL, old, new)), [warning]);
    }
}

#[test]
fn a_sound_policy_stays_quiet() {
    let examples = [include_str!("../../examples/paper.toml"), include_str!("../../examples/corporate.toml")];
    let point_to_point = with(SMALL, "10.0.0.1/24\"", "10.0.0.0/31\", gateway = \"10.0.0.1\"");
    for policy in examples.into_iter().chain([SMALL, &point_to_point]) {
        assert_eq!(warnings(policy), [""; 0]);
    }
    // A later flow carries the request.
    let asked = format!(
        "{HARDLY_MEANT}[[flows]]\nsubject = \"desk\"\nobject = \"clock\"\nrole = \"provider\"\nback_channel = \"open\""
    );
    assert!(warnings(&asked).iter().all(|warning| !warning.contains("request")));
}

#[test]
fn check_lists_the_refused_pairs() {
    let folder = folder_with(&[("policy.toml", HARDLY_MEANT)]);
    assert!(
        run(folder.path(), "check policy.toml --refused")
            .contains("line 30: desk -> vault: information may not flow")
    );
    let refused = run_json(folder.path(), "check policy.toml --refused")["refused"].take();
    assert_eq!((refused.as_array().unwrap().len(), &refused[0]["object"]), (1, &json!("vault")));
}

#[test]
fn every_command_lists_the_exceptions() {
    let lax = format!("{SMALL}back_channel = \"open\"\ndeclassify = {{ to = \"Public\", reason = \"TLS\" }}");
    let folder = folder_with(&[("strict.toml", SMALL), ("lax.toml", &lax)]);
    for command in ["check", "plan", "verify", "diff strict.toml", "report -o page.html"] {
        let text = run(folder.path(), &format!("{command} lax.toml"));
        assert!(
            text.contains("lets `desk` write down to `feed`, from Secret to Public"),
            "{command}: {text}"
        );
        assert!(
            text.contains("`declassify` on flow `desk->feed`") && text.contains("TLS"),
            "{command}: {text}"
        );
        let exceptions = run_json(folder.path(), &format!("{command} lax.toml"))["exceptions"].take();
        assert_eq!([&exceptions[0]["kind"], &exceptions[1]["kind"]], ["write_down", "declassify"]);
        assert_eq!(run_json(folder.path(), &format!("{command} strict.toml"))["exceptions"], json!([]));
    }
    assert!(run(folder.path(), "diff lax.toml strict.toml").contains("removed exception"));
    run(folder.path(), "report -o page.html lax.toml");
    assert!(fs::read_to_string(folder.path().join("page.html")).unwrap().contains("write down to `feed`"));

    let equal = with(
        &with(&lax, "\"Public\", categories = [", "\"Secret\", categories = [\"SSH\", "),
        "declassify",
        "# ",
    );
    assert!(valid(&equal).exceptions().is_empty());
}

#[test]
fn removing_a_switch_shows_in_diff_and_in_what_compile_writes() {
    let three = with(SMALL, "s1 = {", "s0 = { level = \"Secret\" }\ns1 = {");
    let folder = folder_with(&[("old.toml", &three), ("new.toml", SMALL)]);
    let text = run(folder.path(), "diff old.toml new.toml");
    assert!(
        text.contains("switch s1 moves from 127.0.0.1:50052 (device 1) to 127.0.0.1:50051 (device 0)"),
        "{text}"
    );
    assert_eq!(
        run_json(folder.path(), "diff old.toml new.toml")["switches"][0],
        json!({ "name": "s0", "old": { "grpc": "127.0.0.1:50051", "device_id": 0 }, "new": null })
    );

    run(folder.path(), "compile old.toml -o out");
    let file = |name: &str| folder.path().join("out").join(name);
    fs::copy(file("s0-runtime.json"), file("mine-runtime.json")).unwrap();
    assert_eq!(run_json(folder.path(), "compile new.toml -o out")["removed"], json!(["s0-runtime.json"]));
    assert_eq!(
        ["s0", "s1", "mine"].map(|name| file(&format!("{name}-runtime.json")).exists()),
        [false, true, true]
    );
}

#[test]
fn the_tutorials_export_turns_arp_off_where_it_would_go_unanswered() {
    let topology = mlsnet::unstable::tutorials::topology(&valid(&with(SMALL, "\"ARP\", ", "")));
    let is_off = |host: &str| topology["hosts"][host]["commands"].to_string().contains("arp off");
    assert_eq!(["h1", "h2"].map(is_off), [true, false]);
}

#[test]
fn on_demand_pairs_of_different_labels_must_not_compete_for_a_link() {
    let policy = include_str!("../serve/rivals.toml");
    let competes =
        |text: &str| warnings(text).iter().any(|warning| warning.contains("can compete for link s1:8"));
    assert!(competes(policy));
    assert!(!competes(&policy.replace("10Mbps", "12Mbps")));
    assert!(!competes(&policy.replacen(", on_demand = true", "", 1)));
    assert!(!competes(&policy.replace("\"Public\", categories", "\"Secret\", categories")));
}
