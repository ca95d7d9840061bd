//! Sends link probes and receives them.
//!
//! A probe carries a random token that is valid once. It is sent only out of link ports and is
//! never forwarded, so a host can neither see a token nor guess one.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::MissedTickBehavior;

use super::cabling::{Cabling, DEAD, PortName};
use super::mtu;
use crate::pipeline::wire::PROBE_ETHERTYPE;
use crate::policy::Port;

/// BMv2 drops what does not fit into a queue of 64. So a round is sent in bursts, in each of which a switch
/// has about this many of its links probed.
const BURST: usize = 12;

type Token = [u8; 16];
/// For each switch that is connected, by name, a way to send a probe out of a port.
pub type Senders = HashMap<String, Box<dyn Fn(Port, Vec<u8>) + Send>>;

/// Keeps sending probes for as long as any clone of it exists.
#[derive(Clone, Default)]
pub struct Prober(Arc<(Mutex<State>, Notify)>);

#[derive(Default)]
struct State {
    cabling: Cabling,
    tokens: HashMap<Token, InFlight>,
    senders: Senders,
}

/// A probe that has been sent.
struct InFlight {
    from: PortName,
    round: u64,
    is_full_size: bool,
}

impl Prober {
    /// A link that dies is found dead within `detection`.
    pub fn start(detection: Duration) -> Self {
        let prober = Self::default();
        let weak = Arc::downgrade(&prober.0);
        tokio::spawn(async move {
            let mut rounds = tokio::time::interval(detection / (DEAD as u32 + 1));
            rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
            while let (_, Some(prober)) = (rounds.tick().await, weak.upgrade()) {
                let (prober, mut bursts) = (Self(prober), Vec::new());
                prober.change(|state| {
                    bursts = state.bursts();
                    state.next_round()
                });
                let pause = rounds.period() / (2 * bursts.len() as u32);
                for (number, ports) in bursts.into_iter().enumerate() {
                    if number > 0 {
                        tokio::time::sleep(pause).await;
                    }
                    prober.lock().send_burst(ports);
                }
            }
        });
        prober
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `step`, and wakes [`changed`](Self::changed) if it returns true.
    fn change(&self, step: impl FnOnce(&mut State) -> bool) {
        if step(&mut self.lock()) {
            self.0.1.notify_one();
        }
    }

    pub fn cabling<T>(&self, with: impl FnOnce(&mut Cabling) -> T) -> T {
        with(&mut self.lock().cabling)
    }

    /// Starts or resumes probing. Call it once the switches hold the entries that probes need.
    /// Unproven links are probed at once.
    pub fn send_through(&self, senders: Senders) {
        let mut state = self.lock();
        state.cabling.cpu_ports.watch(senders.keys());
        state.senders = senders;
        for port in Vec::from_iter(state.cabling.ports(false).cloned()) {
            state.send_probe(port, false);
        }
        state.test_cpu_ports();
    }

    /// Stops counting rounds until [`send_through`](Self::send_through), while switches are being loaded.
    pub fn pause(&self) {
        self.lock().senders.clear();
    }

    pub fn is_paused(&self) -> bool {
        self.lock().senders.is_empty()
    }

    /// Waits until a link or a port has changed its state.
    pub async fn changed(&self) {
        self.0.1.notified().await;
    }

    /// Takes a frame that reached a port, and says whether it was one of our probes.
    pub fn hear(&self, switch: &str, port: Port, frame: &[u8]) -> bool {
        let token = frame
            .get(12..)
            .and_then(|rest| rest.strip_prefix(&PROBE_ETHERTYPE.to_be_bytes())?.get(6..)?.first_chunk());
        let Some(InFlight { from, is_full_size, .. }) =
            token.and_then(|token: &Token| self.lock().tokens.remove(token))
        else {
            return false;
        };
        self.change(|state| {
            if is_full_size && let Some((check, end)) = state.cabling.mtu_check(&from) {
                check.arrived(end);
            }
            state.cabling.arrived(from, (switch.to_owned(), port))
        });
        true
    }
}

impl State {
    fn next_round(&mut self) -> bool {
        if self.senders.is_empty() {
            return false;
        }
        let changed = self.cabling.advance();
        self.tokens.retain(|_, probe| self.cabling.round - probe.round <= DEAD);
        self.test_cpu_ports();
        changed
    }

    /// Every link port, in at least one burst. A hash spreads both what a switch sends and what it receives.
    fn bursts(&self) -> Vec<Vec<PortName>> {
        let mut links = HashMap::<&str, usize>::new();
        self.cabling.ports(true).for_each(|(switch, _)| *links.entry(switch).or_default() += 1);
        let count = links.into_values().max().unwrap_or(1).div_ceil(BURST);
        let mut bursts = vec![Vec::new(); count];
        for port in self.cabling.ports(true) {
            let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(port);
            bursts[hash as usize % count].push(port.clone());
        }
        bursts
    }

    fn send_burst(&mut self, ports: Vec<PortName>) {
        for port in ports {
            self.send_probe(port.clone(), false);
            if self.cabling.round.is_multiple_of(mtu::PERIOD) {
                self.send_probe(port, true);
            }
        }
    }

    fn test_cpu_ports(&mut self) {
        for switch in Vec::from_iter(self.cabling.cpu_ports.unproven().cloned()) {
            self.send_probe((switch, Port::CPU), false);
        }
    }

    fn send_probe(&mut self, from: PortName, is_full_size: bool) {
        const ETHERNET_BYTES: usize = 14;
        let (token, Some(send)): (Token, _) = (rand::random(), self.senders.get(&from.0)) else { return };
        let mut frame = [&[0; 12][..], &PROBE_ETHERTYPE.to_be_bytes(), &[0; 6], &token].concat();
        if is_full_size {
            frame.resize(ETHERNET_BYTES + self.cabling.mtu, 0);
            self.cabling.mtu_check(&from).into_iter().for_each(|(check, end)| check.sent(end));
        }
        send(from.1, frame);
        self.tokens.insert(token, InFlight { from, round: self.cabling.round, is_full_size });
    }
}
