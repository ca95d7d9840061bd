//! What users of release 0.1.0 rely on still works. The folder `0.1.0` holds what that release
//! read and printed. It is frozen: never update it to match a change.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../rig/mod.rs"]
mod rig;
#[path = "../support/mod.rs"]
mod support;

mod library;
mod upgrade;

use std::fs;
use std::path::PathBuf;

use rig::Ran;
use serde_json::Value;
use support::{Suite, mlsnet, repository};

fn frozen(path: &str) -> PathBuf {
    repository("tests/release/0.1.0").join(path)
}

fn main() -> std::process::ExitCode {
    let mut suite = Suite::default();
    for line in fs::read_to_string(frozen("answers.jsonl")).unwrap().lines() {
        let answer: Value = serde_json::from_str(line).unwrap();
        let command = answer["command"].as_str().unwrap().to_owned();
        suite.add(format!("`{command}` answers as it did"), &[], move || {
            let ran =
                Ran::of(mlsnet().args(command.split(' ')).arg("--json").current_dir(frozen("policies")));
            assert_eq!(
                missing(&answer["json"], &ran.exits(answer["status"].as_i64().unwrap() as i32).json()),
                None
            );
        });
    }
    suite.add("a_changed_answer_is_noticed", &[], || {
        let differs =
            |new| missing(&serde_json::json!({ "a": [1] }), &serde_json::from_str(new).unwrap()).is_some();
        assert_eq!(
            [r#"{"a":[1],"b":2}"#, r#"{"a":[2]}"#, r#"{"a":[1,1]}"#, "{}"].map(differs),
            [false, true, true, true]
        );
    });
    suite.add("every_flag_is_still_there", &[], every_flag_is_still_there);
    library::add(&mut suite);
    upgrade::add(&mut suite);
    suite.run()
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

fn every_flag_is_still_there() {
    for line in fs::read_to_string(frozen("flags.txt")).unwrap().lines() {
        let (command, flags) = line.split_once(": ").unwrap();
        let help = Ran::of(mlsnet().args(command.split(' ')).arg("-h")).exits(0).out;
        let words: Vec<_> = help.split([' ', ',', '\n']).collect();
        assert_eq!(flags.split(' ').find(|flag| !words.contains(flag)), None, "{command}");
    }
}
