//! A loaded program, with every name resolved to an index.

use super::expression::Expression;
use super::hash::Algorithm;
use super::layout::{FieldRef, Layout, WireFormat, Word};
use super::table::Words;
use super::table::{Call, Key};

#[derive(Debug)]
pub struct Code {
    pub tables: Vec<TableCode>,
    pub actions: Vec<ActionCode>,
    pub counters: Vec<Array>,
    pub meters: Vec<Array>,
    pub registers: Vec<Array>,
    pub layout: Layout,
    pub standard: Standard,
    pub states: Vec<State>,
    pub start: usize,
    pub nodes: Vec<Node>,
    pub ingress: Next,
    pub egress: Next,
    pub checksums: Vec<Checksum>,
    /// The headers that the deparser emits.
    pub emitted: Vec<usize>,
    /// The parser's error for a packet that ends within a header.
    pub too_short: Word,
}

/// The state or node to go to, if any.
pub type Next = Option<usize>;

/// The words of the standard metadata.
#[derive(Debug)]
pub struct Standard {
    pub ingress_port: usize,
    pub egress_spec: usize,
    pub egress_port: usize,
    pub packet_length: usize,
    pub parser_error: usize,
    pub checksum_error: usize,
    pub timestamp: usize,
}

#[derive(Debug)]
pub struct State {
    pub steps: Vec<ParserStep>,
    /// The fields to select on. Each is padded to whole bytes, and together they fit a word.
    pub key: Vec<FieldRef>,
    pub cases: Vec<Case>,
}

#[derive(Debug)]
pub enum ParserStep {
    Extract(usize),
    /// Reads the next whole bytes into a field of one word, and leaves them in the packet.
    LookAhead(FieldRef),
    Verify {
        condition: Expression,
        error: Expression,
    },
    Other(Step),
}

#[derive(Debug)]
pub struct Case {
    pub value: Word,
    pub mask: Word,
    pub next: Next,
}

#[derive(Debug)]
pub struct ActionCode {
    pub name: String,
    pub parameters: Vec<(String, FieldRef)>,
    pub steps: Vec<Step>,
}

impl ActionCode {
    /// Arguments that are all zero.
    pub fn blank_arguments(&self) -> Words {
        Words::from_elem(0, self.parameters.last().map_or(0, |(_, place)| place.words().end))
    }
}

#[derive(Debug)]
#[repr(u8)]
pub enum Step {
    Assign(FieldRef, Expression),
    /// To a later step of the action.
    Jump(usize),
    JumpUnless(Expression, usize),
    AddHeader(usize),
    RemoveHeader(usize),
    CopyHeader {
        to: usize,
        from: usize,
    },
    Truncate(Expression),
    Count {
        counter: usize,
        index: Expression,
    },
    Meter {
        meter: usize,
        index: Expression,
        colour: FieldRef,
    },
    ReadRegister {
        register: usize,
        index: Expression,
        into: FieldRef,
    },
    WriteRegister {
        register: usize,
        index: Expression,
        value: Expression,
    },
    /// Stores `base + hash % modulus`.
    Hash {
        algorithm: Algorithm,
        input: WireFormat,
        base: Expression,
        modulus: Expression,
        into: FieldRef,
    },
    MarkToDrop,
    Exit,
}

#[derive(Debug)]
#[repr(u8)]
pub enum Node {
    Branch {
        condition: Expression,
        yes: Next,
        no: Next,
    },
    /// p4c wraps plain statements in a table that has no key and cannot change.
    Run {
        call: Call,
        next: Next,
    },
    Apply {
        table: usize,
        after_hit: Vec<Next>,
        after_miss: Vec<Next>,
    },
}

impl Node {
    pub fn successors(&self) -> Vec<Next> {
        match self {
            Self::Branch { yes, no, .. } => vec![*yes, *no],
            Self::Run { next, .. } => vec![*next],
            Self::Apply { after_hit, after_miss, .. } => [&after_hit[..], after_miss].concat(),
        }
    }
}

#[derive(Debug)]
pub struct TableCode {
    pub name: String,
    pub key: Vec<KeyField>,
    /// Indices into [`Code::actions`].
    pub actions: Vec<usize>,
    pub size: usize,
    pub counted: bool,
    pub meter: Option<DirectMeter>,
    pub default: Call,
    pub default_is_constant: bool,
    pub entries: Vec<(Key, Call)>,
}

impl TableCode {
    /// A key whose exact fields are zero, and whose ranges and prefix match everything.
    pub fn blank_key(&self) -> Key {
        let (ranges, exact) = self.key.iter().partition::<Vec<_>, _>(|field| field.is_range());
        Key {
            exact: Words::from_elem(0, exact.last().map_or(0, |field| field.place.words().end)),
            ranges: ranges.iter().map(|field| [0, field.place.top_mask()]).collect(),
            priority: 0,
            prefix_len: self.key.iter().any(|field| field.kind == MatchKind::Lpm).then_some(0),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MatchKind {
    Exact,
    Lpm,
    Range,
}

#[derive(Debug)]
pub struct KeyField {
    pub name: String,
    pub kind: MatchKind,
    /// Where the value is stored: among the key's exact words or, for a range field, among its ranges.
    pub place: FieldRef,
    pub source: FieldRef,
    /// The word that says whether the source's header is valid.
    pub valid: usize,
    pub mask: Word,
}

impl KeyField {
    pub fn is_range(&self) -> bool {
        self.kind == MatchKind::Range
    }
}

/// The meter that each entry of a table has. A hit runs it before the action.
#[derive(Debug)]
pub struct DirectMeter {
    pub in_bytes: bool,
    pub colour: FieldRef,
}

/// An array of counters, meters or register cells.
#[derive(Debug)]
pub struct Array {
    pub name: String,
    pub size: usize,
    pub in_bytes: bool,
    /// The width of a register's cells.
    pub bits: usize,
}

#[derive(Debug)]
pub struct Checksum {
    pub input: WireFormat,
    pub target: usize,
    /// The word that says whether the target's header is valid.
    pub valid: usize,
    pub condition: Option<Expression>,
    pub verify: bool,
    pub update: bool,
}
