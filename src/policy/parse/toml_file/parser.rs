//! TOML's grammar, and its rules on which keys and tables may be defined again or added to.
//!
//! The parser checks every item of a list before it makes the list, so reading an item again cannot fail.

use std::rc::Rc;

use super::fault::Fault;
use super::scanner::Scanner;
use crate::files::MAX_NESTING;
use crate::policy::limits::{MAX_ERRORS, MAX_KEYS};
use crate::policy::parse::value::{
    Definition, Items, Key, Kind, List, Span, Table, TableFile, Tables, Value,
};

/// Room for the keys of a typical flow.
const USUAL_KEYS: usize = 8;

pub struct Parser<'a> {
    scanner: Scanner<'a>,
    /// The scanner as it was at first.
    start: Scanner<'a>,
    /// The offset of the header or `key = value` that is being read.
    pub statement: usize,
    /// How many keys are in memory.
    pub keys: usize,
    /// Each key that is defined again, with its first definition.
    pub duplicates: Vec<[Span; 2]>,
}

/// For `a.b.c`, the parents are `a` and `b`.
struct DottedKey<'a> {
    parents: Vec<Key<'a>>,
    last: Key<'a>,
}

/// `[a.b]` or `[[a.b]]`
struct Header<'a> {
    key: DottedKey<'a>,
    /// How many parts its key has in the text.
    path_length: usize,
    span: Span,
    is_array: bool,
}

impl Header<'_> {
    /// The header as seen from the table that the first `parts` parts of its key name.
    fn within(mut self, parts: usize) -> Self {
        self.key.parents.drain(..parts);
        self
    }
}

/// A table, and how many tables and lists lie around its values. The file itself does not count.
type Nested<'t, 'a> = (&'t mut Table<'a>, usize);

fn deeper(depth: usize, span: &Span) -> Result<usize, Fault> {
    if depth < MAX_NESTING { Ok(depth + 1) } else { Err(Fault::TooDeep(span.clone())) }
}

impl<'a> Parser<'a> {
    pub fn new(scanner: Scanner<'a>, keys: usize) -> Self {
        Self { scanner, start: scanner, statement: scanner.offset(), keys, duplicates: Vec::new() }
    }

