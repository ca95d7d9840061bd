//! The text of one file, indexed so that an offset leads quickly to its line.
//!
//! Offsets count through all the files of a policy, laid end to end. So a span alone says which file it is in.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::OnceLock;

use super::place::Format;
use super::{Line, Place};
use crate::files::Text;

pub type Span = Range<usize>;

/// The index has an entry for this many bytes, so that its size does not depend on the number of lines.
const BLOCK: usize = 64;
/// A search for the start or the end of a line gives up after this many bytes.
pub const LONGEST_LINE: usize = 2000;

#[derive(Debug)]
pub struct Source {
    pub text: Text,
    pub path: PathBuf,
    pub format: Format,
    /// The offset of the first byte, which is 0 for the policy's own file.
    pub start: usize,
    /// How many line breaks come before each block.
    breaks: Vec<u32>,
    /// For each cell of a CSV file that holds line breaks: its span, and how many the cells up to there hold.
    breaks_in_cells: OnceLock<Vec<(Range<u32>, u32)>>,
}

pub fn count_breaks(bytes: &[u8]) -> u32 {
    bytes.iter().map(|&byte| u32::from(byte == b'\n')).sum()
}

impl Source {
    pub fn new(text: Text, path: PathBuf, format: Format, start: usize) -> Self {
        let totals = text.content.as_bytes().chunks(BLOCK).scan(0, |total, block| {
            *total += count_breaks(block);
            Some(*total)
        });
        let breaks = std::iter::once(0).chain(totals).collect();
        Self { text, path, format, start, breaks, breaks_in_cells: OnceLock::new() }
    }

    /// A TOML file that is read by itself.
    pub fn alone(text: Text) -> Self {
        Self::new(text, PathBuf::new(), Format::Toml, 0)
    }

    pub fn content(&self) -> &str {
        &self.text.content
    }

    /// The offset just after the last byte.
    pub fn end(&self) -> usize {
        self.start + self.content().len()
    }

    /// The span of a range of [`Self::content`].
    pub fn span(&self, range: Range<usize>) -> Span {
        self.start + range.start..self.start + range.end
    }

    pub fn slice(&self, span: &Span) -> &str {
        self.content().get(span.start - self.start..span.end - self.start).unwrap_or_default()
    }

    /// Makes lines count as the rows of a spreadsheet do.
    pub fn set_breaks_in_cells(&self, cells: Vec<(Range<u32>, u32)>) {
        self.breaks_in_cells.get_or_init(|| cells);
    }

    pub fn line(&self, offset: usize) -> Line {
        let cells = self.breaks_in_cells.get().map_or(&[][..], Vec::as_slice);
        let (earlier, later) = cells.split_at(cells.partition_point(|(cell, _)| cell.end as usize <= offset));
        // All of a cell is in the row in which it starts.
        let counted = later.first().map_or(offset, |(cell, _)| offset.min(cell.start as usize));
        let at = (counted - self.start).min(self.content().len());
        let breaks = self.breaks[at / BLOCK] + count_breaks(&self.content().as_bytes()[at - at % BLOCK..at]);
        Line { number: 1 + breaks - earlier.last().map_or(0, |&(_, count)| count), offset: offset as u32 }
    }

    pub fn place(&self, offset: usize) -> Place {
        Place { file: (self.start > 0).then(|| self.text.name.clone()), line: self.line(offset).number }
    }

    /// The line around an offset, without its line break, and cut at [`LONGEST_LINE`] on either side.
    pub fn line_span(&self, offset: usize) -> Span {
        let text = self.content();
        let at = text.floor_char_boundary(offset - self.start);
        let first = text.floor_char_boundary(at.saturating_sub(LONGEST_LINE));
        let start = text[first..at].rfind('\n').map_or(first, |newline| first + newline + 1);
        let line = text[start..text.ceil_char_boundary(at + LONGEST_LINE)].lines().next();
        self.span(start..start + line.map_or(0, str::len))
    }

    /// The line around an offset and the two beside it, unless together they are too long to quote.
    pub fn surroundings(&self, offset: usize) -> Option<Span> {
        let (bytes, at) = (self.content().as_bytes(), (offset - self.start).min(self.content().len()));
        let (first, last) = (at.saturating_sub(LONGEST_LINE + 1), bytes.len().min(at + LONGEST_LINE + 1));
        let is_break = |&at: &usize| bytes[at] == b'\n';
        let start = (first..at).rev().filter(is_break).nth(1).map_or(first, |newline| newline + 1);
        let end = (at..last).filter(is_break).nth(1).map_or(last, |newline| newline + 1);
        (end - start <= LONGEST_LINE).then(|| self.span(start..end))
    }
}
