//! JSON values that know where in the file they are, so that a message can point at them.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::notes::Notes;
use super::{ReadError, Span, offset_of, span_of};
use crate::files::MAX_NESTING;

#[derive(Clone, Copy)]
pub struct Json<'a> {
    file: &'a str,
    raw: &'a str,
}

impl<'a> Json<'a> {
    pub fn parse(file: &'a str) -> Result<Self, ReadError> {
        refuse_deep_nesting(file)?;
        let value: &RawValue = serde_json::from_str(file).map_err(|error| {
            ReadError::new(offset_of(file, error.line())..file.len(), format!("not valid JSON: {error}"))
        })?;
        Ok(Self { file, raw: value.get() })
    }

    pub fn span(self) -> Span {
        span_of(self.file, self.raw)
    }

    pub fn error(self, message: impl Into<String>) -> ReadError {
        ReadError::new(self.span(), message)
    }

    pub fn expected(self, what: &str) -> ReadError {
        self.error(format!("expected {what}"))
    }

    fn inner(self, value: &'a RawValue) -> Self {
        Self { file: self.file, raw: value.get() }
    }

    pub fn is_object(self) -> bool {
        self.raw.starts_with('{')
    }

    /// A string or a number, without the spaces around it. To Python, `7.0` is the same as `7`.
    pub fn text(self) -> Option<String> {
        let number = || {
            self.raw.parse::<f64>().ok().map(|_| self.raw.strip_suffix(".0").unwrap_or(self.raw).to_owned())
        };
        serde_json::from_str::<String>(self.raw).ok().map(|text| text.trim().to_owned()).or_else(number)
    }

    pub fn name(self) -> Result<String, ReadError> {
        self.text().ok_or_else(|| self.expected("a name"))
    }

    /// The value as JSON without spaces, however the file lays it out.
    pub fn compact(self) -> String {
        let value = serde_json::from_str::<serde_json::Value>(self.raw);
        value.map_or_else(|_| self.raw.to_owned(), |value| value.to_string())
    }

    pub fn items(self) -> Option<Vec<Self>> {
        let items: Vec<&RawValue> = serde_json::from_str(self.raw).ok()?;
        Some(items.into_iter().map(|item| self.inner(item)).collect())
    }

    /// An object's keys and values in file order, including repeated keys. Empty for any other value.
    pub fn members(self) -> Vec<(Self, Self)> {
        let members =
            serde_json::Deserializer::from_str(self.raw).deserialize_map(Members).unwrap_or_default();
        members.into_iter().map(|(key, value)| (self.inner(key), self.inner(value))).collect()
    }

    /// The value of `key`, unless it is `null`. If the key repeats, the last one counts, as in Python.
    pub fn get(self, key: &str) -> Option<Self> {
        let found = self.members().into_iter().rfind(|(name, _)| name.text().as_deref() == Some(key));
        found.map(|(_, value)| value).filter(|value| value.raw != "null")
    }

    pub fn require(self, key: &str) -> Result<Self, ReadError> {
        self.get(key).ok_or_else(|| self.expected(&format!("an object with `{key}`")))
    }

    pub fn text_of(self, key: &str) -> Option<String> {
        self.get(key)?.text()
    }

    /// Whether `key` has a value that Python takes for true.
    pub fn is_set(self, key: &str) -> bool {
        self.get(key).is_some_and(|value| !["false", "0", "0.0", "\"\"", "[]", "{}"].contains(&value.raw))
    }

    /// The items of the list under `key`, or none if there is no such key.
    pub fn list(self, key: &str) -> Result<Vec<Self>, ReadError> {
        let items = |list: Self| list.items().ok_or_else(|| list.expected(&format!("a list of {key}")));
        self.get(key).map_or(Ok(Vec::new()), items)
    }

    /// Notes that the other keys of this object are left out.
    pub fn ignore_besides(self, used: &[&str], notes: &mut Notes) {
        let keys = self.members().into_iter().filter_map(|(key, _)| key.text());
        keys.filter(|key| !used.contains(&key.as_str())).for_each(|key| notes.ignore(&key));
    }
}

struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(&'de RawValue, &'de RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

/// Each byte that is not part of a string, with its offset.
fn outside_strings(file: &str) -> impl Iterator<Item = (usize, u8)> {
    let (mut in_string, mut is_escaped) = (false, false);
    file.bytes().enumerate().filter(move |&(_, byte)| {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = in_string && byte == b'\\' && !is_escaped;
        !in_string && byte != b'"'
    })
}

/// Python writes `NaN` and `Infinity`, which JSON does not have. Each becomes an empty string, padded to the
/// same length so that positions in the file stay true.
pub fn without_python_numbers(file: &str) -> Cow<'_, str> {
    let (mut json, mut done) = (Cow::Borrowed(file), 0);
    for (at, _) in outside_strings(file) {
        let is_here = |word: &&str| at >= done && file.as_bytes()[at..].starts_with(word.as_bytes());
        if let Some(word) = ["NaN", "Infinity", "-Infinity"].into_iter().find(is_here) {
            done = at + word.len();
            json.to_mut().replace_range(at..done, &format!("{:1$}", "\"\"", word.len()));
        }
    }
    json
}

fn refuse_deep_nesting(file: &str) -> Result<(), ReadError> {
    let mut depth = 0usize;
    for (at, byte) in outside_strings(file) {
        match byte {
            b'[' | b'{' if depth == MAX_NESTING => return Err(ReadError::too_deep(at..at + 1)),
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}
