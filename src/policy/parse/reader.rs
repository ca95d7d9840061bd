//! Typed access to TOML values. A value of the wrong shape is reported and read as `None`.

use std::ops::{Range, RangeInclusive};
use std::str::FromStr;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{MAX_NAME, fold, is_text, nearest};
use crate::files::{MAX_NESTING, Text};
use crate::policy::diagnostic::Source;
use crate::policy::{Line, Problem, Problems, Rate};

pub type Span = Range<usize>;
pub type Value<'a> = Spanned<DeValue<'a>>;

/// After this many errors, no more time is spent on suggestions.
const MOST_SUGGESTIONS: usize = 100;

pub struct Reader {
    source: Arc<Source>,
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
}

/// A table whose keys are all known.
pub struct Fields<'a> {
    table: &'a DeTable<'a>,
    pub span: Span,
    what: &'static str,
}

impl<'a> Fields<'a> {
    pub fn new(
        reader: &mut Reader,
        table: &'a DeTable<'a>,
        span: Span,
        what: &'static str,
        known: &[&str],
    ) -> Self {
        for (key, _) in table.iter().filter(|(key, _)| !known.contains(&key.get_ref().as_ref())) {
            reader.unknown(key.span(), "key", key.get_ref(), known.iter().copied());
        }
        Self { table, span, what }
    }

    pub fn get(&self, key: &str) -> Option<&'a Value<'a>> {
        // For a handful of keys, a scan is faster than a hash.
        self.table.iter().find(|(name, _)| name.get_ref() == key).map(|(_, value)| value)
    }

    pub fn require(&self, reader: &mut Reader, key: &str) -> Option<&'a Value<'a>> {
        let value = self.get(key);
        if value.is_none() {
            reader.error(self.span.clone(), format!("{} needs `{key}`", self.what));
        }
        value
    }

    pub fn flag(&self, reader: &mut Reader, key: &str) -> bool {
        let Some(value) = self.get(key) else { return false };
        value.get_ref().as_bool().or_else(|| reader.expected(value, "`true` or `false`")).unwrap_or(false)
    }
}

impl Reader {
    pub fn new(text: &Text) -> Self {
        let mut reader = Self {
            source: Arc::new(Source::new(&text.name, &text.content)),
            errors: Vec::new(),
            warnings: Vec::new(),
        };
        let first_accent = || text.content.char_indices().find(|(_, c)| !c.is_ascii());
        if let Some((at, c)) = text.encoding_is_a_guess().then(first_accent).flatten() {
            reader
                .warning(at..at + c.len_utf8(), "the file is not UTF-8, and was read as Windows-1252")
                .help("if this letter looks wrong, save the file as UTF-8");
        }
        reader
    }

    /// Reports them, and says whether the rest of the file can still be trusted to make sense.
    pub fn syntax_errors(&mut self, errors: &[toml::de::Error]) -> bool {
        let is_duplicate = |error: &toml::de::Error| error.message() == "duplicate key";
        // The TOML parser has a limit of its own, a little beyond ours.
        if let Some(error) = errors.iter().find(|error| error.message().contains("recurs")) {
            self.too_deep(error.span().unwrap_or(0..0));
            return false;
        }
        for error in errors {
            let span = error.span().unwrap_or(0..0);
            let (text, line) = (self.source.text(&span), self.source.line(span.start));
            if is_duplicate(error) {
                self.error(span.clone(), format!("`{text}` is defined twice"));
            } else if self.errors.last().is_none_or(|last| last.line != line) {
                let cause = likely_cause(self.source.line_text(line));
                let problem = self.error(span, format!("not valid TOML: {}", error.message()));
                cause.into_iter().for_each(|cause| problem.help(cause));
            }
        }
        errors.iter().all(is_duplicate)
    }

    /// Whether the document is within the limit on nesting. If not, reports where.
    pub fn is_shallow(&mut self, document: &DeTable) -> bool {
        fn beyond(value: &Value, room: usize) -> Option<Span> {
            match value.get_ref() {
                DeValue::Array(_) | DeValue::Table(_) if room == 0 => Some(value.span()),
                DeValue::Array(items) => items.iter().find_map(|item| beyond(item, room - 1)),
                DeValue::Table(table) => table.values().find_map(|item| beyond(item, room - 1)),
                _ => None,
            }
        }
        document
            .values()
            .find_map(|value| beyond(value, MAX_NESTING))
            .map(|span| self.too_deep(span))
            .is_none()
    }

