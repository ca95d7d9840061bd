//! Sends link probes and receives them.
//!
//! A probe carries a random token that is valid once. It is sent only out of link ports and is
//! never forwarded, so a host can neither see a token nor guess one.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::MissedTickBehavior;

use super::cabling::{Cabling, DEAD, PortName};
use super::mtu;
use crate::pipeline::wire::PROBE_ETHERTYPE;
use crate::policy::Port;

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
                Self(prober).change(State::next_round);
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
        state.send(false);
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
        self.send(true);
        if self.cabling.round.is_multiple_of(mtu::PERIOD) {
            for port in Vec::from_iter(self.cabling.ports(true).cloned()) {
                self.send_probe(port, true);
            }
        }
        changed
    }

    fn send(&mut self, on_all_links: bool) {
        let cpu_ports = self.cabling.cpu_ports.unproven().map(|switch| (switch.clone(), Port::CPU));
        for port in Vec::from_iter(self.cabling.ports(on_all_links).cloned().chain(cpu_ports)) {
            self.send_probe(port, false);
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
