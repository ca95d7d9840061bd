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
use crate::pipeline::wire::PROBE_ETHERTYPE;
use crate::policy::Port;

const ROUND: Duration = Duration::from_millis(200);

type Token = [u8; 16];
/// For each switch that is connected, by name, a way to send a probe out of a port.
pub type Senders = HashMap<String, Box<dyn Fn(Port, Vec<u8>) + Send>>;

/// Keeps sending probes for as long as any clone of it exists.
#[derive(Clone, Default)]
pub struct Prober(Arc<(Mutex<State>, Notify)>);

#[derive(Default)]
struct State {
    cabling: Cabling,
    /// The token of each probe in flight, with the port and the round in which it was sent.
    tokens: HashMap<Token, (PortName, u64)>,
    senders: Senders,
}

impl Prober {
    pub fn start() -> Self {
        let prober = Self::default();
        let weak = Arc::downgrade(&prober.0);
        tokio::spawn(async move {
            let mut rounds = tokio::time::interval(ROUND);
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

    /// Waits until a link or a port has changed its state.
    pub async fn changed(&self) {
        self.0.1.notified().await;
    }

    /// Takes a frame that reached a port, and says whether it was one of our probes.
    pub fn hear(&self, switch: &str, port: Port, frame: &[u8]) -> bool {
        let token = frame
            .get(12..)
            .and_then(|rest| rest.strip_prefix(&PROBE_ETHERTYPE.to_be_bytes())?.get(6..)?.first_chunk());
        let Some((from, _)) = token.and_then(|token: &Token| self.lock().tokens.remove(token)) else {
            return false;
        };
        self.change(|state| state.cabling.arrived(from, (switch.to_owned(), port)));
        true
    }
}

impl State {
    fn next_round(&mut self) -> bool {
        if self.senders.is_empty() {
            return false;
        }
        let changed = self.cabling.advance();
        self.tokens.retain(|_, (_, sent)| self.cabling.round - *sent <= DEAD);
        self.send(true);
        changed
    }

    fn send(&mut self, on_all_links: bool) {
        let cpu_ports = self.cabling.cpu_ports.unproven().map(|switch| (switch, &Port::CPU));
        for (switch, port) in
            self.cabling.ports(on_all_links).map(|(switch, port)| (switch, port)).chain(cpu_ports)
        {
            let (token, Some(send)): (Token, _) = (rand::random(), self.senders.get(switch)) else {
                continue;
            };
            self.tokens.insert(token, ((switch.clone(), *port), self.cabling.round));
            send(*port, [&[0; 12][..], &PROBE_ETHERTYPE.to_be_bytes(), &[0; 6], &token].concat());
        }
    }
}
