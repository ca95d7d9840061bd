//! Typed access to a policy's values. A value of the wrong shape is reported and read as `None`.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use super::problems::{Collector, Help};
use super::value::{Kind, Span, Table, Value};
use crate::files::Text;
use crate::policy::key::Section;
use crate::policy::limits::{MAX_ERRORS, MAX_KEYS, MAX_NAME, MAX_WARNINGS};
use crate::policy::place::{Format, Included};
use crate::policy::source::Source;
use crate::policy::spelling::{fold, is_text, nearest};
use crate::policy::{Line, Problems, Rate};

/// After this many errors, no more time is spent on suggestions.
const MOST_SUGGESTIONS: usize = 100;
/// Where there is no near name to suggest, up to this many known names are listed.
const MOST_LISTED: usize = 18;

pub struct Reader {
    /// In order of their offsets.
    files: Vec<Arc<Source>>,
    /// How many keys of all the files are in memory.
    pub keys: usize,
    errors: Collector,
    /// Counts an error each time that it is met, though it is listed once.
    error_count: usize,
    warnings: Collector,
}

/// A table whose keys are all known.
pub struct Fields<'a> {
    pub table: &'a Table<'a>,
    /// The keys of the group that a host or switch is in.
    defaults: Option<&'a Table<'a>>,
    /// Whether it names a group that cannot be read. A missing key may then be one of the group's.
    pub lacks_its_group: bool,
    pub span: Span,
    what: &'static str,
}

impl<'a> Fields<'a> {
    pub fn new(
        reader: &mut Reader,
        table: &'a Table<'a>,
        span: Span,
        what: &'static str,
        section: &Section,
    ) -> Self {
        for (key, _) in table.entries().iter().filter(|(key, _)| !section.has(&key.name)) {
            reader.unknown(key.span.clone(), "key", &key.name, section.keys().map(|key| key.name));
        }
        Self { table, defaults: None, lacks_its_group: false, span, what }
    }

    /// Falls back on the keys of a group, or with `None` on a group that cannot be read.
    pub fn inherit(&mut self, defaults: Option<&'a Table<'a>>) {
        (self.defaults, self.lacks_its_group) = (defaults, defaults.is_none());
    }

    pub fn get(&self, key: &str) -> Option<&'a Value<'a>> {
        self.table.get(key).or_else(|| self.defaults?.get(key))
    }

    pub fn require(&self, reader: &mut Reader, key: &str) -> Option<&'a Value<'a>> {
        let value = self.get(key);
        if value.is_none() && !self.lacks_its_group {
            reader.error(self.span.clone(), format!("{} needs `{key}`", self.what));
        }
        value
    }

    /// The items of a key that may hold one value or a list, or be absent.
    pub fn items(&self, key: &str) -> impl Iterator<Item = Cow<'a, Value<'a>>> + use<'a> {
        self.get(key).into_iter().flat_map(Value::items)
    }

    pub fn flag(&self, reader: &mut Reader, key: &str) -> bool {
        self.get(key).is_some_and(|value| reader.flag(value))
    }
}

impl Reader {
    pub fn new() -> Self {
        let (errors, warnings) = (Collector::new(true, MAX_ERRORS), Collector::new(false, MAX_WARNINGS));
        Self { files: Vec::new(), keys: 0, errors, error_count: 0, warnings }
    }

    /// Gives a file the offsets after those of the earlier files. The first is the policy's own.
    pub fn add_file(&mut self, text: Text, path: &Path, format: Format) -> Arc<Source> {
        // The gap keeps the end of one file apart from the start of the next.
        let start = self.files.last().map_or(0, |last| last.end() + 1);
        let source = self.files.push_mut(Arc::new(Source::new(text, path.to_owned(), format, start))).clone();
        let first_accent = || source.content().char_indices().find(|(_, c)| !c.is_ascii());
        if let Some((at, c)) = source.text.encoding_is_a_guess().then(first_accent).flatten() {
            self.warning(
                source.span(at..at + c.len_utf8()),
                "the file is not UTF-8, and was read as Windows-1252",
            )
            .help("if this letter looks wrong, save the file as UTF-8");
        }
        source
    }

    pub fn included(&self) -> Vec<Included> {
        let describe = |file: &Arc<Source>| Included {
            name: file.text.name.clone(),
            path: file.path.clone(),
            start: file.start,
        };
        self.files.iter().skip(1).map(describe).collect()
    }

    fn file(&self, span: &Span) -> &Arc<Source> {
        &self.files[self.files.partition_point(|file| file.start <= span.start) - 1]
    }

    /// The folder against which a path at this span is resolved.
    pub fn folder(&self, span: &Span) -> &Path {
        self.file(span).path.parent().unwrap_or(Path::new(""))
    }

