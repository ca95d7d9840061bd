//! The state of each link, as the probes show it: up, dead, or cabled to the wrong port.
//!
//! Time is counted in rounds of probes and not by the clock. A controller that is too busy to send
//! probes therefore does not conclude that the links are dead.

use std::collections::{BTreeMap, HashMap};

use super::audit::Event;
use super::cpu_ports::CpuPorts;
use super::mtu::{self, MtuCheck};
use crate::plan::Outages;
use crate::policy::{HostId, LinkId, Peer, Policy, Port, SwitchPort};

/// A link is dead after this many rounds without a probe in one of its directions.
pub const DEAD: u64 = 5;
/// A link that has failed is taken back after this many good rounds in a row.
const STEADY: u64 = 10;
/// A probe may take this many rounds and still be on time.
const SLACK: u64 = 2;

/// A switch's name and a port. Unlike an id, the name stays valid when the policy is reloaded.
pub type PortName = (String, Port);

#[derive(Debug, Clone, PartialEq, Eq)]
enum State {
    /// Carries nothing until a probe has crossed it each way.
    Unproven,
    Up,
    Silent,
    /// The text says which two ports were found to be connected.
    Miscabled(String),
}

struct Cable {
    state: State,
    /// The state that was last reported to the audit log.
    reported: State,
    /// The last round in which each end's probe arrived where it should.
    heard: [Option<u64>; 2],
    watched_since: u64,
    good_since: u64,
    mtu: MtuCheck,
}

/// Why a host's port is closed. If it is cabled to a switch, the host's packets would go to that switch.
enum ClosedBecause {
    /// A probe from this link port arrived at the host's port. The port stays closed until that
    /// probe arrives somewhere else, because silence does not prove that the cable was put right.
    From(PortName),
    /// The port was already closed when this controller took over. It opens after this round,
    /// unless a probe arrives at it.
    SuspectUntil(u64),
}

#[derive(Default)]
pub struct Cabling {
    pub round: u64,
    pub cpu_ports: CpuPorts,
    /// The MTU that every link needs.
    pub mtu: usize,
    cables: BTreeMap<[PortName; 2], Cable>,
    /// The far end of each link port.
    far: HashMap<PortName, PortName>,
    /// The hosts that are not in quarantine, by port.
    hosts: HashMap<PortName, Vec<HostId>>,
    closed_hosts: HashMap<PortName, ClosedBecause>,
}

fn port_name(policy: &Policy, at: SwitchPort) -> PortName {
    (policy.switches[at.switch].name.clone(), at.port)
}

fn sorted(a: PortName, b: PortName) -> [PortName; 2] {
    if a <= b { [a, b] } else { [b, a] }
}

fn port_names(policy: &Policy, link: LinkId) -> [PortName; 2] {
    let [a, b] = policy.links[link].ends.map(|end| port_name(policy, end));
    sorted(a, b)
}

impl Cabling {
    /// Starts to track a policy's links and hosts. A new link starts as up if `is_trusted`, else as unproven.
    pub fn watch(&mut self, policy: &Policy, is_trusted: impl Fn(LinkId) -> bool) {
        let mut known = std::mem::take(&mut self.cables);
        for link in policy.links.ids().filter(|&link| policy.is_usable(link)) {
            let (ends, state) =
                (port_names(policy, link), if is_trusted(link) { State::Up } else { State::Unproven });
            let cable = known.remove(&ends).unwrap_or_else(|| Cable::new(state, self.round));
            self.cables.insert(ends, cable);
        }
        self.far =
            self.cables.keys().flat_map(|[a, b]| [(a.clone(), b.clone()), (b.clone(), a.clone())]).collect();
        self.mtu = mtu::needed(policy);
        self.hosts.clear();
        for (id, host) in policy.hosts.iter().filter(|(_, host)| !host.quarantined) {
            self.hosts.entry(port_name(policy, host.at)).or_default().push(id);
        }
        self.closed_hosts.retain(|port, _| self.hosts.contains_key(port));
    }

