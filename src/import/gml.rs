//! GML: nested lists of `key value`, as the Internet Topology Zoo, NetworkX, igraph and yEd write it.

use super::graph::{Edge, Graph};
use super::raw::RawTopology;
use super::{ReadError, span_of};
use crate::files::MAX_NESTING;

struct Entry<'a> {
    key: &'a str,
    value: Value<'a>,
}

enum Value<'a> {
    /// A number, or a string without its quotes.
    Text(&'a str),
    List(Vec<Entry<'a>>),
}

pub fn recognises(text: &str) -> bool {
    let mut tokens = Tokens { text, rest: text };
    let head: Vec<_> = std::iter::from_fn(|| tokens.next().ok()?).take(100).collect();
    head.windows(2).any(|pair| pair[0].eq_ignore_ascii_case("graph") && pair[1] == "[")
}

pub fn read(text: &str) -> Result<RawTopology, ReadError> {
    let top = Tokens { text, rest: text }.list(None, 0)?;
    let mut graphs = lists(&top, "graph");
    let (_, entries) =
        graphs.next().ok_or_else(|| ReadError::new(0..0, "the file has no `graph [ ... ]`"))?;
    let is_directed = field(entries, "directed") == Some("1");
    let mut graph = Graph::default();
    graph.note_extra_graphs(graphs.count());
    let require = |key: &str, entries, name| {
        let missing = || ReadError::new(span_of(text, key), format!("this {key} has no `{name}`"));
        field(entries, name).map(|id| unescape(id.trim())).ok_or_else(missing)
    };
    for (key, node) in lists(entries, "node") {
        let label = field(node, "label").or_else(|| field(node, "name")).map(unescape);
        graph.node(&require(key, node, "id")?, label.as_deref(), span_of(text, key))?;
        others(node, &["id", "label", "name"]).for_each(|(key, _)| graph.raw.notes.ignore(key));
    }
    for (key, edge) in lists(entries, "edge") {
        let ends = [require(key, edge, "source")?, require(key, edge, "target")?];
        let attributes: Vec<_> =
            others(edge, &["source", "target"]).map(|(key, value)| (key, unescape(value))).collect();
        let speed = graph.speed(attributes.iter().map(|(key, value)| (*key, value.as_str())));
        graph.edge(Edge { ends, is_directed, speed, span: span_of(text, key) });
    }
    graph.finish()
}

fn lists<'a>(entries: &'a [Entry], key: &'a str) -> impl Iterator<Item = (&'a str, &'a [Entry<'a>])> {
    entries.iter().filter_map(move |entry| match &entry.value {
        Value::List(list) if entry.key.eq_ignore_ascii_case(key) => Some((entry.key, &list[..])),
        _ => None,
    })
}

fn field<'a>(entries: &'a [Entry], key: &str) -> Option<&'a str> {
    entries.iter().find_map(|entry| match entry.value {
        Value::Text(text) if entry.key.eq_ignore_ascii_case(key) => Some(text),
        _ => None,
    })
}

/// The attributes whose keys are not in `used`.
fn others<'a>(entries: &'a [Entry], used: &'a [&str]) -> impl Iterator<Item = (&'a str, &'a str)> {
    let unused = entries.iter().filter(|entry| !used.iter().any(|key| key.eq_ignore_ascii_case(entry.key)));
    unused.map(|entry| match entry.value {
        Value::Text(text) => (entry.key, text),
        Value::List(_) => (entry.key, "[...]"),
    })
}

struct Tokens<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Tokens<'a> {
    fn error(&self, token: &str, message: impl Into<String>) -> ReadError {
        ReadError::new(span_of(self.text, token), message)
    }

    /// The next token: a bracket, a word, or a string with its quotes.
    fn next(&mut self) -> Result<Option<&'a str>, ReadError> {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest.trim_start_matches(|c| c != '\n').trim_start();
        }
        let length = match self.rest.bytes().next() {
            None => return Ok(None),
            Some(b'[' | b']') => 1,
            Some(b'"') => {
                let unclosed = || self.error(self.rest, "this string is never closed");
                self.rest[1..].find('"').ok_or_else(unclosed)? + 2
            }
            Some(_) => {
                self.rest.find(|c: char| c.is_whitespace() || "[]\"".contains(c)).unwrap_or(self.rest.len())
            }
        };
        let (token, rest) = self.rest.split_at(length);
        self.rest = rest;
        Ok(Some(token))
    }

    /// The entries up to the bracket that closes `opener`, or up to the end of the file.
    fn list(&mut self, opener: Option<&str>, depth: usize) -> Result<Vec<Entry<'a>>, ReadError> {
        let mut entries = Vec::new();
        loop {
            let key = match (self.next()?, opener) {
                (None, None) | (Some("]"), Some(_)) => return Ok(entries),
                (None, Some(opener)) => {
                    return Err(self.error(opener, "this `[` is never closed"));
                }
                (Some(key), _) if key.starts_with(|c: char| c.is_alphabetic() || c == '_') => key,
                (Some(other), _) => {
                    return Err(self.error(other, format!("expected a key, found `{other}`")));
                }
            };
            let value = match self.next()? {
                None | Some("]") => {
                    return Err(self.error(key, format!("`{key}` has no value")));
                }
                Some(bracket @ "[") if depth == MAX_NESTING => {
                    return Err(ReadError::too_deep(span_of(self.text, bracket)));
                }
                Some(bracket @ "[") => Value::List(self.list(Some(bracket), depth + 1)?),
                Some(token) => Value::Text(token.trim_matches('"')),
            };
            entries.push(Entry { key, value });
        }
    }
}

/// GML writes `"`, `&` and every character beyond ASCII as an HTML character reference.
fn unescape(text: &str) -> String {
    let mut parts = text.split('&');
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        match part.split_once(';').and_then(|(name, rest)| Some((character(name)?, rest))) {
            Some((character, rest)) => plain.extend(std::iter::once(character).chain(rest.chars())),
            None => plain.extend(["&", part]),
        }
    }
    plain
}

fn character(reference: &str) -> Option<char> {
    /// The entity names of U+00C0 to U+00FF, in order.
    const LATIN_1: &str = "Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave \
        Iacute Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave Uacute Ucirc Uuml \
        Yacute THORN szlig agrave aacute acirc atilde auml aring aelig ccedil egrave eacute ecirc euml igrave \
        iacute icirc iuml eth ntilde ograve oacute ocirc otilde ouml divide oslash ugrave uacute ucirc uuml \
        yacute thorn yuml";
    let code = match (reference, reference.strip_prefix('#')) {
        ("amp", _) => return Some('&'),
        ("quot", _) => return Some('"'),
        ("apos", _) => return Some('\''),
        ("lt", _) => return Some('<'),
        ("gt", _) => return Some('>'),
        (_, Some(number)) => match number.strip_prefix(['x', 'X']) {
            Some(hex) => u32::from_str_radix(hex, 16).ok()?,
            None => number.parse().ok()?,
        },
        (name, None) => 0xC0 + LATIN_1.split(' ').position(|known| known == name)? as u32,
    };
    char::from_u32(code)
}
