//! The columns that a CSV file may have, and what they say about its contents.

use std::sync::LazyLock;

use crate::policy::key::{Kind, Section};
use crate::policy::keys;
use crate::policy::spelling::fold;

/// What the cells of a column hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Name,
    Names,
    Addresses,
    /// `s1:2`
    SwitchPort,
    /// The ports of TCP or UDP.
    Ports,
    Number,
    Rate,
    Flag,
    /// Anything, such as a reason or a path.
    Text,
}

/// A key, with a dot if it belongs to an inner table.
pub type Column = (&'static str, Shape);

/// What a file holds: the entries of one section of the policy.
#[derive(Debug)]
pub struct Contents {
    pub section: &'static str,
    columns: Vec<(String, Shape)>,
    /// Any of these columns shows that a file holds this section.
    signs: &'static [&'static str],
    /// A row that fills all of these is an entry and not a title.
    pub essentials: &'static [&'static str],
}

/// In the order in which their signs are tried.
static ALL: LazyLock<[Contents; 5]> = LazyLock::new(|| {
    [
        Contents::new("hosts", &["at", "ip"], &["name", "at", "ip"]),
        Contents::new("flows", &["subject", "object"], &["subject", "object"]),
        Contents::new("links", &["from", "to"], &["from", "to"]),
        Contents::new("categories", &["protocol"], &["name", "protocol"]),
        Contents::new("switches", &[], &["name", "level"]),
    ]
});

/// The shape of the one column that a value of this kind takes, if it takes one.
fn shape(kind: Kind) -> Option<Shape> {
    match kind {
        Kind::Flag | Kind::TableOrFalse(_) => Some(Shape::Flag),
        Kind::Name | Kind::Role | Kind::BackChannel | Kind::Conflicts => Some(Shape::Name),
        Kind::Names | Kind::Protocols | Kind::Levels => Some(Shape::Names),
        Kind::Text | Kind::Reason | Kind::Server => Some(Shape::Text),
        Kind::Byte | Kind::Unsigned | Kind::Integer { .. } | Kind::Number { .. } | Kind::Version => {
            Some(Shape::Number)
        }
        Kind::Rate => Some(Shape::Rate),
        Kind::Addresses { .. } => Some(Shape::Addresses),
        Kind::SwitchPort => Some(Shape::SwitchPort),
        Kind::Ports => Some(Shape::Ports),
        Kind::Ends | Kind::Table(_) | Kind::Named { .. } | Kind::List(_) => None,
    }
}

fn add_columns(section: &Section, prefix: &str, columns: &mut Vec<(String, Shape)>) {
    for key in section.keys() {
        let name = format!("{prefix}{}", key.name);
        columns.extend(shape(key.kind).map(|shape| (name.clone(), shape)));
        match key.kind {
            Kind::Ends => columns.extend(["from", "to"].map(|end| (end.to_owned(), Shape::SwitchPort))),
            Kind::Table(inner) | Kind::TableOrFalse(inner) => {
                add_columns(inner, &format!("{name}."), columns)
            }
            _ => {}
        }
    }
}

/// A heading as it is compared with keys: letter case, spaces, `-`, `_` and `.` make no difference.
pub struct Heading(String);

impl Heading {
    pub fn new(written: &str) -> Self {
        Self(fold(written).replace('.', ""))
    }

    fn names(&self, key: &str) -> bool {
        key.len() >= self.0.len() && key.bytes().filter(u8::is_ascii_alphanumeric).eq(self.0.bytes())
    }
}

impl Contents {
    fn new(section: &'static str, signs: &'static [&str], essentials: &'static [&str]) -> Self {
        let mut columns = Vec::new();
        for key in keys::POLICY.keys().filter(|key| key.name == section) {
            if let Kind::Named { .. } = key.kind {
                columns.push(("name".to_owned(), Shape::Name));
            }
            if let Some(entry) = key.kind.section() {
                add_columns(entry, "", &mut columns);
            }
        }
        Self { section, columns, signs, essentials }
    }

    pub fn of(headings: &[Heading]) -> &'static Self {
        let [others @ .., switches] = &*ALL;
        let has = |key: &&str| headings.iter().any(|heading| heading.names(key));
        others.iter().find(|contents| contents.signs.iter().any(has)).unwrap_or(switches)
    }

    pub fn columns(&'static self) -> impl Iterator<Item = Column> + Clone {
        self.columns.iter().map(|(key, shape)| (key.as_str(), *shape))
    }

    pub fn column(&'static self, heading: &Heading) -> Option<Column> {
        self.columns().find(|(key, _)| heading.names(key))
    }

    /// Whether the entries form a table by name, and not a list.
    pub fn is_named(&self) -> bool {
        self.essentials.contains(&"name")
    }
}