    fn too_deep(&mut self, span: Span) {
        self.error(span, format!("this is nested deeper than the limit of {MAX_NESTING}"));
    }

    pub fn into_errors(mut self) -> Problems {
        self.errors.sort_by_key(|problem| problem.line);
        Problems(self.errors)
    }

    /// The warnings, or else the errors.
    pub fn finish(mut self) -> Result<Problems, Problems> {
        self.warnings.sort_by_key(|problem| problem.line);
        if self.errors.is_empty() { Ok(Problems(self.warnings)) } else { Err(self.into_errors()) }
    }

    /// How many errors there have been so far.
    pub fn errors(&self) -> usize {
        self.errors.len()
    }

    pub fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }

    pub fn line(&self, span: &Span) -> Line {
        self.source.line(span.start)
    }

    pub fn error(&mut self, span: Span, message: impl Into<String>) -> &mut Problem {
        self.errors.push_mut(Problem::new(&self.source, span, message.into(), true))
    }

    pub fn warning(&mut self, span: Span, message: impl Into<String>) -> &mut Problem {
        self.warnings.push_mut(Problem::new(&self.source, span, message.into(), false))
    }

    pub fn error_on(&mut self, line: Line, message: impl Into<String>) -> &mut Problem {
        self.error(self.source.line_span(line), message)
    }

    pub fn warning_on(&mut self, line: Line, message: impl Into<String>) -> &mut Problem {
        self.warning(self.source.line_span(line), message)
    }

    /// Reports a value that is not `what`. Always `None`, for the caller to return.
    pub fn expected<T>(&mut self, value: &Value, what: &str) -> Option<T> {
        let found = match value.get_ref() {
            DeValue::Table(_) => "a table".to_owned(),
            DeValue::Array(_) => "a list".to_owned(),
            _ => format!("`{}`", self.source.text(&value.span())),
        };
        self.error(value.span(), format!("expected {what}, found {found}"));
        None
    }

    pub fn unknown<'n>(
        &mut self,
        span: Span,
        kind: &str,
        written: &str,
        known: impl Iterator<Item = &'n str> + Clone,
    ) {
        let is_worth_help = self.errors.len() < MOST_SUGGESTIONS;
        let problem = self.error(span, format!("unknown {kind} `{written}`"));
        if !is_worth_help {
            return;
        }
        let suggestion = nearest(written, known.clone());
        let few: Vec<_> = known.take(13).map(|name| format!("`{name}`")).collect();
        match suggestion {
            Some(name) => problem.help(format!("did you mean `{name}`?")),
            None if (1..13).contains(&few.len()) => {
                problem.help(format!("expected one of {}", few.join(", ")))
            }
            None => {}
        }
    }

    pub fn table<'a>(&mut self, value: &'a Value<'a>) -> Option<&'a DeTable<'a>> {
        value.get_ref().as_table().or_else(|| self.expected(value, "a table"))
    }

    pub fn fields<'a>(
        &mut self,
        value: &'a Value<'a>,
        what: &'static str,
        known: &[&str],
    ) -> Option<Fields<'a>> {
        let table = self.table(value)?;
        Some(Fields::new(self, table, value.span(), what, known))
    }

    pub fn list<'a>(&mut self, value: &'a Value<'a>, what: &str) -> &'a [Value<'a>] {
        value
            .get_ref()
            .as_array()
            .map(|array| &array[..])
            .or_else(|| self.expected(value, what))
            .unwrap_or_default()
    }

    /// The items of a list, or a lone value as a list of one.
    pub fn one_or_many<'a>(value: &'a Value<'a>) -> &'a [Value<'a>] {
        value.get_ref().as_array().map_or(std::slice::from_ref(value), |array| &array[..])
    }

    /// A string without the spaces around it.
    pub fn string<'a>(&mut self, value: &'a Value) -> Option<&'a str> {
        value.get_ref().as_str().map(str::trim).or_else(|| self.expected(value, "a string in quotes"))
    }

    pub fn integer<T: TryFrom<i64>>(
        &mut self,
        value: &Value,
        what: &str,
        range: RangeInclusive<i64>,
    ) -> Option<T> {
        let number = match value.get_ref() {
            DeValue::Integer(integer) => i64::from_str_radix(integer.as_str(), integer.radix()).ok(),
            DeValue::String(digits) => digits.trim().parse().ok(),
            _ => None,
        };
        number.filter(|number| range.contains(number)).and_then(|number| number.try_into().ok()).or_else(
            || {
                let limit =
                    if *range.end() == i64::MAX { "up".to_owned() } else { format!("to {}", range.end()) };
                self.expected(value, &format!("{what} from {} {limit}", range.start()))
            },
        )
    }

    pub fn number(&self, value: &Value) -> Option<f64> {
        match value.get_ref() {
            DeValue::Integer(integer) => {
                i64::from_str_radix(integer.as_str(), integer.radix()).ok().map(|n| n as f64)
            }
            DeValue::Float(float) => float.as_str().parse().ok(),
            DeValue::String(digits) => digits.trim().parse().ok(),
            _ => None,
        }
    }

    /// A string that `T` parses, where `T`'s error is advice on how to write it.
    pub fn parsed<T: FromStr<Err = &'static str>>(&mut self, value: &Value, what: &str) -> Option<T> {
        let text = self.string(value)?;
        text.parse()
            .map_err(|help| self.error(value.span(), format!("`{text}` is not {what}")).help(help))
            .ok()
    }

    pub fn rate(&mut self, value: &Value) -> Option<Rate> {
        let (rate, has_unit) = match value.get_ref() {
            DeValue::Integer(_) => (Rate(self.integer(value, "bits a second", 0..=i64::MAX)?), false),
            DeValue::String(text) => (self.parsed(value, "a rate")?, text.contains(char::is_alphabetic)),
            _ => {
                let rate = self.number(value).and_then(|number| number.to_string().parse().ok());
                (rate.or_else(|| self.expected(value, r#"a rate such as `"100Mbps"`"#))?, false)
            }
        };
        // Mininet counts in megabits, and its users write `100` for them.
        if !has_unit && (1..=100_000).contains(&rate.0) {
            self.warning(value.span(), format!("a rate without a unit is in bits a second: this is {rate}"))
                .help(format!("write `\"{0}Mbps\"` for megabits, or `\"{0}bps\"`", rate.0));
        }
        Some(rate)
    }

    /// One of a few keywords, in any letter case.
    pub fn choice<T: Copy>(&mut self, value: &Value, kind: &str, choices: &[(&str, T)]) -> Option<T> {
        let written = self.string(value)?;
        let find = |wanted: &str| choices.iter().find(|(name, _)| *name == wanted).map(|&(_, choice)| choice);
        find(written).or_else(|| find(&fold(written))).or_else(|| {
            self.unknown(value.span(), kind, written, choices.iter().map(|&(name, _)| name));
            None
        })
    }

    /// Checks a name that the policy defines.
    pub fn name(&mut self, span: Span, name: &str) {
        if name.is_empty() {
            self.error(span, "a name cannot be empty");
        } else if !name.chars().all(is_text) {
            self.error(span, format!("the name `{}` holds a control character", name.escape_default()));
        } else if name.chars().count() > MAX_NAME {
            self.error(span, format!("a name cannot be longer than {MAX_NAME} characters"));
        }
    }
}

/// What a word processor or a web page may have left in a line that is not TOML.
fn likely_cause(line: &str) -> Option<String> {
    if line.starts_with("```") {
        return Some("remove the Markdown fence".to_owned());
    }
    line.chars().find_map(|c| match c {
        '“' | '”' | '‘' | '’' => Some("use straight quotes".to_owned()),
        '\u{a0}' | '\u{2000}'..='\u{200f}' | '\u{202f}' | '\u{3000}' | '\u{feff}' => {
            Some(format!("the line holds the invisible character U+{:04X}: use a plain space", u32::from(c)))
        }
        _ => None,
    })
}
