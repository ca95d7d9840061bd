//! What the formats for plain graphs have in common: nodes with ids and perhaps labels, and
//! edges without ports. Every node becomes a switch.

use std::collections::HashMap;

use super::raw::{Link, Node, RawTopology};
use super::speed::{self, Label};
use super::{ReadError, Span};
use crate::policy::Rate;

#[derive(Default)]
pub struct Graph {
    pub raw: RawTopology,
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

    /// The index of the switch with this id.
    pub fn index(&self, id: &str, span: Span) -> Result<usize, ReadError> {
        self.ids.get(id).copied().ok_or_else(|| ReadError::new(span, format!("no node has the id `{id}`")))
    }

    pub fn node(&mut self, id: &str, label: Option<&str>, span: Span) -> Result<(), ReadError> {
        if self.ids.insert(id.to_owned(), self.ids.len()).is_some() {
            return Err(ReadError::new(span, format!("the node id `{id}` is used twice")));
        }
        let label = label.filter(|label| !label.trim().is_empty()).unwrap_or(id);
        self.raw.add_switch(label, span).map(drop)
    }

    /// Only the first graph of a file is read. This notes the `count` graphs that follow it.
    pub fn note_extra_graphs(&mut self, count: usize) {
        for number in 2..count + 2 {
            self.raw.notes.add("left out the graphs after the first", format!("graph {number}"));
        }
    }

    /// Adds an edge, whose nodes may be defined later in the file.
    pub fn edge(&mut self, edge: Edge) {
        self.edges.push(edge);
    }

    /// Finds the speed among an edge's attributes, by the names that the Internet Topology Zoo uses.
    /// Failing those, it is read from a text such as `OC-48`.
    pub fn speed<'a>(&mut self, attributes: impl Iterator<Item = (&'a str, &'a str)>) -> Option<Rate> {
        let (mut bits, mut number, mut unit, mut labels) = (None, None, None, Vec::new());
        for (key, value) in attributes.filter(|(_, value)| !value.trim().is_empty()) {
            match key {
                "LinkSpeedRaw" => bits = Some(value.trim()),
                "LinkSpeed" => number = Some(value),
                "LinkSpeedUnits" => unit = Some(value),
                "LinkLabel" | "capacity" | "bandwidth" | "bw" | "speed" => labels.push((key, value)),
                _ => self.raw.notes.ignore(key),
            }
        }
        let Some(written) = bits.map(str::to_owned).or_else(|| Some(format!("{} {}", number?, unit?))) else {
            return labels.into_iter().find_map(|(key, label)| self.speed_in_label(key, label));
        };
        labels.into_iter().for_each(|(key, _)| self.raw.notes.ignore(key));
        let speed = written.parse().ok().or_else(|| super::rate(written.parse().ok()?));
        if speed.is_none() {
            self.raw.notes.add("left out speeds that are not rates", written);
        }
        speed.filter(|&speed| speed > Rate(0))
    }

    fn speed_in_label(&mut self, key: &str, label: &str) -> Option<Rate> {
        let notes = &mut self.raw.notes;
        match speed::read(label) {
            Label::Speed(speed) => {
                notes.add_once("read speeds from the labels", format!("{} = {speed}", label.trim()));
                return Some(speed);
            }
            Label::Unclear => notes.add_once("found no single speed with a unit in the labels", label.trim()),
            Label::Other => notes.ignore(key),
        }
        None
    }

    /// Merges each two opposite directed edges into one link, with the lower of their speeds.
    pub fn finish(self) -> Result<RawTopology, ReadError> {
        let Self { mut raw, ids, edges } = self;
        let mut one_way: HashMap<[usize; 2], Vec<usize>> = HashMap::new();
        for edge in edges {
            let find = |id: &String| {
                let unknown = || format!("the link leads to `{id}`, and no node has that id");
                ids.get(id).copied().ok_or_else(|| ReadError::new(edge.span.clone(), unknown()))
            };
            let [from, to] = [find(&edge.ends[0])?, find(&edge.ends[1])?];
            if edge.is_directed && from != to {
                if let Some(opposite) = one_way.get_mut(&[to, from]).and_then(Vec::pop) {
                    let capacity = &mut raw.links[opposite].capacity;
                    *capacity = capacity.iter().copied().chain(edge.speed).min();
                    continue;
                }
                one_way.entry([from, to]).or_default().push(raw.links.len());
            }
            raw.links
                .push(Link { capacity: edge.speed, ..Link::new([from, to].map(Node::Switch), edge.span) });
        }
        let mut unpaired: Vec<_> = one_way.into_values().flatten().collect();
        unpaired.sort_unstable();
        for link in unpaired {
            let name = raw.link_name(&raw.links[link]);
            raw.notes.add("made one-way edges into two-way links", name);
        }
        Ok(raw)
    }
}
