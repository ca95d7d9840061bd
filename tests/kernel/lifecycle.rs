//! The kernel goes on enforcing whatever becomes of the process, of a load, or of an interface.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::Duration;

use mlsnet::unstable::packet::Addresses;
use mlsnet::unstable::policy::Mac;
use rustix::process::Signal;

use crate::rig::{DATAGRAM, Kind, Machine, PAYLOAD, Ran, edited, eventually, open_interface};
use crate::support::{Suite, mlsnet};
use crate::{POLICY, introduce, machine, reaches};

pub fn add(suite: &mut Suite) {
    crate::tests!(
        suite,
        [
            an_upload_outlives_the_process,
            nothing_passes_before_or_during_a_load_or_after_a_failed_one,
            an_interface_may_come_late_and_come_back,
            a_second_process_is_refused_and_detach_removes_all,
            what_is_missing_is_named,
        ]
    );
}

/// This is more than the window, so acknowledgements must come back.
fn upload(mut from: &TcpStream, mut to: &TcpStream) {
    std::thread::scope(|scope| {
        scope.spawn(move || from.write_all(&[7; 500_000]).unwrap());
        to.read_exact(&mut vec![0; 500_000]).unwrap();
    });
}

fn is_enforced(machine: &Machine) -> bool {
    reaches(machine, "low", "b") && !reaches(machine, "b", "low") && !reaches(machine, "a", "low")
}

/// Whether a host's broadcast reaches a socket of the machine itself.
fn reaches_the_machine(machine: &Machine, host: &str) -> bool {
    machine.shell("sysctl -q net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.s1-p1.rp_filter=0").exits(0);
    let socket = machine.inside(|| UdpSocket::bind("255.255.255.255:7000").unwrap());
    socket.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
    let to_all = Addresses { dst_mac: Mac([0xFF; 6]), dst_ip: [255; 4].into(), ..machine.between(host, "b") };
    let (mut sender, _) = machine.on(host, || open_interface("eth0"));
    sender.send_to(&to_all.frame(DATAGRAM, PAYLOAD), None).unwrap().unwrap();
    socket.recv(&mut [0; 100]).is_ok()
}

