//! REPETITA's `.graph` and `.demands` files. Each section has a line such as `NODES 3`, a line that names the
//! columns, and that many rows. Rows name a node by its position, from 0, and rates are in kbit/s.

use super::graph::{Edge, Graph};
use super::raw::{Demand, RawTopology};
use super::{ReadError, amount, lines, span_of};
use crate::policy::Rate;

const KILOBIT: f64 = 1e3;

fn heading(line: &str) -> Option<(&str, usize)> {
    let (name, count) = line.split_once(char::is_whitespace)?;
    Some((name, count.trim().parse().ok()?))
}

/// Whether the file starts with this section.
pub fn starts_with(text: &str, section: &str) -> bool {
    lines(text).next().and_then(heading).is_some_and(|(name, _)| name == section)
}

pub fn read(text: &str) -> Result<RawTopology, ReadError> {
    let (lines, mut graph) = (lines(text).collect::<Vec<_>>(), Graph::default());
    let (nodes, edges) =
        lines.split_at(lines.iter().position(|line| starts_with(line, "EDGES")).ok_or_else(|| {
            ReadError::new(0..0, "the file has no line `EDGES` with their number").help("it may be cut short")
        })?);
    for (index, [label, ..]) in rows(text, nodes, ["label", "x", "y"])?.into_iter().enumerate() {
        graph.node(&index.to_string(), Some(label), span_of(text, label))?;
    }
    for [label, from, to, _, bw, _] in rows(text, edges, ["label", "src", "dest", "weight", "bw", "delay"])? {
        let speed = Some(amount(bw, KILOBIT, span_of(text, bw))?).filter(|&speed| speed > Rate(0));
        let span = span_of(text, label).start..span_of(text, to).end;
        graph.edge(Edge { ends: [from, to].map(str::to_owned), is_directed: true, speed, span });
    }
    ["x", "y", "weight", "delay"].into_iter().for_each(|column| graph.raw.notes.ignore(column));
    graph.finish()
}

/// Reads the demands for a graph of this many nodes.
pub fn read_demands(text: &str, nodes: usize) -> Result<Vec<Demand>, ReadError> {
    let node = |word: &str| {
        word.parse().ok().filter(|&index| index < nodes).ok_or_else(|| {
            ReadError::new(span_of(text, word), format!("the graph has no node `{word}`"))
                .help(format!("it has {nodes} nodes, numbered from 0"))
        })
    };
    let rows = rows(text, &lines(text).collect::<Vec<_>>(), ["label", "src", "dest", "bw"])?;
    let demand = |[_, from, to, bw]: [&str; 4]| {
        Ok(Demand { ends: [node(from)?, node(to)?], rate: amount(bw, KILOBIT, span_of(text, bw))? })
    };
    rows.into_iter().map(demand).collect()
}

/// The rows of the section that `lines` holds, each split into its columns.
fn rows<'a, const N: usize>(
    text: &str,
    lines: &[&'a str],
    columns: [&str; N],
) -> Result<Vec<[&'a str; N]>, ReadError> {
    let error = |line: &str, message: String| ReadError::new(span_of(text, line), message);
    let [first, rest @ ..] = lines else { return Ok(Vec::new()) };
    // REPETITA itself does not read the line of column names.
    let rows = rest.get(1..).unwrap_or_default();
    let split = |line: &&'a str| {
        let words: Vec<_> = line.split_whitespace().collect();
        words.try_into().map_err(|_| error(line, format!("expected the columns `{}`", columns.join(" "))))
    };
    let rows = rows.iter().map(split).collect::<Result<Vec<_>, _>>()?;
    match heading(first) {
        Some((_, count)) if count != rows.len() => {
            Err(error(first, format!("this announces {count} rows, but the section has {}", rows.len()))
                .help("the rows start after the line that names the columns"))
        }
        _ => Ok(rows),
    }
}
