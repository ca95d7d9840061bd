//! The policy file is read after every kind of edit, and never half-written.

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
}

/// The text that the watch reads within `seconds`, if any.
fn next(watch: &mut Watch, seconds: u64) -> Option<String> {
    let changed = async { tokio::time::timeout(Duration::from_secs(seconds), watch.changed()).await };
    Some(tokio::runtime::Runtime::new().unwrap().block_on(changed).ok()?.unwrap().content)
}

/// Lays out a new version as Kubernetes does: `policy` leads to `..data/policy`, and `..data` is swapped.
fn publish(folder: &Path, version: &str, text: &str) -> File {
    fs::create_dir(folder.join(version)).unwrap();
    let mut file = File::create(folder.join(version).join("policy")).unwrap();
    file.write_all(text.as_bytes()).unwrap();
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
        file.write_all(b" and back").unwrap();
        drop(file);
        assert_eq!(next(watch, 60).unwrap(), "front and back");
    };
    // The writer is there before the swap, and then comes after it.
    finish(&mut watch, publish(folder.path(), "v2", "front"));
    let mut file = File::create(&path).unwrap();
    file.write_all(b"front").unwrap();
    finish(&mut watch, file);
}

fn no_edit_is_missed() {
    let folder = tempfile::tempdir().unwrap();
    let (mut watch, path) = (watched(folder.path()), folder.path().join("policy"));

    // A writer that never finishes has no say over the file that replaces its own.
    let mut stuck = File::create(&path).unwrap();
    stuck.write_all(b"stuck").unwrap();
    assert_eq!(next(&mut watch, 1), None);
    publish(folder.path(), "v2", "second");
    assert_eq!(next(&mut watch, 60).unwrap(), "second");

    fs::hard_link(folder.path().join("v2/policy"), folder.path().join("other name")).unwrap();
    fs::write(folder.path().join("other name"), "SECOND").unwrap();
    assert_eq!(next(&mut watch, 60).unwrap(), "SECOND");

    // Setting only the time of modification is reported as a write that no close follows.
    fs::write(&path, "third").unwrap();
    let [last_access, last_modification] =
        [rustix::fs::UTIME_OMIT, 0].map(|tv_nsec| rustix::fs::Timespec { tv_sec: 1, tv_nsec });
    let times = rustix::fs::Timestamps { last_access, last_modification };
    rustix::fs::utimensat(rustix::fs::CWD, &path, &times, rustix::fs::AtFlags::empty()).unwrap();
    assert_eq!(next(&mut watch, 60).unwrap(), "third");
}
