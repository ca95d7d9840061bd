//! Reads an included CSV file as the TOML table that it stands for.
//!
//! One pass checks the layout and the cells. The rows of flows and links are read again later, one at a time.

mod cell;
mod columns;
mod header;
mod mangled;
mod records;

use std::ops::Range;
use std::rc::Rc;

pub use cell::Cell;

use super::reader::Reader;
use super::value::{Items, Key, Kind, List, Table, Value};
use crate::policy::limits::{MAX_FLOWS, MAX_KEYS};
use crate::policy::source::{Source, count_breaks};
use cell::row_span;
use header::Header;
use records::{Fault, MAX_ROW, Records};

/// A CSV file whose header is known.
pub struct Sheet<'a> {
    source: &'a Source,
    pub header: Header<'a>,
}

/// A top table with the one section that the file holds, or `None` if the file has errors.
pub fn read<'a>(reader: &mut Reader, source: &'a Source) -> Option<Table<'a>> {
    let Some(sheet) = Sheet::new(source) else {
        reader
            .error(source.line_span(source.start), "the file has no header row")
            .help("a row of keys comes before the entries, such as `name,at,ip,level` or `subject,object`");
        return None;
    };
    let (errors, contents) = (reader.errors(), sheet.header.contents);
    source.set_breaks_in_cells(sheet.breaks_in_cells());
    sheet.header.check(reader);
    sheet.check_rows(reader);
    if reader.errors() > errors {
        return None;
    }
    let span = row_span(&sheet.header.cells);
    let kind = if contents.is_named() {
        Kind::Table(Box::new(sheet.named(reader)?))
    } else {
        Kind::List(Rc::new(sheet))
    };
    let mut top = Table::default();
    top.push(Key { name: contents.section.into(), span: span.clone() }, Value { span, kind });
    Some(top)
}

impl<'a> Sheet<'a> {
    pub fn new(source: &'a Source) -> Option<Self> {
        Some(Self { source, header: Header::find(source)? })
    }