    /// Keeps a host's port closed until the first probes have had time to show whether it is miscabled.
    pub fn suspect(&mut self, policy: &Policy, host: HostId) {
        self.closed_hosts.insert(
            port_name(policy, policy.hosts[host].at),
            ClosedBecause::SuspectUntil(self.round + SLACK),
        );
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
    pub fn ports(&self, all: bool) -> impl Iterator<Item = &PortName> {
        self.cables
            .iter()
            .filter(move |(_, cable)| all || cable.state == State::Unproven)
            .flat_map(|(ends, _)| ends)
    }

    pub fn is_up(&self, policy: &Policy, link: LinkId) -> bool {
        self.cables.get(&port_names(policy, link)).is_some_and(|cable| cable.state == State::Up)
    }

    /// The links and hosts that are out of service, and an event for each change since the last call.
    pub fn outages(&mut self, policy: &Policy) -> (Outages, Vec<Event>) {
        let (mut outages, mut events) = (Outages::default(), self.cpu_ports.events());
        for id in policy.links.ids() {
            let Some(cable) = self.cables.get_mut(&port_names(policy, id)) else { continue };
            outages.links.extend((cable.state != State::Up).then_some(id));
            let link = || policy.link_name(id);
            match (std::mem::replace(&mut cable.reported, cable.state.clone()), &cable.state) {
                (before, now) if before == *now => {}
                (_, State::Silent) => {
                    let is_end = |name: &&String| port_names(policy, id).iter().any(|(end, _)| end == *name);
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
        outages.hosts.extend(self.closed_hosts.keys().filter_map(|port| self.hosts.get(port)).flatten());
        (outages, events)
    }

    /// The check of the link at a port, and which of the link's two ends that port is.
    pub fn mtu_check(&mut self, port: &PortName) -> Option<(&mut MtuCheck, usize)> {
        let far = self.far.get(port)?;
        let cable = self.cables.get_mut(&sorted(port.clone(), far.clone()))?;
        Some((&mut cable.mtu, usize::from(port > far)))
    }

    /// An event for each link whose MTU has become too small or large enough, and the names of all that are too small.
    pub fn mtu_changes(&mut self, policy: &Policy) -> (Vec<Event>, Vec<String>) {
        let (mut events, mut too_small) = (Vec::new(), Vec::new());
        for ([(switch, port), _], cable) in &mut self.cables {
            let (is_too_small, has_changed) = cable.mtu.verdict();
            let at = || policy.peer_at(SwitchPort { switch: policy.switch_named(switch)?, port: *port });
            let Some(Peer::Link(link)) = (is_too_small || has_changed).then(at).flatten() else { continue };
            let link = policy.link_name(link);
            too_small.extend(is_too_small.then(|| link.clone()));
            events.extend(has_changed.then_some(if is_too_small {
                Event::MtuTooSmall { link, needs: self.mtu }
            } else {
                Event::MtuRestored { link }
            }));
        }
        (events, too_small)
    }

    /// Starts the next round, and says whether any link or port changed state.
    pub fn advance(&mut self) -> bool {
        self.round += 1;
        let (round, closed_hosts) = (self.round, self.closed_hosts.len());
        self.closed_hosts
            .retain(|_, cause| !matches!(cause, ClosedBecause::SuspectUntil(end) if *end < round));
        let changed = self.cpu_ports.advance() || self.closed_hosts.len() != closed_hosts;
        self.cables.values_mut().fold(changed, |changed, cable| cable.judge(round) | changed)
    }

    /// Records that the probe sent from `from` arrived at `at`, and says whether any link or port
    /// changed state.
    pub fn arrived(&mut self, from: PortName, at: PortName) -> bool {
        if from.1 == Port::CPU {
            self.cpu_ports.heard(&at.0);
            return false;
        }
        let (round, closed_hosts) = (self.round, self.closed_hosts.len());
        // A cable has only one far end, so reopen any other host's port at which `from`'s probes
        // used to arrive.
        self.closed_hosts.retain(|port, cause| {
            *port == at || !matches!(cause, ClosedBecause::From(source) if *source == from)
        });
        let mut changed = self.closed_hosts.len() != closed_hosts;
        if self.far.get(&from) == Some(&at) {
            let end = usize::from(from > at);
            if let Some(cable) = self.cables.get_mut(&sorted(from, at)) {
                cable.heard[end] = Some(round);
                changed |= cable.judge(round);
            }
            return changed;
        }

        // The probe arrived at the wrong port. Close whichever host or link the policy has on either port.
        if self.hosts.contains_key(&at) {
            changed |= self.closed_hosts.insert(at.clone(), ClosedBecause::From(from.clone())).is_none();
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
        Self {
            reported: state.clone(),
            state,
            heard: [None; 2],
            watched_since: round,
            good_since: round,
            mtu: MtuCheck::default(),
        }
    }

    /// Updates the state from the probes heard so far, and says whether it changed.
    fn judge(&mut self, round: u64) -> bool {
        let is_proven = self.heard.iter().all(Option::is_some);
        let silence =
            self.heard.iter().map(|heard| round - heard.unwrap_or(self.watched_since)).max().unwrap_or(0);
        if !is_proven || silence > SLACK {
            self.good_since = round;
            self.mtu.discount_losses();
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
