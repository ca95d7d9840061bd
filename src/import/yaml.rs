//! YAML values that know where in the file they are, so that a message can point at them.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput};

use super::{ReadError, Span};
use crate::files::{MAX_FILE, MAX_NESTING};

/// An alias shares the value of its anchor.
#[derive(Clone)]
pub struct Yaml {
    pub span: Span,
    value: Rc<Value>,
    /// The bytes and the levels of nesting that the value would have with its aliases written out. They are
    /// held to the limits of a file, so that a few lines of aliases cannot stand for a huge document.
    size: u64,
    height: usize,
}

enum Value {
    Null,
    Text(String),
    List(Vec<Yaml>),
    Map(Vec<(Yaml, Yaml)>),
}

impl Yaml {
    /// Reads the first document of a file.
    pub fn parse(file: &str) -> Result<Self, ReadError> {
        let events = Parser::new_from_str(file);
        let top = Loader { file, events, anchors: HashMap::new(), chars: 0, bytes: 0 }.value(0)?;
        top.ok_or_else(|| ReadError::new(0..0, "the file holds no YAML document"))
    }

    pub fn error(&self, message: impl Into<String>) -> ReadError {
        ReadError::new(self.span.clone(), message)
    }

    pub fn text(&self) -> Option<&str> {
        if let Value::Text(text) = &*self.value { Some(text.trim()) } else { None }
    }

    pub fn items(&self) -> Result<&[Self], ReadError> {
        match &*self.value {
            Value::List(items) => Ok(items),
            Value::Null => Ok(&[]),
            _ => Err(self.error("expected a list")),
        }
    }

    /// A mapping's own keys and values in file order, and then those that it merges in with `<<`.
    pub fn members(&self) -> Result<&[(Self, Self)], ReadError> {
        match &*self.value {
            Value::Map(members) => Ok(members),
            Value::Null => Ok(&[]),
            _ => Err(self.error("expected a mapping of keys to values")),
        }
    }

    /// The value of `key`, unless it is null.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let (_, value) = self.members().ok()?.iter().find(|(name, _)| name.text() == Some(key))?;
        Some(value).filter(|value| !matches!(*value.value, Value::Null))
    }

    /// The items of the list under `key`, or none if there is no such key.
    pub fn list(&self, key: &str) -> Result<&[Self], ReadError> {
        self.get(key).map_or(Ok(&[]), Self::items)
    }

    /// The members of the mapping under `key`, or none if there is no such key.
    pub fn map(&self, key: &str) -> Result<&[(Self, Self)], ReadError> {
        self.get(key).map_or(Ok(&[]), Self::members)
    }
}

struct Loader<'a> {
    file: &'a str,
    events: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Yaml>,
    /// One position in the file, in characters and in bytes. The parser counts characters.
    chars: usize,
    bytes: usize,
}

impl Loader<'_> {
    /// The byte offset of a marker, found by walking there from the previous one.
    fn offset(&mut self, marker: Marker) -> usize {
        let (before, after) = self.file.split_at(self.bytes);
        for passed in after.chars().take(marker.index().saturating_sub(self.chars)) {
            (self.chars, self.bytes) = (self.chars + 1, self.bytes + passed.len_utf8());
        }
        for passed in before.chars().rev().take(self.chars.saturating_sub(marker.index())) {
            (self.chars, self.bytes) = (self.chars - 1, self.bytes - passed.len_utf8());
        }
        self.bytes
    }

    /// The next value, or `None` at the end of the list or mapping that holds it.
    fn value(&mut self, depth: usize) -> Result<Option<Yaml>, ReadError> {
        let (event, markers) = loop {
            match self.events.next().transpose() {
                Ok(Some((Event::StreamStart | Event::DocumentStart(_), _))) => {}
                Ok(Some(next)) => break next,
                Ok(None) => return Ok(None),
                Err(error) => {
                    let span = self.offset(*error.marker())..self.file.len();
                    return Err(ReadError::new(span, format!("not valid YAML: {}", error.info())));
                }
            }
        };
        let start = self.offset(markers.start);
        let mut span = start..self.offset(markers.end).max(start);
        let (mut size, mut height) = (1 + span.len() as u64, 0);
        let (value, anchor) = match event {
            Event::Alias(anchor) => {
                let looped = || ReadError::new(span, "this alias is inside its own anchor");
                return self.anchors.get(&anchor).cloned().map(Some).ok_or_else(looped);
            }
            Event::Scalar(text, ScalarStyle::Plain, anchor, _) if matches!(&*text, "" | "~" | "null") => {
                (Value::Null, anchor)
            }
            Event::Scalar(text, _, anchor, _) => (Value::Text(text.into_owned()), anchor),
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                let mut items = Vec::new();
                while depth + height <= MAX_NESTING
                    && let Some(item) = self.value(depth + 1)?
                {
                    (size, height) = (size + item.size, height.max(item.height + 1));
                    if size > 2 * MAX_FILE {
                        return Err(ReadError::new(
                            span,
                            "the aliases here stand for more than a file may hold",
                        ));
                    }
                    items.push(item);
                }
                if depth + height > MAX_NESTING {
                    return Err(ReadError::too_deep(span));
                }
                span.end = span.end.max(self.bytes);
                let is_list = matches!(event, Event::SequenceStart(..));
                (if is_list { Value::List(items) } else { mapping(&items)? }, anchor)
            }
            _ => return Ok(None),
        };
        let yaml = Yaml { span, value: Rc::new(value), size, height };
        // The parser numbers anchors from 1.
        if anchor > 0 {
            self.anchors.insert(anchor, yaml.clone());
        }
        Ok(Some(yaml))
    }
}

/// Makes a mapping of keys and values that alternate. Its own keys win over those that it merges in.
fn mapping(items: &[Yaml]) -> Result<Value, ReadError> {
    let (mut members, mut merged, mut keys) = (Vec::new(), Vec::new(), HashSet::new());
    for [key, value] in items.as_chunks().0 {
        match key.text() {
            Some("<<") => merged.extend(value.items().unwrap_or(std::slice::from_ref(value))),
            Some(name) if !keys.insert(name) => {
                return Err(key.error(format!("the key `{name}` is used twice")));
            }
            _ => members.push((key.clone(), value.clone())),
        }
    }
    for source in merged {
        let members_of = source.members()?.iter();
        members
            .extend(members_of.filter(|(key, _)| key.text().is_some_and(|name| keys.insert(name))).cloned());
    }
    Ok(Value::Map(members))
}
