//! The lab survives what its user types.

use std::process::Command;

use rustix::process::Signal;

use crate::rig::{self, Kind, LAB, Lab, PAPER, Ran, Site, edited, eventually};
use crate::support::{Suite, mlsnet, repository};

pub fn add(suite: &mut Suite) {
    rig::tests!(suite, LAB, [a_killed_switch_starts_again, a_host_keeps_its_name_and_its_route]);
    suite.add(
        "ctrl_c_and_failing_commands_leave_the_prompt",
        LAB,
        ctrl_c_and_failing_commands_leave_the_prompt,
    );
    suite.add("sighup_reloads_a_lab_with_a_controller", LAB, sighup_reloads_a_lab_with_a_controller);
}

const PING: &str = "ping -c 1 -W 30 10.0.0.8";

fn a_killed_switch_starts_again(kind: Kind) {
    let mut lab = Lab::start(kind, PAPER, "");
    lab.mininet("py s3.process.kill() or s3.process.wait()");
    lab.run("status").exits(3);
    lab.mininet("switch s3 start");
    // The kernel keeps the program of a switch whose process is killed.
    assert_eq!(lab.json("apply")["pipelines_loaded"], u8::from(kind != Kind::Kernel));
    lab.shell("secret", PING).exits(0);
}

fn a_host_keeps_its_name_and_its_route(kind: Kind) {
    let policy = edited(&edited(PAPER, "archive      =", "archive-1 ="), "10.0.0.8/24", "10.0.9.8/24");
    let mut lab = Lab::start(kind, &policy, "");
    assert!(!lab.read("lab.log").contains("is called"));
    lab.mininet("link archive-1 s5 down");
    lab.mininet("link s5 archive-1 up");
    assert!(lab.mininet("archive-1 ping -c 1 -w 30 secret").contains(" 1 received"));
}

fn ctrl_c_and_failing_commands_leave_the_prompt() {
    let site = Site::new(PAPER);
    let mut command = Command::new("unshare");
    command.args(["--net", "python3"]).arg(repository("tests/mininet/prompt.py")).arg(mlsnet().get_program());
    Ran::of(command.arg(site.path()).env("HOME", site.folder.path())).exits(0);
}

fn sighup_reloads_a_lab_with_a_controller() {
    let mut lab = Lab::start(Kind::Embedded, PAPER, "--serve --audit audit.jsonl");
    lab.process.signal(Signal::HUP);
    lab.mininet("sh kill -HUP $PPID");
    eventually("it reloads", || lab.read("audit.jsonl").contains(r#""event":"reload""#));
    assert!(lab.mininet(&format!("secret {PING}")).contains("1 received"));
}
