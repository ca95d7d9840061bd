//! The formats, and how the content of a file tells them apart.

use std::path::Path;

use super::containers::{containerlab, kathara};
use super::json::{Json, without_python_numbers};
use super::mininet::{p4_utils, p4app, tutorials};
use super::raw::RawTopology;
use super::{ReadError, gml, graphml, node_link, repetita, rocketfuel, sndlib, span_of};

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Tutorials,
    #[serde(rename = "p4-utils")]
    P4Utils,
    P4App,
    Containerlab,
    Kathara,
    GraphMl,
    Gml,
    #[serde(rename = "node-link")]
    NodeLink,
    Rocketfuel,
    Repetita,
    Sndlib,
}

impl Format {
    pub fn name(self) -> &'static str {
        match self {
            Self::Tutorials => "p4lang/tutorials",
            Self::P4Utils => "p4-utils",
            Self::P4App => "p4lang/p4app",
            Self::Containerlab => "containerlab",
            Self::Kathara => "Kathará",
            Self::GraphMl => "GraphML",
            Self::Gml => "GML",
            Self::NodeLink => "node-link JSON",
            Self::Rocketfuel => "Rocketfuel",
            Self::Repetita => "REPETITA",
            Self::Sndlib => "native SNDlib",
        }
    }
}

/// An error about the kind of the file, which points at its start.
fn refuse(text: &str, message: &str) -> ReadError {
    ReadError::new(span_of(text, text.trim_start()), message)
}

pub fn read_topology(text: &str, folder: Option<&Path>) -> Result<(Format, RawTopology), ReadError> {
    match text.trim_start().chars().next() {
        None => Err(ReadError::new(0..0, "the file is empty")),
        Some('`') => {
            Err(refuse(text, "the file starts with a Markdown fence").help("remove its first and last lines"))
        }
        Some('{') if containerlab::recognises(text) => Ok((Format::Containerlab, containerlab::read(text)?)),
        // A leading `/` is probably a comment in JSON, for which the JSON parser has the clearest error.
        Some('{' | '/') => read_json(&without_python_numbers(text)),
        Some('<') => Ok((Format::GraphMl, graphml::read(text)?)),
        _ if sndlib::recognises(text) => Ok((Format::Sndlib, sndlib::read(text)?)),
        _ if repetita::starts_with(text, "NODES") => Ok((Format::Repetita, repetita::read(text)?)),
        _ if repetita::starts_with(text, "DEMANDS") => {
            Err(refuse(text, "the file has demands, but no network")
                .help("import its `.graph` file, and name this one with `--demands`"))
        }
        _ if kathara::recognises(text) => Ok((Format::Kathara, kathara::read(text, folder)?)),
        _ if gml::recognises(text) => Ok((Format::Gml, gml::read(text)?)),
        _ if containerlab::recognises(text) => Ok((Format::Containerlab, containerlab::read(text)?)),
        _ if rocketfuel::recognises(text) => Ok((Format::Rocketfuel, rocketfuel::read(text)?)),
        _ => Err(refuse(text, "the file is in no format that can be imported")
            .help("`mlsnet import --help` lists the formats")),
    }
}

fn read_json(text: &str) -> Result<(Format, RawTopology), ReadError> {
    let top = Json::parse(text)?;
    let has = |value: Json, key| value.get(key).is_some();
    match (top.get("topology"), top.get("targets")) {
        (Some(body), _) if has(body, "switches") || has(body, "routers") => {
            Ok((Format::P4Utils, p4_utils::read(top, body)?))
        }
        // JSON is also YAML.
        (Some(body), _) if has(body, "nodes") => Ok((Format::Containerlab, containerlab::read(text)?)),
        (_, Some(targets)) => p4app::read(top, targets),
        _ if has(top, "switches") => Ok((Format::Tutorials, tutorials::read(top)?)),
        _ if has(top, "nodes") => node_link::read(top),
        (body, _) => Err(body.unwrap_or(top).error("the file is JSON, but has no `switches`, `nodes` or `targets`").help(
            "the tutorials have `switches`, p4-utils `topology.switches`, NetworkX `nodes` and p4app `targets`",
        )),
    }
}

/// Adds the demands of a separate file to a network that was read in this format.
pub fn read_demands(text: &str, format: Format, raw: &mut RawTopology) -> Result<(), ReadError> {
    if sndlib::recognises(text) {
        sndlib::read_demands(text, raw)?;
    } else if !repetita::starts_with(text, "DEMANDS") {
        return Err(refuse(text, "the file is in no format of demands")
            .help("the formats are REPETITA `.demands` and native SNDlib"));
    } else if format == Format::Repetita {
        raw.demands = repetita::read_demands(text, raw.switches.len())?;
    } else {
        return Err(refuse(text, "these demands number the nodes of a REPETITA graph")
            .help("import their `.graph` file, since other files may have the nodes in another order"));
    }
    if raw.demands.is_empty() {
        return Err(refuse(text, "the file has no demands"));
    }
    Ok(())
}
