//! A Wireshark dissector that knows a policy's names.

use askama::Template;

use crate::pipeline::wire::{LABEL_ETHERTYPE, LabelHeader, PROBE_ETHERTYPE};
use crate::pipeline::{LatticeHash, ProgramParameters, SwitchHash};
use crate::policy::Policy;

#[derive(Template)]
#[template(path = "wireshark/mlsnet.lua", escape = "none")]
struct Dissector {
    label_ethertype: u16,
    probe_ethertype: u16,
    label_bytes: usize,
    category_bytes: usize,
    lattice: u32,
    levels: Vec<String>,
    categories: Vec<String>,
    switches: Vec<(u64, String)>,
}

/// The Lua source. Every name in it is inside a string literal.
pub fn dissector(policy: &Policy) -> String {
    let (lattice, width) = (&policy.lattice, ProgramParameters::width_for(&policy.lattice));
    let switches =
        policy.switches.values().map(|switch| (SwitchHash::of(&switch.name).0, literal(&switch.name)));
    let dissector = Dissector {
        label_ethertype: LABEL_ETHERTYPE,
        probe_ethertype: PROBE_ETHERTYPE,
        label_bytes: LabelHeader::size(width),
        category_bytes: width / 8,
        lattice: LatticeHash::of(lattice, width).0,
        levels: lattice.levels.iter().map(|name| literal(name)).collect(),
        categories: lattice.categories.iter().map(|(name, _)| literal(name)).collect(),
        switches: switches.collect(),
    };
    format!("{dissector}\n")
}

/// A Lua string literal in ASCII, using the decimal escapes that every version of Lua supports.
fn literal(text: &str) -> String {
    let escape = |byte: u8| match byte {
        b' '..=b'~' if !matches!(byte, b'"' | b'\\') => char::from(byte).to_string(),
        _ => format!("\\{byte:03}"),
    };
    format!("\"{}\"", text.bytes().map(escape).collect::<String>())
}
