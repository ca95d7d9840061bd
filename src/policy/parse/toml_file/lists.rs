//! TOML's two kinds of list, which read their items from the text on demand.
//!
//! The parser has checked every item before it makes a list, so reading one again cannot fail.

use super::parser::Parser;
use super::scanner::Scanner;
use crate::policy::parse::value::{Span, Table, Value};

/// Room for the keys of a typical flow.
const USUAL_KEYS: usize = 8;

/// A scanner just inside the `[` of an array.
#[derive(Clone, Copy)]
pub struct Array<'a>(pub(super) Scanner<'a>);

impl<'a> Array<'a> {
    pub fn items(self) -> impl Iterator<Item = Value<'a>> {
        let mut parser = Parser::new(self.0, 0);
        std::iter::from_fn(move || {
            parser.keys = 0;
            let item = parser.has_item(b']').then(|| parser.value(0))?.ok()?;
            parser.end_of_item(b']').ok().map(|()| item)
        })
        .fuse()
    }
}

/// An array of tables.
#[derive(Clone)]
pub struct Tables<'a> {
    file: Scanner<'a>,
    /// How many parts the array's own key has: 1 for `[[flows]]`.
    path_length: usize,
    /// The offset of each header that starts a table, as `[[flows]]` does, or adds to the last one, as
    /// `[flows.declassify]` does.
    sections: Vec<u32>,
    /// Only the last table can still be added to, so only it is kept to check for duplicates.
    pub last: Table<'a>,
}

impl<'a> Tables<'a> {
    pub(super) fn new(file: Scanner<'a>, path_length: usize) -> Self {
        Self { file, path_length, sections: Vec::new(), last: Table::default() }
    }

    pub(super) fn add_section(&mut self, header: &Span) {
        self.sections.push(header.start as u32);
    }

    pub fn items(&self) -> impl Iterator<Item = Value<'a>> {
        let sections = self.sections.iter().map_while(|&offset| {
            let mut parser = Parser::new(self.file.at(offset as usize), 0);
            parser.header().ok().map(|header| (parser, header))
        });
        let mut sections = sections.peekable();
        std::iter::from_fn(move || {
            let ((mut parser, header), mut table) = (sections.next()?, Table::with_capacity(USUAL_KEYS));
            parser.body((&mut table, 0)).ok()?;
            while let Some((below, inner)) = sections.next_if(|(_, next)| next.path_length > self.path_length)
            {
                // One parser reads the whole table, since it counts the keys that the table holds.
                parser.scanner = below.scanner;
                parser.section(&mut table, inner.within(self.path_length)).ok()?;
            }
            Some(Value::table(header.span, table))
        })
    }
}
