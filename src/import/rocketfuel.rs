//! Rocketfuel's `weights.intra` and `latencies.intra`: a line `FROM TO NUMBER` for each direction
//! of a link.

use super::graph::{Edge, Graph};
use super::raw::RawTopology;
use super::{ReadError, lines, span_of};

fn ends(line: &str) -> Option<[&str; 2]> {
    let mut words = line.split_whitespace();
    let (from, to, number) = (words.next()?, words.next()?, words.next()?);
    (number.parse::<f64>().is_ok() && words.next().is_none()).then_some([from, to])
}

/// One valid line among the first five is enough, so that a bad first line still gets a precise error.
pub fn recognises(text: &str) -> bool {
    lines(text).take(5).any(|line| ends(line).is_some())
}

pub fn read(text: &str) -> Result<RawTopology, ReadError> {
    let mut graph = Graph::default();
    for line in lines(text) {
        let span = span_of(text, line);
        let ends =
            ends(line).ok_or_else(|| ReadError::new(span.clone(), "expected two nodes and a number"))?;
        for name in ends {
            if !graph.has(name) {
                graph.node(name, None, span_of(text, name))?;
            }
        }
        graph.edge(Edge { ends: ends.map(str::to_owned), is_directed: true, speed: None, span });
    }
    graph.raw.notes.ignore("weight");
    graph.finish()
}
