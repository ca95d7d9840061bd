//! The identifiers in a label and in the tables. Each is a hash of what it stands for.
//!
//! Equal things have equal hashes in every run and on every machine, and a thing that changes gets
//! a new hash. So routes that end in the same hops share entries, and an update can add the new
//! entries beside the old ones before it moves any traffic.

use sha2::{Digest, Sha256};

use super::{Action, Values};
use crate::rules::{Cable, Endpoint, Label, Lattice, NamedPort, Route};

/// A hash of the numbering of levels and categories, and of the packets that each category covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LatticeHash(pub u32);

/// A hash of a sender's and a receiver's ports and MACs. 32 bits are enough, since it is
/// always matched together with the two hosts' ids.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PairHash(pub u32);

/// A hash of the hops that a packet still has to take.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RouteHash(pub u64);

/// A hash of a rule set: the packets that one host may send another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RuleSetHash(pub u64);

/// A hash of a whole route, its label, and its conflicts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct WaiverHash(pub u64);

/// A hash of a switch's name in the policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SwitchHash(pub u64);

#[derive(Default)]
pub(super) struct Hasher(Sha256);

impl Hasher {
    pub fn number(mut self, number: impl Into<u64>) -> Self {
        self.0.update(number.into().to_be_bytes());
        self
    }

    /// Hashes the length too, so that `ab`, `c` and `a`, `bc` give different results.
    pub fn bytes(self, bytes: impl AsRef<[u8]>) -> Self {
        let mut hasher = self.number(bytes.as_ref().len() as u64);
        hasher.0.update(bytes);
        hasher
    }

    fn port(self, at: NamedPort) -> Self {
        self.bytes(at.switch_name).number(at.port.0)
    }

    /// Hashes all that makes a host the same one to its conversations, and so not its name.
    pub fn host(self, host: &Endpoint) -> Self {
        self.number(host.uid.0).port(host.at).bytes(host.mac.0)
    }

    /// Never zero, which the pipeline reads as "none".
    pub fn finish(self) -> u64 {
        self.0.finalize().iter().take(8).fold(0, |hash, &byte| hash << 8 | u64::from(byte)).max(1)
    }
}

impl LatticeHash {
    pub fn of(lattice: &Lattice, width: usize) -> Self {
        let start = Hasher::default().number(width as u64).number(lattice.levels.len() as u64);
        let names = lattice.levels.iter().chain(lattice.categories.iter().map(|(name, _)| name));
        let mut hasher = names.fold(start, Hasher::bytes);
        for (protocol, bands) in lattice.traffic.protocols() {
            for band in bands {
                hasher = hasher.number(protocol.0).number(*band.ports.end()).number(band.category.0);
            }
        }
        Self(hasher.finish() as u32)
    }
}

impl PairHash {
    pub fn of(from: &Endpoint, to: &Endpoint, stateful: bool) -> Self {
        let hasher = if stateful {
            // It is part of a conversation's key, so it is the same both ways, and changes with either host.
            let ends = if from.uid < to.uid { [from, to] } else { [to, from] };
            ends.into_iter().fold(Hasher::default(), Hasher::host)
        } else {
            [from, to].into_iter().fold(Hasher::default(), |hasher, end| hasher.port(end.at).bytes(end.mac.0))
        };
        Self(hasher.finish() as u32)
    }
}

impl RouteHash {
    pub const ARRIVED: Self = Self(0);

    /// The route that crosses `cable` and goes on as `rest`.
    pub fn of(cable: Cable, rest: Self) -> Self {
        Self(Hasher::default().port(cable.near).port(cable.far).number(rest.0).finish())
    }
}

impl RuleSetHash {
    pub(super) fn of(rows: &[(Values, Action)]) -> Self {
        let row = |hasher: Hasher, (key, action): &(Values, Action)| hasher.bytes(key).bytes(&action.params);
        Self(rows.iter().fold(Hasher::default(), row).finish())
    }
}

impl WaiverHash {
    pub const NONE: Self = Self(0);

    pub(super) fn of(lattice: LatticeHash, label: &Label, route: RouteHash, hops: &Route) -> Self {
        let start = Hasher::default()
            .number(lattice.0)
            .number(label.level.0)
            .bytes(label.categories.to_be_bytes())
            .number(route.0);
        Self(hops.0.iter().fold(start, |hasher, hop| hasher.number(hop.waiver.here)).finish())
    }
}

impl SwitchHash {
    /// The hash is cut to six bytes, the size of its field in a probe.
    pub fn of(name: &str) -> Self {
        Self(Hasher::default().bytes(name).finish() >> 16)
    }
}
