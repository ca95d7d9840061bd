//! The files that mlsnet reads: policies, and other tools' topologies.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "these are tests and their helpers"
)]

mod errors;
mod groups;
mod import;
mod import_errors;
mod includes;
mod limits;
mod meaning;
mod mutation;
mod quarantine;
mod site;
mod spelling;
mod split;
mod spreadsheets;
mod warnings;

use mlsnet::unstable::files::Text;
use mlsnet::unstable::import::{Format, Imported};
use mlsnet::unstable::policy::{Policy, Problem};

/// A policy with every key of version 1. It is frozen: later releases must keep reading it.
const VERSION_1: &str = include_str!("fixtures/version-1.toml");

const TUTORIALS: &str = include_str!("fixtures/topology.json");
const OLD_TUTORIALS: &str = include_str!("fixtures/old-topology.json");
const P4_UTILS: &str = include_str!("fixtures/p4app.json");
const GRAPHML: &str = include_str!("fixtures/ring.graphml");
const GML: &str = include_str!("fixtures/ring.gml");
const ROCKETFUEL: &str = include_str!("fixtures/weights.intra");
const CPU_PORT: &str = include_str!("fixtures/cpu-port.json");
const P4_UTILS_SAVED: &str = include_str!("fixtures/saved-topology.json");
const P4APP: &str = include_str!("fixtures/multiswitch.json");
const CONTAINERLAB: &str = include_str!("fixtures/fabric.clab.yml");
const KATHARA: &str = include_str!("fixtures/kathara/lab.conf");
const NODE_LINK: &str = include_str!("fixtures/triangle.json");
const SNDLIB: &str = include_str!("fixtures/triangle.sndlib");
const REPETITA: &str = include_str!("fixtures/line.graph");
const REPETITA_DEMANDS: &str = include_str!("fixtures/line.demands");

/// A file of each format that can be imported, in each of its variants.
const TOPOLOGIES: [(&str, Format); 14] = [
    (TUTORIALS, Format::Tutorials),
    (OLD_TUTORIALS, Format::Tutorials),
    (P4_UTILS, Format::P4Utils),
    (CPU_PORT, Format::P4Utils),
    (P4_UTILS_SAVED, Format::P4Utils),
    (P4APP, Format::P4App),
    (CONTAINERLAB, Format::Containerlab),
    (KATHARA, Format::Kathara),
    (GRAPHML, Format::GraphMl),
    (GML, Format::Gml),
    (NODE_LINK, Format::NodeLink),
    (ROCKETFUEL, Format::Rocketfuel),
    (REPETITA, Format::Repetita),
    (SNDLIB, Format::Sndlib),
];

/// A small valid policy, for tests to alter.
const SMALL: &str = r#"version = 1

[categories]
SSH = { protocol = "tcp", ports = [22] }

[switches]
s1 = { level = "Secret" }
s2 = { level = "TopSecret" }

[hosts]
desk = { at = "s1:1", ip = "10.0.0.1/24", level = "Secret", categories = ["ARP", "IP", "TCP", "SSH"] }
feed = { at = "s2:1", ip = "10.0.0.2/24", level = "Public", categories = ["ARP", "IP", "TCP"] }

[[links]]
between = ["s1:2", "s2:2"]
capacity = "100Mbps"

[[flows]]
subject = "desk"
object = "feed"
role = "provider"
"#;

/// `text` with the first `old` replaced.
#[track_caller]
fn with(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "no `{old}` to replace");
    text.replacen(old, new, 1)
}

#[track_caller]
fn valid(text: &str) -> Policy {
    Policy::parse(text).unwrap_or_else(|problems| panic!("{:?}", brief(&problems.0)))
}

#[track_caller]
fn errors(text: &str) -> Vec<Problem> {
    Policy::parse(text).map(drop).expect_err("the policy was accepted").0
}

#[track_caller]
fn imported(text: &str) -> Imported {
    Imported::from_text(&Text::new("input", text))
        .unwrap_or_else(|problems| panic!("{:?}", brief(&problems.0)))
}

#[track_caller]
fn import_errors(text: &str) -> Vec<Problem> {
    Imported::from_text(&Text::new("input", text)).map(drop).expect_err("the file was accepted").0
}

/// Each problem's line, underlined text and message.
fn brief(problems: &[Problem]) -> Vec<(u32, &str, &str)> {
    problems.iter().map(|problem| (problem.line, problem.text.as_str(), problem.message.as_str())).collect()
}

/// What the policy says, without its warnings.
fn meaning(policy: &Policy) -> String {
    let Policy { lattice, routing, switches, hosts, links, specs, flows, .. } = policy;
    format!("{lattice:?} {routing:?} {switches:?} {hosts:?} {links:?} {specs:?} {flows:?}")
}
