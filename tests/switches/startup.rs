//! BMv2 as users build it, and as they start it with the wrong flags.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Stdio;

use mlsnet::unstable::testbed::Bmv2;

use crate::rig::{Kind, Lone, PAPER, Ran, Rig, Site, eventually};
use crate::support::{BMV2, Need, Suite, repository};

pub fn add(suite: &mut Suite) {
    suite.add("bmv2::thrift_is_out_of_reach", &[BMV2, Need::Namespaces], thrift_is_out_of_reach);
    suite.add("bmv2::two_tests_run_at_once", &[BMV2], two_tests_run_at_once);
    suite.add(
        "bmv2::a_packet_waits_until_forwarding_starts",
        &[BMV2],
        a_packet_waits_until_forwarding_starts,
    );
    suite.add("bmv2::disable_swap_is_named", &[BMV2], disable_swap_is_named);
    suite.add("bmv2::a_wrong_cpu_port_is_named", &[BMV2], a_wrong_cpu_port_is_named);
    suite.add("each_build_of_bmv2_gets_its_flags", &[], each_build_of_bmv2_gets_its_flags);
}

fn thrift_is_out_of_reach() {
    let _rig = Rig::loaded(Kind::Bmv2, PAPER);
    let ours = fs::read_link("/proc/self/ns/net").unwrap();
    let children = fs::read_dir("/proc/self/task")
        .unwrap()
        .flatten()
        .filter_map(|task| fs::read_to_string(task.path().join("children")).ok());
    let children: Vec<String> =
        children.flat_map(|list| Vec::from_iter(list.split_whitespace().map(str::to_owned))).collect();
    let is_switch = |pid: &&String| {
        fs::read_to_string(format!("/proc/{pid}/cmdline"))
            .is_ok_and(|line| line.starts_with("simple_switch_grpc\0--no-p4"))
    };
    let spaces: Vec<_> = children
        .iter()
        .filter(is_switch)
        .filter_map(|pid| fs::read_link(format!("/proc/{pid}/ns/net")).ok())
        .collect();
    assert!(spaces.len() >= 5);
    assert!(spaces.iter().all(|space| (*space != ours) == Bmv2::build().has_thrift));
}

fn two_tests_run_at_once() {
    let site = Site::new(PAPER);
    let runs = [(); 2].map(|()| site.command("test --switch bmv2").stdout(Stdio::piped()).spawn().unwrap());
    for run in runs {
        assert!(
            String::from_utf8(run.wait_with_output().unwrap().stdout)
                .unwrap()
                .contains("on BMv2: all as the policy says")
        );
    }
}

/// BMv2 gives the same refusal while it is blank as in the moment after its first program.
fn a_packet_waits_until_forwarding_starts() {
    let rig = Rig::blank(Kind::Bmv2, PAPER);
    let (at, frame) = (rig.policy.hosts.values().next().unwrap().at, vec![0; 60]);
    std::thread::scope(|scope| {
        let sent = scope.spawn(|| rig.inject(at, frame));
        rig.json("apply --timeout 60s");
        assert_eq!(sent.join().unwrap().exits, []);
    });
    assert_eq!(rig.drops().values().map(|traffic| traffic.packets).sum::<u64>(), 1);
}

fn disable_swap_is_named() {
    let lone = Lone::bmv2(&[repository("p4/stateless/mlsnet.json").to_str().unwrap()], &["--disable-swap"]);
    for command in ["apply", "apply --force"] {
        lone.site.run(command).exits(3).says("start BMv2 without `--disable-swap`");
    }
}

fn a_wrong_cpu_port_is_named() {
    for (flags, is_right) in
        [(&["--cpu-port", "255"][..], false), (&[], false), (&["--cpu-port", "510"], true)]
    {
        let Lone { site, .. } = &Lone::bmv2(&["--no-p4"], flags);
        let _serve = site.spawn("serve --audit audit.jsonl --metrics 0", "serve.log");
        if is_right {
            eventually("it is in charge", || site.read("serve.log").contains("in charge"));
            std::thread::sleep(std::time::Duration::from_secs(3));
            assert!(!site.read("audit.jsonl").contains("no_cpu_port"));
            assert_eq!(site.json("status")["switches"][0]["drops"], serde_json::json!({}));
        } else {
            eventually("it names the flag", || {
                site.read("serve.log").contains("start it with `--cpu-port 510`")
            });
            eventually("it logs the fault", || site.read("audit.jsonl").contains("no_cpu_port"));
        }
    }
}

/// Each stand-in prints its flags and dies, so they come back as its last words.
fn each_build_of_bmv2_gets_its_flags() {
    let run = |help: &str| {
        let site = Site::new(Lone::POLICY);
        let script = format!(
            "#!/bin/sh\n[ \"$1\" = --help ] && echo '{help}' && exit\necho \"my flags: $*\" >&2\nexit 1\n"
        );
        fs::write(site.file("script"), script).unwrap();
        // A file that this process has had open for writing can be busy for a moment.
        Ran::of(std::process::Command::new("cp").arg(site.file("script")).arg(site.file("copy"))).exits(0);
        fs::set_permissions(site.file("copy"), fs::Permissions::from_mode(0o755)).unwrap();
        symlink(site.file("copy"), site.file("simple_switch_grpc")).unwrap();
        Ran::of(site.command("test").env("PATH", site.folder.path())).exits(3).says("my flags: --no-p4").err
    };
    let without = run("--device-id");
    assert!(
        !without.contains("thrift") && !without.contains("Thrift") && !without.contains("notifications"),
        "{without}"
    );
    // There is no `unshare` on this PATH.
    let with = run("--thrift-port --notifications-addr");
    assert!(
        with.contains("Thrift server listens on every address")
            && with.contains("--notifications-addr ipc://"),
        "{with}"
    );
    assert!(with.contains("--thrift-port") && !with.contains("--thrift-port 9090"), "{with}");
}
