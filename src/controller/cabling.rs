//! What the probes show of the links: which are dead, and which lead to the wrong place.
//!
//! Time is counted in rounds of probes, so a controller that is busy or starved of CPU does not
//! mistake its own silence for the links'.

use std::collections::{BTreeMap, HashMap};

use super::audit::Event;
use super::cpu_ports::CpuPorts;
use crate::policy::{Endpoint, HostId, LinkId, Policy, Port};

/// A link is dead after this many rounds without a probe in one of its directions.
pub const DEAD: u64 = 5;
/// A link that has failed is taken back after this many good rounds in a row.
const STEADY: u64 = 10;
/// A probe may take this many rounds and still be on time.
const SLACK: u64 = 2;

/// A port, by names that outlast a reload of the policy.
pub type Plug = (String, Port);

#[derive(Debug, Clone, PartialEq, Eq)]
enum State {
    /// Carries nothing until a probe has crossed it each way.
    Unproven,
    Up,
    Silent,
    /// With what was found instead.
    Miscabled(String),
}

struct Cable {
    state: State,
    /// What the audit log last said of it.
    reported: State,
    /// The last round in which each end's probe arrived where it should.
    heard: [Option<u64>; 2],
    watched_since: u64,
    good_since: u64,
}

/// Why a host's port is closed: what is meant for the host could go to a switch instead.
enum Stray {
    /// This port's probe arrived there. Silence is no proof that the cable has been put right.
    From(Plug),
    /// It was found closed, and probes have until this round to show why.
    SuspectUntil(u64),
}

#[derive(Default)]
pub struct Cabling {
    pub round: u64,
    pub cpu_ports: CpuPorts,
    cables: BTreeMap<[Plug; 2], Cable>,
    /// The far end of each link port.
    far: HashMap<Plug, Plug>,
    /// The port of each host that is not in quarantine.
    hosts: HashMap<Plug, HostId>,
    strays: HashMap<Plug, Stray>,
}

fn plug(policy: &Policy, at: Endpoint) -> Plug {
    (policy.switches[at.switch].name.clone(), at.port)
}

fn sorted(a: Plug, b: Plug) -> [Plug; 2] {
    if a <= b { [a, b] } else { [b, a] }
}

fn plugs(policy: &Policy, link: LinkId) -> [Plug; 2] {
    let [a, b] = policy.links[link].ends.map(|end| plug(policy, end));
    sorted(a, b)
}

impl Cabling {
    /// Takes up a policy's links and hosts. A link that is new starts as up only if `is_trusted`.
    pub fn watch(&mut self, policy: &Policy, is_trusted: impl Fn(LinkId) -> bool) {
        let mut known = std::mem::take(&mut self.cables);
        for link in policy.links.ids().filter(|&link| policy.is_usable(link)) {
            let (ends, state) =
                (plugs(policy, link), if is_trusted(link) { State::Up } else { State::Unproven });
            let cable = known.remove(&ends).unwrap_or_else(|| Cable::new(state, self.round));
            self.cables.insert(ends, cable);
        }
        self.far =
            self.cables.keys().flat_map(|[a, b]| [(a.clone(), b.clone()), (b.clone(), a.clone())]).collect();
        let hosts = policy.hosts.iter().filter(|(_, host)| !host.quarantined);
        self.hosts = hosts.map(|(id, host)| (plug(policy, host.at), id)).collect();
        self.strays.retain(|port, _| self.hosts.contains_key(port));
    }

    /// Keeps a host's port closed until the first probes have had their say.
    pub fn suspect(&mut self, policy: &Policy, host: HostId) {
        self.strays.insert(plug(policy, policy.hosts[host].at), Stray::SuspectUntil(self.round + SLACK));
    }

    /// Takes the links of a switch out of use until they are proven again.
    pub fn distrust(&mut self, switch: &str) {
        self.cpu_ports.forget(switch);
        for (ends, cable) in &mut self.cables {
            if cable.state == State::Up && ends.iter().any(|(name, _)| name == switch) {
                *cable = Cable::new(State::Unproven, self.round);
            }
        }
    }

    /// The ports of all links, or only of those that are unproven.
    pub fn ports(&self, all: bool) -> impl Iterator<Item = &Plug> {
        self.cables
            .iter()
            .filter(move |(_, cable)| all || cable.state == State::Unproven)
            .flat_map(|(ends, _)| ends)
    }

