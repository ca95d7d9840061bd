//! The variants of the program. BMv2 pays for every field and table that a program declares, so a
//! policy gets only those that it uses.

use crate::policy::Policy;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    Stateless,
    /// Without state, but with limits.
    Policed,
    /// With state and limits.
    Stateful,
    /// Without state, but with limits, IPv6, prefixes, shared ports, tags and DHCP.
    Endpoints,
    /// With everything.
    StatefulEndpoints,
}

impl Variant {
    pub const ALL: [Self; 5] =
        [Self::Stateless, Self::Policed, Self::Stateful, Self::Endpoints, Self::StatefulEndpoints];

    pub fn of(policy: &Policy) -> Self {
        Self::with(policy.stateful, policy.has_limits(), policy.has_endpoints())
    }

    pub(super) fn with(state: bool, limits: bool, endpoints: bool) -> Self {
        match (state, limits, endpoints) {
            (true, _, true) => Self::StatefulEndpoints,
            (false, _, true) => Self::Endpoints,
            (true, _, false) => Self::Stateful,
            (false, true, false) => Self::Policed,
            (false, false, false) => Self::Stateless,
        }
    }

    pub fn has_state(self) -> bool {
        matches!(self, Self::Stateful | Self::StatefulEndpoints)
    }

    pub fn has_limits(self) -> bool {
        self != Self::Stateless
    }

    pub fn has_endpoints(self) -> bool {
        matches!(self, Self::Endpoints | Self::StatefulEndpoints)
    }

    /// The folder of its stock program in the repository, and that program's JSON and P4Info.
    pub fn stock(self) -> (&'static str, &'static str, &'static str) {
        macro_rules! files_in {
            ($folder:literal) => {
                (
                    $folder,
                    include_str!(concat!("../../", $folder, "/mlsnet.json")),
                    include_str!(concat!("../../", $folder, "/mlsnet.p4info.txtpb")),
                )
            };
        }
        match self {
            Self::Stateless => files_in!("p4"),
            Self::Policed => files_in!("p4/policed"),
            Self::Stateful => files_in!("p4/stateful"),
            Self::Endpoints => files_in!("p4/endpoints"),
            Self::StatefulEndpoints => files_in!("p4/stateful-endpoints"),
        }
    }
}
