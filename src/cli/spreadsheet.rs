//! CSV for a spreadsheet, in which a name stays text and never becomes a formula, a number or a date.

use std::borrow::Cow;
use std::io;

use csv::{QuoteStyle, WriterBuilder};

use super::{Failure, output};

pub enum Cell<'a> {
    Text(Cow<'a, str>),
    Number(u64),
}

impl<'a> Cell<'a> {
    pub fn text(text: impl Into<Cow<'a, str>>) -> Self {
        Self::Text(text.into())
    }
}

/// Prints a table on standard output.
pub fn print<'a>(
    header: impl IntoIterator<Item = &'a str>,
    rows: impl Iterator<Item = impl IntoIterator<Item = Cell<'a>>>,
) -> Result<(), Failure> {
    output::with(|out| {
        // All text is quoted, since LibreOffice also splits at a semicolon that is not in quotes.
        let mut table = WriterBuilder::new().quote_style(QuoteStyle::NonNumeric).from_writer(Vec::new());
        table.write_record(header.into_iter().map(as_text))?;
        for row in rows {
            table.write_record(row.into_iter().map(|cell| match cell {
                Cell::Text(text) => as_text(&text),
                Cell::Number(number) => number.to_string(),
            }))?;
        }
        let bytes = table.into_inner().map_err(io::Error::other)?;
        // Without a byte-order mark, Excel reads the file in the system's code page.
        if !bytes.is_ascii() {
            out.write_all("\u{feff}".as_bytes())?;
        }
        out.write_all(&bytes)
    })
}

/// Puts an apostrophe before text that a spreadsheet might interpret. Where the list separator is a semicolon,
/// Excel starts a new cell at each one, so a formula that follows a semicolon gets an apostrophe too.
fn as_text(text: &str) -> String {
    let mut parts = text.split(';');
    let mut cell = format!("{}{}", if stays_text(text) { "" } else { "'" }, parts.next().unwrap_or_default());
    for part in parts {
        let first = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_formula = first.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        cell.extend([if is_formula { ";'" } else { ";" }, part]);
    }
    cell
}

/// Text that starts with a letter is safe, unless it is a truth value or a date such as `mar1`. So is a
/// message that starts with a name in backticks.
fn stays_text(text: &str) -> bool {
    const MONTHS: &str =
        "january february march april may june july august september october november december";
    let lower = text.to_lowercase();
    let (word, rest) = lower.split_at(lower.find(|c: char| !c.is_alphabetic()).unwrap_or(lower.len()));
    match (word, rest) {
        ("", _) => rest.is_empty() || rest.starts_with(['`', '_']),
        ("true" | "false", "") => false,
        _ => {
            let is_month = word.len() >= 3 && MONTHS.split(' ').any(|month| month.starts_with(word));
            !is_month || rest.is_empty() || rest.contains(char::is_alphabetic)
        }
    }
}
