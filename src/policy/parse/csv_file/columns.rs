//! The columns that a CSV file may have, and what they say about its contents.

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
    pub columns: &'static [Column],
    /// Any of these columns shows that a file holds this section.
    signs: &'static [&'static str],
    /// A row that fills all of these is an entry and not a title.
    pub essentials: &'static [&'static str],
}

/// In the order in which their signs are tried.
const ALL: [Contents; 5] = [
    Contents {
        section: "hosts",
        columns: &[
            ("name", Shape::Name),
            ("at", Shape::SwitchPort),
            ("ip", Shape::Addresses),
            ("mac", Shape::Text),
            ("gateway", Shape::Addresses),
            ("prefixes", Shape::Addresses),
            ("vlan", Shape::Number),
            ("dhcp", Shape::Flag),
            ("group", Shape::Name),
            ("level", Shape::Name),
            ("categories", Shape::Names),
            ("role", Shape::Name),
            ("connections", Shape::Number),
            ("quarantine", Shape::Flag),
        ],
        signs: &["at", "ip"],
        essentials: &["name", "at", "ip"],
    },
    Contents {
        section: "flows",
        columns: &[
            ("name", Shape::Name),
            ("subject", Shape::Names),
            ("object", Shape::Names),
            ("role", Shape::Name),
            ("demand", Shape::Rate),
            ("limit", Shape::Rate),
            ("only", Shape::Names),
            ("except", Shape::Names),
            ("back_channel", Shape::Name),
            ("declassify.to", Shape::Name),
            ("declassify.reason", Shape::Text),
            ("on_demand", Shape::Flag),
        ],
        signs: &["subject", "object"],
        essentials: &["subject", "object"],
    },
    Contents {
        section: "links",
        columns: &[("from", Shape::SwitchPort), ("to", Shape::SwitchPort), ("capacity", Shape::Rate)],
        signs: &["from", "to"],
        essentials: &["from", "to"],
    },
    Contents {
        section: "categories",
        columns: &[
            ("name", Shape::Name),
            ("protocol", Shape::Names),
            ("ports", Shape::Ports),
            ("type", Shape::Number),
            ("code", Shape::Number),
        ],
        signs: &["protocol"],
        essentials: &["name", "protocol"],
    },
    Contents {
        section: "switches",
        columns: &[
            ("name", Shape::Name),
            ("group", Shape::Name),
            ("level", Shape::Name),
            ("categories", Shape::Names),
            ("grpc", Shape::Text),
            ("device_id", Shape::Number),
            ("tls", Shape::Flag),
            ("tls.ca", Shape::Text),
            ("tls.cert", Shape::Text),
            ("tls.key", Shape::Text),
            ("tls.server_name", Shape::Text),
            ("quarantine", Shape::Flag),
        ],
        signs: &[],
        essentials: &["name", "level"],
    },
];

/// A heading as it is compared with keys: letter case, spaces, `-`, `_` and `.` make no difference.
pub struct Heading(String);

impl Heading {
    pub fn new(written: &str) -> Self {
        Self(fold(written).replace('.', ""))
    }

    fn names(&self, key: &str) -> bool {
        key.len() >= self.0.len() && key.bytes().filter(u8::is_ascii_alphabetic).eq(self.0.bytes())
    }
}

impl Contents {
    pub fn of(headings: &[Heading]) -> &'static Self {
        let [others @ .., switches] = &ALL;
        let has = |key: &&str| headings.iter().any(|heading| heading.names(key));
        others.iter().find(|contents| contents.signs.iter().any(has)).unwrap_or(switches)
    }

    pub fn column(&self, heading: &Heading) -> Option<Column> {
        self.columns.iter().copied().find(|(key, _)| heading.names(key))
    }

    /// Whether the entries form a table by name, and not a list.
    pub fn is_named(&self) -> bool {
        self.essentials.contains(&"name")
    }
}
