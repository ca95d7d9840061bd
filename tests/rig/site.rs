//! A policy file in a scratch folder, and ways to run `mlsnet` on it in the switches' network namespace.

use std::collections::HashMap;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use mlsnet::unstable::files;
use mlsnet::unstable::packet::Addresses;
use mlsnet::unstable::policy::access::Packet;
use mlsnet::unstable::policy::{Host, Mac, Policy, Port, SwitchId, SwitchPort};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::support::mlsnet;

pub struct Site {
    pub policy: Policy,
    pub folder: tempfile::TempDir,
    /// The address and device id to write in for each switch, by name.
    pub addresses: HashMap<String, (SocketAddr, u64)>,
    /// The network namespace of the switches, if it is not ours.
    pub namespace: Option<File>,
}

impl Site {
    pub fn new(text: &str) -> Self {
        let (policy, folder) = (Policy::parse(text).unwrap(), tempfile::tempdir().unwrap());
        let mut site = Self { policy, folder, addresses: HashMap::new(), namespace: None };
        site.save(text);
        site
    }

    pub fn path(&self) -> PathBuf {
        self.file("policy.toml")
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A policy whose switches are inline tables, with their addresses written in.
    pub fn addressed(&self, text: &str) -> String {
        let line = |line: &str| match line
            .split_once("= { ")
            .and_then(|(name, rest)| Some((name, rest, self.addresses.get(name.trim())?)))
        {
            Some((name, rest, (grpc, id))) => {
                format!("{name}= {{ grpc = \"{grpc}\", device_id = {id}, {rest}\n")
            }
            None => format!("{line}\n"),
        };
        text.lines().map(line).collect()
    }

    pub fn save(&mut self, text: &str) {
        files::replace(&self.path(), self.addressed(&super::family::readdressed(text)).as_bytes()).unwrap();
        self.policy = Policy::load(&self.path()).unwrap();
    }

    /// Puts a channel that can be cut in front of a switch. It takes effect when the policy is next saved.
    pub fn interpose(&mut self, switch: &str) -> super::Channel {
        let (address, _) = self.addresses.get_mut(switch).unwrap();
        let channel = super::Channel::to(*address);
        *address = channel.address;
        channel
    }

    pub fn host(&self, name: &str) -> &Host {
        &self.policy.hosts[self.policy.host_named(name).expect(name)]
    }

    pub fn switch(&self, name: &str) -> SwitchId {
        self.policy.switch_named(name).expect(name)
    }

    /// For example `s1:2`.
    pub fn port(&self, name: &str) -> SwitchPort {
        let (switch, port) = name.split_once(':').unwrap();
        SwitchPort { switch: self.switch(switch), port: Port(port.parse().unwrap()) }
    }

    pub fn between(&self, from: &str, to: &str) -> Addresses {
        Addresses::between(self.host(from), self.host(to))
    }

    pub fn frame(&self, from: &str, to: &str, packet: Packet) -> Vec<u8> {
        self.between(from, to).frame(packet, super::PAYLOAD)
    }

    /// From one address of a host to any other, with the MAC of whoever owns that.
    pub fn addresses_of(&self, src_ip: &str, dst_ip: &str) -> Addresses {
        let [src_ip, dst_ip] = [src_ip, dst_ip].map(|ip| ip.parse().unwrap());
        let mac = |ip| self.policy.host_with(ip).map_or(Mac([2; 6]), |host| self.policy.hosts[host].mac);
        Addresses { src_mac: mac(src_ip), dst_mac: mac(dst_ip), src_ip, dst_ip }
    }

    /// Runs `work` where the switches can be reached.
    pub fn inside<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.namespace {
            Some(namespace) => enter(namespace, work),
            None => work(),
        }
    }

    /// For example `apply --dry-run`. The policy's path goes after the first word.
    pub fn command(&self, line: &str) -> Command {
        let (mut command, mut words) = (mlsnet(), line.split_whitespace());
        command.args(words.next()).arg(self.path()).args(words).current_dir(self.folder.path());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.inside(|| Ran::of(&mut self.command(line)))
    }

    /// The result of a command that succeeds.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).exits(0).json()
    }

    /// How many packets the switch at this place in `status` has dropped for a reason.
    pub fn dropped(&self, switch: usize, reason: &str) -> u64 {
        self.json("status")["switches"][switch]["drops"][reason]["packets"].as_u64().unwrap_or(0)
    }

    /// Starts a command, with its standard error going to the file `log`.
    pub fn spawn(&self, line: &str, log: &str) -> Running {
        let log = File::create(self.file(log)).unwrap();
        Running(self.inside(|| self.command(line).stdout(Stdio::null()).stderr(log).spawn().unwrap()))
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.file(name)).unwrap_or_default()
    }
}

/// A failed test shows the end of each log, since its folder is about to be deleted.
impl Drop for Site {
    fn drop(&mut self) {
        const LINES: usize = 40;
        if !std::thread::panicking() {
            return;
        }
        let names = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|file| file.file_name());
        for name in names.filter_map(|name| name.into_string().ok()).filter(|name| name.ends_with(".log")) {
            let log = self.read(&name);
            let end = Vec::from_iter(log.lines().skip(log.lines().count().saturating_sub(LINES)));
            eprintln!("The end of {name}:\n{}", end.join("\n"));
        }
    }
}

/// Runs `work` in a network namespace. The sockets and processes that it makes stay there.
pub fn enter<T: Send>(namespace: &File, work: impl FnOnce() -> T + Send) -> T {
    let inside = || {
        rustix::thread::move_into_link_name_space(namespace.as_fd(), None).unwrap();
        work()
    };
    std::thread::scope(|scope| scope.spawn(inside).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.stdin(Stdio::null()).output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code(), out: text(&output.stdout), err: text(&output.stderr) }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}\n{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.out.contains(text) || self.err.contains(text),
            "no `{text}` in:\n{}\n{}",
            self.out,
            self.err
        );
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

/// A process that is killed when this is dropped.
pub struct Running(pub Child);

impl Running {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn proc(&self, file: &str) -> PathBuf {
        Path::new("/proc").join(self.0.id().to_string()).join(file)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