    pub fn is_up(&self, policy: &Policy, link: LinkId) -> bool {
        self.cables.get(&plugs(policy, link)).is_some_and(|cable| cable.state == State::Up)
    }

    /// The policy as the network really is, and what has changed since this was last asked.
    pub fn overlay(&mut self, policy: &Policy) -> (Policy, Vec<Event>) {
        let (mut network, mut events) = (policy.clone(), self.cpu_ports.events());
        for id in policy.links.ids() {
            let Some(cable) = self.cables.get_mut(&plugs(policy, id)) else { continue };
            network.links[id].down = cable.state != State::Up;
            let link = || policy.link_name(id);
            match (std::mem::replace(&mut cable.reported, cable.state.clone()), &cable.state) {
                (before, now) if before == *now => {}
                (_, State::Silent) => {
                    let is_end = |name: &&String| plugs(policy, id).iter().any(|(end, _)| end == *name);
                    let reason = match self.cpu_ports.broken().find(is_end) {
                        Some(switch) => format!("it cannot be probed without the CPU port of `{switch}`"),
                        None => "no probe crosses it".to_owned(),
                    };
                    events.push(Event::LinkDown { link: link(), reason });
                }
                (_, State::Miscabled(reason)) => {
                    events.push(Event::Miscabled { link: link(), reason: reason.clone() })
                }
                (State::Silent | State::Miscabled(_), _) => events.push(Event::LinkUp { link: link() }),
                _ => {}
            }
        }
        for &host in self.strays.keys().filter_map(|port| self.hosts.get(port)) {
            network.hosts[host].quarantined = true;
        }
        (network, events)
    }

    /// Starts the next round, and says whether anything changed its state.
    pub fn advance(&mut self) -> bool {
        self.round += 1;
        let (round, strays) = (self.round, self.strays.len());
        self.strays.retain(|_, stray| !matches!(stray, Stray::SuspectUntil(end) if *end < round));
        let changed = self.cpu_ports.advance() || self.strays.len() != strays;
        self.cables.values_mut().fold(changed, |changed, cable| cable.judge(round) | changed)
    }

    /// Notes where a probe came out, and says whether anything changed its state.
    pub fn arrived(&mut self, from: Plug, at: Plug) -> bool {
        if from.1 == Port::CPU {
            self.cpu_ports.heard(&at.0);
            return false;
        }
        let (round, strays) = (self.round, self.strays.len());
        // A cable has one far end, so wherever this port led before, it no longer does.
        self.strays
            .retain(|port, stray| *port == at || !matches!(stray, Stray::From(source) if *source == from));
        let mut changed = self.strays.len() != strays;
        if self.far.get(&from) == Some(&at) {
            let end = usize::from(from > at);
            if let Some(cable) = self.cables.get_mut(&sorted(from, at)) {
                cable.heard[end] = Some(round);
                changed |= cable.judge(round);
            }
            return changed;
        }

        // Both ports are wrong, and so is whatever the policy has on them.
        if self.hosts.contains_key(&at) {
            changed |= self.strays.insert(at.clone(), Stray::From(from.clone())).is_none();
        }
        let [(a, a_port), (b, b_port)] = sorted(from.clone(), at.clone());
        for near in [from, at] {
            let Some(cable) =
                self.far.get(&near).and_then(|far| self.cables.get_mut(&sorted(near.clone(), far.clone())))
            else {
                continue;
            };
            (cable.heard, cable.good_since) = ([None; 2], round);
            if !matches!(cable.state, State::Miscabled(_)) {
                cable.state = State::Miscabled(format!("{a}:{a_port} is cabled to {b}:{b_port}"));
                changed = true;
            }
        }
        changed
    }
}

impl Cable {
    fn new(state: State, round: u64) -> Self {
        Self { reported: state.clone(), state, heard: [None; 2], watched_since: round, good_since: round }
    }

    /// Says whether the state changed.
    fn judge(&mut self, round: u64) -> bool {
        let is_proven = self.heard.iter().all(Option::is_some);
        let silence =
            self.heard.iter().map(|heard| round - heard.unwrap_or(self.watched_since)).max().unwrap_or(0);
        if !is_proven || silence > SLACK {
            self.good_since = round;
        }
        self.state = match self.state {
            State::Unproven if is_proven => State::Up,
            State::Unproven | State::Up if silence > DEAD => State::Silent,
            State::Silent | State::Miscabled(_) if round - self.good_since >= STEADY => State::Up,
            _ => return false,
        };
        true
    }
}