    pub fn file(&mut self) -> Result<Table<'a>, Fault> {
        let mut root = Table::default();
        self.body((&mut root, 0))?;
        while self.scanner.peek().is_some() {
            let header = self.header()?;
            self.section(&mut root, header)?;
        }
        Ok(root)
    }

    fn header(&mut self) -> Result<Header<'a>, Fault> {
        let start = self.scanner.offset();
        self.scanner.expect(b'[')?;
        let is_array = self.scanner.eat(b'[');
        let key = self.dotted_key()?;
        self.scanner.expect(b']')?;
        if is_array {
            self.scanner.expect(b']')?;
        }
        let span = self.scanner.since(start);
        self.scanner.end_of_line()?;
        Ok(Header { path_length: key.parents.len() + 1, key, span, is_array })
    }

    /// Reads the lines under a header into the table that it names.
    fn section(&mut self, root: &mut Table<'a>, header: Header<'a>) -> Result<(), Fault> {
        if let Some(table) = self.open(root, header)? {
            return self.body(table);
        }
        let mut discarded = Table::default();
        self.body((&mut discarded, 0))?;
        self.keys -= discarded.count_keys();
        Ok(())
    }

    /// Reads lines of `key = value` up to the next header.
    fn body(&mut self, (table, depth): Nested<'_, 'a>) -> Result<(), Fault> {
        loop {
            self.scanner.skip_blank();
            self.statement = self.scanner.offset();
            if matches!(self.scanner.peek(), None | Some(b'[')) {
                return Ok(());
            }
            self.key_value((table, depth), Scanner::skip_spaces)?;
            self.scanner.end_of_line()?;
        }
    }

    #[inline(always)]
    fn dotted_key(&mut self) -> Result<DottedKey<'a>, Fault> {
        let mut parents = Vec::new();
        loop {
            self.scanner.skip_spaces();
            let last = self.scanner.key()?;
            self.scanner.skip_spaces();
            if !self.scanner.eat(b'.') {
                return Ok(DottedKey { parents, last });
            }
            deeper(parents.len(), &last.span)?;
            parents.push(last);
        }
    }

    /// `skip` passes over what may stand on either side of the `=`.
    fn key_value(
        &mut self,
        (table, depth): Nested<'_, 'a>,
        skip: impl Fn(&mut Scanner<'a>),
    ) -> Result<(), Fault> {
        let DottedKey { parents, last } = self.dotted_key()?;
        skip(&mut self.scanner);
        self.scanner.expect(b'=')?;
        skip(&mut self.scanner);
        let value = self.value(depth + parents.len())?;
        let parent = if parents.is_empty() {
            Some((table, depth))
        } else {
            self.descend((table, depth), parents, None)?
        };
        if let Some((parent, _)) = parent {
            match parent.entry(&last.name) {
                None => return self.insert(parent, last, value).map(drop),
                Some((first, _)) => self.duplicate(&last, first),
            }
        }
        self.keys -= value.count_keys();
        Ok(())
    }

    #[inline(always)]
    fn value(&mut self, depth: usize) -> Result<Value<'a>, Fault> {
        if matches!(self.scanner.peek(), Some(b'[' | b'{')) {
            self.array_or_table(depth)
        } else {
            self.scanner.scalar()
        }
    }

    fn array_or_table(&mut self, depth: usize) -> Result<Value<'a>, Fault> {
        let start = self.scanner.offset();
        let kind = if self.scanner.eat(b'[') {
            let array = Array(self.scanner);
            let depth = deeper(depth, &self.scanner.since(start))?;
            while self.has_item(b']') {
                let item = self.value(depth)?;
                self.keys -= item.count_keys();
                self.end_of_item(b']')?;
            }
            Kind::List(Rc::new(array))
        } else {
            self.scanner.expect(b'{')?;
            let (mut table, depth) =
                (Table::new(Definition::Inline), deeper(depth, &self.scanner.since(start))?);
            while self.has_item(b'}') {
                self.key_value((&mut table, depth), Scanner::skip_blank)?;
                self.end_of_item(b'}')?;
            }
            Kind::Table(Box::new(table))
        };
        Ok(Value { span: self.scanner.since(start), kind })
    }

    /// Moves to the next item of an array or an inline table, or else past its closing bracket.
    fn has_item(&mut self, close: u8) -> bool {
        self.scanner.skip_blank();
        !self.scanner.eat(close)
    }

    fn end_of_item(&mut self, close: u8) -> Result<(), Fault> {
        self.scanner.skip_blank();
        if self.scanner.peek() == Some(close) { Ok(()) } else { self.scanner.expect(b',') }
    }

    /// The table that a header names. `None` if its key is a duplicate and names no table.
    fn open<'t>(
        &mut self,
        root: &'t mut Table<'a>,
        Header { key: DottedKey { parents, last }, path_length, span, is_array }: Header<'a>,
    ) -> Result<Option<Nested<'t, 'a>>, Fault> {
        let Some((parent, depth)) = self.descend((root, 0), parents, Some(&span))? else { return Ok(None) };
        let depth = deeper(depth + usize::from(is_array), &span)?;
        let position = match parent.position(&last.name) {
            Some(position) => position,
            None if is_array => {
                let file = Rc::new(ArrayOfTables { file: self.start, path_length });
                let kind =
                    Kind::Tables(Box::new(Tables { file, headers: Vec::new(), last: Table::default() }));
                self.insert(parent, last.clone(), Value { span: span.clone(), kind })?
            }
            None => self.insert(
                parent,
                last.clone(),
                Value::table(span.clone(), Table::new(Definition::Implied)),
            )?,
        };
        let (first, value) = parent.at_mut(position);
        match &mut value.kind {
            Kind::Tables(tables) if is_array => {
                self.keys -= tables.last.count_keys();
                tables.last.clear();
                tables.headers.push(span.start as u32);
                Ok(Some((&mut tables.last, depth)))
            }
            Kind::Table(table) if !is_array => {
                if table.definition == Definition::Implied {
                    (table.definition, first.span, value.span) = (Definition::Header, last.span, span);
                } else {
                    self.duplicate(&last, first);
                }
                Ok(Some((table, depth)))
            }
            _ => {
                self.duplicate(&last, first);
                Ok(None)
            }
        }
    }

    /// Follows the parents of a header's key, or without `header` those of a dotted key, and makes the
    /// tables that are missing. `None` if one of them is a duplicate.
    fn descend<'t>(
        &mut self,
        (mut table, mut depth): Nested<'t, 'a>,
        parents: Vec<Key<'a>>,
        header: Option<&Span>,
    ) -> Result<Option<Nested<'t, 'a>>, Fault> {
        for key in parents {
            depth = deeper(depth, &key.span)?;
            let position = match table.position(&key.name) {
                Some(position) => position,
                None => self.insert(
                    table,
                    key.clone(),
                    Value::table(key.span.clone(), Table::new(Definition::Implied)),
                )?,
            };
            let (first, value) = table.at_mut(position);
            table = match (&mut value.kind, header) {
                (Kind::Tables(tables), Some(header)) => {
                    depth = deeper(depth, &key.span)?;
                    tables.headers.push(header.start as u32);
                    &mut tables.last
                }
                (Kind::Tables(_), None) => {
                    self.duplicate(&key, first);
                    return Ok(None);
                }
                (Kind::Table(inner), _) => match (inner.definition, header) {
                    (Definition::Inline, _) => return Err(Fault::Closed(key.span)),
                    (_, Some(_)) => inner,
                    (Definition::Header, None) => {
                        self.duplicate(&key, first);
                        return Ok(None);
                    }
                    (Definition::Implied | Definition::Dotted, None) => {
                        inner.definition = Definition::Dotted;
                        inner
                    }
                },
                _ => return Err(Fault::Closed(key.span)),
            };
        }
        Ok(Some((table, depth)))
    }

    #[inline(always)]
    fn insert(&mut self, table: &mut Table<'a>, key: Key<'a>, value: Value<'a>) -> Result<usize, Fault> {
        self.keys += 1;
        if self.keys > MAX_KEYS { Err(Fault::TooManyKeys(key.span)) } else { Ok(table.push(key, value)) }
    }

    fn duplicate(&mut self, again: &Key, first: &Key) {
        if self.duplicates.len() <= MAX_ERRORS {
            self.duplicates.push([again.span.clone(), first.span.clone()]);
        }
    }
}

