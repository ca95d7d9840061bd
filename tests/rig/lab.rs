//! `mlsnet lab`, in a network namespace of its own so that it meets no other lab.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::ops::Deref;
use std::process::{ChildStdout, Command, ExitStatus, Stdio};
use std::sync::Mutex;

use pnet_datalink::DataLinkSender;

use super::site::enter;
use super::{Kind, Ran, Running, Site, Tap, flag, tap};
use crate::support::Need;

pub const LAB: &[Need] =
    &[Need::Tool("mnexec"), Need::Tool("ethtool"), Need::Tool("ping"), Need::Root, Need::Namespaces];

const DONE: &str = "the command is done";

pub struct Lab {
    pub site: Site,
    pub process: Running,
    output: BufReader<ChildStdout>,
    hosts: HashMap<String, File>,
    senders: Mutex<HashMap<String, Box<dyn DataLinkSender>>>,
}

impl Lab {
    /// Starts `mlsnet lab` with its commands coming from a pipe, and does not wait for it.
    pub fn launch(kind: Kind, mut site: Site, flags: &str) -> Self {
        let lab = site.command(&format!("lab --switch {} {flags}", flag(kind)));
        let mut command = Command::new("unshare");
        command.args(["--net", "sh", "-c", r#"ip link set lo up && echo && read _ && exec "$@""#, "sh"]);
        command.arg(lab.get_program()).args(lab.get_args()).current_dir(site.folder.path());
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(File::create(site.file("lab.log")).unwrap());
        let mut process = Running(command.spawn().unwrap());
        let mut output = BufReader::new(process.0.stdout.take().unwrap());
        output.read_line(&mut String::new()).unwrap();
        site.namespace = Some(File::open(process.proc("ns/net")).unwrap());
        writeln!(process.0.stdin.as_mut().unwrap()).unwrap();
        Self { site, process, output, hosts: HashMap::new(), senders: Mutex::default() }
    }

    /// Starts another lab in the network namespace of this one, as on the same machine.
    pub fn beside(&self, kind: Kind, policy: &str, script: &str) -> Ran {
        let site = Site::new(policy);
        std::fs::write(site.file("script"), script).unwrap();
        self.inside(|| Ran::of(&mut site.command(&format!("lab --switch {} --script script", flag(kind)))))
    }

    pub fn start(kind: Kind, policy: &str, flags: &str) -> Self {
        let mut lab = Self::launch(kind, Site::new(policy), flags);
        for line in lab.mininet(r#"py "\n".join(f"{host.name} {host.pid}" for host in net.hosts)"#).lines() {
            let (name, pid) = line.split_once(' ').unwrap();
            lab.hosts.insert(name.to_owned(), File::open(format!("/proc/{pid}/ns/net")).unwrap());
        }
        lab
    }

    /// Runs a line as at Mininet's prompt, and returns what it printed.
    pub fn mininet(&mut self, line: &str) -> String {
        writeln!(self.process.0.stdin.as_mut().unwrap(), "{line}\npy '{DONE}'").unwrap();
        let mut printed = String::new();
        while !printed.ends_with(&format!("{DONE}\n")) {
            assert!(
                self.output.read_line(&mut printed).unwrap() > 0,
                "the lab ended: {printed}{}",
                self.site.read("lab.log")
            );
        }
        printed.replace(DONE, "").trim().to_owned()
    }

    /// Ends the input, and waits for the lab to end. Returns the rest of what it printed too.
    pub fn finish(&mut self) -> (ExitStatus, String) {
        self.process.0.stdin = None;
        let printed = std::io::read_to_string(&mut self.output).unwrap();
        (self.process.0.wait().unwrap(), printed)
    }

    pub fn on<T: Send>(&self, host: &str, work: impl FnOnce() -> T + Send) -> T {
        enter(&self.hosts[host], work)
    }

    pub fn shell(&self, host: &str, line: &str) -> Ran {
        self.on(host, || Ran::of(Command::new("sh").args(["-c", line])))
    }

    /// The namespaces of the hosts and that of the switches.
    pub fn namespaces(&self) -> impl Iterator<Item = &File> {
        self.hosts.values().chain(&self.site.namespace)
    }

    /// Puts a frame on a host's cable, past its kernel.
    pub fn send(&self, host: &str, frame: &[u8]) {
        let open = || {
            let interface = pnet_datalink::interfaces()
                .into_iter()
                .find(|interface| !interface.is_loopback() && interface.name.ends_with("eth0"));
            tap::open(&interface.unwrap().name).0
        };
        let mut senders = self.senders.lock().unwrap();
        senders
            .entry(host.to_owned())
            .or_insert_with(|| self.on(host, open))
            .send_to(frame, None)
            .unwrap()
            .unwrap();
    }

    /// Puts a frame on the cable at a port such as `s1:2`, as a compromised switch could.
    pub fn send_from_switch(&self, port: &str, frame: &[u8]) {
        self.inside(|| tap::open(&port.replace(':', "-eth")).0.send_to(frame, None).unwrap().unwrap());
    }

    /// Captures on every port of these switches.
    pub fn tap(&self, switches: &[&str]) -> Tap {
        let tap = Tap::default();
        for name in switches {
            for port in self.policy.switches[self.switch(name)].ports.keys() {
                let at = self.port(&format!("{name}:{port}"));
                self.inside(|| tap.listen(at, &format!("{name}-eth{port}")));
            }
        }
        tap
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        self.process.0.stdin = None;
        let _ = self.process.0.wait();
    }
}

impl Deref for Lab {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}
