//! The policy and the files that it includes are read after every kind of edit, and never half-written.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::time::Duration;

use mlsnet::unstable::controller::Watch;

use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    suite.add("a_half_written_file_waits_after_any_swap", &[], a_half_written_file_waits_after_any_swap);
    suite.add("no_edit_is_missed", &[], no_edit_is_missed);
    suite.add("every_included_file_is_watched", &[], every_included_file_is_watched);
    suite.add("a_half_written_included_file_waits", &[], a_half_written_included_file_waits);
}

/// The start of a policy, after which each line of [`switch`] adds a switch.
const START: &str = "version = 2\n[switches]\n";

fn switch(name: &str) -> String {
    format!("{name}.level = 'Public'\n")
}

fn policy(name: &str) -> String {
    format!("{START}{}", switch(name))
}

/// The switches of the policy that the watch reads within `seconds`, if any, or else its errors.
fn next(watch: &mut Watch, seconds: u64) -> Option<String> {
    let changed = async { tokio::time::timeout(Duration::from_secs(seconds), watch.changed()).await };
    let words = match tokio::runtime::Runtime::new().unwrap().block_on(changed).ok()? {
        Ok(policy) => policy.switches.values().map(|switch| switch.name.clone()).collect(),
        Err(error) => error.lines(),
    };
    Some(words.join(" "))
}

/// Lays out a new version as Kubernetes does: `policy` leads to `..data/policy`, and `..data` is swapped.
fn publish(folder: &Path, version: &str, name: &str) -> File {
    fs::create_dir(folder.join(version)).unwrap();
    let mut file = File::create(folder.join(version).join("policy")).unwrap();
    file.write_all(policy(name).as_bytes()).unwrap();
    symlink(version, folder.join("..new")).unwrap();
    fs::rename(folder.join("..new"), folder.join("..data")).unwrap();
    file
}

fn watched(folder: &Path) -> Watch {
    publish(folder, "v1", "first");
    symlink("..data/policy", folder.join("policy")).unwrap();
    Watch::open(&folder.join("policy")).unwrap().0
}

fn a_half_written_file_waits_after_any_swap() {
    let folder = tempfile::tempdir().unwrap();
    let (mut watch, path) = (watched(folder.path()), folder.path().join("policy"));
    let finish = |watch: &mut Watch, mut file: File| {
        assert_eq!(next(watch, 1), None);
        file.write_all(switch("rear").as_bytes()).unwrap();
        drop(file);
        assert_eq!(next(watch, 60).unwrap(), "front rear");
    };
    // The writer is there before the swap, and then comes after it.
    finish(&mut watch, publish(folder.path(), "v2", "front"));
    let mut file = File::create(&path).unwrap();
    file.write_all(policy("front").as_bytes()).unwrap();
    finish(&mut watch, file);
}

fn no_edit_is_missed() {
    let folder = tempfile::tempdir().unwrap();
    let (mut watch, path) = (watched(folder.path()), folder.path().join("policy"));

    // A writer that never finishes has no say over the file that replaces its own.
    let mut stuck = File::create(&path).unwrap();
    stuck.write_all(policy("stuck").as_bytes()).unwrap();
    assert_eq!(next(&mut watch, 1), None);
    publish(folder.path(), "v2", "second");
    assert_eq!(next(&mut watch, 60).unwrap(), "second");

    fs::hard_link(folder.path().join("v2/policy"), folder.path().join("other name")).unwrap();
    fs::write(folder.path().join("other name"), policy("SECOND")).unwrap();
    assert_eq!(next(&mut watch, 60).unwrap(), "SECOND");

    // Setting only the time of modification is reported as a write that no close follows.
    fs::write(&path, policy("third")).unwrap();
    let [last_access, last_modification] =
        [rustix::fs::UTIME_OMIT, 0].map(|tv_nsec| rustix::fs::Timespec { tv_sec: 1, tv_nsec });
    let times = rustix::fs::Timestamps { last_access, last_modification };
    rustix::fs::utimensat(rustix::fs::CWD, &path, &times, rustix::fs::AtFlags::empty()).unwrap();
    assert_eq!(next(&mut watch, 60).unwrap(), "third");
}

fn every_included_file_is_watched() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let write = |name: &str, text: &str| fs::write(path(name), text).unwrap();
    write("policy.toml", "version = 2\ninclude = ['core.csv', 'site-*.toml']");
    write("core.csv", "name,level\na,Public");
    write("site-1.toml", &policy("b"));
    let mut watch = Watch::open(&path("policy.toml")).unwrap().0;
    assert!(!watch.is_stale());

    write("core.csv", "name,level\nA,Public");
    assert!(watch.is_stale());
    assert_eq!(next(&mut watch, 60).unwrap(), "A b");
    write("site-2.toml", &policy("c"));
    assert_eq!(next(&mut watch, 60).unwrap(), "A b c");

    // A file that is missing is watched too, wherever it is named.
    write("site-2.toml", "include = 'later.toml'");
    assert!(next(&mut watch, 60).unwrap().contains("cannot read"));
    write("later.toml", &policy("d"));
    assert_eq!(next(&mut watch, 60).unwrap(), "A b d");
    fs::remove_file(path("core.csv")).unwrap();
    assert!(next(&mut watch, 60).unwrap().contains("cannot read"));
    write("core.csv", "name,level\na,Public");
    assert_eq!(next(&mut watch, 60).unwrap(), "a b d");

    fs::remove_file(path("site-2.toml")).unwrap();
    assert_eq!(next(&mut watch, 60).unwrap(), "a b");
    write("later.toml", "no longer included");
    assert_eq!(next(&mut watch, 1), None);
}

fn a_half_written_included_file_waits() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::write(path("policy.toml"), policy("a")).unwrap();
    let mut watch = Watch::open(&path("policy.toml")).unwrap().0;
    let begin = |name: &str, switch: &str| {
        let mut file = File::create(path(name)).unwrap();
        writeln!(file, "name,level\n{switch}1,Public").unwrap();
        file
    };
    let finish = |watch: &mut Watch, mut file: File, switch: &str| {
        assert_eq!(next(watch, 1), None);
        writeln!(file, "{switch}2,Public").unwrap();
        drop(file);
        next(watch, 60).unwrap()
    };
    // The writer is there before the file is included, then after, and then it makes a new match.
    let file = begin("first.csv", "b");
    fs::write(path("policy.toml"), format!("include = '*.csv'\n{}", policy("a"))).unwrap();
    assert_eq!(finish(&mut watch, file, "b"), "a b1 b2");
    assert_eq!(finish(&mut watch, begin("first.csv", "c"), "c"), "a c1 c2");
    assert_eq!(finish(&mut watch, begin("second.csv", "d"), "d"), "a c1 c2 d1 d2");
}