    fn records(&self) -> Records<'a> {
        Records::new(self.source, self.header.separator)
    }

    /// The rows below the header that are not empty.
    pub fn rows(&self) -> impl Iterator<Item = Vec<Cell<'a>>> {
        let rows = self.records().map_while(Result::ok);
        rows.filter(|row| row[0].span.start > self.header.start() && !row.iter().all(Cell::is_empty))
    }

    fn breaks_in_cells(&self) -> Vec<(Range<u32>, u32)> {
        let (mut cells, mut total) = (Vec::new(), 0);
        if self.source.content().contains('"') {
            for cell in self.records().map_while(Result::ok).flatten() {
                let breaks = count_breaks(self.source.slice(&cell.span).as_bytes());
                total += breaks;
                cells.extend((breaks > 0).then_some((cell.span.start as u32..cell.span.end as u32, total)));
            }
        }
        cells
    }

    fn check_rows(&self, reader: &mut Reader) {
        let mut entries = 0;
        for row in self.records() {
            match row {
                _ if reader.has_given_up() => return,
                Ok(row) if row.iter().all(Cell::is_empty) => {}
                Ok(row) if row[0].text.starts_with("```") => {
                    reader.error(row_span(&row), "this row is not CSV").help("remove the Markdown fence");
                }
                Ok(row) if row[0].span.start > self.header.start() => {
                    entries += 1;
                    if entries > MAX_FLOWS && self.header.contents.section == "flows" {
                        reader.error(
                            row_span(&row),
                            format!("the flows are more than the limit of {MAX_FLOWS}"),
                        );
                        return;
                    }
                    self.check_row(reader, &row);
                }
                Ok(row) if row[0].span.start < self.header.start() && self.header.is_entry(&row) => reader
                    .error(row_span(&row), "this row is above the header, but looks like an entry")
                    .help("move the header to the top; a title above it takes one cell"),
                Ok(_) => {}
                Err(Fault::Quote(at)) => {
                    return reader
                        .error(at..at + 1, "this cell starts with a quote, and does not end with one")
                        .help("the file may be cut short; a quote within a cell is written twice");
                }
                Err(Fault::TooLong(at)) => {
                    reader
                        .error(at..at, format!("the row is longer than the limit of {} MiB", MAX_ROW >> 20));
                    return;
                }
            }
        }
    }

    fn check_row(&self, reader: &mut Reader, row: &[Cell]) {
        let header = &self.header;
        for (at, cell) in row.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
            let text = &cell.text;
            if header.cells.get(at).is_none_or(Cell::is_empty) {
                let separator = char::from(header.separator).escape_default();
                return reader
                    .error(cell.text_span(), format!("`{text}` is in a column without a heading"))
                    .help(format!(
                        "a cell that holds `{separator}` needs quotes around it, with no space before them"
                    ));
            }
            let Some((key, shape)) = header.columns[at] else { continue };
            if let Some((cause, help)) = mangled::cause(text, shape, header.separator) {
                reader.error(cell.text_span(), format!("`{text}` under `{key}` {cause}")).help(help);
            }
        }
        let is_filled = |key| header.is_filled(row, key);
        let needed = if header.contents.is_named() { &["name"] } else { header.contents.essentials };
        if let Some(key) = needed.iter().find(|key| header.position(key).is_some() && !is_filled(key)) {
            reader.error(row_span(row), format!("the row needs `{key}`"));
        }
        if is_filled("tls")
            && header.contents.columns().any(|(key, _)| key.starts_with("tls.") && is_filled(key))
        {
            reader.error(row_span(row), "the row has both `tls` and a key within it");
        }
    }

    /// The entries of a section that is a table by name.
    fn named(&self, reader: &mut Reader) -> Option<Table<'a>> {
        let (mut table, at) = (Table::default(), self.header.position("name")?);
        for row in self.rows() {
            let key = Key { name: row[at].text.clone(), span: row[at].text_span() };
            let value = self.entry(row);
            reader.keys += 1 + value.count_keys();
            if reader.keys > MAX_KEYS {
                reader.too_many_keys(key.span);
                return None;
            }
            table.push(key, value);
        }
        Some(table)
    }

    /// A row as the table that TOML would have for it.
    fn entry(&self, row: Vec<Cell<'a>>) -> Value<'a> {
        let (span, mut table) = (row_span(&row), Table::default());
        let (mut inner, mut inner_name, mut ends) = (Table::default(), None, [None, None]);
        let key = |name: &'static str| Key { name: name.into(), span: span.clone() };
        for (cell, column) in row.into_iter().zip(&self.header.columns).filter(|(cell, _)| !cell.is_empty()) {
            let Some((name, shape)) = *column else { continue };
            let value = cell.into_value(shape);
            match (name, name.split_once('.')) {
                ("name", _) if self.header.contents.is_named() => {}
                ("from", _) => ends[0] = Some(value),
                ("to", _) => ends[1] = Some(value),
                (_, Some((outer, name))) => {
                    inner_name = Some(outer);
                    inner.push(key(name), value);
                }
                (_, None) => _ = table.push(key(name), value),
            }
        }
        if let Some(name) = inner_name {
            table.push(key(name), Value::table(span.clone(), inner));
        }
        if let [Some(from), Some(to)] = ends {
            table.push(
                key("between"),
                Value { span: span.clone(), kind: Kind::List(Rc::new(Ends([from, to]))) },
            );
        }
        Value::table(span, table)
    }
}

impl List for Sheet<'_> {
    fn read(&self) -> Items<'_> {
        Box::new(self.rows().map(|row| self.entry(row)))
    }
}

/// The `from` and `to` cells of a link.
struct Ends<'a>([Value<'a>; 2]);

impl List for Ends<'_> {
    fn read(&self) -> Items<'_> {
        Box::new(self.0.iter().cloned())
    }
}
