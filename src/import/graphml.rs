//! GraphML, as the Internet Topology Zoo, NetworkX, Gephi and yEd write it.

use std::collections::HashMap;

use roxmltree::{Document, Node, ParsingOptions};

use super::graph::{Edge, Graph};
use super::raw::RawTopology;
use super::{ReadError, offset_of, span_of};
use crate::files::MAX_NESTING;

pub fn read(text: &str) -> Result<RawTopology, ReadError> {
    refuse_unsafe_xml(text)?;
    // XML allows nothing before its declaration, but a pasted file often has a blank line there.
    let xml = text.trim_start();
    let options = ParsingOptions { allow_dtd: true, ..Default::default() };
    let document = Document::parse_with_options(xml, options).map_err(|error| {
        let at = text.len() - xml.len() + offset_of(xml, error.pos().row as usize);
        ReadError::new(at..text.len(), format!("not valid XML: {error}"))
    })?;
    let span = |element: Node| span_of(text, &xml[element.range()]);
    let require = |element: Node, name: &str| {
        let missing =
            || ReadError::new(span(element), format!("this {} has no `{name}`", element.tag_name().name()));
        element.attribute(name).map(|id| id.trim().to_owned()).ok_or_else(missing)
    };
    let root = document.root_element();
    let mut graphs = children(root, "graph");
    let first = graphs.next().filter(|_| root.has_tag_name("graphml"));
    let first =
        first.ok_or_else(|| ReadError::new(span(root), "the file is XML, but has no GraphML `<graph>`"))?;

    let (keys, mut graph) = (Keys::of(root), Graph::default());
    graph.note_extra_graphs(graphs.count());
    for element in first.descendants() {
        match element.tag_name().name() {
            "node" => {
                let mut label = None;
                for (key, value) in keys.data(element) {
                    match key.to_lowercase().as_str() {
                        "label" => label = Some(value),
                        "name" => label = label.or(Some(value)),
                        _ => graph.raw.notes.ignore(key),
                    }
                }
                let label = label.or_else(|| yed_label(element));
                graph.node(&require(element, "id")?, label, span(element))?;
            }
            "edge" => {
                let by_default = element.parent().and_then(|graph| graph.attribute("edgedefault"));
                let is_directed = element
                    .attribute("directed")
                    .map_or(by_default == Some("directed"), |flag| flag == "true");
                let ends = [require(element, "source")?, require(element, "target")?];
                let speed = graph.speed(keys.speed_defaults.iter().copied().chain(keys.data(element)));
                graph.edge(Edge { ends, is_directed, speed, span: span(element) });
            }
            "hyperedge" => {
                let ends = children(element, "endpoint").filter_map(|end| end.attribute("node"));
                graph.raw.notes.add("left out hyperedges", ends.collect::<Vec<_>>().join(" - "));
            }
            _ => {}
        }
    }
    graph.finish()
}

fn children<'a>(parent: Node<'a, 'a>, name: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    parent.children().filter(move |child| child.has_tag_name(name))
}

/// yEd keeps a node's label among its graphics.
fn yed_label<'a>(node: Node<'a, 'a>) -> Option<&'a str> {
    children(node, "data")
        .flat_map(|data| data.descendants())
        .find(|part| part.has_tag_name("NodeLabel"))?
        .text()
}

/// The `<key>` declarations, which map the file's own attribute ids to attribute names.
struct Keys<'a> {
    names: HashMap<&'a str, &'a str>,
    speed_defaults: Vec<(&'a str, &'a str)>,
}

impl<'a> Keys<'a> {
    fn of(root: Node<'a, 'a>) -> Self {
        let named = || children(root, "key").filter_map(|key| Some((key, key.attribute("attr.name")?)));
        let default = |wanted| {
            let (key, name) = named().find(|&(_, name)| name == wanted)?;
            Some((name, children(key, "default").next()?.text()?))
        };
        let names = named().filter_map(|(key, name)| Some((key.attribute("id")?, name))).collect();
        let speed_defaults = ["LinkSpeedRaw", "LinkSpeed", "LinkSpeedUnits"].into_iter().filter_map(default);
        Self { names, speed_defaults: speed_defaults.collect() }
    }

    fn data(&self, element: Node<'a, 'a>) -> impl Iterator<Item = (&'a str, &'a str)> {
        children(element, "data").filter_map(|data| {
            let key = data.attribute("key")?;
            Some((self.names.get(key).copied().unwrap_or(key), data.text()?))
        })
    }
}

/// Refuses entity definitions, and nesting that could overflow the stack, before the parser sees them.
fn refuse_unsafe_xml(text: &str) -> Result<(), ReadError> {
    if let Some(at) = text.find("<!ENTITY") {
        let refusal = ReadError::new(at..text.len(), "the file defines XML entities, which are not expanded");
        return Err(refusal.help("write out their text, and remove the `<!DOCTYPE>`"));
    }
    let (mut rest, mut depth) = (text, 0usize);
    while let Some(at) = rest.find('<') {
        let tag = &rest[at..];
        let opaque = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")];
        let length = match opaque.iter().find(|(open, _)| tag.starts_with(open)) {
            Some((open, close)) => tag[open.len()..].find(close).map(|at| open.len() + at + close.len()),
            None => tag_length(tag),
        };
        let Some((tag, after)) = length.map(|length| tag.split_at(length)) else { break };
        if tag.starts_with("</") {
            depth = depth.saturating_sub(1);
        } else if !(tag.starts_with("<!") || tag.starts_with("<?")) {
            if depth == MAX_NESTING {
                return Err(ReadError::too_deep(span_of(text, tag)));
            }
            depth += usize::from(!tag.ends_with("/>"));
        } else if tag.starts_with("<!DOCTYPE") && tag.contains('[') {
            // Declarations have their own quoting rules, which could hide nesting from this scan.
            let refusal =
                ReadError::new(span_of(text, tag), "the `<!DOCTYPE>` holds declarations, which are not read");
            return Err(refusal.help("remove it"));
        }
        rest = after;
    }
    Ok(())
}

/// The length of a tag, up to and including the first `>` that is not in quotes.
fn tag_length(tag: &str) -> Option<usize> {
    let mut quote = None;
    let end = tag.bytes().position(|byte| {
        match quote {
            None if matches!(byte, b'"' | b'\'') => quote = Some(byte),
            Some(open) if open == byte => quote = None,
            _ => {}
        }
        byte == b'>' && quote.is_none()
    });
    end.map(|at| at + 1)
}
