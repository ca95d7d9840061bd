//! NetworkX's node-link JSON, with the traffic matrix that TopoHub keeps under `graph.demands`.

use std::collections::HashSet;

use super::graph::{Edge, Graph};
use super::json::Json;
use super::mininet::p4_utils;
use super::raw::{Demand, RawTopology};
use super::{Format, ReadError, amount};

pub fn read(top: Json) -> Result<(Format, RawTopology), ReadError> {
    let nodes = top.list("nodes")?;
    // NetworkX wrote `links` until version 3.6.
    let key = ["edges", "links"].into_iter().find(|key| top.get(key).is_some());
    let links = top.list(key.ok_or_else(|| top.error("the file has `nodes`, but no `edges` or `links`"))?)?;
    if p4_utils::is_saved(&nodes) {
        return Ok((Format::P4Utils, p4_utils::read_saved(&nodes, &links)?));
    }

    let (mut graph, mut ids) = (Graph::default(), Vec::new());
    for (index, &node) in nodes.iter().enumerate() {
        if !node.is_object() {
            return Err(node.expected("a node, as an object with an `id`"));
        }
        let id = node.get("id").map_or_else(|| index.to_string(), id_of);
        graph.node(&id, node.text_of("label").or_else(|| node.text_of("name")).as_deref(), node.span())?;
        node.ignore_besides(&["id", "label", "name"], &mut graph.raw.notes);
        ids.push(id);
    }
    let ends = |link: &Json| Ok([id_of(link.require("source")?), id_of(link.require("target")?)]);
    let mut ends = links.iter().map(ends).collect::<Result<Vec<_>, ReadError>>()?;
    // NetworkX 1 and D3 name an end by its position in `nodes`, and not by its id.
    let by_position = |end: &String| ids.get(end.parse::<usize>().ok()?);
    if ends.iter().flatten().any(|end| !graph.has(end))
        && ends.iter().flatten().all(|end| by_position(end).is_some())
    {
        ends.iter_mut().flatten().for_each(|end| *end = by_position(end).cloned().unwrap_or_default());
        graph.raw.notes.add("read the ends of links as positions in", "nodes");
    }

    let is_directed = top.is_set("directed");
    let is_simple = top.get("multigraph").is_some() && !top.is_set("multigraph");
    let mut joined = HashSet::new();
    for (link, ends) in links.into_iter().zip(ends) {
        let mut pair = ends.clone();
        if !is_directed {
            pair.sort();
        }
        if is_simple && !joined.insert(pair) {
            graph.raw.notes.add("left out repeated edges, since the file is no multigraph", ends.join(" - "));
            continue;
        }
        let members = link.members().into_iter().filter_map(|(key, value)| Some((key.text()?, id_of(value))));
        let attributes: Vec<_> = members
            .filter(|(key, value)| !["source", "target", "key"].contains(&key.as_str()) && value != "null")
            .collect();
        let speed = graph.speed(attributes.iter().map(|(key, value)| (key.as_str(), value.as_str())));
        graph.edge(Edge { ends, is_directed, speed, span: link.span() });
    }
    if let Some(matrix) = top.get("graph").and_then(|graph| graph.get("demands")) {
        demands(&mut graph, matrix)?;
    }
    Ok((Format::NodeLink, graph.finish()?))
}

/// An id may be any value. The nodes of a grid, for example, are pairs such as `[0, 1]`.
fn id_of(value: Json) -> String {
    value.text().unwrap_or_else(|| value.compact())
}

/// The matrix is `{FROM: {TO: AMOUNT}}`, by id.
fn demands(graph: &mut Graph, matrix: Json) -> Result<(), ReadError> {
    fn members(value: Json) -> Result<Vec<(Json, Json)>, ReadError> {
        let expected = || value.expected("demands in the form `{FROM: {TO: AMOUNT}}`");
        value.is_object().then(|| value.members()).ok_or_else(expected)
    }
    for (from, row) in members(matrix)? {
        for (to, value) in members(row)? {
            let ends = [graph.index(&id_of(from), from.span())?, graph.index(&id_of(to), to.span())?];
            let rate = amount(&id_of(value), 1e6, value.span())?;
            graph.raw.demands.push(Demand { ends, rate });
        }
    }
    if !graph.raw.demands.is_empty() {
        graph.raw.notes.add("found no unit for the demands, and took", "Mbit/s");
    }
    Ok(())
}
