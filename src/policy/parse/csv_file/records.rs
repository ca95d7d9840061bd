//! The rows of a CSV file, as cells that know where they are in the text.

use std::borrow::Cow;
use std::io::{Read, Take};

use super::cell::Cell;
use crate::policy::parse::value::Span;
use crate::policy::source::Source;

/// In bytes.
pub const MAX_ROW: usize = 1 << 20;

/// Why the rest of a file cannot be split into cells.
#[derive(Debug)]
pub enum Fault {
    /// A cell starts with a quote, and does not end with one.
    Quote(usize),
    TooLong(usize),
}

pub struct Records<'a> {
    source: &'a Source,
    /// Where in the text the CSV starts.
    start: usize,
    csv: csv::Reader<Take<&'a [u8]>>,
    record: csv::StringRecord,
}

impl<'a> Records<'a> {
    pub fn new(source: &'a Source, separator: u8) -> Self {
        // The `csv` crate skips a byte-order mark without counting it.
        let text = source.content().trim_start_matches('\u{feff}');
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(separator).has_headers(false).flexible(true);
        let csv = builder.from_reader(text.as_bytes().take(0));
        Self { source, start: source.content().len() - text.len(), csv, record: csv::StringRecord::new() }
    }

    fn consumed(&self) -> usize {
        self.start + self.csv.position().byte() as usize
    }

    fn read(&mut self) -> Result<Option<Vec<Cell<'a>>>, Fault> {
        let (text, before) = (self.source.content(), self.consumed());
        let mut at = text.len() - text[before..].trim_start_matches(['\r', '\n']).len();
        if at == text.len() {
            return Ok(None);
        }
        // Without a limit, a row of nothing but separators would take eight times its length in memory.
        self.csv.get_mut().set_limit((at - before + MAX_ROW + 1) as u64);
        if !self.csv.read_record(&mut self.record).unwrap_or(false) || self.consumed() - at > MAX_ROW {
            return Err(Fault::TooLong(self.source.start + at));
        }
        let cells = self.record.iter().map(|field| {
            let (length, content) = locate(&text[at..], field).ok_or(Fault::Quote(self.source.start + at))?;
            let span: Span = self.source.span(at..at + length);
            at = text.len().min(at + length + 1);
            Ok(Cell::new(content, span))
        });
        cells.collect::<Result<_, _>>().map(Some)
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Result<Vec<Cell<'a>>, Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

/// The length of a field as it is written at the start of `text`, and its content. The `csv` crate accepts
/// any quoting, such as that of a file that was cut short. This is `None` for all but the proper kind.
fn locate<'a>(text: &'a str, field: &str) -> Option<(usize, Cow<'a, str>)> {
    let Some(inside) = text.strip_prefix('"') else {
        return Some((field.len(), text.get(..field.len())?.into()));
    };
    let escaped =
        if field.contains('"') { Cow::Owned(field.replace('"', "\"\"")) } else { Cow::Borrowed(field) };
    // Spaces after the closing quote end up in the field.
    let content = escaped.trim_end_matches(' ');
    let closing = content.len() + inside.strip_prefix(content)?.find(|c| c != ' ')?;
    inside.get(closing..escaped.len() + 1).filter(|end| end.trim_end_matches(' ') == "\"")?;
    let content = if field.contains('"') { field.to_owned().into() } else { inside[..closing].into() };
    Some((escaped.len() + 2, content))
}
