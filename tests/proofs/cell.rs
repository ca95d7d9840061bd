//! A conversation as `memory.p4` packs it into a cell, and the one that a packet writes.

use mlsnet::unstable::pipeline::Table;
use mlsnet::unstable::pipeline::tables::partition::BUCKETS;
use mlsnet::unstable::pipeline::wire::CELLS;

use crate::bits::{Bits, all, concat};
use crate::encoding::{Entry, Run};

/// From the most significant field to the least. A field without a name is padding.
#[rustfmt::skip]
const LAYOUT: &[(&str, usize)] = &[
    ("", 47), ("pair", 32), ("subject_ip", 128), ("object_ip", 128), ("protocol", 16), ("subject_port", 16),
    ("object_port", 16), ("rebuilds", 1),
    ("", 32), ("stamp", 32), ("last_used", 64), ("expires", 64), ("pinned_until", 64),
    ("", 54), ("bucket", 3), ("state", 4), ("began", 64), ("progress", 6), ("headway", 34),
    ("channel", 3), ("credit", 8), ("next_repeat", 64), ("window", 16),
    ("start", 32), ("own_start", 32), ("expected", 32), ("lower_start", 32), ("acked", 32), ("heard", 32),
    ("mark", 32), ("sent", 32),
];

/// The higher host's own numbers, which its switch keeps as that host wrote them.
const HIDDEN: [&str; 2] = ["own_start", "heard"];
const KEY_BITS: usize = 384;
const CLAIM_BITS: usize = KEY_BITS + 256;

/// The values of `Channel`.
pub mod channel {
    pub const UNUSED: u128 = 0;
    pub const LOWER_SYN_SENT: u128 = 1;
    pub const HIGHER_SYN_SENT: u128 = 2;
    pub const OPEN: u128 = 3;
    pub const HIGHER_FINISHED: u128 = 4;
}

#[derive(Clone, Copy)]
pub struct Cell(pub Bits);

impl Cell {
    fn fields(self) -> impl Iterator<Item = (&'static str, Bits)> {
        assert_eq!(LAYOUT.iter().map(|(_, bits)| bits).sum::<usize>(), self.0.width());
        LAYOUT.iter().scan(self.0.width(), move |low, &(name, bits)| {
            *low -= bits;
            Some((name, self.0.slice(*low, bits)))
        })
    }

    pub fn get(self, name: &str) -> Bits {
        self.fields().find(|&(other, _)| other == name).expect(name).1
    }

    /// Both are of one conversation, in one partition.
    pub fn is_same_conversation(self, other: Self) -> Bits {
        self.0.top(KEY_BITS).is(other.0.top(KEY_BITS)) & self.get("stamp").is(other.get("stamp"))
    }

    /// They differ at most in the higher host's own numbers.
    pub fn looks_like(self, other: Self) -> Bits {
        let shown = self
            .fields()
            .zip(other.fields())
            .filter(|((name, _), _)| !name.is_empty() && !HIDDEN.contains(name));
        all(shown.map(|((_, ours), (_, theirs))| ours.is(theirs)))
    }

    /// This cell, with the higher host's own numbers taken from another.
    pub fn with_hidden_of(self, other: Self) -> Self {
        let fields = self.fields().zip(other.fields());
        let fields =
            fields.map(|((name, ours), (_, theirs))| if HIDDEN.contains(&name) { theirs } else { ours });
        // The claim is left in one piece, so that a search reads the same term from both cells.
        let rest = concat(fields).slice(0, self.0.width() - CLAIM_BITS);
        Self(concat([self.0.top(CLAIM_BITS), rest]))
    }

    /// It is true of an empty cell, and a theorem shows that it is true of every cell that is written.
    pub fn is_well_formed(self) -> Bits {
        self.get("bucket").is_below(BUCKETS as u128)
    }
}

/// What a packet does to its conversation.
pub struct Update<'a> {
    pub happens: Bits,
    pub old: Cell,
    pub new: Cell,
    /// That of the host whose address the conversation has as its subject's.
    pub partition: Entry<'a>,
    /// By that partition's clock.
    pub now: Bits,
}

impl<'a> Run<'a> {
    pub fn update(&self) -> Update<'a> {
        let [write] = Vec::from_iter(self.writes_to(CELLS))[..] else {
            panic!("the program writes one cell")
        };
        let (old, new) = (Cell(self.before(CELLS, write.index)), Cell(write.value));
        let is_from_subject = new.get("subject_ip").is(self.arrived.ip("src"));
        let subject = is_from_subject.choose(self.source_owner(), self.destination_owner());
        let partition = self.switch.entry(Table::SenderPartition, &[subject]);
        let now = self.after("clock_times", partition.get("number"));
        Update { happens: write.happens, old, new, partition, now }
    }
}

impl Update<'_> {
    /// The cell already held this conversation, and that had not expired.
    pub fn continues(&self) -> Bits {
        self.old.is_same_conversation(self.new) & self.now.is_below(self.old.get("expires"))
    }
}
