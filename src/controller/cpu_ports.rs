//! Whether each switch's CPU port works. A probe that is sent to that port comes straight back,
//! unless the switch was started with another `--cpu-port` or with none.

use std::collections::BTreeMap;

use super::audit::Event;
use super::cabling::DEAD;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// With the number of rounds in which no probe came back.
    Testing(u64),
    Working,
    Broken {
        is_reported: bool,
    },
}

/// The state of each switch's CPU port, by the switch's name.
#[derive(Default)]
pub struct CpuPorts(BTreeMap<String, State>);

impl CpuPorts {
    /// Tracks the connected switches and forgets the rest, so a switch that reconnects is tested again.
    pub fn watch<'a>(&mut self, connected: impl Iterator<Item = &'a String>) {
        let state = |name: &String| (name.clone(), self.0.get(name).copied().unwrap_or(State::Testing(0)));
        self.0 = connected.map(state).collect();
    }

    pub fn forget(&mut self, switch: &str) {
        self.0.remove(switch);
    }

    /// The switches that need a probe.
    pub fn unproven(&self) -> impl Iterator<Item = &String> {
        self.0.iter().filter(|(_, state)| **state != State::Working).map(|(name, _)| name)
    }

    pub fn broken(&self) -> impl Iterator<Item = &String> {
        self.0.iter().filter(|(_, state)| matches!(state, State::Broken { .. })).map(|(name, _)| name)
    }

    pub fn heard(&mut self, switch: &str) {
        self.0.get_mut(switch).into_iter().for_each(|state| *state = State::Working);
    }

    /// Starts the next round, and says whether a port has been found broken.
    pub fn advance(&mut self) -> bool {
        for state in self.0.values_mut() {
            *state = match *state {
                State::Testing(DEAD) => State::Broken { is_reported: false },
                State::Testing(rounds) => State::Testing(rounds + 1),
                other => other,
            };
        }
        self.0.values().any(|state| *state == State::Broken { is_reported: false })
    }

    /// An event for each port that has been found broken since this was last asked.
    pub fn events(&mut self) -> Vec<Event> {
        let new = self.0.iter_mut().filter(|(_, state)| **state == State::Broken { is_reported: false });
        new.map(|(switch, state)| {
            *state = State::Broken { is_reported: true };
            Event::NoCpuPort { switch: switch.clone() }
        })
        .collect()
    }
}
