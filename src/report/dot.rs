//! The network in Graphviz's language, with every host.

use std::collections::HashMap;
use std::fmt::{self, Display, Formatter};

use super::Report;
use super::palette::Swatch;
use crate::policy::{Id, Level};

pub struct Dot<'a>(pub &'a Report<'a>);

impl Display for Dot<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Report { policy, marks, .. } = self.0;
        let node = |name: &str, level: Level, remarks: &[String]| {
            let Swatch { fill, ink, .. } = Swatch::of(&policy.lattice, level);
            let lines = [name, policy.lattice.level_name(level)]
                .into_iter()
                .chain(remarks.iter().map(String::as_str));
            let label = lines.map(escape).collect::<Vec<_>>().join("\\n");
            format!("label=\"{label}\", fillcolor=\"{fill}\", fontcolor=\"{ink}\"")
        };
        let quarantine = |is_in: bool| is_in.then(|| "in quarantine".to_owned());

        // Node ids are numbers, so that names appear only in labels, where they are escaped.
        writeln!(f, "graph mlsnet {{\n  graph [overlap=false];")?;
        writeln!(
            f,
            "  node [fontname=\"Helvetica\", style=filled];\n  edge [fontname=\"Helvetica\", fontsize=10];"
        )?;
        for (id, switch) in policy.switches.iter() {
            let remarks = [
                (marks.conflicts[id] > 0).then(|| format!("conflicts: {}", marks.conflicts[id])),
                marks.upgrades.get(&id).map(|&to| format!("upgrade to {}", policy.lattice.level_name(to))),
                quarantine(switch.quarantined),
            ];
            let border = if remarks[0].is_some() { ", color=\"#c62828\", penwidth=3" } else { "" };
            let remarks: Vec<_> = remarks.into_iter().flatten().collect();
            let attributes = node(&switch.name, switch.clearance.level, &remarks);
            writeln!(f, "  s{} [shape=box, {attributes}{border}];", id.index())?;
        }
        // The cable of a shared port branches at a point.
        let mut junctions = HashMap::new();
        for (number, at) in super::shared_ports(policy).into_iter().enumerate() {
            writeln!(f, "  j{number} [shape=point];\n  s{} -- j{number};", at.switch.index())?;
            junctions.insert(at, format!("j{number}"));
        }
        for (id, host) in policy.hosts.iter() {
            let attributes = node(&host.name, host.label.level, quarantine(host.quarantined).as_slice());
            let peer = junctions.get(&host.at).cloned().unwrap_or(format!("s{}", host.at.switch.index()));
            writeln!(f, "  h{0} [{attributes}];\n  {peer} -- h{0};", id.index())?;
        }
        for (id, link) in policy.links.iter() {
            write!(f, "  s{} -- s{}", link.ends[0].switch.index(), link.ends[1].switch.index())?;
            match link.capacity.map(|capacity| format!("{} of {capacity}", marks.loads[id])) {
                Some(load) if marks.is_full[id] => {
                    writeln!(f, " [label=\"full: {load}\", color=\"#d9730d\", penwidth=3];")
                }
                Some(load) => writeln!(f, " [label=\"{load}\"];"),
                None => writeln!(f, ";"),
            }?;
        }
        writeln!(f, "}}")
    }
}

/// Graphviz reads backslash sequences and HTML entities in a label.
fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