/// A scanner just inside the `[` of an array.
struct Array<'a>(Scanner<'a>);

impl List for Array<'_> {
    fn read(&self) -> Items<'_> {
        let mut parser = Parser::new(self.0, 0);
        let items = std::iter::from_fn(move || {
            parser.keys = 0;
            let item = parser.has_item(b']').then(|| parser.value(0))?.ok()?;
            parser.end_of_item(b']').ok().map(|()| item)
        });
        Box::new(items.fuse())
    }
}

struct ArrayOfTables<'a> {
    file: Scanner<'a>,
    /// How many parts the array's own key has: 1 for `[[flows]]`.
    path_length: usize,
}

impl TableFile for ArrayOfTables<'_> {
    fn read<'s>(&'s self, headers: &'s [u32]) -> Items<'s> {
        let sections = headers.iter().map_while(|&offset| {
            let mut parser = Parser::new(self.file.at(offset as usize), 0);
            parser.header().ok().map(|header| (parser, header))
        });
        let mut sections = sections.peekable();
        Box::new(std::iter::from_fn(move || {
            let (mut parser, header) = sections.next()?;
            let mut table = Table::with_capacity(USUAL_KEYS);
            parser.body((&mut table, 0)).ok()?;
            while let Some((below, inner)) = sections.next_if(|(_, next)| next.path_length > self.path_length)
            {
                // One parser reads the whole table, since it counts the keys that the table holds.
                parser.scanner = below.scanner;
                parser.section(&mut table, inner.within(self.path_length)).ok()?;
            }
            Some(Value::table(header.span, table))
        }))
    }
}
