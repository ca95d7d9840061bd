//! The policy's network in Mininet's terms: nodes, interfaces and command lines.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};

use serde::Serialize;

use crate::pipeline::Shape;
use crate::pipeline::wire::LabelHeader;
use crate::policy::{Category, Endpoint, Id, IdVec, Policy, Port, Switch, SwitchId};

/// Words that Mininet's prompt would not take for a node's name.
const COMMANDS: &str = "EOF dpctl dump exit gterm help intfs iperf iperfudp link links net nodes noecho pingall pingallfull \
                        pingpair pingpairfull ports px py quit sh source switch time wait x xterm";
const LONGEST_INTERFACE: usize = 15;

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum Unsuitable {
    #[error("switch `{name}` is at {address}, and the lab listens on loopback only")]
    #[diagnostic(help("leave out its `grpc`, or give it an address in 127.0.0.0/8"))]
    NotLoopback { name: String, address: String },
    #[error("switch `{0}` is reached over TLS, and the lab has no certificate to serve")]
    #[diagnostic(help("leave out `tls` in a copy of the policy"))]
    Tls(String),
    #[error("{0} is in use")]
    #[diagnostic(help("another lab may still be running"))]
    InUse(String),
}

#[derive(Debug, Serialize)]
pub struct Layout {
    switches: Vec<SwitchSpec>,
    hosts: Vec<HostSpec>,
    cables: Vec<[End; 2]>,
    link_mtu: usize,
    script: Option<String>,
    /// The policy's name and the lab's, for each node whose name Mininet cannot use.
    #[serde(skip)]
    pub renamed: Vec<(String, String)>,
}

#[derive(Debug, Serialize)]
struct SwitchSpec {
    name: String,
    grpc: (IpAddr, u16),
    command: Vec<String>,
    target_flags: [String; 4],
}

#[derive(Debug, Serialize)]
struct HostSpec {
    name: String,
    ip: String,
    mac: String,
    gateway: Option<Ipv4Addr>,
    has_arp: bool,
}

#[derive(Debug, Serialize)]
struct End {
    node: String,
    port: Port,
    interface: String,
}

impl Layout {
    /// `program` starts a switch, given BMv2's flags.
    pub fn new(policy: &Policy, program: &[String], script: Option<String>) -> Result<Self, Unsuitable> {
        let mut namer = Namer::new(policy);
        let names: IdVec<SwitchId, _> =
            policy.switches.iter().map(|(id, switch)| namer.name(&switch.name, 's', id.index())).collect();
        let end = |at: Endpoint| {
            let usual = format!("{}-eth{}", names[at.switch], at.port);
            let interface = if usual.len() <= LONGEST_INTERFACE {
                usual
            } else {
                format!("m-{}-eth{}", at.switch.index() + 1, at.port)
            };
            End { node: names[at.switch].clone(), port: at.port, interface }
        };
        let (mut hosts, mut cables) =
            (Vec::new(), Vec::from_iter(policy.links.values().map(|link| link.ends.map(end))));
        for (id, host) in policy.hosts.iter() {
            let name = namer.name(&host.name, 'h', id.index());
            let interface = Some(format!("{name}-eth0"))
                .filter(|usual| usual.len() <= LONGEST_INTERFACE)
                .unwrap_or("eth0".to_owned());
            cables.push([End { node: name.clone(), port: Port(0), interface }, end(host.at)]);
            let (ip, mac) = (format!("{}/{}", host.ip, host.prefix_len), host.mac.to_string());
            hosts.push(HostSpec {
                name,
                ip,
                mac,
                gateway: host.gateway,
                has_arp: host.label.categories.contains(Category::ARP),
            });
        }
        let switch = |(switch, name): (&Switch, &String)| {
            let grpc = listener(switch)?;
            Ok(SwitchSpec {
                name: name.clone(),
                grpc: (grpc.ip(), grpc.port()),
                command: [
                    program,
                    &["--no-p4".to_owned(), "--device-id".to_owned(), switch.device_id.to_string()],
                ]
                .concat(),
                target_flags: [
                    "--grpc-server-addr".to_owned(),
                    grpc.to_string(),
                    "--cpu-port".to_owned(),
                    Port::CPU.to_string(),
                ],
            })
        };
        let switches = policy.switches.values().zip(names.values()).map(switch).collect::<Result<_, _>>()?;
        // Room for the widest label, in case the policy grows while the lab runs.
        let link_mtu = 1500 + LabelHeader::size(Shape::WIDEST);
        Ok(Self { switches, hosts, cables, link_mtu, script, renamed: namer.renamed })
    }

    /// Checks that the lab would take nothing that is somebody else's. BMv2 would share its port
    /// with a stale switch and not say so.
    pub fn check_free(&self) -> Result<(), Unsuitable> {
        if let Some(switch) = self.switches.iter().find(|switch| TcpListener::bind(switch.grpc).is_err()) {
            return Err(Unsuitable::InUse(format!(
                "the address {} of switch `{}`",
                SocketAddr::from(switch.grpc),
                switch.name
            )));
        }
        let mut ours = self.cables.iter().flatten().filter(|end| end.port != Port(0));
        let existing: HashSet<_> =
            pnet_datalink::interfaces().into_iter().map(|interface| interface.name).collect();
        match ours.find(|end| existing.contains(&end.interface)) {
            Some(end) => Err(Unsuitable::InUse(format!("the interface name `{}`", end.interface))),
            None => Ok(()),
        }
    }
}

fn listener(switch: &Switch) -> Result<SocketAddr, Unsuitable> {
    let address = switch
        .grpc
        .replace("localhost:", "127.0.0.1:")
        .parse()
        .ok()
        .filter(|address: &SocketAddr| address.ip().is_loopback());
    match address {
        None => Err(Unsuitable::NotLoopback { name: switch.name.clone(), address: switch.grpc.clone() }),
        Some(_) if switch.tls.is_some() => Err(Unsuitable::Tls(switch.name.clone())),
        Some(address) => Ok(address),
    }
}

/// Mininet puts node names into shell commands, so only plain words are passed on.
struct Namer {
    taken: HashSet<String>,
    renamed: Vec<(String, String)>,
}

impl Namer {
    fn new(policy: &Policy) -> Self {
        let names = policy
            .switches
            .values()
            .map(|switch| &switch.name)
            .chain(policy.hosts.values().map(|host| &host.name));
        Self { taken: names.cloned().collect(), renamed: Vec::new() }
    }

    fn name(&mut self, name: &str, letter: char, index: usize) -> String {
        let is_word = name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if is_word && !COMMANDS.split_whitespace().any(|command| command == name) {
            return name.to_owned();
        }
        let mut alias = format!("{letter}{}", index + 1);
        while !self.taken.insert(alias.clone()) {
            alias.push('_');
        }
        self.renamed.push((name.to_owned(), alias.clone()));
        alias
    }
}
