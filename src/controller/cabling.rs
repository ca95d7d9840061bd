//! Probing the links, to find those that are dead and those that lead to the wrong place.
//!
//! A probe is a random token, good for one use. It leaves only by link ports and is never
//! forwarded, so no host sees one, and none can guess one. Time is counted in rounds of probes,
//! so a controller that is starved of CPU does not mistake its own silence for the links'.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::MissedTickBehavior;

use super::audit::Event;
use crate::pipeline::wire::PROBE_ETHERTYPE;
use crate::policy::{Endpoint, LinkId, Peer, Policy, Port};

const ROUND: Duration = Duration::from_millis(200);
/// A link is dead after this many rounds without a probe in either direction.
const DEAD: u64 = 5;
/// A link that has failed is taken back after this many good rounds in a row.
const STEADY: u64 = 10;

/// A port, by names that outlast a reload of the policy.
type Plug = (String, Port);
type Token = [u8; 16];
pub type Senders = HashMap<String, Box<dyn Fn(Port, Vec<u8>) + Send>>;

#[derive(Debug, Clone, PartialEq, Eq)]
enum State {
    /// Carries nothing until a probe has crossed it each way.
    Unproven,
    Up,
    /// With the reason.
    Down(String),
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

#[derive(Default)]
struct Cabling {
    round: u64,
    cables: BTreeMap<[Plug; 2], Cable>,
    /// The far end of each link port.
    far: HashMap<Plug, Plug>,
    /// Each probe under way, with its port and round.
    tokens: HashMap<Token, (Plug, u64)>,
    /// Ports that are no link's and yet lead to a switch, with the round in which that last showed.
    strays: HashMap<Plug, u64>,
    senders: Senders,
}

/// The state of the links, as the prober and the packet listeners share it.
#[derive(Clone, Default)]
pub struct Shared(Arc<(Mutex<Cabling>, Notify)>);

pub struct Prober {
    shared: Shared,
    task: JoinHandle<()>,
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

impl Prober {
    pub fn start() -> Self {
        let shared = Shared::default();
        let task = tokio::spawn({
            let shared = shared.clone();
            async move {
                let mut rounds = tokio::time::interval(ROUND);
                rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
                loop {
                    rounds.tick().await;
                    shared.change(Cabling::next_round);
                }
            }
        });
        Self { shared, task }
    }

    pub fn cabling(&self) -> Shared {
        self.shared.clone()
    }

    /// Probes the policy's links from now on. One that is new starts as up only if `is_trusted`.
    pub fn watch(&self, policy: &Policy, is_trusted: impl Fn(LinkId) -> bool) {
        let mut cabling = self.shared.lock();
        let (round, mut known) = (cabling.round, std::mem::take(&mut cabling.cables));
        for link in policy.links.ids().filter(|&link| policy.is_usable(link)) {
            let ends = plugs(policy, link);
            let cable = known.remove(&ends).unwrap_or_else(|| {
                let state = if is_trusted(link) { State::Up } else { State::Unproven };
                Cable {
                    reported: state.clone(),
                    state,
                    heard: [None; 2],
                    watched_since: round,
                    good_since: round,
                }
            });
            cabling.cables.insert(ends, cable);
        }
        cabling.far = cabling
            .cables
            .keys()
            .flat_map(|[a, b]| [(a.clone(), b.clone()), (b.clone(), a.clone())])
            .collect();
    }

    /// Takes the links of a switch out of use until they are proven again.
    pub fn distrust(&self, switch: &str) {
        let mut cabling = self.shared.lock();
        let round = cabling.round;
        for (ends, cable) in &mut cabling.cables {
            if cable.state == State::Up && ends.iter().any(|(name, _)| name == switch) {
                (cable.state, cable.heard, cable.watched_since) = (State::Unproven, [None; 2], round);
            }
        }
    }

    pub fn send_through(&self, senders: Senders) {
        self.shared.lock().senders = senders;
    }

    /// Waits until a link or a port has changed its state.
    pub async fn changed(&self) {
        self.shared.0.1.notified().await;
    }

    pub fn is_up(&self, policy: &Policy, link: LinkId) -> bool {
        self.shared.lock().cables.get(&plugs(policy, link)).is_some_and(|cable| cable.state == State::Up)
    }

