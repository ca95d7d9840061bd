//! The judge and the compiler share no code that decides what a policy permits.
//!
//! Both read the parsed policy. This finds the functions of `src/policy/` that each side can reach, by their names
//! in the source, and requires that those in common are the ones listed here.

#![allow(clippy::unwrap_used, reason = "this is a test")]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// Access control starts where flows are expanded.
const COMPILER: &[&str] = &["src/policy/parse/flows.rs", "src/rules", "src/pipeline"];
const JUDGE: &[&str] = &[
    "src/policy/access.rs",
    "src/policy/conversation.rs",
    "src/policy/expected",
    "src/verify",
    "src/testbed/conversations.rs",
    "src/testbed/judge.rs",
    "src/testbed/probes.rs",
    "src/packet",
];
/// These read and write the policy's files, and have no part in what it permits.
const FILE_FORMAT: &[&str] = &["src/policy/parse", "src/policy/quarantine", "src/policy/key.rs"];
/// These put a verdict into words after it is reached.
const WORDING: &[&str] = &["describe", "explain", "exceptions"];

/// What both sides may call, by kind. Anything that interprets the policy is written twice instead.
const SHARED: &[&str] = &[
    // Lookups in the parsed policy.
    "categories category category_name claims content has_ip hosts_at hosts_on ip_in",
    "level_name own_ips owners peer_at protocols within",
    // Facts about IP.
    "echo_request exists_in is_icmp number of plain_category",
    // Encodings of a label.
    "from_be_bytes to_be_bytes",
    // Containers, and names that the standard library has too.
    "all clone contains default end fmt fold from from_iter get ids insert is_empty iter join len lines map name new",
    "parse position push saturating_add size values values_mut",
];

/// The Rust files at or under a path of the repository.
fn files(path: &Path) -> Vec<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
    if path.is_dir() {
        fs::read_dir(path).unwrap().flat_map(|entry| files(&entry.unwrap().path())).collect()
    } else {
        Vec::from_iter(path.extension().is_some_and(|extension| extension == "rs").then_some(path))
    }
}

fn files_of(side: &[&str]) -> Vec<PathBuf> {
    side.iter().flat_map(|path| files(Path::new(path))).collect()
}

/// A file without its comments and its unit tests.
fn code(path: &Path) -> String {
    let text = fs::read_to_string(path).unwrap();
    let lines = text.lines().take_while(|line| *line != "#[cfg(test)]");
    Vec::from_iter(lines.filter(|line| !line.trim_start().starts_with("//"))).join("\n")
}

fn is_separator(c: char) -> bool {
    !c.is_alphanumeric() && c != '_'
}

fn first_word(text: &str) -> &str {
    text.split(is_separator).next().unwrap()
}

/// The names that the code calls as methods, or reaches through a type, as in `Mac::of_gateway`.
fn calls(code: &str) -> Vec<&str> {
    let methods = code.split('.').skip(1).filter(|rest| rest[first_word(rest).len()..].starts_with('('));
    let is_type = |before: &str| {
        before.rsplit(is_separator).next().unwrap().starts_with(|c: char| c.is_ascii_uppercase())
    };
    let associated = code.match_indices("::").filter(|&(at, _)| is_type(&code[..at]));
    methods.chain(associated.map(|(at, _)| &code[at + 2..])).map(first_word).collect()
}

/// The text of the functions of the parsed policy, by name.
fn policy_functions() -> BTreeMap<String, String> {
    let others = files_of(&[JUDGE, FILE_FORMAT].concat());
    let mut functions = BTreeMap::<String, String>::new();
    for file in files_of(&["src/policy"]).iter().filter(|file| !others.contains(file)) {
        for function in code(file).split("fn ").skip(1) {
            functions.entry(first_word(function).to_owned()).or_default().push_str(function);
        }
    }
    functions
}

fn reached_from(side: &[&str]) -> BTreeSet<String> {
    let functions = policy_functions();
    let mut reached = BTreeSet::new();
    let mut unread: Vec<String> = files_of(side).iter().map(|file| code(file)).collect();
    while let Some(code) = unread.pop() {
        for name in calls(&code) {
            if let Some(text) = functions.get(name)
                && !SHARED.iter().flat_map(|names| names.split(' ')).any(|shared| shared == name)
                && !WORDING.contains(&name)
                && reached.insert(name.to_owned())
            {
                unread.push(text.clone());
            }
        }
    }
    reached
}

#[test]
fn the_judge_and_the_compiler_call_only_lookups_in_common() {
    let judge = reached_from(JUDGE);
    let compiler = reached_from(COMPILER);
    assert!(!judge.is_empty() && !compiler.is_empty(), "the search of the source found no calls");
    let both = Vec::from_iter(judge.intersection(&compiler));
    assert!(both.is_empty(), "the judge and the compiler both call {both:?}");
}

#[test]
fn neither_side_imports_the_other() {
    for file in files_of(JUDGE) {
        assert!(!code(&file).contains("crate::rules"), "{} uses the compiler's rules", file.display());
    }
    for file in files_of(COMPILER) {
        let code = code(&file);
        let used = ["access::", "expected::", "verify::"].into_iter().find(|module| code.contains(module));
        assert_eq!(used, None, "{} uses the judge", file.display());
    }
}