fn an_upload_outlives_the_process() {
    let mut machine = machine();
    machine.site.save(&edited(POLICY, "name = \"equal\",", "name = \"equal\", limit = \"10Mbps\","));
    let switches = machine.start_all(Kind::Kernel);
    let (client, server) = machine.connect("low", "b");
    upload(&client, &server);

    drop(switches);
    upload(&client, &server);
    assert!(is_enforced(&machine) && !reaches_the_machine(&machine, "a"));

    let _switches = ["s1", "s2"].map(|name| machine.start(Kind::Kernel, name));
    upload(&client, &server);
    machine.run("status").exits(0);
    machine.run("verify --live").exits(0);
    assert!(machine.dropped(0, "no_flow") > 0, "the counters are lost");

    // The new process can change and delete what the old one wrote, ranges and prefixes too.
    let changed =
        edited(&edited(POLICY, "80-90", "85-99"), r#""10.0.0.1/24""#, r#"["10.0.0.1/24", "10.0.0.9"]"#);
    machine.site.save(&changed);
    assert_eq!(machine.json("apply")["pipelines_loaded"], 0);
    upload(&client, &server);
    assert!(is_enforced(&machine));
    machine.run("verify --live").exits(0);
}

fn nothing_passes_before_or_during_a_load_or_after_a_failed_one() {
    let mut machine = machine();
    assert!(reaches_the_machine(&machine, "a"), "without a switch, the test must see such a frame");
    let is_shut = |machine: &Machine| !reaches(machine, "low", "b") && !reaches_the_machine(machine, "a");

    // A stand-in for clang is slow or fails, as a file says. The switch has a /run of its own, so it remembers no program.
    let (clang, orders) = (machine.file("clang"), machine.file("orders"));
    let script = format!(
        "#!/bin/sh\n. {}\nexec {} \"$@\"\n",
        orders.display(),
        which::which("clang").unwrap().display()
    );
    std::fs::write(&clang, script).and_then(|()| std::fs::write(&orders, "")).unwrap();
    std::fs::set_permissions(&clang, std::fs::Permissions::from_mode(0o755)).unwrap();
    let (plain, mut command) = (machine.switch_command(Kind::Kernel, "s1"), Command::new("unshare"));
    command.args(["--mount", "sh", "-c", r#"mount -t tmpfs none /run && exec "$@""#, "sh"]);
    command.arg(plain.get_program()).args(plain.get_args());
    command.env("PATH", format!("{}:{}", machine.folder.path().display(), std::env::var("PATH").unwrap()));
    let _switches = [machine.start_as(command, "s1"), machine.start(Kind::Kernel, "s2")];
    eventually("the switch has its ports", || machine.read("s1.log").contains("serves"));
    assert!(is_shut(&machine));

    let failing = "echo 'error: out of memory' >&2; exit 1";
    std::fs::write(&orders, failing).unwrap();
    machine.run("apply").exits(3).says("out of memory");
    assert!(is_shut(&machine));

    // This is longer than a controller waits for any other answer.
    std::fs::write(&orders, format!("touch {}; sleep 7", machine.file("compiling").display())).unwrap();
    let mut apply = machine.spawn("apply", "apply.log");
    eventually("clang runs", || machine.file("compiling").exists());
    assert!(is_shut(&machine));
    assert!(apply.0.wait().unwrap().success() && is_enforced(&machine));

    std::fs::write(&orders, failing).unwrap();
    machine.site.save(&edited(POLICY, "version = 2", "version = 1"));
    machine.run("apply").exits(3);
    assert!(
        !reaches(&machine, "b", "low")
            && !reaches(&machine, "a", "low")
            && !reaches_the_machine(&machine, "a")
    );
    machine.site.save(POLICY);
    machine.run("apply --timeout 60s").exits(0);
    assert!(is_enforced(&machine));
}

fn an_interface_may_come_late_and_come_back() {
    let machine = machine();
    machine.shell("ip link delete s1-p1").exits(0);
    let switches = machine.start_all(Kind::Kernel);
    assert!(machine.read("s1.log").contains("no Ethernet interface `s1-p1` yet"));
    for _ in 0..2 {
        machine.plug_in("a");
        introduce(&machine, "a");
        eventually("the host is served", || reaches(&machine, "a", "b"));
        assert!(is_enforced(&machine) && !reaches_the_machine(&machine, "a"));
        machine.shell("ip link delete s1-p1").exits(0);
    }
    assert!(reaches(&machine, "low", "b"));

    // It comes back with its old index, before the switch has had a look.
    let index = machine.shell("ip -json link show s1-p2").exits(0).json()[0]["ifindex"].clone();
    switches[0].signal(Signal::STOP);
    machine.shell(&format!("ip link delete s1-p2; ip link add s1-p2 index {index} type veth")).exits(0);
    switches[0].signal(Signal::CONT);
    eventually("it has the filter", || {
        machine.shell("tc filter show dev s1-p2 ingress").out.contains("mlsnet")
    });
}

fn a_second_process_is_refused_and_detach_removes_all() {
    let machine = machine();
    let switches = machine.start_all(Kind::Kernel);
    let detach =
        |flags: &[&str]| machine.inside(|| Ran::of(mlsnet().args(["switch", "--detach"]).args(flags)));
    let second = ["switch", "--kernel", "-i", "1@s1-p1", "--", "--grpc-server-addr", "127.0.0.1:0"];
    machine
        .inside(|| Ran::of(mlsnet().args(second)))
        .exits(3)
        .says("another switch is using the interface `s1-p1`");
    detach(&[]).exits(3).says("another switch is using");
    assert!(is_enforced(&machine));

    drop(switches);
    detach(&["-i", "1@s1-p1"]).exits(0).says("no longer filters s1-p1\n");
    assert!(
        reaches(&machine, "low", "b") && !reaches(&machine, "a", "b") && reaches_the_machine(&machine, "a")
    );
    detach(&[]).exits(0).says("s1-p2, s1-p9, s2-p1, s2-p9");
    assert_eq!(
        machine.shell("for port in s1-p2 s2-p9; do tc filter show dev $port ingress; done").exits(0).out,
        ""
    );
    let _switches = ["s1", "s2"].map(|name| machine.start(Kind::Kernel, name));
    assert!(!reaches(&machine, "low", "b"));
    assert_eq!(machine.json("apply")["pipelines_loaded"], 2);
}

fn what_is_missing_is_named() {
    let start = ["switch", "--kernel", "--", "--grpc-server-addr", "127.0.0.1:0"];
    Ran::of(mlsnet().args(start).env("PATH", "/nowhere")).exits(3).says("needs `clang`");
    Ran::of(mlsnet().args(["switch", "--kernel", "-i", "1@../all"])).exits(2).says("cannot be the name");
    let mut powerless = Command::new("setpriv");
    powerless.args(["--bounding-set=-all", "--inh-caps=-all"]).arg(mlsnet().get_program()).args(start);
    Ran::of(&mut powerless).exits(3).says("needs root, with CAP_SYS_ADMIN");
}