    pub fn text(&self, span: &Span) -> &str {
        self.file(span).slice(span)
    }

    pub fn line(&self, span: &Span) -> Line {
        self.file(span).line(span.start)
    }

    /// How a message about `here` refers to the line of `other`.
    pub fn cite(&self, other: &Span, here: &Span) -> String {
        let file = self.file(other);
        let place = file.place(other.start);
        if place.file.is_none() && self.file(here).start > 0 {
            format!("{place} of {}", file.text.name)
        } else {
            place.to_string()
        }
    }

    pub fn into_errors(self) -> Problems {
        self.errors.finish()
    }

    /// The warnings, or else the errors.
    pub fn finish(self) -> Result<Problems, Problems> {
        if self.has_errors() { Err(self.into_errors()) } else { Ok(self.warnings.finish()) }
    }

    /// How many errors there have been so far.
    pub fn errors(&self) -> usize {
        self.error_count
    }

    pub fn has_errors(&self) -> bool {
        self.error_count > 0
    }

    /// Whether there are so many errors that no more will be listed.
    pub fn has_given_up(&self) -> bool {
        self.errors.is_full()
    }

    pub fn error(&mut self, span: Span, message: impl AsRef<str>) -> Help<'_> {
        self.error_count += 1;
        self.errors.add(&self.file(&span).clone(), span, message.as_ref())
    }

    pub fn warning(&mut self, span: Span, message: impl AsRef<str>) -> Help<'_> {
        self.warnings.add(&self.file(&span).clone(), span, message.as_ref())
    }

    pub fn error_on(&mut self, line: Line, message: impl AsRef<str>) -> Help<'_> {
        self.error(self.span_of(line), message)
    }

    pub fn warning_on(&mut self, line: Line, message: impl AsRef<str>) -> Help<'_> {
        self.warning(self.span_of(line), message)
    }

    fn span_of(&self, line: Line) -> Span {
        let offset = line.offset as usize;
        self.file(&(offset..offset)).line_span(offset)
    }

    pub fn too_many_keys(&mut self, span: Span) {
        self.error(span, format!("the keys outside lists are more than the limit of {MAX_KEYS}"));
    }

    /// Reports a value that is not `what`. Always `None`, for the caller to return.
    pub fn expected<T>(&mut self, value: &Value, what: &str) -> Option<T> {
        let found = match value.kind {
            Kind::Table(_) => "a table".to_owned(),
            _ if value.is_list() && value.as_phrase().is_none() => "a list".to_owned(),
            _ => format!("`{}`", self.text(&value.span)),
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
        let is_worth_help = self.error_count < MOST_SUGGESTIONS;
        let problem = self.error(span, format!("unknown {kind} `{written}`"));
        if !is_worth_help {
            return;
        }
        let suggestion = nearest(written, known.clone());
        let few: Vec<_> = known.take(MOST_LISTED + 1).map(|name| format!("`{name}`")).collect();
        match suggestion {
            Some(name) => problem.help(format!("did you mean `{name}`?")),
            None if (1..=MOST_LISTED).contains(&few.len()) => {
                problem.help(format!("expected one of {}", few.join(", ")))
            }
            None => {}
        }
    }

    pub fn table<'a>(&mut self, value: &'a Value<'a>) -> Option<&'a Table<'a>> {
        value.as_table().or_else(|| self.expected(value, "a table"))
    }

    pub fn fields<'a>(
        &mut self,
        value: &'a Value<'a>,
        what: &'static str,
        section: &Section,
    ) -> Option<Fields<'a>> {
        let table = self.table(value)?;
        Some(Fields::new(self, table, value.span(), what, section))
    }

    pub fn flag(&mut self, value: &Value) -> bool {
        value.as_bool().or_else(|| self.expected(value, "`true` or `false`")).unwrap_or(false)
    }

    /// A string without the spaces around it.
    pub fn string<'a>(&mut self, value: &'a Value) -> Option<&'a str> {
        value.as_str().map(str::trim).or_else(|| self.expected(value, "a string in quotes"))
    }

    pub fn integer<T: TryFrom<i64>>(
        &mut self,
        value: &Value,
        what: &str,
        range: RangeInclusive<i64>,
    ) -> Option<T> {
        let number = match &value.kind {
            Kind::Integer(integer) => *integer,
            Kind::String(digits) => digits.trim().parse().ok(),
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
        match &value.kind {
            Kind::Integer(integer) => integer.map(|integer| integer as f64),
            Kind::Float(float) => *float,
            Kind::String(digits) => digits.trim().parse().ok(),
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
        let (rate, has_unit) = match &value.kind {
            Kind::Integer(_) => (Rate(self.integer(value, "bits a second", 0..=i64::MAX)?), false),
            Kind::String(text) => (self.parsed(value, "a rate")?, text.contains(char::is_alphabetic)),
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
