//! The values of a policy, whether TOML or CSV supplied them.
//!
//! A list holds no items. It remembers where they are in the text, and reads them one at a time when asked.
//! So a million flows are never in memory as values.

use std::borrow::Cow;
use std::collections::HashMap;
use std::rc::Rc;

pub use crate::policy::source::Span;

/// A table with more entries than this gets an index. For fewer, a scan is faster than a hash.
const MOST_SCANNED: usize = 16;

#[derive(Clone)]
pub struct Value<'a> {
    pub span: Span,
    pub kind: Kind<'a>,
}

#[derive(Clone)]
pub enum Kind<'a> {
    String(Cow<'a, str>),
    /// `None` if it does not fit in 64 bits.
    Integer(Option<i64>),
    Float(Option<f64>),
    Boolean(bool),
    Datetime,
    List(Rc<dyn List + 'a>),
    /// A list of the tables under headers such as `[[flows]]`.
    Tables(Box<Tables<'a>>),
    Table(Box<Table<'a>>),
}

pub type Items<'a> = Box<dyn Iterator<Item = Value<'a>> + 'a>;

/// The place of a list in a file. Each format reads the items in its own way.
pub trait List {
    fn read(&self) -> Items<'_>;

    /// The whole text, if the list is the words of one cell.
    fn phrase(&self) -> Option<&str> {
        None
    }
}

/// A list that stays open, since any later header of its file may add to it.
#[derive(Clone)]
pub struct Tables<'a> {
    pub file: Rc<dyn TableFile + 'a>,
    /// The offset of each header that starts a table, as `[[flows]]` does, or adds to the last one, as
    /// `[flows.declassify]` does.
    pub headers: Vec<u32>,
    /// Only the last table can still be added to, so only it is kept to check for duplicates.
    pub last: Table<'a>,
}

/// The file that holds some [`Tables`].
pub trait TableFile {
    fn read<'s>(&'s self, headers: &'s [u32]) -> Items<'s>;
}

impl<'a> Value<'a> {
    pub fn table(span: Span, table: Table<'a>) -> Self {
        Self { span, kind: Kind::Table(Box::new(table)) }
    }

    pub fn span(&self) -> Span {
        self.span.clone()
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Kind::String(text) = &self.kind { Some(text) } else { None }
    }

    pub fn as_bool(&self) -> Option<bool> {
        if let Kind::Boolean(value) = self.kind { Some(value) } else { None }
    }

    pub fn as_table(&self) -> Option<&Table<'a>> {
        if let Kind::Table(table) = &self.kind { Some(table) } else { None }
    }

    pub fn is_list(&self) -> bool {
        matches!(self.kind, Kind::List(_) | Kind::Tables(_))
    }

    /// The whole text of a cell that holds several words, which may be one name with spaces in it.
    pub fn as_phrase(&self) -> Option<&str> {
        if let Kind::List(list) = &self.kind { list.phrase() } else { None }
    }

    /// The items of a list, or a lone value as a list of one.
    pub fn items(&self) -> impl Iterator<Item = Cow<'_, Value<'_>>> {
        let mut list = match &self.kind {
            Kind::List(list) => Some(list.read()),
            Kind::Tables(tables) => Some(tables.file.read(&tables.headers)),
            _ => None,
        };
        let mut lone = Some(self);
        std::iter::from_fn(move || match &mut list {
            Some(list) => list.next().map(Cow::Owned),
            None => lone.take().map(Cow::Borrowed),
        })
    }

    pub fn is_empty_list(&self) -> bool {
        self.items().next().is_none()
    }
}

#[derive(Clone)]
pub struct Key<'a> {
    pub name: Cow<'a, str>,
    pub span: Span,
}

/// How a table came to be. TOML's rules on what may add to it later depend on this.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Definition {
    /// `[a]`
    #[default]
    Header,
    /// `a` in `[a.b]`
    Implied,
    /// `a` in `a.b = 1`
    Dotted,
    /// `a = { b = 1 }`
    Inline,
}

/// Keys with their values, in the order of the file.
#[derive(Clone, Default)]
pub struct Table<'a> {
    pub definition: Definition,
    entries: Vec<(Key<'a>, Value<'a>)>,
    /// Empty until there are more than [`MOST_SCANNED`] entries.
    index: HashMap<Cow<'a, str>, usize>,
}

impl<'a> Table<'a> {
    pub fn new(definition: Definition) -> Self {
        Self { definition, ..Self::default() }
    }

    pub fn with_capacity(capacity: usize) -> Self {
        Self { entries: Vec::with_capacity(capacity), ..Self::default() }
    }

    pub fn entries(&self) -> &[(Key<'a>, Value<'a>)] {
        &self.entries
    }

    #[inline]
    pub fn position(&self, name: &str) -> Option<usize> {
        if self.index.is_empty() {
            // Keys of one length mostly differ in their first byte, which is cheaper to compare than the whole.
            let first = name.bytes().next();
            self.entries.iter().position(|(key, _)| {
                key.name.len() == name.len() && key.name.bytes().next() == first && key.name == name
            })
        } else {
            self.index.get(name).copied()
        }
    }

    #[inline]
    pub fn entry(&self, name: &str) -> Option<&(Key<'a>, Value<'a>)> {
        self.position(name).map(|position| &self.entries[position])
    }

    #[inline]
    pub fn get(&self, name: &str) -> Option<&Value<'a>> {
        self.entry(name).map(|(_, value)| value)
    }

    pub fn at_mut(&mut self, position: usize) -> &mut (Key<'a>, Value<'a>) {
        &mut self.entries[position]
    }

    /// Adds an entry, even if its key is there already, and returns its position.
    #[inline]
    pub fn push(&mut self, key: Key<'a>, value: Value<'a>) -> usize {
        let position = self.entries.len();
        self.entries.push((key, value));
        if position >= MOST_SCANNED {
            self.extend_index(if position == MOST_SCANNED { 0 } else { position });
        }
        position
    }

    #[cold]
    fn extend_index(&mut self, first: usize) {
        for (position, (key, _)) in self.entries.iter().enumerate().skip(first) {
            self.index.entry(key.name.clone()).or_insert(position);
        }
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.index.clear();
    }

    /// How many keys it holds in memory, those of the tables within it included.
    pub fn count_keys(&self) -> usize {
        self.entries.iter().map(|(_, value)| 1 + value.count_keys()).sum()
    }
}

impl Value<'_> {
    pub fn count_keys(&self) -> usize {
        match &self.kind {
            Kind::Table(table) => table.count_keys(),
            Kind::Tables(tables) => tables.last.count_keys(),
            _ => 0,
        }
    }
}
