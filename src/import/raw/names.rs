//! Names that are valid and unique in a policy.

use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

use super::RawTopology;
use crate::import::sanitize_name;

impl RawTopology {
    /// Where names repeat, the first node keeps its name. The hosts from index `first_added` on stand for
    /// the further links of other hosts, whose names they repeat.
    pub(super) fn make_names_unique(&mut self, first_added: usize) {
        let in_file = self.switches.len() + first_added;
        let switches = self.switches.iter_mut().map(|switch| &mut switch.name);
        let names: Vec<_> = switches.chain(self.hosts.iter_mut().map(|host| &mut host.name)).collect();
        let wanted: Vec<_> = names
            .iter()
            .map(|name| Some(sanitize_name(name)).filter(|name| !name.is_empty()).unwrap_or("node".into()))
            .collect();
        let reserved: HashSet<_> = wanted.iter().collect();
        let mut uses = HashMap::new();
        for (index, (name, wanted)) in names.into_iter().zip(&wanted).enumerate() {
            let number = uses.entry(wanted).or_insert(0);
            let unique = loop {
                *number += 1;
                match format!("{wanted}_{number}") {
                    _ if *number == 1 => break wanted.clone(),
                    numbered if !reserved.contains(&numbered) => break numbered,
                    _ => {}
                }
            };
            if index >= in_file {
                self.notes
                    .add("added a host for each further link of a host; give it that host's label", &unique);
            } else if unique != name.trim().nfc().collect::<String>() {
                self.notes.add("renamed nodes whose names repeat or do not fit, to", &unique);
            }
            *name = unique;
        }
    }
}
