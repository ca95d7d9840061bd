//! Setting `quarantine` in a table of a TOML file.
//!
//! The edit splices the text at the parser's spans. `toml_edit` would not do: when it writes a
//! document back, it changes line endings, adds a final newline, and regroups dotted keys.

use super::{Node, Splice};
use crate::policy::parse::toml_file;
use crate::policy::parse::value::{Definition, Span, Table, Value};
use crate::policy::source::Source;
use crate::policy::spelling::node_name;

/// The splice that gives the node's `quarantine` this value, or with `None` leaves it to its default.
pub fn set(source: &Source, node: Node, value: Option<bool>) -> Option<Splice> {
    let (text, file) = (source.content(), toml_file::reread(source)?);
    let section = file.get(node.section)?.as_table()?;
    let (_, fields) = section.entries().iter().find(|(key, _)| node_name(&key.name) == node.name)?;
    let fields = fields.as_table()?;
    match (fields.entry("quarantine"), value) {
        (Some((_, old)), Some(value)) => Some((old.span(), value.to_string())),
        (Some((key, old)), None) => {
            let removal = remove(text, key.span.start..old.span.end, fields.definition == Definition::Inline);
            Some(removal.map_or((old.span(), "false".to_owned()), |span| (span, String::new())))
        }
        (None, value) => add(text, fields, &format!("quarantine = {}", value?)),
    }
}

/// The whole lines that a span touches.
fn lines_of(text: &str, span: &Span) -> Span {
    let start = text[..span.start].rfind('\n').map_or(0, |newline| newline + 1);
    start..text[span.end..].find('\n').map_or(text.len(), |newline| span.end + newline + 1)
}

/// What to delete to remove an entry, if it is written the way that [`add`] writes it.
fn remove(text: &str, entry: Span, is_inline: bool) -> Option<Span> {
    if is_inline {
        return text[..entry.start].ends_with(", ").then(|| entry.start - 2..entry.end);
    }
    let line = lines_of(text, &entry);
    let is_last = !text[..line.end].ends_with('\n');
    let start = if is_last { text[..line.start].trim_end_matches(['\r', '\n']).len() } else { line.start };
    text[entry.end..line.end].trim().is_empty().then_some(start..line.end)
}

fn add(text: &str, fields: &Table, entry: &str) -> Option<Splice> {
    if fields.definition == Definition::Inline {
        let end = fields.entries().iter().map(|(_, value)| end_of(value)).max()?;
        return Some((end..end, format!(", {entry}")));
    }
    // Every node has one of these two keys. The entry goes below it, with the same indent and dotted prefix.
    let (key, value) = fields.entry("level").or_else(|| fields.entry("group"))?;
    let line = lines_of(text, &(key.span.start..value.span.end));
    let (prefix, newline) =
        (&text[line.start..key.span.start], if text.contains("\r\n") { "\r\n" } else { "\n" });
    let is_last = !text[..line.end].ends_with('\n');
    let entry =
        if is_last { format!("{newline}{prefix}{entry}") } else { format!("{prefix}{entry}{newline}") };
    Some((line.end..line.end, entry))
}

/// Where a value ends. The span of a dotted table, as in `tls.ca = "ca.pem"`, is only that of its key.
fn end_of(value: &Value) -> usize {
    let inner = value.as_table().into_iter().flat_map(Table::entries);
    inner.map(|(_, value)| end_of(value)).fold(value.span.end, usize::max)
}
