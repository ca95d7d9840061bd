//! Scenarios that move the clock. BMv2 follows the clock of its machine, so libfaketime steps that for it alone.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use mlsnet::unstable::files;

use crate::Scenario;
use crate::rig::{Kind, Ran};
use crate::support::{BMV2, KERNEL, Need, Suite};

/// The file from which libfaketime reads how many seconds BMv2 is ahead.
const OFFSET_FILE: &str = "FAKETIME_TIMESTAMP_FILE";
/// The switches' timestamps have 48 bits, in microseconds.
const TIMESTAMPS_WRAP: Duration = Duration::from_micros(1 << 48);

pub fn add(suite: &mut Suite, (name, test): Scenario) {
    suite.add(format!("embedded::{name}"), &[], move || test(Kind::Embedded));
    suite.add(format!("kernel::{name}"), KERNEL, move || test(Kind::Kernel));
    let name = format!("bmv2::{name}");
    suite.add(name.clone(), &[BMV2, Need::Tool("faketime")], move || match env::var_os(OFFSET_FILE) {
        Some(_) => test(Kind::Bmv2),
        None => run_under_faketime(&name),
    });
}

/// Runs one test in a process of its own, on whose PATH a script stands in for BMv2.
fn run_under_faketime(test: &str) {
    let folder = tempfile::tempdir().unwrap();
    let library =
        Ran::of(Command::new("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"])).exits(0);
    let script = format!(
        "#!/bin/sh\nLD_PRELOAD='{}' FAKETIME_NO_CACHE=1 FAKETIME_DONT_FAKE_MONOTONIC=1 exec '{}' \"$@\"\n",
        library.out.trim(),
        which::which("simple_switch_grpc").unwrap().display()
    );
    let stand_in = folder.path().join("simple_switch_grpc");
    fs::write(&stand_in, script).unwrap();
    fs::set_permissions(&stand_in, fs::Permissions::from_mode(0o755)).unwrap();
    let offset = folder.path().join("offset");
    fs::write(&offset, "+0").unwrap();

    let path = format!("{}:{}", folder.path().display(), env::var("PATH").unwrap());
    let mut again = Command::new(env::current_exe().unwrap());
    Ran::of(again.args(["--exact", test]).env("PATH", path).env(OFFSET_FILE, offset))
        .exits(0)
        .says("1 passed");
}

/// Steps BMv2's clock, and says whether it could. A step of over half of all timestamps is one backwards.
pub fn step(time: Duration) -> bool {
    let Some(file) = env::var_os(OFFSET_FILE) else { return false };
    let wrapped = if time > TIMESTAMPS_WRAP / 2 { TIMESTAMPS_WRAP } else { Duration::ZERO };
    let offset: f64 = fs::read_to_string(&file).unwrap().parse().unwrap();
    let offset = offset + time.as_secs_f64() - wrapped.as_secs_f64();
    files::replace(file.as_ref(), format!("{offset:+.3}").as_bytes()).unwrap();
    true
}
