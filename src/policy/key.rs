//! How a key of a policy is described. The keys themselves are in [`keys`](super::keys).

/// A kind of table, such as a host or a flow.
#[derive(Debug)]
pub struct Section {
    pub name: &'static str,
    pub description: &'static str,
    own: &'static [Key],
    /// For a group, the kinds of table that take keys from it.
    pub members: &'static [&'static Section],
}

#[derive(Debug)]
pub struct Key {
    pub name: &'static str,
    pub kind: Kind,
    /// What an editor shows for it.
    pub description: &'static str,
    pub default: Option<Literal>,
    pub is_required: bool,
    /// Whether a group may supply it.
    pub is_inherited: bool,
    /// Whether only one of the policy's files may have it. The entries of other top-level keys add up.
    pub is_in_one_file: bool,
    /// Another key that must be there if this one is.
    pub companion: Option<&'static str>,
}

/// What a key's value is. This decides its schema, and how its cells in a CSV file are read.
#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Flag,
    Name,
    /// One name, or a list of them.
    Names,
    /// Any string, such as a path.
    Text,
    /// A string that is not blank.
    Reason,
    Byte,
    Unsigned,
    Integer {
        least: u32,
        most: u32,
    },
    Number {
        least: u32,
    },
    Rate,
    /// One address or prefix, or a list whose length is within these bounds.
    Addresses {
        least: Option<usize>,
        most: Option<usize>,
    },
    /// `host:port`
    Server,
    /// `s1:2`
    SwitchPort,
    /// The two switch ports of a link.
    Ends,
    Protocols,
    /// The ports of TCP or UDP.
    Ports,
    Version,
    Levels,
    Role,
    BackChannel,
    Conflicts,
    Table(&'static Section),
    TableOrFalse(&'static Section),
    /// Tables by name, as in `[hosts]`.
    Named {
        entry: &'static Section,
        most: Option<usize>,
    },
    /// A list of tables, as in `[[flows]]`.
    List(&'static Section),
}

/// A default value, as an editor shows it.
#[derive(Debug, Clone, Copy)]
pub enum Literal {
    False,
    Integer(u32),
    Word(&'static str),
    Words(&'static [&'static str]),
}

impl Section {
    pub const fn new(name: &'static str, description: &'static str, keys: &'static [Key]) -> Self {
        Self { name, description, own: keys, members: &[] }
    }

    /// A table whose keys are those that its members inherit.
    pub const fn group_of(name: &'static str, description: &'static str, members: &'static [&Self]) -> Self {
        Self { name, description, own: &[], members }
    }

    pub fn keys(&self) -> impl Iterator<Item = &'static Key> + Clone {
        let inherited = self.members.iter().flat_map(|member| {
            let is_first = |key: &&Key| self.heir(key.name).is_some_and(|heir| heir.name == member.name);
            member.own.iter().filter(is_first)
        });
        self.own.iter().chain(inherited)
    }

    pub fn has(&self, name: &str) -> bool {
        self.own.iter().any(|key| key.name == name) || self.heir(name).is_some()
    }

    /// The first member that inherits this key.
    pub fn heir(&self, name: &str) -> Option<&'static Self> {
        let inherits = |member: &&Self| member.own.iter().any(|key| key.is_inherited && key.name == name);
        self.members.iter().copied().find(inherits)
    }
}

impl Key {
    pub const fn new(name: &'static str, kind: Kind, description: &'static str) -> Self {
        Self {
            name,
            kind,
            description,
            default: None,
            is_required: false,
            is_inherited: false,
            is_in_one_file: false,
            companion: None,
        }
    }

    /// A flag that is off unless it is written.
    pub const fn flag(name: &'static str, description: &'static str) -> Self {
        Self::new(name, Kind::Flag, description).by_default(Literal::False)
    }

    /// The key that holds a section, under that section's name.
    pub const fn table(section: &'static Section) -> Self {
        Self::new(section.name, Kind::Table(section), section.description)
    }

    pub const fn by_default(self, default: Literal) -> Self {
        Self { default: Some(default), ..self }
    }

    pub const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub const fn inherited(self) -> Self {
        Self { is_inherited: true, ..self }
    }

    pub const fn in_one_file(self) -> Self {
        Self { is_in_one_file: true, ..self }
    }

    pub const fn only_with(self, companion: &'static str) -> Self {
        Self { companion: Some(companion), ..self }
    }
}

impl Kind {
    /// The kind of table that the value is, or is made of.
    pub fn section(self) -> Option<&'static Section> {
        match self {
            Self::Table(section) | Self::TableOrFalse(section) | Self::List(section) => Some(section),
            Self::Named { entry, .. } => Some(entry),
            _ => None,
        }
    }
}
