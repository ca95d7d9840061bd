//! Folds repeated denials into counts. The table is bounded, so a flood cannot fill the memory.

use std::collections::HashMap;

use super::Denied;
use crate::policy::Port;

/// How many different denials from one port are logged in one window. The rest are counted together.
const KINDS_A_PORT: usize = 32;

/// For each port, the denials of this window, with the repeats that are not yet written.
#[derive(Default)]
pub struct Repeats(HashMap<(String, Port), HashMap<Denied, u64>>);

impl Repeats {
    /// Counts a denial, and returns the one to write if it is the first of its kind.
    pub fn count(&mut self, mut denied: Denied) -> Option<Denied> {
        let kinds = self.0.entry((denied.switch.clone(), denied.port)).or_default();
        if kinds.len() >= KINDS_A_PORT && !kinds.contains_key(&denied) {
            let reason = "too many different denials from this port to list".to_owned();
            denied = Denied {
                from: None,
                to: None,
                to_address: None,
                packet: None,
                rule: "various",
                reason,
                line: None,
                file: None,
                ..denied
            };
        }
        if let Some(repeats) = kinds.get_mut(&denied) {
            *repeats += 1;
            return None;
        }
        kinds.insert(denied.clone(), 0);
        Some(denied)
    }

    /// Ends the window, and returns each denial that was repeated in it, with its count. Those stay in the
    /// table, so a denial that continues costs one line per window.
    pub fn end_window(&mut self) -> Vec<(Denied, u64)> {
        let mut repeated = Vec::new();
        for kinds in self.0.values_mut() {
            kinds.retain(|_, count| *count > 0);
            for (denied, count) in kinds {
                repeated.push((denied.clone(), std::mem::take(count)));
            }
        }
        self.0.retain(|_, kinds| !kinds.is_empty());
        repeated
    }
}
