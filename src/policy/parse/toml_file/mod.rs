//! Reads TOML as a stream, in memory that does not grow with the length of its lists.
//!
//! One pass checks the whole file and keeps only the keys outside lists. The items of a list, such as the
//! flows, are read one by one later, when the names that they use are known.
//!
//! The parsers of `toml` and `toml_parser` need all of a file's tokens at once, which takes many times the
//! file's size. So the grammar is here, and `toml` is asked only to explain the text around a syntax error.

mod fault;
mod parser;
mod scanner;

use super::reader::Reader;
use super::value::{Span, Table};
use crate::files::MAX_NESTING;
use crate::policy::source::Source;
use fault::Fault;
use parser::Parser;
use scanner::Scanner;

/// `toml` sees at most this many bytes on either side of a syntax error.
const WINDOW: usize = 1 << 20;

/// The file's top table, or `None` if its errors are such that the rest cannot be trusted to make sense.
pub fn read<'a>(reader: &mut Reader, source: &'a Source) -> Option<Table<'a>> {
    let mut parser = Parser::new(Scanner::new(source), reader.keys);
    let table = parser.file();
    reader.keys = parser.keys;
    match &table {
        Ok(_) => {
            for [again, first] in parser.duplicates {
                let help = format!("it is first defined on {}", reader.cite(&first, &again));
                defined_twice(reader, again).help(help);
            }
        }
        Err(Fault::TooDeep(span)) => too_deep(reader, span.clone()),
        Err(Fault::TooManyKeys(span)) => reader.too_many_keys(span.clone()),
        Err(Fault::Syntax(at)) => {
            if !explain(reader, source, parser.statement, *at) {
                invalid(reader, source, *at..*at, "unexpected text");
            }
        }
        Err(Fault::Closed(key)) => {
            if !explain(reader, source, parser.statement, key.start) {
                invalid(reader, source, key.clone(), "cannot extend this value with a dotted key");
            }
        }
    }
    table.ok()
}

/// The top table of a file that is known to be valid.
pub fn reread(source: &Source) -> Option<Table<'_>> {
    Parser::new(Scanner::new(source), 0).file().ok()
}

/// Reports the errors that `toml` finds around the first one, and says whether it found any.
fn explain(reader: &mut Reader, source: &Source, statement: usize, fault: usize) -> bool {
    let start = if fault - source.start <= WINDOW { source.start } else { statement };
    if fault - start > WINDOW {
        return false;
    }
    let end = source.start + source.content().floor_char_boundary(fault - source.start + WINDOW);
    let (_, errors) = toml::de::DeTable::parse_recoverable(source.slice(&(start..end)));
    let (before, mut last_line) = (reader.errors(), None);
    for error in errors {
        let span = error.span().map_or(start..start, |span| start + span.start..start + span.end);
        let (message, line) = (error.message(), Some(reader.line(&span).number));
        // A window that leaves out the start confuses the tables, and one that leaves out the end cuts a value.
        let is_about_tables = message == "duplicate key" || message.starts_with("cannot extend");
        if (is_about_tables && start > source.start) || (end < source.end() && span.start > end - WINDOW / 2)
        {
            continue;
        }
        if message.contains("recurs") {
            too_deep(reader, span);
            break;
        } else if message == "duplicate key" {
            defined_twice(reader, span);
        } else if line != last_line {
            invalid(reader, source, span, message);
        }
        last_line = line;
    }
    reader.errors() > before
}

fn defined_twice(reader: &mut Reader, key: Span) -> super::problems::Help<'_> {
    let message = format!("`{}` is defined twice", reader.text(&key));
    reader.error(key, message)
}

fn too_deep(reader: &mut Reader, span: Span) {
    reader.error(span, format!("this is nested deeper than the limit of {MAX_NESTING}"));
}

fn invalid(reader: &mut Reader, source: &Source, span: Span, message: &str) {
    let cause = likely_cause(source.slice(&source.line_span(span.start)));
    let problem = reader.error(span, format!("not valid TOML: {message}"));
    if let Some(cause) = cause {
        problem.help(cause);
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

#[cfg(test)]
mod tests;
