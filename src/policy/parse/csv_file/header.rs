//! Finds the header row of a CSV file and its separator, and checks its columns.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::cell::{Cell, row_span};
use super::columns::{Column, Contents, Heading};
use super::records::Records;
use crate::policy::parse::reader::Reader;
use crate::policy::source::Source;

const SEPARATORS: [u8; 3] = [b',', b';', b'\t'];
/// The header is among this many rows at the top that are not empty.
const MOST_ROWS_TRIED: usize = 20;
/// A row is recognised as the header by this many of its cells that are not empty.
const MOST_CELLS_TRIED: usize = 64;

#[derive(Clone)]
pub struct Header<'a> {
    pub separator: u8,
    pub cells: Vec<Cell<'a>>,
    pub contents: &'static Contents,
    /// For each cell, its column. `None` if the cell is empty or unknown.
    pub columns: Vec<Option<Column>>,
    /// For each key that has a column, the first such column.
    positions: BTreeMap<&'static str, usize>,
}

fn headings(cells: &[Cell]) -> Vec<Heading> {
    cells
        .iter()
        .filter(|cell| !cell.is_empty())
        .take(MOST_CELLS_TRIED)
        .map(|cell| Heading::new(&cell.text))
        .collect()
}

/// The separator that a first line such as `sep=;` declares.
fn declared_separator(text: &str) -> Option<u8> {
    let line = text.trim_start_matches('"').as_bytes();
    let (key, rest) = line.split_at_checked(4)?;
    let is_mark = |byte: &u8| *byte == b'\t' || (byte.is_ascii_punctuation() && *byte != b'"');
    rest.first().copied().filter(|byte| key.eq_ignore_ascii_case(b"sep=") && is_mark(byte))
}

impl<'a> Header<'a> {
    /// The first of the rows that name the most keys, with whichever separator.
    pub fn find(source: &'a Source) -> Option<Self> {
        let separators = declared_separator(source.content()).map_or(SEPARATORS.to_vec(), |one| vec![one]);
        let candidates = separators.into_iter().flat_map(|separator| {
            let rows = Records::new(source, separator).map_while(Result::ok);
            rows.filter(|cells| !cells.iter().all(Cell::is_empty)).take(MOST_ROWS_TRIED).map(move |cells| {
                let headings = headings(&cells);
                let contents = Contents::of(&headings);
                let known = headings.iter().filter_map(|heading| contents.column(heading)).count();
                (known, separator, contents, cells)
            })
        });
        let (_, separator, contents, cells) =
            candidates.filter(|&(known, ..)| known > 0).min_by_key(|(known, _, _, cells)| {
                (Reverse(*known), cells[0].span.start, Reverse(cells.len()))
            })?;
        let column = |cell: &Cell| contents.column(&Heading::new(&cell.text));
        let columns: Vec<_> = cells.iter().map(column).collect();
        let positions =
            columns.iter().enumerate().rev().filter_map(|(at, column)| Some(((*column)?.0, at))).collect();
        Some(Self { separator, cells, contents, columns, positions })
    }

    pub fn position(&self, key: &str) -> Option<usize> {
        self.positions.get(key).copied()
    }

    /// Whether the row has something under this key.
    pub fn is_filled(&self, row: &[Cell], key: &str) -> bool {
        self.position(key).and_then(|at| row.get(at)).is_some_and(|cell| !cell.is_empty())
    }

    /// The offset at which the row starts.
    pub fn start(&self) -> usize {
        self.cells[0].span.start
    }

    pub fn check(&self, reader: &mut Reader) {
        let section = self.contents.section;
        let mut seen = Vec::new();
        let errors = reader.errors();
        for (cell, column) in self.cells.iter().zip(&self.columns).filter(|(cell, _)| !cell.is_empty()) {
            match column {
                None => reader.unknown(
                    cell.text_span(),
                    "column",
                    &cell.text,
                    self.contents.columns().map(|(key, _)| key),
                ),
                Some((key, _)) if seen.contains(&key) => {
                    reader.error(cell.text_span(), format!("the column `{key}` is there twice"));
                }
                Some((key, _)) => seen.push(key),
            }
        }
        // A group can supply the others. An unknown column is most likely the missing one, misspelt.
        let is_missing = |key: &&&str| !matches!(**key, "at" | "level") && self.position(key).is_none();
        if let Some(key) =
            self.contents.essentials.iter().find(is_missing).filter(|_| reader.errors() == errors)
        {
            reader.error(row_span(&self.cells), format!("a file of {section} needs the column `{key}`"));
        }
    }

    /// Whether a row above the header is an entry that would be lost, as after sorting the whole sheet.
    pub fn is_entry(&self, row: &[Cell]) -> bool {
        let is_given =
            |key: &&str| self.is_filled(row, key) || (*key != "name" && self.is_filled(row, "group"));
        self.contents.essentials.iter().all(is_given)
    }
}
