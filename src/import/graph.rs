//! What GraphML, GML and Rocketfuel files have in common: nodes with ids and perhaps labels, and
//! edges without ports. Every node becomes a switch.

use std::collections::HashMap;

use super::sketch::{Cable, End, Node, Sketch};
use super::{Slip, Span};
use crate::policy::Rate;

#[derive(Default)]
pub struct Graph {
    pub sketch: Sketch,
    ids: HashMap<String, usize>,
    edges: Vec<Edge>,
}

pub struct Edge {
    /// The ids of its source and target.
    pub ends: [String; 2],
    pub is_directed: bool,
    pub speed: Option<Rate>,
    pub span: Span,
}

impl Graph {
    pub fn has(&self, id: &str) -> bool {
        self.ids.contains_key(id)
    }

    pub fn node(&mut self, id: &str, label: Option<&str>, span: Span) -> Result<(), Slip> {
        if self.ids.insert(id.to_owned(), self.ids.len()).is_some() {
            return Err(Slip::new(span, format!("the node id `{id}` is used twice")));
        }
        let label = label.filter(|label| !label.trim().is_empty()).unwrap_or(id);
        self.sketch.add_switch(label, span).map(drop)
    }

    /// Its ends may be defined later.
    pub fn edge(&mut self, edge: Edge) {
        self.edges.push(edge);
    }

    /// The speed among an edge's attributes, named as in the Internet Topology Zoo.
    pub fn speed<'a>(&mut self, attributes: impl Iterator<Item = (&'a str, &'a str)>) -> Option<Rate> {
        let (mut raw, mut number, mut unit) = (None, None, None);
        for (key, value) in attributes.filter(|(_, value)| !value.trim().is_empty()) {
            match key {
                "LinkSpeedRaw" => raw = Some(value.trim()),
                "LinkSpeed" => number = Some(value),
                "LinkSpeedUnits" => unit = Some(value),
                _ => self.sketch.notes.ignore(key),
            }
        }
        let written = raw.map(str::to_owned).or_else(|| Some(format!("{} {}", number?, unit?)))?;
        let speed = written.parse().ok().or_else(|| super::rate(written.parse().ok()?));
        if speed.is_none() {
            self.sketch.notes.add("left out speeds that are not rates", written);
        }
        speed.filter(|&speed| speed > Rate(0))
    }

    /// Two opposite directed edges are one cable, as fast as the slower of them.
    pub fn finish(self) -> Result<Sketch, Slip> {
        let Self { mut sketch, ids, edges } = self;
        let mut one_way: HashMap<[usize; 2], Vec<usize>> = HashMap::new();
        for edge in edges {
            let find = |id: &String| {
                let nowhere = || format!("the link leads to `{id}`, and no node has that id");
                ids.get(id).copied().ok_or_else(|| Slip::new(edge.span.clone(), nowhere()))
            };
            let [from, to] = [find(&edge.ends[0])?, find(&edge.ends[1])?];
            if edge.is_directed && from != to {
                if let Some(opposite) = one_way.get_mut(&[to, from]).and_then(Vec::pop) {
                    let capacity = &mut sketch.cables[opposite].capacity;
                    *capacity = capacity.iter().copied().chain(edge.speed).min();
                    continue;
                }
                one_way.entry([from, to]).or_default().push(sketch.cables.len());
            }
            let ends = [from, to].map(|switch| End { node: Node::Switch(switch), port: None });
            sketch.cables.push(Cable { ends, capacity: edge.speed, span: edge.span });
        }
        let mut unpaired: Vec<_> = one_way.into_values().flatten().collect();
        unpaired.sort_unstable();
        for cable in unpaired {
            let name = sketch.cable_name(&sketch.cables[cable]);
            sketch.notes.add("made one-way edges into two-way links", name);
        }
        Ok(sketch)
    }
}
