//! Names that are hashes of what they stand for.
//!
//! Equal things get equal names in every run and on every machine, and a changed thing gets a new
//! one. So equal tails of routes share entries, and an update is make-before-break by construction.

use sha2::{Digest, Sha256};

use super::{Action, Values};
use crate::plan::Path;
use crate::policy::{Endpoint, HostId, Label, Lattice, LinkId, Policy, SwitchId};

/// The numbering of levels and categories, and the packets that each category covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LatticeName(pub u32);

/// A sender and a receiver, by where they are plugged in. It need only differ from other
/// names for the same two IP addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PairName(pub u32);

/// The hops that are left.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RouteName(pub u64);

/// The packets that one host may send another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct RulesName(pub u64);

/// A whole path, its label, and its conflicts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct WaiverName(pub u64);

/// A switch's name in the policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SwitchName(pub u64);

#[derive(Default)]
pub(super) struct Hasher(Sha256);

impl Hasher {
    fn number(mut self, number: impl Into<u64>) -> Self {
        self.0.update(number.into().to_be_bytes());
        self
    }

    /// With its length, so that no two sequences of fields run together alike.
    pub fn bytes(self, bytes: impl AsRef<[u8]>) -> Self {
        let mut hasher = self.number(bytes.as_ref().len() as u64);
        hasher.0.update(bytes);
        hasher
    }

    fn endpoint(self, policy: &Policy, at: Endpoint) -> Self {
        self.bytes(&policy.switches[at.switch].name).number(at.port.0)
    }

    /// Never zero, which the pipeline reads as "none".
    pub fn finish(self) -> u64 {
        self.0.finalize().iter().take(8).fold(0, |hash, &byte| hash << 8 | u64::from(byte)).max(1)
    }
}

impl LatticeName {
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

impl PairName {
    pub fn of(policy: &Policy, from: HostId, to: HostId) -> Self {
        let host = |hasher: Hasher, host: HostId| {
            hasher.endpoint(policy, policy.hosts[host].at).bytes(policy.hosts[host].mac.0)
        };
        Self([from, to].into_iter().fold(Hasher::default(), host).finish() as u32)
    }
}

impl RouteName {
    pub const ARRIVED: Self = Self(0);

    /// The route that leaves `switch` by `link` and goes on as `rest`.
    pub fn of(policy: &Policy, switch: SwitchId, link: LinkId, rest: Self) -> Self {
        let [near, far] = policy.links[link].from(switch);
        Self(Hasher::default().endpoint(policy, near).endpoint(policy, far).number(rest.0).finish())
    }
}

impl RulesName {
    pub(super) fn of(rows: &[(Values, Action)]) -> Self {
        let row = |hasher: Hasher, (key, action): &(Values, Action)| hasher.bytes(key).bytes(&action.params);
        Self(rows.iter().fold(Hasher::default(), row).finish())
    }
}

impl WaiverName {
    pub const NONE: Self = Self(0);

    pub(super) fn of(
        policy: &Policy,
        lattice: LatticeName,
        label: &Label,
        route: RouteName,
        path: &Path,
    ) -> Self {
        let start = Hasher::default()
            .number(lattice.0)
            .number(label.level.0)
            .bytes(label.categories.to_be_bytes())
            .number(route.0);
        let conflict = |hasher: Hasher, &switch: &SwitchId| {
            hasher.number(policy.switches[switch].clearance.level < label.level)
        };
        Self(path.switches.iter().fold(start, conflict).finish())
    }
}

impl SwitchName {
    /// Six bytes, as in a probe.
    pub fn of(name: &str) -> Self {
        Self(Hasher::default().bytes(name).finish() >> 16)
    }
}
