//! The lab starts, says what it lacks, and leaves nothing behind.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use rustix::process::Signal;

use crate::rig::{self, Kind, LAB, Lab, PAPER, Ran, Site, edited, eventually};
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    rig::tests!(
        suite,
        LAB,
        [
            it_removes_what_it_made_however_it_ends,
            a_script_runs_and_awkward_names_stay_text,
            two_labs_run_at_once
        ]
    );
    suite.add("it_says_what_is_missing_and_how_to_get_it", &[], it_says_what_is_missing_and_how_to_get_it);
    suite.add("a_second_lab_leaves_the_first_alone", LAB, a_second_lab_leaves_the_first_alone);
    suite.add(
        "a_switch_that_dies_ends_the_lab_with_its_last_words",
        LAB,
        a_switch_that_dies_ends_the_lab_with_its_last_words,
    );
    suite.add("an_old_python_is_named", &[], an_old_python_is_named);
    suite.add("ctrl_c_while_it_builds_leaves_nothing", LAB, ctrl_c_while_it_builds_leaves_nothing);
}

fn interfaces(lab: &Lab) -> Vec<String> {
    let all = lab.inside(pnet_datalink::interfaces);
    all.into_iter()
        .map(|interface| interface.name)
        .filter(|name| name.contains("-eth") || name.starts_with("mls"))
        .collect()
}

/// The command lines of the processes in the lab's namespaces.
fn processes(lab: &Lab) -> Vec<String> {
    let ours: Vec<_> = lab.namespaces().map(|namespace| namespace.metadata().unwrap().ino()).collect();
    let all = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path());
    let inside = all.filter(|process| {
        fs::metadata(process.join("ns/net")).is_ok_and(|namespace| ours.contains(&namespace.ino()))
    });
    inside.filter_map(|process| fs::read_to_string(process.join("cmdline")).ok()).collect()
}

fn it_removes_what_it_made_however_it_ends(kind: Kind) {
    for (signal, code) in [(None, Some(0)), (Some(Signal::INT), Some(130)), (Some(Signal::KILL), None)] {
        let mut lab = Lab::start(kind, PAPER, "");
        lab.mininet("secret setsid sleep 1000 > /dev/null 2>&1 &");
        let switches = lab.mininet(
            r#"py " ".join(str(node.pid) for s in net.switches for node in (s.process, s.sandbox) if node)"#,
        );
        // A Thrift server would show here, on every address.
        let listening = lab.mininet("sh ss -Hltn");
        assert!(
            listening.lines().count() == 5 && listening.lines().all(|line| line.contains("127.0.0.1")),
            "{listening}"
        );
        assert!(
            interfaces(&lab).len() >= 16 && processes(&lab).len() > 11 && switches.split(' ').count() >= 5
        );
        if let Some(signal) = signal {
            lab.process.signal(signal);
            eventually("the lab ends", || lab.process.0.try_wait().unwrap().is_some());
        }
        assert_eq!(lab.finish().0.code(), code, "{}", lab.read("lab.log"));
        eventually("its processes are gone", || processes(&lab).is_empty());
        assert!(
            switches
                .split(' ')
                .all(|pid| fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default().is_empty())
        );
        assert_eq!(interfaces(&lab), [""; 0]);
    }
}

fn ctrl_c_while_it_builds_leaves_nothing() {
    let mut lab = Lab::launch(Kind::Embedded, Site::new(PAPER), "");
    eventually("it starts to build", || !interfaces(&lab).is_empty());
    lab.process.signal(Signal::INT);
    assert_eq!(lab.finish().0.code(), Some(130));
    assert_eq!((interfaces(&lab), processes(&lab)), (vec![], vec![]));
}

fn a_script_runs_and_awkward_names_stay_text(kind: Kind) {
    let policy =
        edited(PAPER, "archive      =", r#""it's; touch made" ="#).replace("s3:", "a very long name é:");
    let site = Site::new(&edited(&policy, "s3 =", r#""a very long name é" ="#));
    fs::write(site.file("script"), "# A comment.\nsecret ping -c 1 -W 30 10.0.0.8\nnodes\n").unwrap();
    let mut lab = Lab::launch(kind, site, "--script script");
    let (status, printed) = lab.finish();
    assert!(status.success() && printed.contains("1 received"), "{printed}{}", lab.read("lab.log"));
    assert!(lab.read("lab.log").contains("`it's; touch made` is called h") && !lab.file("made").exists());
}

fn it_says_what_is_missing_and_how_to_get_it() {
    let mut site = Site::new(PAPER);
    Ran::of(site.command("lab --switch bmv2").env("PATH", ""))
        .exits(3)
        .says("`simple_switch_grpc` is not on PATH");
    Ran::of(site.command("lab").env("PATH", ""))
        .exits(3)
        .says("needs Mininet")
        .says("apt-get install mininet");
    site.save(&edited(PAPER, "s1 = {", r#"s1 = { grpc = "0.0.0.0:50051","#));
    site.run("lab").exits(2).says("loopback only");
}

fn a_second_lab_leaves_the_first_alone() {
    let lab = Lab::start(Kind::Embedded, PAPER, "");
    lab.run("lab").exits(3).says("is in use");
    lab.shell("secret", "ping -c 1 -W 30 10.0.0.8").exits(0);
}

fn two_labs_run_at_once(kind: Kind) {
    let lab = Lab::start(kind, PAPER, "");
    let elsewhere = (1..=5).fold(PAPER.to_owned(), |policy, n| {
        edited(&policy, &format!("s{n} = {{"), &format!("s{n} = {{ grpc = \"127.0.0.1:5100{n}\","))
    });
    lab.beside(kind, &elsewhere, "secret ping -c 1 -W 30 archive").exits(0).says("1 received");
    lab.shell("secret", "ping -c 1 -W 30 10.0.0.8").exits(0);
}

fn stand_in(site: &Site, name: &str, script: &str) {
    fs::write(site.file(name), script).unwrap();
    fs::set_permissions(site.file(name), fs::Permissions::from_mode(0o755)).unwrap();
}

/// One stand-in dies before it listens. The other listens, answers nothing, and then dies.
fn a_switch_that_dies_ends_the_lab_with_its_last_words() {
    let listen = r#"python3 -c 'import socket, sys, time
host, port = sys.argv[sys.argv.index("--grpc-server-addr") + 1].split(":")
server = socket.create_server((host, int(port)))
time.sleep(2)' "$@""#;
    for first in ["", listen] {
        let site = Site::new(rig::Lone::POLICY);
        stand_in(
            &site,
            "simple_switch_grpc",
            &format!("#!/bin/sh\n[ \"$1\" = --help ] && exit\n{first}\necho my last words\nexit 1\n"),
        );
        let (lab, path) = (
            site.command("lab"),
            format!("{}:{}", site.folder.path().display(), std::env::var("PATH").unwrap()),
        );
        let mut command = std::process::Command::new("unshare");
        command.args(["--net", "sh", "-c", r#"ip link set lo up && exec "$@""#, "sh"]).arg(lab.get_program());
        Ran::of(command.args(lab.get_args()).env("PATH", path))
            .exits(3)
            .says("switch `s1` ended with status 1")
            .says("my last words");
    }
}

fn an_old_python_is_named() {
    use mlsnet::unstable::lab::python_among;

    let site = Site::new(PAPER);
    stand_in(&site, "python3", "#!/bin/sh\ncase $2 in *version_info*) exit 1; esac\n");
    let missing = python_among([site.file("python3")].into_iter()).unwrap_err().to_string();
    assert!(missing.contains("Python 3.8 or later"), "{missing}");
}
