//! SNDlib's native format: sections such as `NODES ( ... )`, with an entry on each line. The traffic matrices
//! that SNDlib publishes apart from its networks have the same form, without links.

use std::collections::{HashMap, HashSet};

use super::graph::{Edge, Graph};
use super::notes::Notes;
use super::raw::{Demand, RawTopology};
use super::{ReadError, amount, lines, span_of};
use crate::policy::Rate;

const HEADER: &str = "?SNDlib native format";

pub fn recognises(text: &str) -> bool {
    lines(text).next().is_some_and(|line| line.starts_with(HEADER) || words(line) == ["NODES", "("])
}

pub fn read(text: &str) -> Result<RawTopology, ReadError> {
    let (file, mut graph) = (File::parse(text)?, Graph::default());
    for line in file.section("NODES") {
        let name = words(line)[0];
        graph.node(name, None, span_of(text, name))?;
    }
    let unit = file.unit(&mut graph.raw.notes)?;
    let mut edges = Vec::new();
    for line in file.section("LINKS") {
        let [_, "(", from, to, ")", installed, _, _, _, "(", ref modules @ .., ")"] = words(line)[..] else {
            return Err(file.expected(line, "ID ( SOURCE TARGET ) CAPACITY COST COST COST ( MODULES )"));
        };
        // A module is capacity that may be bought. Only what is installed already counts.
        if !modules.is_empty() {
            graph.raw.notes.ignore("modules");
        }
        graph.raw.notes.ignore("costs");
        let speed = Some(amount(installed, unit, span_of(text, installed))?).filter(|&speed| speed > Rate(0));
        let ends = [from, to].map(str::to_owned);
        edges.push(Edge { ends, is_directed: false, speed, span: span_of(text, line) });
    }
    // A separate file says whether the links are directed. Where they are, each has its opposite.
    let pairs: HashSet<_> = edges.iter().map(|edge| [&edge.ends[0], &edge.ends[1]]).collect();
    let is_directed = pairs.iter().all(|&[from, to]| pairs.contains(&[to, from]));
    edges.into_iter().for_each(|edge| graph.edge(Edge { is_directed, ..edge }));
    let mut raw = graph.finish()?;
    file.demands(&mut raw, unit)?;
    Ok(raw)
}

/// Adds the demands of a file to a network that has switches of the same names.
pub fn read_demands(text: &str, raw: &mut RawTopology) -> Result<(), ReadError> {
    let file = File::parse(text)?;
    let unit = file.unit(&mut raw.notes)?;
    file.demands(raw, unit)
}

struct File<'a> {
    text: &'a str,
    /// The lines of each section, without comments.
    sections: HashMap<&'a str, Vec<&'a str>>,
}

impl<'a> File<'a> {
    fn parse(text: &'a str) -> Result<Self, ReadError> {
        let mut file = Self { text, sections: HashMap::new() };
        let mut lines = lines(text).filter_map(|line| line.split('#').next()).map(str::trim_end).peekable();
        if let Some(header) = lines.next_if(|line| line.starts_with(HEADER))
            && !header.contains("network")
        {
            return Err(file
                .error(header, "this SNDlib file holds no network")
                .help("its type must be `network`"));
        }
        while let Some(opener) = lines.next() {
            let (name, mut depth) = match words(opener)[..] {
                [name, "("] => (name, 1),
                [name, "(", ")"] => (name, 0),
                _ => return Err(file.expected(opener, "SECTION (")),
            };
            let mut entries = Vec::new();
            while depth > 0 {
                let line = lines.next().ok_or_else(|| file.error(opener, "this `(` is never closed"))?;
                // Only an entry of `ADMISSIBLE_PATHS` has several lines.
                match line {
                    ")" => depth -= 1,
                    _ if line.ends_with('(') => depth += 1,
                    _ => entries.push(line),
                }
                if depth > 1 && name != "ADMISSIBLE_PATHS" {
                    return Err(file.error(opener, "this `(` is not closed before the next one"));
                }
            }
            if file.sections.insert(name, entries).is_some() {
                return Err(file.error(opener, format!("the section `{name}` is there twice")));
            }
        }
        Ok(file)
    }

    fn error(&self, part: &str, message: impl Into<String>) -> ReadError {
        ReadError::new(span_of(self.text, part), message)
    }

    fn expected(&self, line: &str, form: &str) -> ReadError {
        self.error(line, format!("expected `{form}`"))
    }

    fn section(&self, name: &str) -> impl Iterator<Item = &'a str> {
        self.sections.get(name).into_iter().flatten().copied()
    }

    /// The unit of capacities and demands, in bits a second.
    fn unit(&self, notes: &mut Notes) -> Result<f64, ReadError> {
        let mut settings = self.section("META").filter_map(|line| line.split_once('='));
        match settings.find(|(key, _)| key.trim() == "unit").map(|(_, unit)| unit.trim()) {
            Some("BITSPERSEC" | "BITPERSEC") => Ok(1.0),
            Some("KBITPERSEC") => Ok(1e3),
            Some("MBITPERSEC") => Ok(1e6),
            Some("GBITPERSEC") => Ok(1e9),
            None | Some("") => {
                notes.add_once("found no unit for the rates, and took", "Mbit/s");
                Ok(1e6)
            }
            Some(unit) => Err(self
                .error(unit, format!("the unit `{unit}` is unknown"))
                .help("the units are `BITSPERSEC`, `KBITPERSEC`, `MBITPERSEC` and `GBITPERSEC`")),
        }
    }

    fn demands(&self, raw: &mut RawTopology, unit: f64) -> Result<(), ReadError> {
        let mut named: HashMap<_, Vec<_>> = HashMap::new();
        for (index, switch) in raw.switches.iter().enumerate() {
            named.entry(switch.name.as_str()).or_default().push(index);
        }
        let find = |name: &str| match named.get(name).map(Vec::as_slice) {
            Some(&[index]) => Ok(index),
            Some(_) => Err(self.error(name, format!("several switches are named `{name}`"))),
            None => Err(self.error(name, format!("the network has no switch `{name}`"))),
        };
        for line in self.section("DEMANDS") {
            let [_, "(", from, to, ")", _, value, max_length] = words(line)[..] else {
                return Err(self.expected(line, "ID ( SOURCE TARGET ) ROUTING_UNIT VALUE MAX_PATH_LENGTH"));
            };
            if max_length != "UNLIMITED" {
                raw.notes.ignore("max_path_length");
            }
            let rate = amount(value, unit, span_of(self.text, value))?;
            raw.demands.push(Demand { ends: [find(from)?, find(to)?], rate });
        }
        if self.section("ADMISSIBLE_PATHS").next().is_some() {
            raw.notes.ignore("admissible paths");
        }
        Ok(())
    }
}

/// Splits a line at spaces and around parentheses.
fn words(line: &str) -> Vec<&str> {
    let pieces = line.split_whitespace().flat_map(|word| word.split_inclusive(['(', ')']));
    let words = pieces.flat_map(|piece| {
        <[_; 2]>::from(piece.split_at(piece.len() - usize::from(piece.ends_with(['(', ')']))))
    });
    words.filter(|word| !word.is_empty()).collect()
}
