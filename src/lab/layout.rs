//! The policy's network in Mininet's terms: nodes, interfaces and command lines.

use std::collections::{BTreeMap, HashSet};
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::host::{HostSpec, LONGEST_INTERFACE};
use crate::pipeline::ProgramParameters;
use crate::pipeline::wire::LabelHeader;
use crate::policy::{Id, IdVec, Policy, Port, Switch, SwitchId, SwitchPort};
use crate::testbed::Build;

/// Words that Mininet's prompt would not take for a node's name.
const COMMANDS: &str = "EOF dpctl dump exit gterm help intfs iperf iperfudp link links net nodes noecho pingall pingallfull \
                        pingpair pingpairfull ports px py quit sh source switch time wait x xterm";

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
    /// The switch ports that have several hosts, or a tagged one.
    shared_ports: Vec<End>,
    link_mtu: usize,
    /// Whether the switches have a Thrift server, which must be kept out of reach.
    has_thrift: bool,
    #[serde(flatten)]
    interaction: Interaction,
    /// What the user should know of the nodes that the lab has renamed or added.
    #[serde(skip)]
    pub notes: Vec<String>,
}

#[derive(Debug, Serialize)]
struct SwitchSpec {
    name: String,
    grpc: (IpAddr, u16),
    command: Vec<String>,
    /// Where it serves P4Runtime if it gets a network namespace of its own.
    socket: PathBuf,
    cpu_port: Port,
}

/// What happens once the network is loaded.
#[derive(Debug, Serialize)]
pub struct Interaction {
    pub script: Option<String>,
    /// Whether a controller runs, for which SIGHUP means to reload.
    pub serve: bool,
}

#[derive(Debug, Serialize)]
struct End {
    node: String,
    port: Port,
    interface: String,
}

impl Layout {
    /// `program` starts a switch, given BMv2's flags. The switches keep their sockets in `folder`.
    pub fn new(
        policy: &Policy,
        program: &[String],
        bmv2: Option<&Build>,
        folder: &Path,
        interaction: Interaction,
    ) -> Result<Self, Unsuitable> {
        let mut namer = Namer::new(policy);
        let names: IdVec<SwitchId, _> =
            policy.switches.iter().map(|(id, switch)| namer.name(&switch.name, 's', id.index())).collect();
        // Another lab on this machine may have switches of the same names.
        let mut taken: HashSet<_> =
            pnet_datalink::interfaces().into_iter().map(|interface| interface.name).collect();
        let mut end = |at: SwitchPort| {
            let usual = format!("{}-eth{}", names[at.switch], at.port);
            let numbered = (at.switch.index() + 1..)
                .step_by(names.len())
                .map(|number| format!("m-{number}-eth{}", at.port));
            let mut candidates =
                Some(usual).filter(|usual| usual.len() <= LONGEST_INTERFACE).into_iter().chain(numbered);
            let interface = candidates.find(|name| taken.insert(name.clone())).unwrap_or_default();
            End { node: names[at.switch].clone(), port: at.port, interface }
        };
        let mut cables = Vec::from_iter(policy.links.values().map(|link| link.ends.map(&mut end)));
        let (mut hosts, mut shared_ports, mut notes) = (Vec::new(), BTreeMap::new(), Vec::new());
        for (id, host) in policy.hosts.iter() {
            let mut spec = HostSpec::new(policy, id, namer.name(&host.name, 'h', id.index()));
            if host.vlan.is_none() && policy.hosts_at(host.at).len() == 1 {
                cables.push([
                    End { node: spec.name.clone(), port: Port(0), interface: spec.interface.clone() },
                    end(host.at),
                ]);
            } else {
                let shared = shared_ports.entry(host.at).or_insert_with(|| end(host.at));
                spec.shares = Some(shared.interface.clone());
            }
            if let Some(far) = &mut spec.behind {
                far.name = namer.unused(format!("{}-far", spec.name));
                notes.push(far.describe(&host.name));
            }
            hosts.push(spec);
        }
        notes.extend(
            namer.renamed.iter().map(|(name, alias)| format!("`{name}` is called {alias} in Mininet")),
        );
        let shared_ports = shared_ports.into_values().collect();
        let switch = |(id, switch): (SwitchId, &Switch)| {
            let (grpc, file) = (listener(switch)?, |kind| folder.join(format!("{}.{kind}", id.index())));
            let blank = ["--no-p4".to_owned(), "--device-id".to_owned(), switch.device_id.to_string()];
            let notifications = bmv2.map(|build| build.notification_flags(&file("ipc"))).unwrap_or_default();
            Ok(SwitchSpec {
                name: names[id].clone(),
                grpc: (grpc.ip(), grpc.port()),
                command: [program, &blank, &notifications].concat(),
                socket: file("grpc"),
                cpu_port: Port::CPU,
            })
        };
        let switches = policy.switches.iter().map(switch).collect::<Result<_, _>>()?;
        let has_thrift = bmv2.is_some_and(|build| build.has_thrift);
        // Room for the widest label, in case the policy grows while the lab runs.
        let link_mtu = usize::from(policy.largest_mtu()) + LabelHeader::size(ProgramParameters::WIDEST);
        Ok(Self { switches, hosts, cables, shared_ports, link_mtu, has_thrift, interaction, notes })
    }

    /// Checks that nothing the lab needs is already in use. BMv2 would silently share its port with
    /// a stale switch.
    pub fn check_free(&self) -> Result<(), Unsuitable> {
        if let Some(switch) = self.switches.iter().find(|switch| TcpListener::bind(switch.grpc).is_err()) {
            return Err(Unsuitable::InUse(format!(
                "the address {} of switch `{}`",
                SocketAddr::from(switch.grpc),
                switch.name
            )));
        }
        Ok(())
    }

    /// The address of each switch, and its socket if it is in a network namespace of its own.
    pub fn relays(&self) -> Vec<(SocketAddr, PathBuf)> {
        self.switches.iter().map(|switch| (switch.grpc.into(), switch.socket.clone())).collect()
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
            && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-'));
        if is_word && !COMMANDS.split_whitespace().any(|command| command == name) {
            return name.to_owned();
        }
        let alias = self.unused(format!("{letter}{}", index + 1));
        self.renamed.push((name.to_owned(), alias.clone()));
        alias
    }

    fn unused(&mut self, mut name: String) -> String {
        while !self.taken.insert(name.clone()) {
            name.push('_');
        }
        name
    }
}
