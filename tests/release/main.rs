//! What the users of each release rely on still works. A release's folder holds what it read, printed
//! and compiled. It is frozen: never update it to match a change.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../rig/mod.rs"]
mod rig;
#[path = "../support/mod.rs"]
mod support;

mod compiled;
mod library;
mod same_bytes;
mod traffic;
mod upgrade;

use std::fs;
use std::path::PathBuf;

use rig::Ran;
use serde_json::Value;
use support::{Suite, mlsnet, repository};

const RELEASES: [&str; 2] = ["0.1.0", "0.2.0"];

fn frozen(path: &str) -> PathBuf {
    repository("tests/release").join(path)
}

fn main() -> std::process::ExitCode {
    let mut suite = Suite::default();
    for release in RELEASES {
        for line in fs::read_to_string(frozen(release).join("answers.jsonl")).unwrap().lines() {
            let answer: Value = serde_json::from_str(line).unwrap();
            let name = format!("{release}::`{}` answers as it did", answer["command"].as_str().unwrap());
            suite.add(name, &[], move || answers_as_it_did(release, &answer));
        }
        suite
            .add(format!("{release}::every_flag_is_still_there"), &[], || every_flag_is_still_there(release));
    }
    suite.add("a_changed_answer_is_noticed", &[], || {
        let differs =
            |new| missing(&serde_json::json!({ "a": [1] }), &serde_json::from_str(new).unwrap()).is_some();
        assert_eq!(
            [r#"{"a":[1],"b":2}"#, r#"{"a":[2]}"#, r#"{"a":[1,1]}"#, "{}"].map(differs),
            [false, true, true, true]
        );
    });
    library::add(&mut suite);
    same_bytes::add(&mut suite);
    upgrade::add(&mut suite);
    suite.run()
}

fn answers_as_it_did(release: &str, answer: &Value) {
    let command = answer["command"].as_str().unwrap().split(' ');
    let ran = Ran::of(mlsnet().args(command).arg("--json").current_dir(frozen(release).join("policies")));
    let json = ran.exits(answer["status"].as_i64().unwrap() as i32).json();
    assert_eq!(missing(&answer["json"], &json), None);
}

/// The first place at which `new` lacks what `old` had. Objects may have gained members.
fn missing(old: &Value, new: &Value) -> Option<String> {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => old.iter().find_map(|(key, old)| {
            let place = new.get(key).map_or(Some(" is gone".to_owned()), |new| missing(old, new))?;
            Some(format!(".{key}{place}"))
        }),
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => old
            .iter()
            .zip(new)
            .enumerate()
            .find_map(|(index, (old, new))| Some(format!("[{index}]{}", missing(old, new)?))),
        _ => (old != new).then(|| format!(" was {old}, and is {new}")),
    }
}

fn every_flag_is_still_there(release: &str) {
    for line in fs::read_to_string(frozen(release).join("flags.txt")).unwrap().lines() {
        let (command, flags) = line.split_once(": ").unwrap();
        let help = Ran::of(mlsnet().args(command.split(' ')).arg("-h")).exits(0).out;
        let words: Vec<_> = help.split([' ', ',', '.', ']', '\n']).collect();
        assert_eq!(flags.split(' ').find(|flag| !words.contains(flag)), None, "{command}");
    }
}