    /// The policy as the network really is, and what has changed since this was last asked.
    pub fn overlay(&self, policy: &Policy) -> (Policy, Vec<Event>) {
        let (mut network, mut events, mut cabling) = (policy.clone(), Vec::new(), self.shared.lock());
        for id in policy.links.ids() {
            let Some(cable) = cabling.cables.get_mut(&plugs(policy, id)) else { continue };
            network.links[id].down = cable.state != State::Up;
            match (std::mem::replace(&mut cable.reported, cable.state.clone()), &cable.state) {
                (before, now) if before == *now => {}
                (_, State::Down(reason)) if reason == SILENT => {
                    events.push(Event::LinkDown { link: policy.link_name(id) })
                }
                (_, State::Down(reason)) => {
                    events.push(Event::Miscabled { link: policy.link_name(id), reason: reason.clone() })
                }
                (State::Down(_), _) => events.push(Event::LinkUp { link: policy.link_name(id) }),
                _ => {}
            }
        }
        // What is meant for the host there would go to a switch instead.
        for (switch, port) in cabling.strays.keys() {
            if let Some(Peer::Host(host)) = policy
                .switch_named(switch)
                .and_then(|switch| policy.peer_at(Endpoint { switch, port: *port }))
            {
                network.hosts[host].quarantined = true;
            }
        }
        (network, events)
    }
}

impl Drop for Prober {
    fn drop(&mut self) {
        self.task.abort();
    }
}

const SILENT: &str = "probes do not cross it";

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Cabling> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs a step that says whether it changed any state.
    fn change(&self, step: impl FnOnce(&mut Cabling) -> bool) {
        if step(&mut self.lock()) {
            self.0.1.notify_one();
        }
    }

    /// Takes a frame that reached a port, and says whether it was one of our probes.
    pub fn hear(&self, switch: &str, port: Port, frame: &[u8]) -> bool {
        let token = frame
            .get(12..)
            .and_then(|rest| rest.strip_prefix(&PROBE_ETHERTYPE.to_be_bytes())?.get(6..)?.first_chunk());
        let Some((from, _)) = token.and_then(|token: &Token| self.lock().tokens.remove(token)) else {
            return false;
        };
        self.change(|cabling| cabling.arrived(from, (switch.to_owned(), port)));
        true
    }
}

impl Cabling {
    fn next_round(&mut self) -> bool {
        self.round += 1;
        let round = self.round;
        self.tokens.retain(|_, (_, sent)| round - *sent <= DEAD);
        let mut changed = self.strays.extract_if(|_, seen| round - *seen > STEADY).count() > 0;
        for (ends, cable) in &mut self.cables {
            changed |= cable.judge(round);
            for (switch, port) in ends {
                let (token, Some(send)): (Token, _) = (rand::random(), self.senders.get(switch)) else {
                    continue;
                };
                self.tokens.insert(token, ((switch.clone(), *port), round));
                send(*port, [&[0; 12][..], &PROBE_ETHERTYPE.to_be_bytes(), &[0; 6], &token].concat());
            }
        }
        changed
    }

    fn arrived(&mut self, from: Plug, at: Plug) -> bool {
        let round = self.round;
        if self.far.get(&from) == Some(&at) {
            let end = usize::from(from > at);
            return self.cables.get_mut(&sorted(from, at)).is_some_and(|cable| {
                cable.heard[end] = Some(round);
                cable.judge(round)
            });
        }
        // Both ports are wrong, and so are the links that the policy has on them.
        let [(a, a_port), (b, b_port)] = sorted(from.clone(), at.clone());
        let mut changed = !self.far.contains_key(&at) && self.strays.insert(at.clone(), round).is_none();
        for near in [from, at] {
            let Some(cable) =
                self.far.get(&near).and_then(|far| self.cables.get_mut(&sorted(near.clone(), far.clone())))
            else {
                continue;
            };
            (cable.heard, cable.good_since) = ([None; 2], round);
            if !matches!(&cable.state, State::Down(reason) if reason != SILENT) {
                cable.state = State::Down(format!("{a}:{a_port} is cabled to {b}:{b_port}"));
                changed = true;
            }
        }
        changed
    }
}

impl Cable {
    /// Says whether the state changed.
    fn judge(&mut self, round: u64) -> bool {
        let is_proven = self.heard.iter().all(Option::is_some);
        let silence =
            self.heard.iter().map(|heard| round - heard.unwrap_or(self.watched_since)).max().unwrap_or(0);
        if !is_proven || silence > 2 {
            self.good_since = round;
        }
        self.state = match self.state {
            State::Unproven if is_proven => State::Up,
            State::Unproven if silence > 2 * STEADY => State::Down(SILENT.to_owned()),
            State::Up if silence > DEAD => State::Down(SILENT.to_owned()),
            State::Down(_) if round - self.good_since >= STEADY => State::Up,
            _ => return false,
        };
        true
    }
}
