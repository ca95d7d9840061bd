//! One Linux machine without Mininet: a namespace with a veth for each switch port, and one more for each host.
//! All of it, and whatever is attached to it, goes away with the last descriptor.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::ops::Deref;
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};

use mlsnet::unstable::policy::SwitchPort;
use mlsnet::unstable::testbed::Bmv2;

use super::site::enter;
use super::{Kind, Ran, Rig, Running, Site, eventually};
use crate::support::mlsnet;

pub struct Machine {
    pub site: Site,
    hosts: HashMap<String, File>,
}

fn new_namespace() -> File {
    let mut holder = Command::new("unshare");
    holder.args(["--net", "sh", "-c", "ip link set lo up && echo && read _"]);
    let mut holder = Running(holder.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    BufReader::new(holder.0.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    File::open(holder.proc("ns/net")).unwrap()
}

fn shell(script: &str) -> Ran {
    Ran::of(Command::new("sh").args(["-ec", script]))
}

fn set_up(interface: &str, mtu: u16) -> String {
    format!(
        "ethtool --offload {interface} rx off tx off sg off; sysctl -qe net.ipv6.conf.{interface}.disable_ipv6=1
        ip link set {interface} mtu {mtu} up"
    )
}

impl Machine {
    /// Lays the policy's links, and makes these of its hosts. No switch is started.
    pub fn new(policy: &str, hosts: &[&str]) -> Self {
        let mut site = Site::new(policy);
        site.namespace = Some(new_namespace());
        let machine =
            Self { site, hosts: hosts.iter().map(|&host| (host.to_owned(), new_namespace())).collect() };
        for [a, b] in machine.policy.links.values().map(|link| link.ends.map(|end| machine.interface(end))) {
            machine
                .shell(&format!(
                    "ip link add {a} type veth peer {b}; {}; {}",
                    set_up(&a, 1600),
                    set_up(&b, 1600)
                ))
                .exits(0);
        }
        hosts.iter().for_each(|host| machine.plug_in(host));
        machine
    }

    /// For example `s1-p2`.
    pub fn interface(&self, at: SwitchPort) -> String {
        format!("{}-p{}", self.policy.switches[at.switch].name, at.port)
    }

    /// Gives a host its cable, whose near end is `eth0`.
    pub fn plug_in(&self, name: &str) {
        let (host, port) = (self.host(name), self.interface(self.host(name).at));
        let namespace = format!("/proc/{}/fd/{}", std::process::id(), self.hosts[name].as_raw_fd());
        let cable = format!("ip link add {port} type veth peer eth0 address {} netns {namespace}", host.mac);
        self.shell(&format!("{cable}; {}", set_up(&port, 1500))).exits(0);
        let address = format!("ip address add {} dev eth0", host.ipv4().unwrap());
        self.shell_on(name, &format!("{address}; {}", set_up("eth0", 1500))).exits(0);
    }

    pub fn shell(&self, script: &str) -> Ran {
        self.inside(|| shell(script))
    }

    pub fn on<T: Send>(&self, host: &str, work: impl FnOnce() -> T + Send) -> T {
        enter(&self.hosts[host], work)
    }

    pub fn shell_on(&self, host: &str, script: &str) -> Ran {
        self.on(host, || shell(script))
    }

    /// The ports of a switch that have a cable, each with its interface.
    pub fn ports(&self, switch: &str) -> Vec<(u16, String)> {
        let links = self.policy.links.values().flat_map(|link| link.ends);
        let ends = links.chain(self.hosts.keys().map(|host| self.host(host).at));
        ends.filter(|at| at.switch == self.switch(switch)).map(|at| (at.port.0, self.interface(at))).collect()
    }

    pub fn switch_command(&self, kind: Kind, name: &str) -> Command {
        let switch = &self.policy.switches[self.switch(name)];
        let mut command = if kind == Kind::Bmv2 { Command::new("simple_switch_grpc") } else { mlsnet() };
        match kind {
            Kind::Bmv2 if Bmv2::build().has_thrift => {
                command.args(["--thrift-port", &(9090 + switch.device_id).to_string()])
            }
            Kind::Bmv2 => &mut command,
            Kind::Embedded => command.arg("switch"),
            Kind::Kernel => command.args(["switch", "--kernel"]),
        };
        command.args(["--no-p4", "--log-level", "warn", "--device-id", &switch.device_id.to_string()]);
        self.ports(name)
            .iter()
            .for_each(|(port, interface)| _ = command.args(["-i", &format!("{port}@{interface}")]));
        command.args(["--", "--cpu-port", "510", "--grpc-server-addr", &switch.grpc]);
        command
    }

    /// Returns once the switch listens. Its messages go to `NAME.log`.
    pub fn start(&self, kind: Kind, name: &str) -> Running {
        self.start_as(self.switch_command(kind, name), name)
    }

    pub fn start_as(&self, mut command: Command, name: &str) -> Running {
        command.stdout(Stdio::null()).stderr(File::create(self.file(&format!("{name}.log"))).unwrap());
        let mut running = Running(self.inside(|| command.spawn().unwrap()));
        eventually("the switch answers", || {
            assert_eq!(running.0.try_wait().unwrap(), None, "the switch has ended");
            let listens =
                self.inside(|| TcpStream::connect(&self.policy.switches[self.switch(name)].grpc).is_ok());
            listens
                && (command.get_program() != mlsnet().get_program()
                    || self.read(&format!("{name}.log")).contains("serves"))
        });
        running
    }

    /// Starts every switch, and loads the policy.
    pub fn start_all(&self, kind: Kind) -> Vec<Running> {
        let switches = self.policy.switches.values().map(|switch| self.start(kind, &switch.name)).collect();
        self.json("apply --timeout 60s");
        switches
    }

    /// The client's end and the server's end of a connection.
    pub fn connect(&self, client: &str, server: &str) -> (TcpStream, TcpStream) {
        let listener = self.on(server, || TcpListener::bind((self.host(server).ip(), 0)).unwrap());
        let near = self.on(client, || {
            TcpStream::connect_timeout(&listener.local_addr().unwrap(), Rig::TIMEOUT).unwrap()
        });
        let (far, _) = listener.accept().unwrap();
        [&near, &far].iter().for_each(|end| end.set_read_timeout(Some(Rig::TIMEOUT)).unwrap());
        (near, far)
    }
}

impl Deref for Machine {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}
